"""CURVE key files, in the certificate format that all ZMQ bindings read."""

import os
import re
from pathlib import Path

import zmq

from ...controller.errors import InputError

_MAX_FILE_BYTES = 65_536
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


def write_key_pair(stem: str | Path) -> tuple[Path, Path]:
    """Make STEM.key, to hand out, and STEM.key_secret, which only its owner can read."""
    if not os.path.basename(stem):
        raise InputError(f"A key pair needs a name, such as host, not {str(stem)!r}.")
    public_file, secret_file = Path(f"{stem}.key"), Path(f"{stem}.key_secret")
    for path in (public_file, secret_file):
        if path.exists():
            raise InputError(f"{path} exists, and a key is never overwritten. Choose another name.")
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
    try:
        with open(path, "rb") as file:
            text = file.read(_MAX_FILE_BYTES).decode(errors="replace")
    except OSError as error:
        raise InputError(
            f"Cannot read the key file {path}: {error.strerror}. `beamloop keygen` makes a pair."
        ) from error
    found = re.search(rf"""^\s*{which}-key\s*=\s*["']({_Z85_KEY})["']""", text, re.MULTILINE)
    if not found:
        raise InputError(
            f"{path} holds no {which} key. Give the {suffix} file that `beamloop keygen` made."
        )
    return found[1].encode()
