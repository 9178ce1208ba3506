"""`beamloop keygen`"""

from typing import Annotated

import typer


def keygen(
    name: Annotated[str, typer.Argument(help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a CURVE key pair, for a server or for a host."""
    from ....drivers.transport.keys import write_key_pair

    public_file, secret_file = write_key_pair(name)
    print(f"{public_file}: the public key. Copy it to the other end.")
    print(f"{secret_file}: the secret key. Keep it on this computer.")
