"""A `Link` that answers from a record."""

import math
import os
from collections.abc import Iterable, Iterator
from typing import Literal

import numpy as np

from ...controller.arrays.codewords import Codewords
from ...controller.errors import BenchError
from ...controller.numeric import Complexes, Floats
from ...controller.sounding.background import Background
from ...controller.sounding.link import Readback, check_batch
from ...controller.wording import counted
from . import schema
from .reading import Reader, Training


class ReplayError(BenchError):
    """The controller does something other than what the record holds."""


class ReplayLink:
    """A `Link` that answers from the record in `folder`, one training after another.

    A call that differs from the recorded one raises `ReplayError`. `calibration` is the record's.
    Listening and inspection are answered if they are asked for, and otherwise passed over.

    >>> from beamloop.controller import train
    >>> from beamloop.emulator import DirectLink, Radio
    >>> from beamloop.lab.records import RecordingLink
    >>> with RecordingLink(DirectLink(Radio(seed=1)), "monday") as link:
    ...     live = train(link)
    >>> train(ReplayLink("monday")).paths == live.paths
    True
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        reader = Reader(folder)
        self._describe(reader.header)
        self._load(reader.trainings())

    def _describe(self, header: schema.Header) -> None:
        self.bs, self.ms = header.bs, header.ms
        self.readback: Readback = header.readback
        self.calibration = header.restored_calibration()
        self.noise_power, self.clipped_slots = math.nan, 0

    def _load(self, trainings: Iterable[Training]) -> None:
        self._calls = self._in_order(trainings)
        self._place = (0, 0)
        self._next = next(self._calls, None)

    def _in_order(self, trainings: Iterable[Training]) -> Iterator[schema.Call]:
        """Runs one call ahead, so that `noise_power` is ready before its training starts."""
        for training in trainings:
            recorded = training.start.noise_power
            self.noise_power = math.nan if recorded is None else recorded
            said = self._known_before(training)
            self.background = said and Background(
                self.noise_power, symptoms=said.notices(), inspected=bool(said.inspected)
            )
            round_trip = 0
            for call in training.all_calls:
                if call.purpose == "listening" and call.error:  # it failed before this training
                    continue
                self._place = (training.index, round_trip)
                round_trip += call.event == "sound"
                yield call
            self._place = (training.index, round_trip)

    def _known_before(self, training: Training) -> schema.Heard | None:
        """With the verdict of any inspection, for code that makes none."""
        return training.background

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        check_batch(self, bs, ms)
        correlations = self._answer("sound", bs, ms).correlations
        assert correlations is not None  # the reader has checked
        return correlations.complexes() if correlations.dtype == "<c16" else correlations.floats()

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        check_batch(self, bs, ms, single=True)
        self._answer("apply", bs, ms)

    def _answer(
        self, event: Literal["sound", "apply"], bs: Codewords, ms: Codewords
    ) -> schema.Call:
        parting: ReplayError | None = None
        while call := self._next:
            if not (difference := _difference(call, event, bs, ms)):
                self._next = next(self._calls, None)
                self.clipped_slots += call.clipped_slots or 0
                if call.error is not None:
                    raise BenchError(call.error)
                return call
            if call.purpose != "listening":
                parting = parting or self._parting(
                    difference + f" ({call.purpose})" * bool(call.purpose)
                )
            if call.event != "overhead":
                break
            self._next = next(self._calls, None)
        raise parting or self._parting(
            f"the controller wants to {_action(event, bs.slots)}, but the record holds no more"
        )

    def _parting(self, difference: str) -> ReplayError:
        training, round_trip = self._place
        return ReplayError(
            f"Replay and record part at training {training}, round trip {round_trip}: {difference}."
        )


def _action(event: str, slots: int) -> str:
    return "apply beams" if event == "apply" else f"sound {counted(slots, 'slot')}"


def _difference(call: schema.Call, event: str, bs: Codewords, ms: Codewords) -> str | None:
    asked, recorded = _action(event, bs.slots), _action(call.event, call.slots)
    if asked != recorded:
        return f"the controller wants to {asked}, but the run went on to {recorded}"
    for side, now, then in (("BS", bs, call.bs.codewords()), ("MS", ms, call.ms.codewords())):
        if now != then:
            differs = (now.on != then.on) | (now.on & (now.codes != then.codes))
            slot, chain, element = at = tuple(np.argwhere(differs)[0])
            wanted, had = (f"code {c.codes[at]}" if c.on[at] else "off" for c in (now, then))
            return (
                f"in {'the applied beams' if event == 'apply' else f'slot {slot}'}, the "
                f"controller wants {side} chain {chain}, element {element} to be {wanted}, but "
                f"the record has {had}"
            )
    return None
