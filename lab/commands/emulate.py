"""`beamloop emulate`"""

import json
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..options import CHANNEL, EMULATOR, AsJson, with_settings
from ..terminal import tell

if TYPE_CHECKING:
    from ..settings import Settings


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Serving")


@with_settings(EMULATOR, CHANNEL)
def emulate(
    settings: "Settings",
    as_json: AsJson = False,
    bs_address: Annotated[
        str | None, _option("Where the BS listens. Default: a free loopback port, or a pty.", "URL")
    ] = None,
    ms_address: Annotated[str | None, _option("The same for the MS.", "URL")] = None,
    secret_key: Annotated[
        Path | None, _option("CURVE: this server's .key_secret file.", "FILE")
    ] = None,
    client_key: Annotated[
        list[Path] | None, _option("CURVE: the .key file of a host to admit. Repeatable.", "FILE")
    ] = None,
    insecure: Annotated[
        bool, _option("Allow an address beyond loopback with no keys.", None, "--insecure")
    ] = False,
    table_size: Annotated[int, _option("Entries in each beam table.", "N")] = 255,
    trigger: Annotated[bool, _option("Join the devices with a trigger line.")] = True,
    baud: Annotated[int | None, _option("Pace serial wires to this rate.", "N")] = None,
) -> None:
    """Serve an emulated BS and MS until stopped."""
    from ..emulation import Emulation

    emulation = Emulation(settings)
    serving = emulation.serve(
        bs_address=bs_address,
        ms_address=ms_address,
        secret_key=secret_key,
        client_keys=client_key or (),
        insecure=insecure,
        table_size=table_size,
        trigger=trigger,
        baud=baud,
    )
    with serving as server, suppress(KeyboardInterrupt):
        if as_json:
            print(json.dumps({"bs": server.bs_url, "ms": server.ms_url}), flush=True)
        else:
            print(f"beamloop run --bs {server.bs_url} --ms {server.ms_url}", flush=True)
        tell(f"Emulating with seed {emulation.seed}. Ctrl-C stops.")
        while True:
            time.sleep(1)
