"""CURVE key files, in the certificate format that all ZMQ bindings read."""

import os
import re
from pathlib import Path

import zmq

from ...controller.errors import InputError

_Z85_KEY = re.compile(rb"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


def write_key_pair(stem: str | Path) -> tuple[Path, Path]:
    """Make STEM.key, to hand out, and STEM.key_secret, which only its owner can read."""
    if not os.path.basename(stem):
        raise InputError(f"A key pair needs a name, such as host, not {str(stem)!r}.")
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_file, secret_file):
        if path.exists():
            raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.")
    # `zmq.auth.create_certificates` would let anyone read the secret, and overwrites.
    public, secret = zmq.curve_keypair()
    public_text = f'metadata\ncurve\n    public-key = "{public.decode()}"\n'
    secret_text = f'{public_text}    secret-key = "{secret.decode()}"\n'
    try:
        for path, text, mode in (
            (secret_file, secret_text, 0o600),
            (public_file, public_text, 0o644),
        ):
            with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"Cannot write {error.filename}: {error.strerror}.") from error
    return public_file, secret_file


def read_public_key(path: str | Path) -> bytes:
    return _read_key(path, "public", ".key")


def read_key_pair(path: str | Path) -> tuple[bytes, bytes]:
    """The public and the secret key."""
    secret = _read_key(path, "secret", ".key_secret")
    return zmq.curve_public(secret), secret


def _read_key(path: str | Path, which: str, suffix: str) -> bytes:
    from zmq import auth  # late, because it brings asyncio

    try:
        public, secret = auth.load_certificate(path)  # pyright: ignore[reportUnknownMemberType]
    except OSError as error:
        reason = error.strerror or "there is no such file"
        raise InputError(
            f"Cannot read the key file {path}: {reason}. `beamloop keygen` makes a pair."
        ) from error
    except (ValueError, IndexError):
        public = secret = None
    key = secret if which == "secret" else public
    if key is None or not _Z85_KEY.fullmatch(key):
        raise InputError(
            f"{path} holds no {which} key. Give the {suffix} file that `beamloop keygen` made."
        )
    return key
