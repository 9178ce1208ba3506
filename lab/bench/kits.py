"""Serving the emulator's radio as a vendor's kit would serve it."""

from collections.abc import Generator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...controller.numeric import require_real
from ...emulator.channels import Channel
from ...emulator.kits.air import Air, of_codewords, one_antenna
from ...emulator.kits.boards import IF_EDGE_HZ, ONE_ANTENNA, Adar1000Kit, PhaserKit
from ...emulator.kits.instruments import Instrument, NetworkAnalyser
from ...emulator.radio import Draw
from ..settings import Settings, SideSettings
from ..settings.arrays import ArrayKeys
from ..system.terminal import tell
from .emulation import Emulation, chosen_seed

_HB100_HZ = (10.1e9, 10.5e9)
_KEYS = ("elements", "chains", "phase_bits", "rows", "spacing_wavelengths", "element_map", "wiring")


class ServedKit(NamedTuple):
    emulation: Emulation
    addresses: dict[str, str]  # by the names that `beamloop init` takes


@contextmanager
def serve_kit(
    kit: str,
    settings: Settings,
    channel: Channel,
    *,
    port: int = 0,
    tone_hz: float | None = None,
    if_edge_hz: float | None = None,
    leftovers: bool = False,
) -> Generator[ServedKit]:
    """`channel` stands in where the settings describe none. The rest are `emulate`'s flags."""
    if kit.startswith("scpi"):
        with _instruments(kit.partition("-")[2], settings, channel, port) as served:
            yield served
        return
    if settings.emulator.faults:
        raise InputError("Wire faults are the protocol's, which this kit does not speak.")
    if kit == "phaser":
        # The seed picks the tone too, and the tone sets the spacing of the radio's array.
        seeded = settings.emulator.model_copy(update={"seed": chosen_seed(settings.emulator)})
        settings = settings.model_copy(update={"emulator": seeded})
        if tone_hz is None:
            tone_hz = float(np.random.default_rng(seeded.seed).uniform(*_HB100_HZ))
        require_real("--tone-hz", tone_hz, 8e9, 12e9)
        if_edge_hz = IF_EDGE_HZ if if_edge_hz is None else if_edge_hz
        require_real("--if-edge-hz", if_edge_hz, 1e9, 3e9)
        emulation = _emulation(settings, channel, *PhaserKit.arrays(tone_hz))
        board = PhaserKit(emulation.radio, tone_hz, seed=emulation.seed, if_edge_hz=if_edge_hz)
    else:
        emulation = _emulation(settings, channel, *Adar1000Kit.arrays())
        board = Adar1000Kit(emulation.radio, seed=emulation.seed)
    if leftovers:
        board.leave_as_scripts_do()
    with board.serve(port) as addresses:
        yield ServedKit(emulation, addresses)


@contextmanager
def _instruments(
    family: str, settings: Settings, channel: Channel, port: int
) -> Generator[ServedKit]:
    """A generator and a meter, or a `family`'s network analyser. The MS speaks the protocol."""
    if settings.ms.chains not in (None, 1):
        raise InputError("The emulated meter hears one chain. Leave out the MS's chains.")
    settings = settings.model_copy(update={"ms": settings.ms.model_copy(update={"chains": 1})})
    emulation = _emulation(settings, channel, ONE_ANTENNA, None)
    rng, serial = Draw.NOISE.rng(emulation.seed), emulation.radio.serial
    with ExitStack() as stack:
        server = stack.enter_context(emulation.serve())
        air = Air(
            emulation.radio,
            bs=lambda: one_antenna(source.output),
            ms=lambda: of_codewords(server.devices.ms_board.in_force),
        )
        if family:
            source = NetworkAnalyser(family, air, rng, serial=serial)
            addresses = {"resource": stack.enter_context(source.serve(port))}
        else:
            source = Instrument(None, rng, serial=serial)
            addresses = {
                "resource": stack.enter_context(Instrument(air, rng).serve(port)),
                "source_resource": stack.enter_context(source.serve(port and port + 1)),
            }
        yield ServedKit(emulation, addresses | {"ms": server.ms_url})


def _emulation(
    settings: Settings, channel: Channel, bs: ArraySpec, ms: ArraySpec | None
) -> Emulation:
    """With the kit's own arrays, whatever the settings say. None keeps theirs."""
    if ms and (unused := sorted(settings.ms.model_fields_set & ArrayKeys.model_fields.keys())):
        tell(f"Warning: the kit has its own array, so {', '.join(unused)} had no effect.")
    sides = {
        role: SideSettings.model_validate({key: vars(spec)[key] for key in _KEYS}, strict=False)
        for role, spec in (("bs", bs), ("ms", ms))
        if spec
    }
    return Emulation(settings.model_copy(update=sides), channel)
