"""`beamloop serve`"""

import json
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...settings.devices import DeviceKeys
from ...system.terminal import output, reserve_output, tell
from ..options import AsJson, ClientKeys, Insecure, SecretKey

_BAUD = DeviceKeys.model_fields["baud"]


class Role(StrEnum):
    BS = "bs"
    MS = "ms"


def serve(
    side: Annotated[Role, typer.Argument(help="Which side this computer has.")],
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A bench file that names its equipment.")
    ] = None,
    array: Annotated[
        str | None, typer.Option(metavar="CLASS", help="file.py:Class, module:Class or horn.")
    ] = None,
    receiver: Annotated[
        str | None, typer.Option(metavar="CLASS", help="For the MS: file.py:Class or module:Class.")
    ] = None,
    address: Annotated[
        str,
        typer.Option(
            metavar="URL",
            help="A ZMQ endpoint, a serial port, socket://… or pty. Port 0 is any free one.",
        ),
    ] = "tcp://127.0.0.1:0",
    baud: Annotated[int, typer.Option(metavar="N", help=_BAUD.description)] = _BAUD.default,
    secret_key: SecretKey = None,
    client_key: ClientKeys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Put an array that Python controls behind the wire protocol, until stopped."""
    from ....drivers.server import DeviceServer, check_exposure
    from ...bench.bench_file import Override, load_settings
    from ...bench.equipment import open_side

    reserve_output()  # Vendors' libraries print; the first line must be the URL.
    role = side.value
    named = {"array": array, "receiver": receiver}
    settings = load_settings(
        bench, [Override(f"--{key}", f"{role}.{key}", name) for key, name in named.items() if name]
    )
    check_exposure(address, curve=secret_key is not None, insecure=insecure)
    with (
        suppress(KeyboardInterrupt),
        open_side(role, getattr(settings, role)) as device,
    ):
        server = DeviceServer(
            device,
            address,
            baud=baud,
            secret_key=secret_key,
            client_keys=client_key or (),
            insecure=insecure,
        )
        line = json.dumps({role: server.url}) if as_json else f"--{role} {server.url}"
        print(line, file=output(), flush=True)
        tell(f"Serving {device.greeting.identity} as the {role.upper()}. Ctrl-C stops.")
        server.serve_forever()
