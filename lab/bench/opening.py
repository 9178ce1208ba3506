"""Opening the bench that the settings describe: devices, the user's equipment or the emulator."""

import os
from collections.abc import Generator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...controller.account import Purpose
from ...controller.arrays.codewords import Codewords
from ...controller.control import Controller, Inspection
from ...controller.errors import BenchError, InputError
from ...controller.numeric import Complexes, Floats
from ...controller.sounding.background import Background
from ...controller.sounding.calibration import Calibration
from ...controller.sounding.link import Readback
from ...controller.wording import counted
from ...drivers import Cost, Device, Greeting, WireLink, connect
from ...drivers.protocol.greeting import ROLES, Role
from ...emulator.channels import Channel
from ...emulator.devices import describe
from ...emulator.direct import DirectLink
from ..results.devices import DeviceInfo
from ..settings import Settings, SideSettings
from ..system.progress import progress_if_slow
from ..system.terminal import tell
from .arrays import agreed_array
from .bench_file import load_settings
from .emulation import Emulation
from .files_read import FilesRead


class Bench:
    """An open bench. It is a `Link`, whose specs include what the settings add to them.

    `emulation` holds the truth, and is None unless this process started the emulator.
    `transmits_on_apply`: set it to False to have beams put in force with the transmitter off.
    """

    def __init__(
        self,
        link: WireLink | DirectLink,
        settings: Settings,
        devices: dict[str, DeviceInfo],
        emulation: Emulation | None,
        files_read: FilesRead,
        opened: ExitStack | None = None,
    ) -> None:
        self._link, self._opened, self.files_read = link, opened, files_read
        self._connected_before = self._inspecting = Cost()
        self.transmits_on_apply = True
        self.settings, self.devices, self.emulation = settings, devices, emulation
        self.bs, self.ms = link.bs, link.ms
        self.readback: Readback = link.readback
        self.noise_power = link.noise_power

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        # Equipment drops its own stale captures. Any other MS is asked for each slot again.
        repeats = 1 if self.settings.ms.array or self.settings.ms.receiver else 1 + self.discard
        if repeats == 1:
            return self._link.sound(bs, ms)
        return self._link.sound(bs.repeated(repeats), ms.repeated(repeats))[repeats - 1 :: repeats]

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        if isinstance(self._link, DirectLink):
            self._link.apply(bs, ms)
        else:
            self._link.apply(bs, ms, transmit=self.transmits_on_apply)

    @property
    def inspection(self) -> Inspection:
        return "in-doubt" if self.settings.defaults.skip_inspection else "once"

    def controller(self, calibration: Calibration | None) -> Controller:
        """One that inspects as the settings say, and books those slots as connecting."""
        return Controller(self, calibration, inspection=self.inspection, watch=self.booking)

    @contextmanager
    def booking(self, purpose: Purpose) -> Generator[None]:
        before = self.cost
        try:
            yield
        finally:
            if purpose == "inspection":
                self._inspecting += self.cost - before

    def reconnect(self) -> None:
        """Reach the same devices again, or raise. Equipment is rebuilt, and the noise measured."""
        if self.emulation or self._opened is None:  # its link connects again by itself
            idle = Codewords.idle(self.bs), Codewords.idle(self.ms)
            tried = (*idle, self.sound(*idle))
            self._link.background = replace(self.background, round_trips=(tried,))
            return
        self._opened.close()
        again = _wired_bench(self.settings, None, self.files_read, self._opened)
        if again._identity != self._identity:
            self._opened.close()
            raise BenchError(
                "Other devices answer than before, or they describe other arrays. Put the first "
                "ones back, or start again."
            )
        self._connected_before, self._inspecting = self.connecting_cost, Cost()
        self._link, self.noise_power = again._link, again.noise_power

    @property
    def _identity(self) -> object:
        # A kit's spacing in wavelengths wanders with its source.
        arrays = [replace(spec, spacing_wavelengths=0.5) for spec in (self.bs, self.ms)]
        return arrays, self.readback, [each.identity for each in self.devices.values()]

    @property
    def seed(self) -> int | None:
        return self.emulation.seed if self.emulation else None

    def heading(self, methods: str) -> str:
        emulated = f", emulated via {self.settings.emulator.via}, seed {self.seed}"
        return methods + emulated * bool(self.emulation)

    @property
    def discard(self) -> int:
        return self.settings.ms.discard

    @property
    def background(self) -> Background:
        return self._link.background

    @property
    def clipped_slots(self) -> int:
        return self._link.clipped_slots

    @property
    def connecting_cost(self) -> Cost:
        """The greetings, the measuring of the noise, any inspection and any reconnection."""
        return self._connected_before + self._link.connecting_cost + self._inspecting

    @property
    def cost(self) -> Cost:
        """All the rest, since connecting or `reconnect`."""
        return self._link.cost - self._inspecting

    @property
    def wire_bytes(self) -> int:
        """Both devices and both directions, with connecting."""
        return (self.connecting_cost + self.cost).wire_bytes

    def progress(self, label: str) -> AbstractContextManager[None]:
        """Count slots on standard error if the block turns out to be slow."""
        before = self.cost.slots
        return progress_if_slow(label, lambda: counted(self.cost.slots - before, "slot"))

    def hold(self, duration_s: float) -> None:
        """Keep transmitting on the applied beams."""
        if not isinstance(self._link, DirectLink):
            self._link.hold(duration_s)

    def load_calibration(self) -> Calibration | None:
        """The one that the settings name, refused unless it is for these devices."""
        if self.settings.calibration is None:
            return None
        from ..calibration_file import load_calibration

        return load_calibration(self.settings.calibration, self.devices)


