"""`beamloop emulate`"""

import math
import time
from contextlib import ExitStack, suppress
from typing import Annotated, Any

from ...settings import Settings
from ...system.terminal import as_typed, print_json, tell
from ..options import EMULATOR, AsJson, ClientKeys, Insecure, SecretKey, with_settings
from ..options import serving_option as _option

_TICK_S = 0.002


@with_settings(*EMULATOR)
def emulate(
    settings: Settings,
    as_json: AsJson = False,
    bs_address: Annotated[
        str | None, _option("Where the BS listens. Default: a free loopback port, or a pty.", "URL")
    ] = None,
    ms_address: Annotated[str | None, _option("The same for the MS.", "URL")] = None,
    secret_key: SecretKey = None,
    client_key: ClientKeys = None,
    insecure: Insecure = False,
    table_size: Annotated[int, _option("Entries in each beam table.", "N")] = 255,
    trigger: Annotated[bool, _option("Join the devices with a trigger line.")] = True,
    baud: Annotated[int | None, _option("Pace serial wires to this rate.", "N")] = None,
    step_s: Annotated[
        float, _option("With --motion: a step passes in this time, even with no slots.", "S")
    ] = 1.0,
    iq: Annotated[
        bool, _option("Also stream each MS chain's IQ, as a GNU Radio sink would.", None, "--iq")
    ] = False,
    iq_port: Annotated[int, _option("Chain 0's port; the others follow. 0: any free.", "N")] = 0,
    iq_rate_hz: Annotated[float, _option("The IQ's sample rate.", "HZ")] = 256e3,
    iq_sink: Annotated[str, _option("pub or push.", "KIND")] = "pub",
    iq_tags: Annotated[bool, _option("Frame the IQ as Pass Tags does.")] = True,
) -> None:
    """Serve an emulated BS and MS until stopped."""
    from ....controller.numeric import require_real
    from ...bench.emulation import Emulation
    from ..array_flags import array_flags

    require_real("--step-s", step_s, 1e-3, math.inf)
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
    with serving as server, ExitStack() as stack, suppress(KeyboardInterrupt):
        urls: dict[str, Any] = {"bs": server.bs_url, "ms": server.ms_url}
        if iq:
            from ....emulator.iq import IqStream

            options: Any = {"sample_rate_hz": iq_rate_hz, "sink": iq_sink, "tags": iq_tags}
            stream = IqStream(emulation.radio, port=iq_port, seed=emulation.seed, **options)
            stack.enter_context(stream).follow(server.devices)
            urls["iq"] = stream.addresses
        if as_json:
            print_json(urls)
        else:
            devices = f"--bs {as_typed(server.bs_url)} --ms {as_typed(server.ms_url)}"
            flags = array_flags("bs", settings.bs) + array_flags("ms", settings.ms)
            print("beamloop run", devices, *flags, *(["--baud", baud] if baud else []), flush=True)
            if secret_key:
                tell("Add --bench FILE, with server_key and client_key under [bs] and [ms].")
            if iq:
                print(f"IQ at {iq_rate_hz:g} samples a second: {' '.join(urls['iq'])}", flush=True)
        tell(f"Emulating with seed {emulation.seed}. Ctrl-C stops.")
        while True:
            before_s = time.perf_counter()
            time.sleep(1 if settings.emulator.motion == "none" else _TICK_S)
            emulation.radio.wait((time.perf_counter() - before_s) / step_s)
