"""`beamloop emulate`"""

import json
import time
from contextlib import suppress
from typing import TYPE_CHECKING

from ..options import CHANNEL, EMULATOR, AsJson, with_settings
from ..terminal import tell

if TYPE_CHECKING:
    from ..settings import Settings


@with_settings(EMULATOR, CHANNEL)
def emulate(settings: "Settings", as_json: AsJson = False) -> None:
    """Serve an emulated BS and MS until stopped."""
    from ..emulation import Emulation

    emulation = Emulation(settings)
    with emulation.serve() as server, suppress(KeyboardInterrupt):
        if as_json:
            print(json.dumps({"bs": server.bs_url, "ms": server.ms_url}), flush=True)
        else:
            print(f"beamloop run --bs {server.bs_url} --ms {server.ms_url}", flush=True)
        tell(f"Emulating with seed {emulation.seed}. Ctrl-C stops.")
        while True:
            time.sleep(1)