@contextmanager
def open_bench(
    settings: Settings | str | os.PathLike[str], /, default_channel: Channel | None = None
) -> Generator[Bench]:
    """Connect, and on leaving switch the transmitter off and stop whatever was started.

    `settings` may be a bench file's path. `default_channel` is for the emulator, where the
    settings say nothing about its channel. The bench is a `Link`. It also has `devices`, a
    `DeviceInfo` for each side, `load_calibration()`, and `hold(duration_s)` to keep transmitting.

    >>> from beamloop.controller import Controller
    >>> _ = Path("bench.toml").write_text("emulator = { seed = 1 }")
    >>> with open_bench("bench.toml") as bench:
    ...     Controller(bench, bench.load_calibration()).train().slots
    31
    """
    if not isinstance(settings, Settings):
        settings = load_settings(Path(settings))
    emulation = None
    if not (settings.bs.is_named or settings.ms.is_named):
        emulation = Emulation(settings, default_channel)
    elif not (settings.bs.is_named and settings.ms.is_named):
        named, missing = ("bs", "ms") if settings.bs.is_named else ("ms", "bs")
        raise InputError(
            f"The {named.upper()} is named but the {missing.upper()} is not. Add --{missing} URL, "
            f"or a url or an array under [{missing}] in the bench file."
        )
    elif unused := sorted(settings.emulator.model_fields_set):
        tell(f"Warning: devices are named, so the emulator's {', '.join(unused)} had no effect.")

    if emulation and "baud" in settings.bs.model_fields_set | settings.ms.model_fields_set:
        tell(
            "Warning: no device is named, so baud had no effect. "
            "`beamloop emulate --via serial --baud N` serves devices at that pace."
        )

    if emulation and settings.emulator.via == "direct":
        yield _direct_bench(settings, emulation)
        return
    with ExitStack() as stack:
        files_read = emulation.files_read if emulation else FilesRead()
        yield _wired_bench(settings, emulation, files_read, stack)


def _direct_bench(settings: Settings, emulation: Emulation) -> Bench:
    if settings.emulator.faults:
        raise InputError("Wire faults need a wire. Use --via zmq or --via serial.")
    devices = {role: _device_info(describe(emulation.radio, role), "direct") for role in ROLES}
    link = DirectLink(emulation.radio)
    link.bs = agreed_array("bs", settings.bs, link.bs, emulation.files_read.say)
    link.ms = agreed_array("ms", settings.ms, link.ms, emulation.files_read.say)
    return Bench(link, settings, devices, emulation, emulation.files_read)


def _wired_bench(
    settings: Settings, emulation: Emulation | None, files_read: FilesRead, stack: ExitStack
) -> Bench:
    sides: dict[Role, SideSettings] = {"bs": settings.bs, "ms": settings.ms}
    if emulation:
        server = stack.enter_context(emulation.serve())
        urls = {"bs": server.bs_url, "ms": server.ms_url}
        sides = {role: side.model_copy(update={"url": urls[role]}) for role, side in sides.items()}

    equipment: dict[Role, SideSettings] = {
        role: side for role, side in sides.items() if not side.url or side.array or side.receiver
    }
    opened: Mapping[Role, Device] = {}
    if equipment:
        from .equipment import open_sides

        opened = stack.enter_context(open_sides(equipment))
    bs, ms = (opened.get(role) or sides[role].endpoint for role in ROLES)
    with progress_if_slow("Connecting", lambda: "greeting the devices and measuring the noise"):
        link = connect(
            bs,
            ms,
            sync=settings.sync,
            timeout_s=settings.timeout_s,
            lease_s=settings.lease_s,
            bs_spec=partial(agreed_array, "bs", settings.bs, say=files_read.say),
            ms_spec=partial(agreed_array, "ms", settings.ms, say=files_read.say),
        )
        stack.enter_context(link)
    devices = {
        role: _device_info(link.devices[role], side.url or side.array or "")
        for role, side in sides.items()
    }
    return Bench(link, settings, devices, emulation, files_read, stack)


def _device_info(greeting: Greeting, url: str) -> DeviceInfo:
    return DeviceInfo(greeting.vendor, greeting.model, greeting.serial, greeting.firmware, url)
