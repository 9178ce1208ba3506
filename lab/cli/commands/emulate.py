"""`beamloop emulate`"""

import math
import time
from contextlib import ExitStack, suppress
from enum import StrEnum
from typing import Annotated, Any

from ...settings import Settings
from ...settings.known_path import KnownPath
from ...system.terminal import as_flag, as_typed, print_json, tell
from ..options import EMULATOR, AsJson, ClientKeys, Insecure, SecretKey, with_settings
from ..options import serving_option as _option

_TICK_S = 0.002


class Kit(StrEnum):
    PHASER = "phaser"
    ADAR1000 = "adar1000"
    SCPI = "scpi"
    SCPI_ENA = "scpi-ena"
    SCPI_FIELDFOX = "scpi-fieldfox"
    SCPI_PNA = "scpi-pna"
    SCPI_ZNB = "scpi-znb"


@with_settings(*EMULATOR)
def emulate(
    settings: Settings,
    path: KnownPath,
    as_json: AsJson = False,
    kit: Annotated[
        Kit | None,
        _option(f"Serve a vendor's kit instead, for its own libraries: {', '.join(Kit)}.", "KIT"),
    ] = None,
    port: Annotated[int, _option("The kit's first port; the next is used too. 0: any.", "N")] = 0,
    tone_hz: Annotated[
        float | None, _option("The Phaser's source. Default: from 10.1 to 10.5 GHz.", "HZ")
    ] = None,
    if_edge_hz: Annotated[
        float | None, _option("The Phaser goes deaf at IFs above this. Default: 2.37 GHz.", "HZ")
    ] = None,
    leftovers: Annotated[
        bool,
        _option("Start a kit with its TDD engine armed and beam memory on.", None, "--leftovers"),
    ] = False,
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
    """Serve an emulated BS and MS, or a kit, until stopped.

    A known path replaces the random channel. A kit's source is at broadside unless told otherwise.
    """
    from ....controller.errors import InputError
    from ....controller.numeric import require_real
    from ...bench.emulation import Emulation
    from ..array_flags import array_flags
    from ..known_path import cosines, emulated_path

    require_real("--step-s", step_s, 1e-3, math.inf)
    if (port and not kit) or ((tone_hz, if_edge_hz) != (None, None) and kit != Kit.PHASER):
        raise InputError("--port is for a --kit, and --tone-hz and --if-edge-hz for --kit phaser.")
    if leftovers and kit not in (Kit.PHASER, Kit.ADAR1000):
        raise InputError("--leftovers is for --kit phaser or --kit adar1000.")
    if kit and (iq or bs_address or ms_address or secret_key or baud):
        raise InputError("A kit has its own wires, on loopback. Choose their ports with --port.")
    known = cosines(path)
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        urls: dict[str, Any]
        if kit:
            from ...bench.kits import serve_kit

            emulation, urls = stack.enter_context(
                serve_kit(
                    kit,
                    settings,
                    emulated_path(known),
                    port=port,
                    tone_hz=tone_hz,
                    if_edge_hz=if_edge_hz,
                    leftovers=leftovers,
                )
            )
            command, flags = f"init {kit}", []
        else:
            emulation = Emulation(settings, emulated_path(known) if known else None)
            server = stack.enter_context(
                emulation.serve(
                    bs_address=bs_address,
                    ms_address=ms_address,
                    secret_key=secret_key,
                    client_keys=client_key or (),
                    insecure=insecure,
                    table_size=table_size,
                    trigger=trigger,
                    baud=baud,
                )
            )
            urls = {"bs": server.bs_url, "ms": server.ms_url}
            command, flags = "run", array_flags("bs", settings.bs) + array_flags("ms", settings.ms)
            if iq:
                from ....emulator.iq import IqStream

                options: Any = {"sample_rate_hz": iq_rate_hz, "sink": iq_sink, "tags": iq_tags}
                stream = IqStream(emulation.radio, port=iq_port, seed=emulation.seed, **options)
                stack.enter_context(stream).follow(server.devices)
                urls["iq"] = stream.addresses
        if as_json:
            print_json(urls)
        else:
            named = [f"{as_flag(key)} {as_typed(urls[key])}" for key in urls if key != "iq"]
            flags += ["--baud", str(baud)] if baud else []
            print("beamloop", command, *named, *flags, flush=True)
            if secret_key:
                tell("Add --bench FILE, with server_key and client_key under [bs] and [ms].")
            if iq:
                print(f"IQ at {iq_rate_hz:g} samples a second: {' '.join(urls['iq'])}", flush=True)
        tell(f"Emulating with seed {emulation.seed}. Ctrl-C stops.")
        while True:
            before_s = time.perf_counter()
            time.sleep(1 if settings.emulator.motion == "none" else _TICK_S)
            emulation.radio.wait((time.perf_counter() - before_s) / step_s)
