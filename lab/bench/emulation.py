"""Building the emulator that the settings describe."""

import secrets
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...emulator.channels import Channel, Rays
from ...emulator.faults import parse_faults
from ...emulator.flaws import ArrayFlaws, parse_flaws
from ...emulator.motion import Drift, Scene, Walk
from ...emulator.radio import Radio
from ...emulator.server import Served, emulate
from ..settings import EmulatorSettings, Settings
from .arrays import emulated_array
from .channels import channel_steps
from .files_read import FilesRead


def chosen_seed(emulator: EmulatorSettings) -> int:
    """The one that is set, or else a new one that is short enough to type."""
    return secrets.randbelow(1_000_000) if emulator.seed is None else emulator.seed


class Emulation:
    """The `radio`, its `seed`, and the time steps of its channel.

    `default_channel` stands in where the settings say nothing about the channel.
    """

    def __init__(self, settings: Settings, default_channel: Channel | None = None) -> None:
        self._settings = emulator = settings.emulator
        self.seed = chosen_seed(emulator)
        bs, ms = emulated_array("bs", settings.bs), emulated_array("ms", settings.ms)
        self.files_read = FilesRead()
        self._steps = channel_steps(
            emulator, self.seed, default_channel, self.files_read.say, bs=bs, ms=ms
        )
        self._step = emulator.step
        if self._step >= len(self._steps):
            raise InputError(
                f"There is no step {self._step}: the channel has steps 0 to {len(self._steps) - 1}."
            )
        self._scene = _scene(emulator, self._steps, self.seed, bs=bs, ms=ms)
        flaws = parse_flaws(emulator.flaws)
        self.radio = Radio(
            self._scene or self._steps[self._step],
            bs=_true_spec(bs, flaws.bs),
            ms=_true_spec(ms, flaws.ms),
            snr_db=emulator.snr_db,
            seed=self.seed,
            readback=emulator.readback,
            flaws=flaws,
            sample_level=emulator.sample_level,
            slots_per_step=emulator.slots_per_step,
        )

    @property
    def step(self) -> int:
        """The channel file's present time step."""
        return (self._step + int(self.radio.time)) % len(self._steps)

    def advance(self) -> None:
        """Move to the channel's next time step, and from the last back to the first."""
        self.radio.advance()
        if self._scene is None:
            self.radio.channel = self._steps[self.step]

    def serve(self, **options: Any) -> AbstractContextManager[Served]:
        """Put the radio behind two devices. `options` are those of `beamloop.emulator.emulate`."""
        if self._settings.via == "direct":
            raise InputError("Devices need a wire. Use --via zmq or --via serial.")
        if self._settings.faults:
            options["faults"] = parse_faults(self._settings.faults)
        return emulate(self.radio, via=self._settings.via, **options)


def _true_spec(spec: ArraySpec, flaws: ArrayFlaws) -> ArraySpec:
    # Beside a wiring flaw, an element map is the user's remedy rather than the wiring itself.
    return replace(spec, element_map=None) if flaws.mirrored or flaws.swapped else spec


def _scene(
    emulator: EmulatorSettings, steps: Sequence[Channel], seed: int, *, bs: ArraySpec, ms: ArraySpec
) -> Scene | None:
    given = emulator.model_fields_set
    if emulator.motion == "none":
        if "motion" not in given and (stray := sorted(given & {"speed", "slots_per_step"})):
            raise InputError(f"{stray[0]} applies to paths that move. Add --motion drift.")
        return None
    traced = [step for step in steps if isinstance(step, Rays)]
    if len(traced) < len(steps):
        raise InputError("A channel matrix has no paths to move. Leave out --motion.")
    if len(traced) > 1:
        if emulator.motion == "events" or "speed" in given:
            raise InputError(
                "A ray trace has its own speeds and events. Use --motion drift alone to move "
                "through it from slot to slot."
            )
        return Walk(traced, emulator.step)
    clustered = emulator.model == "clustered" and emulator.channel is None
    return Drift(
        traced[0],
        bs=bs,
        ms=ms,
        speed=emulator.speed,
        events=emulator.motion == "events",
        seed=seed,
        rays_per_path=max(1, len(traced[0].gains) // max(emulator.paths, 1)) if clustered else 1,
    )
