"""The account of a controller's slots: how many went on each purpose."""

from collections import Counter
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Literal

import numpy as np

from . import released
from .arrays.codewords import Codewords
from .numeric import Complexes, Floats
from .sounding.background import Background
from .sounding.link import Link, Readback, checked_sound

Purpose = Literal["listening", "inspection", "training", "check", "calibration"]
Watcher = Callable[[Purpose], AbstractContextManager[object]]


class Spending:
    """A `Watcher` that knows the `purpose` that slots go on now, and passes each to `watch`."""

    def __init__(self, watch: Watcher | None = None) -> None:
        self._watch = watch or nullcontext
        self.purpose: Purpose = "training"

    @contextmanager
    def __call__(self, purpose: Purpose) -> Generator[None]:
        before, self.purpose = self.purpose, purpose
        try:
            with self._watch(purpose):
                yield
        finally:
            self.purpose = before


class CountedLink:
    """A `Link` that counts the `slots` and `round_trips` of another, by purpose.

    It declares what `released` may find on the other, so all of that is at hand on any link.
    Whatever is added to `heard` is taken out of the readings from then on.
    """

    def __init__(self, link: Link, watch: Watcher | None = None) -> None:
        self._link, self.spending_on = link, Spending(watch)
        self.bs, self.ms = link.bs, link.ms
        self.readback: Readback = link.readback
        self.heard: list[Background] = []
        self._noise_before = link.noise_power
        self.slots, self.round_trips = Counter[Purpose](), Counter[Purpose]()

    @property
    def noise_power(self) -> float:
        measured = self.heard[-1].noise_power if self.heard else 0.0
        return measured or self._link.noise_power

    @property
    def backgrounds(self) -> list[Background]:
        """The other's own, if it has listened, and then those `heard` through it."""
        return [*filter(None, [released.background_of(self._link)]), *self.heard]

    @property
    def clipped_slots(self) -> int:
        return released.clipped_slots_of(self._link)

    @property
    def discard(self) -> int:
        return released.discard_of(self._link)

    def forget_if_changed(self) -> bool:
        """What was `heard` is void once the link has listened anew, or declares another level."""
        before, now = self._noise_before, self._link.noise_power
        # A link that does not listen may declare a running estimate.
        leeway = 1 if released.background_of(self._link) else 2
        if has_changed := now > leeway * before or before > leeway * now:
            self._noise_before = now
            self.heard.clear()
        return has_changed

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        heard = checked_sound(self._link, bs, ms) if self.heard else self._link.sound(bs, ms)
        self.slots[self.spending_on.purpose] += bs.slots
        self.round_trips[self.spending_on.purpose] += 1
        for each in self.heard:
            heard = each.removed(np.asarray(heard, np.complex128), bs=bs, ms=ms, ms_spec=self.ms)
        return heard

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        self._link.apply(bs, ms)
