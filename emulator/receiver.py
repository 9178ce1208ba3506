"""What an emulated receiver does to the correlations, from its combiner to its report."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..controller.arrays.codewords import Codewords
from ..controller.arrays.spec import ArraySpec
from ..controller.numeric import Bools, Complexes, complex_normal, phasors
from ..controller.sounding.background import bypass_gain
from ..drivers.pilots import correlate, pilots
from .channels import Rays
from .flaws import Flaws
from .hardware import TrueArray

# An RSSI figure counts from well under the noise, so that it is never negative.
_DECIBEL_ZERO = 60.0


class TrueReceiver:
    """Values are [slots, MS chains, BS chains], in units of the noise."""

    def __init__(
        self,
        array: TrueArray,
        flaws: Flaws,
        *,
        bs_chains: int,
        make_rng: Callable[[], np.random.Generator],
    ) -> None:
        self._spec, self._flaws, self._make_rng = array.declared, flaws, make_rng
        shape = (self._spec.chains, bs_chains)
        self._offset, self._leakage = (
            0j
            if level_db is None
            else _amplitude(level_db) * phasors(complex_normal(self._rng, shape))
            for level_db in (flaws.offset_db, flaws.leakage_db)
        )
        self._interferer: Complexes | None = None
        if flaws.interferer_db is not None:
            source = Rays(
                aod_cos=np.zeros(1),
                aoa_cos=np.array([flaws.interferer_cos]),
                gains=np.array([_amplitude(flaws.interferer_db)], np.complex128),
            )
            self._interferer = source.matrix(bs=ArraySpec(1, 1), ms=array.geometry)
        self._queue = np.zeros((0, *shape), np.complex128)

    @cached_property
    def _rng(self) -> np.random.Generator:
        """Most radios never need one, and studies make many radios."""
        return self._make_rng()

    def leakage(self, bs: Codewords, ms: Codewords) -> Complexes:
        """The pilots that go past both arrays."""
        leakage = self._leakage * bypass_gain(ms, self._spec) * bs.active[:, None]
        return np.asarray(leakage, np.complex128)

    def read(
        self, heard: Complexes, ms: Codewords, listening: Complexes, *, power: bool
    ) -> tuple[Complexes, Bools]:
        """What it reports of `heard` through the weights `listening`, and which slots clipped."""
        flaws = self._flaws
        if self._interferer is not None:
            symbols = complex_normal(self._rng, (len(heard), 1, heard.shape[2]))
            heard = heard + listening @ self._interferer * symbols
        if flaws.offset_db is not None:
            heard = heard + self._offset * bypass_gain(ms, self._spec)
        heard, clipped = self._clip(heard)
        if flaws.swapped_iq:
            heard = heard.conj()
        if power:
            size = np.abs(heard)
            if flaws.decibels:
                size = np.sqrt(np.maximum(20 * np.log10(size + 1e-30) + _DECIBEL_ZERO, 0))
            if flaws.resolution_db is not None:
                size = np.sqrt(size**2 - size**2 % _amplitude(flaws.resolution_db) ** 2)
            heard = size + 0j
        elif flaws.resolution_db is not None:
            step = _amplitude(flaws.resolution_db)
            heard = step * np.round(heard / step)
        if flaws.queued:
            heard = self._delayed(heard) * ms.active[..., None]
        return heard, clipped

    def _delayed(self, heard: Complexes) -> Complexes:
        if not len(self._queue):
            self._queue = heard[:1].repeat(self._flaws.queued, axis=0)
        run = np.concatenate([self._queue, heard])
        self._queue = run[len(heard) :]
        return run[: len(heard)]

    def _clip(self, heard: Complexes) -> tuple[Complexes, Bools]:
        """Each MS chain's converter limits I and Q of the sum of all the pilots."""
        if self._flaws.clip_db is None:
            return heard, np.zeros(len(heard), np.bool_)
        full_scale, bs_chains = _amplitude(self._flaws.clip_db), heard.shape[2]
        iq = (heard @ pilots(bs_chains)).view(np.float64)
        limited = np.clip(iq, -full_scale, full_scale)
        return correlate(limited.view(np.complex128), bs_chains), (limited != iq).any(axis=(1, 2))


def _amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)
