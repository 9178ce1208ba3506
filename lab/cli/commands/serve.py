"""`beamloop serve`"""

import json
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from ...settings.devices import DeviceKeys
from ...settings.equipment import EquipmentKeys
from ...system.terminal import output, reserve_output, tell
from ..options import AsJson, ClientKeys, Insecure, SecretKey, flag_of, load_side


class Role(StrEnum):
    BS = "bs"
    MS = "ms"


def serve(
    side: Annotated[Role, typer.Argument(metavar="SIDE", help="This computer's side: bs or ms.")],
    bench: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A bench file that names its equipment.")
    ] = None,
    array: Annotated[str | None, flag_of(EquipmentKeys, "array", "CLASS")] = None,
    receiver: Annotated[str | None, flag_of(EquipmentKeys, "receiver", "CLASS")] = None,
    address: Annotated[
        str,
        typer.Option(
            metavar="URL",
            help="A ZMQ endpoint, a serial port, socket://… or pty. Port 0 is any free one.",
        ),
    ] = "tcp://127.0.0.1:0",
    baud: Annotated[int | None, flag_of(DeviceKeys, "baud", "N")] = None,
    secret_key: SecretKey = None,
    client_key: ClientKeys = None,
    insecure: Insecure = False,
    as_json: AsJson = False,
) -> None:
    """Put an array that Python controls behind the wire protocol, until stopped."""
    from ....drivers.server import DeviceServer, check_exposure
    from ....drivers.transport.endpoint import DEFAULT_BAUD
    from ...bench.equipment import open_side
    from ..array_flags import array_flags

    reserve_output()  # Vendors' libraries print; the first line must be the URL.
    role = side.value
    settings = getattr(load_side(role, bench, array=array, receiver=receiver), role)
    check_exposure(address, curve=secret_key is not None, insecure=insecure)
    with suppress(KeyboardInterrupt), open_side(role, settings) as device:
        server = DeviceServer(
            device,
            address,
            baud=DEFAULT_BAUD if baud is None else baud,
            secret_key=secret_key,
            client_keys=client_key or (),
            insecure=insecure,
        )
        line = json.dumps({role: server.url}) if as_json else f"--{role} {server.url}"
        print(line, file=output(), flush=True)
        if flags := array_flags(role, settings, device.greeting.array):
            tell(f"The wire does not carry all of this array. Give the host {' '.join(flags)}")
        tell(f"Serving {device.greeting.identity} as the {role.upper()}. Ctrl-C stops.")
        server.serve_forever()
