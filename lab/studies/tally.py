"""Running sums over trials, and the table of estimates with 95% intervals that they give.

The sums are integers, so they are exact: the order in which trials finish changes no digit.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...controller.errors import InputError
from .study import Point, Sample, Statistic

_FRACTION_BITS = 128
_NORMAL_95 = 1.959963984540054

Key = tuple[Point, str, Statistic]


class Row(NamedTuple):
    """One estimate. A mean of one sample has no interval: `low95` and `high95` are None."""

    group: str
    series: str
    parameter: str
    x: float | str
    metric: str
    value: float
    low95: float | None
    high95: float | None
    samples: int


class Sums(NamedTuple):
    """Of each sample's value v and denominator o, in fixed point."""

    samples: int
    v: int
    o: int
    vv: int
    vo: int
    oo: int


@dataclass
class Tally:
    """Trials below `done_below`, and those in `done_ahead`, are in `sums`.

    `first_seen` (trial, position) puts the rows in the order in which the study yields them.
    """

    done_below: int = 0
    done_ahead: set[int] = field(default_factory=set[int])
    sums: dict[Key, Sums] = field(default_factory=dict[Key, Sums])
    first_seen: dict[Key, tuple[int, int]] = field(default_factory=dict[Key, tuple[int, int]])

    @property
    def done(self) -> int:
        return self.done_below + len(self.done_ahead)

    def missing(self, trials: int) -> Iterator[int]:
        ahead = frozenset(self.done_ahead)
        return (number for number in range(self.done_below, trials) if number not in ahead)

    def plus(self, number: int, samples: Iterable[Sample]) -> "Tally":
        """A new tally, so that an interrupt can never leave half a trial in the sums."""
        sums, first_seen = dict(self.sums), dict(self.first_seen)
        for position, sample in enumerate(samples):
            key = (sample.point, sample.metric, sample.statistic)
            v, o = _fixed(sample.value, sample, number), _fixed(sample.over, sample, number)
            old = sums.get(key, (0, 0, 0, 0, 0, 0))
            sums[key] = Sums(
                old[0] + 1, old[1] + v, old[2] + o, old[3] + v * v, old[4] + v * o, old[5] + o * o
            )
            first_seen[key] = min(first_seen.get(key, (number, position)), (number, position))
        below, ahead = self.done_below, self.done_ahead | {number}
        while below in ahead:
            ahead.remove(below)
            below += 1
        return Tally(below, ahead, sums, first_seen)

    def rows(self) -> list[Row]:
        rows: list[Row] = []
        for key in sorted(self.sums, key=self.first_seen.__getitem__):
            (series, parameter, x, group), metric, statistic = key
            sums = self.sums[key]
            estimate = _estimate(statistic, sums)
            rows.append(Row(group, series, parameter, x, metric, *estimate, sums.samples))
        return rows


def _fixed(value: float, sample: Sample, number: int) -> int:
    if not abs(value) < 1e100:
        raise InputError(
            f"Trial {number} gave {value} for {sample.metric!r} of {sample.point.series!r}. "
            "Yield finite numbers only, and leave out a sample that does not exist."
        )
    return int(math.ldexp(value, _FRACTION_BITS))


def _estimate(statistic: Statistic, sums: Sums) -> tuple[float, float | None, float | None]:
    if sums.o == 0:
        return math.nan, None, None
    value = sums.v / sums.o
    if statistic == "proportion":
        return value, *_wilson(value, sums.samples)
    if sums.samples < 2:
        return math.sqrt(value) if statistic == "rms" else value, None, None
    margin = _margin(sums)
    if statistic == "rms":
        return math.sqrt(value), math.sqrt(max(value - margin, 0.0)), math.sqrt(value + margin)
    return value, value - margin, value + margin


def _wilson(share: float, samples: int) -> tuple[float, float]:
    pull = _NORMAL_95**2 / samples
    centre = (share + pull / 2) / (1 + pull)
    margin = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return (0.0 if share == 0 else centre - margin), (1.0 if share == 1 else centre + margin)


def _margin(sums: Sums) -> float:
    """Student's interval for Σv / Σo by the delta method; with o = 1, that of a plain mean."""
    from scipy.special import stdtrit

    samples, v, o, vv, vo, oo = sums
    scatter = vv * o * o - 2 * vo * v * o + oo * v * v  # (Σo)² · Σ(v − ratio · o)²
    variance = scatter * samples / (o**4 * (samples - 1))
    return float(stdtrit(samples - 1, 0.975)) * math.sqrt(variance)
