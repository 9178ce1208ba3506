"""Channels that change. A scene gives the channel at any time, which is counted in steps."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..controller.arrays.model import manifold_of
from ..controller.arrays.spec import ArraySpec
from ..controller.numeric import (
    Complexes,
    Floats,
    Ints,
    complex_normal,
    require_int,
    require_real,
    squared,
)
from .channels import Rays

Scene = Callable[[float], Rays]

# A speed goes through its whole range and back in this many steps.
_SPEED_PERIODS = (40, 160)
_EVENT_PERIOD, _BLOCKED_STEPS, _BLOCKED_DB = 20, 8, 25
_FIRST_EVENT = 10
# A ray of a trace that is further than this from every ray of the next step has ended.
_SAME_RAY_COS = 0.2
_COSINES = ("aod_cos", "aod_cross_cos", "aoa_cos", "aoa_cross_cos")


class Drift:
    """A scene that starts as `rays`, whose paths then move and turn in phase.

    Each angle drifts by up to `speed` beam widths a step, at a pace that itself wanders, and
    turns back at the edge of the view. Each phase turns by up to half a cycle a step. With
    `events`, every 20 steps from step 10 one path is replaced by a new one, and the strongest
    of the others drops by 25 dB for 8 steps. Each run of `rays_per_path` rays is one path.

    >>> scene = Drift(Rays(aod_cos=[0.5], aoa_cos=[0.0], gains=[1]), events=True)
    >>> [round(float(abs(scene(time).gains[0])), 2) for time in (9.5, 10, 18)]
    [1.0, 0.06, 1.0]
    """

    def __init__(
        self,
        rays: Rays,
        *,
        bs: ArraySpec = ArraySpec(),
        ms: ArraySpec = ArraySpec(),
        speed: float = 0.25,
        events: bool = False,
        seed: int = 0,
        rays_per_path: int = 1,
    ) -> None:
        require_real("speed", speed, 0, 100)
        require_int("seed", seed, 0)
        require_int("rays_per_path", rays_per_path, 1)
        self._rays, self._events, self._seed = rays, events, seed
        self._path_of = np.arange(len(rays.gains)) // rays_per_path
        self._paths = paths = math.ceil(len(rays.gains) / rays_per_path)
        self._start = _cosines(rays)
        widths, reach = np.zeros((4, 1)), np.zeros((4, 1))
        for row, manifold in ((0, manifold_of(bs)), (2, manifold_of(ms))):
            widths[row : row + manifold.axes, 0] = manifold.beam_widths * manifold.cos_per_unit
            reach[row : row + 2] = manifold.reach
        self._moves = widths > 0
        self._reach = np.maximum(reach, np.abs(self._start))
        rng = self._rng(0)
        self._pace = 2 * np.pi / rng.uniform(*_SPEED_PERIODS, (4, paths))
        self._excursion = speed * widths / self._pace
        self._lag = rng.uniform(0, 2 * np.pi, (4, paths))
        self._turn = rng.uniform(-np.pi, np.pi, paths)

    def __call__(self, time: float) -> Rays:
        moved = self._excursion * (np.sin(self._pace * time + self._lag) - np.sin(self._lag))
        gains = self._rays.gains.copy()
        period, into = divmod(time - _FIRST_EVENT, _EVENT_PERIOD)
        if self._events and period >= 0 and self._paths:
            latest = int(period)
            # The paths take turns to be replaced, so only the latest few events still matter.
            recent = range(latest + 1)[-self._paths :] if self._paths > 1 else ()
            for event in recent:
                rng, own = self._rng(1 + event), self._path_of == event % self._paths
                moved[:, event % self._paths] += rng.uniform(-2, 2, 4) * self._moves[:, 0]
                typical = math.sqrt(squared(self._rays.gains).mean())
                gains[own] = typical * complex_normal(rng, (int(own.sum()),))
            if into < _BLOCKED_STEPS:
                powers = np.bincount(self._path_of, squared(gains))
                powers[latest % self._paths] = -1
                gains[self._path_of == powers.argmax()] *= 10 ** (-_BLOCKED_DB / 20)
        cosines = self._start + moved[:, self._path_of]
        folded = self._reach * (np.abs((cosines / self._reach - 1) % 4 - 2) - 1)
        cosines = np.where(np.abs(cosines) > self._reach, folded, cosines)
        sides = cosines.reshape(2, 2, -1)
        sides /= np.maximum(np.linalg.norm(sides, axis=1, keepdims=True), 1)
        gains *= np.exp(1j * self._turn * time)[self._path_of]
        return _with(self._rays, cosines, gains)

    def _rng(self, event: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, event, *b"drift"])


class Walk:
    """A scene that passes through the `steps` of a ray trace, from `first`, and starts again.

    Between two steps, a ray that is in both moves evenly from one to the other. The rest fade.

    >>> steps = [Rays(aod_cos=[cos], aoa_cos=[0.0], gains=[1]) for cos in (0.5, 0.6)]
    >>> Walk(steps)(0.25).aod_cos.round(3).tolist()
    [0.525]
    """

    def __init__(self, steps: Sequence[Rays], first: int = 0) -> None:
        require_int("first", first, 0, len(steps) - 1)
        self._steps, self._first = steps, first
        self._paired: tuple[int, tuple[Ints, Ints]] | None = None

    def __call__(self, time: float) -> Rays:
        step, part = (self._first + int(time)) % len(self._steps), time % 1
        now = self._steps[step]
        if not part or step == len(self._steps) - 1:
            return now
        later = self._steps[step + 1]
        if self._paired is None or self._paired[0] != step:
            self._paired = step, _same_rays(now, later)
        old, new = self._paired[1]
        cosines, ahead = _cosines(now), _cosines(later)
        cosines[:, old] += part * (ahead[:, new] - cosines[:, old])
        gains = (1 - part) * now.gains
        size = np.abs(gains[old]) + part * np.abs(later.gains[new])
        turn = part * np.angle(later.gains[new] * now.gains[old].conj())
        gains[old] = size * np.exp(1j * (np.angle(now.gains[old]) + turn))
        cosines = np.hstack([cosines, np.delete(ahead, new, axis=1)])
        return _with(now, cosines, np.append(gains, part * np.delete(later.gains, new)))


def _same_rays(one: Rays, other: Rays) -> tuple[Ints, Ints]:
    """The numbers, in each, of rays that are one another's nearest in direction and strength."""
    from scipy import spatial

    if not len(one.gains) or not len(other.gains):
        return np.zeros(0, np.int64), np.zeros(0, np.int64)
    here, there = (np.vstack([_cosines(each), np.abs(each.gains)]).T for each in (one, other))
    trees: Any = spatial.KDTree(here), spatial.KDTree(there)
    distance, nearest = trees[1].query(here)
    mutual = trees[0].query(there)[1][nearest] == np.arange(len(here))
    kept = np.flatnonzero(mutual & (distance < _SAME_RAY_COS))
    return kept, nearest[kept]


def _cosines(rays: Rays) -> Floats:
    """[4, rays], in the order of `_COSINES`."""
    rows = [getattr(rays, name) for name in _COSINES]
    return np.array([np.zeros(len(rays.gains)) if row is None else row for row in rows])


def _with(rays: Rays, cosines: Floats, gains: Complexes) -> Rays:
    """A cross cosine that `rays` lacks stays None while it is zero."""
    rows = zip(_COSINES, cosines, strict=True)
    given: Any = {name: row for name, row in rows if getattr(rays, name) is not None or row.any()}
    return replace(rays, gains=gains, **given)
