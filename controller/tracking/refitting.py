"""Following paths by the fit: probe them, refit from the prediction, and judge what is left.

An update's slots are *probes*, aimed at the known paths, and now and then a *scout*: wide beams
that listen for new ones.

A probe's beam has a lobe for each of several paths, a little to one side of it and with a phase
of its own. So every correlation of a slot hears every path, where pencil beams would leave all
but the diagonal empty, and two slots of 3 × 3 chains tell the gains and angles of six paths.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, cycle, islice, product

import numpy as np

from ..arrays.model import ArrayModel
from ..model.fit import (
    Fit,
    beam_gains,
    by_side,
    covariance,
    deviations,
    evaluate,
    joint_significance,
    refine,
    significance,
    to_paths,
)
from ..model.noise import Noise
from ..model.observations import Observations
from ..numeric import Complexes, Floats, squared
from ..searches.adaptive.planning import survey_beams, useful_chains
from ..sounding.sounder import Sounder
from .tracks import Look, Sighting, Track, Tracks

# In noise variances. Noise alone passes the first once in 8,000 updates. A path that was heard
# in the last update is given the benefit of the doubt.
_HEARD, _STILL_HEARD = 9.0, 4.0
# Probes are added until the weakest stream scores `_CLEAR`, up to so many times the usual number.
_CLEAR, _MOST_REPEATS = 32.0, 3
_SCOUT_FRACTION = 0.1  # of the probes' usual slots
_AWAITED = 12  # for so many updates after a path is blocked, there are twice the scouts
# One scout in 25 passes the first by chance and is repeated; one in 4,000 then passes the second.
_SUSPECT, _CONFIRMED = 5.5, 13.0
_SCOUT_ERROR = 0.01  # of the power that the known paths should put into a scout
_WORTH_FINDING = 0.5  # beside the weakest stream, when no more paths can be followed
_FLOOR_MEMORY = 4  # updates, and correlations that the usual floor counts for
_LOST = 0.25  # of the probes' power left unexplained
_TOLERANCE = 0.5  # a looser fit lags behind the paths
# With so few pairs of elements, every probe hears every path, so more of them must be followed.
_CROWDED, _CROWD = 256, 3

# Lobes stand on a circle about a path, on the beam's steep flank. It grows with the doubt about
# the path. In beam widths:
_RADIUS, _LARGEST_RADIUS = 0.33, 1.2
# Numbers to measure for each unknown, and a little more. What is left over tests the fit.
_SURPLUS, _SPARE_SLOTS = 1.5, 0.2
# A path's part of a correlation falls as the square of the lobes.
_MOST_LOBES = 8
# A path 20 dB down, or more, gets a lobe 4 dB up. More than that costs the strong paths' angles.
_FAVOUR, _FAVOURED_RANGE = 0.1, 100
_SCOUT_TILES = (3, 6)  # on each side: wide beams find a strong path soon, narrower a weak one


class Refitter:
    """`most` is how many paths it follows: as many as one more slot than the streams' can hold."""

    def __init__(self, sounder: Sounder, streams: int) -> None:
        self.tracks, self._streams = Tracks(sounder), streams
        self._probes = _Probes(sounder, self.tracks)
        self.most = self._probes.paths_in(self._probes.slots_for(streams) + 1)
        if sounder.bs.spec.elements * sounder.ms.spec.elements <= _CROWDED:
            self.most = max(self.most, streams + _CROWD)
        self.faintest_scouted = _CONFIRMED / (4 * self._probes.scout_gain)
        self._floor = 1.0  # the usual misfit of one correlation
        self._clarity = math.inf  # the weakest stream's usual score, for each slot
        self._scouts_owed = 0.0

    def look(self, sounder: Sounder, aimed_at: Sequence[Track]) -> Look:
        usual = self._probes.slots_for(len(aimed_at), sum(each.blocked for each in aimed_at))
        wanted = min(max(usual, round(_CLEAR / self._clarity)), _MOST_REPEATS * usual)
        ms, bs = self._probes.aimed(aimed_at, wanted)
        awaited = any(each.blocked and each.steady < _AWAITED for each in aimed_at)
        self._scouts_owed += _SCOUT_FRACTION * (1 + awaited) * usual
        count, self._scouts_owed = int(self._scouts_owed), self._scouts_owed % 1
        if not count:
            return self._refitted(_measure(sounder, bs=bs, ms=ms), aimed_at)[1]
        scout_ms, scout_bs = map(np.array, zip(*islice(self._probes.scouts, count), strict=True))
        seen = _measure(sounder, bs=np.vstack([bs, scout_bs]), ms=np.vstack([ms, scout_ms]))
        fit, look = self._refitted(seen.only(slice(len(ms))), aimed_at)
        scouts = seen.only(slice(len(ms), None))
        doubtful = look.doubtful or self._scouted(sounder, fit, scouts, bs=scout_bs, ms=scout_ms)
        return look._replace(doubtful=doubtful)

    def _refitted(self, seen: Observations, aimed_at: Sequence[Track]) -> tuple[Fit, Look]:
        fit = self._start(seen, aimed_at)
        precision = Noise().wary_precision(fit)
        fit = refine(fit, precision, _TOLERANCE)
        misfit = fit.misfit(precision)
        # The angles of a path that is not there fit nothing.
        freedom = fit.freedom + sum(each.misses > 0 for each in aimed_at) * self.tracks.angles / 2
        # Noise alone passes this about once in 5,000 updates.
        doubtful = misfit > self._floor * (freedom + 4 * math.sqrt(freedom) + 3)
        is_lost = doubtful and squared(fit.residual).sum() > _LOST * squared(seen.values).sum()
        floor = max(1.0, (misfit + _FLOOR_MEMORY * self._floor) / (freedom + _FLOOR_MEMORY))
        self._floor += (min(floor, 2 * self._floor) - self._floor) / _FLOOR_MEMORY

        precision /= floor
        doubts, scores = covariance(fit, precision), significance(fit, precision)
        if any(away := [each.blocked or each.misses > 0 for each in aimed_at]):
            # An absent path has loose angles, so it could pass for heard by fitting others' errors.
            scores = np.where(away, np.minimum(scores, joint_significance(fit, doubts)), scores)
        std = deviations(fit, doubts)
        variances = self.tracks.variance_of(std[2:].T).tolist()
        fitted = map(Sighting, to_paths(fit, std), fit.paths[2:].T, variances, aimed_at)
        sightings: list[Sighting] = []
        faintest, unblocked = math.inf, list[float]()
        for sighting, track, score in zip(fitted, aimed_at, scores.tolist(), strict=True):
            faintest = min(faintest, _STILL_HEARD * sighting.power / (score + 1e-300))
            if score > (_HEARD if track.misses else _STILL_HEARD):
                sightings.append(sighting)
            if not track.blocked:
                unblocked.append(max(score * floor / seen.slots, 1.0))
        if unblocked:
            weakest = sorted(unblocked)[-self._streams :][0]
            self._clarity = (min(self._clarity, _CLEAR) ** 2 * weakest) ** (1 / 3)
        return fit, Look(sightings, faintest, doubtful, bool(is_lost))

    def _start(self, seen: Observations, aimed_at: Sequence[Track]) -> Fit:
        """The predicted angles, with the gains that suit them best. Every phase is new."""
        prior = np.zeros((2, 2 + len(self.tracks.widths), len(aimed_at)))
        prior[0, 2:] = np.array([each.place for each in aimed_at]).T
        prior[1, 2:] = self.tracks.widths[:, None] ** -2 / [each.variance for each in aimed_at]
        paths, values = prior[0].copy(), seen.values.ravel()
        aoa, aod = by_side(seen, paths)
        ms = beam_gains(seen.ms_array.toward_centred(aoa)[:1], seen.ms)
        bs = beam_gains(seen.bs_array.toward_centred(aod)[:1], seen.bs)
        atoms = (ms[0, ..., None] * bs[0, :, :, None]).reshape(len(aimed_at), -1)
        if self._probes.phased:
            # A weak path beside a strong one should not take on the strong one's gain.
            prior[1, :2] = [2 * seen.unit**2 / each.level for each in aimed_at]
            overlap = atoms.conj() @ atoms.T + np.diag(prior[1, 0] / 2 + 1e-4)
            matches = (atoms.conj() * values).reshape(len(atoms), seen.slots, -1).sum(axis=2)
            # Each slot's part of the least-squares gains, turned to agree with the loudest's.
            parts = np.asarray(np.linalg.solve(overlap, matches).T, np.complex128)
            loudest = matches[:, np.vecdot(matches.T, parts).real.argmax()]
            gains = seen.capture.aligned(parts, loudest, within=(-1,)).sum(axis=0)
        else:
            gains = np.abs(atoms) @ np.abs(values) / (squared(atoms).sum(axis=1) + 1e-30) + 0j
        paths[:2] = gains.real, gains.imag
        return evaluate(seen, paths, prior)

    def _scouted(
        self, sounder: Sounder, fit: Fit, scouts: Observations, *, bs: Complexes, ms: Complexes
    ) -> bool:
        """Whether the `scouts`, with these beams, heard a path worth finding."""
        excess = self._excess(fit, scouts)
        loudest = int(excess.max(axis=1).argmax())
        excess = excess[loudest]
        if fit.count >= self.most:
            weakest = np.sort(fit.gain_powers)[-self._streams :][0]
            if excess.max() < _WORTH_FINDING * weakest * self._probes.scout_gain:
                return False
        if _SUSPECT < excess.max() < _CONFIRMED + 3:
            again = _measure(sounder, fit.seen, bs=bs[loudest, None], ms=ms[loudest, None])
            excess += self._excess(fit, again.only(slice(-1, None)))[0]
        return bool(excess.max() > _CONFIRMED)

    def _excess(self, fit: Fit, scouts: Observations) -> Floats:
        """[slots, correlations]: the power that the paths of `fit` do not account for."""
        expected = evaluate(scouts, fit.paths)
        if self._probes.phased:
            excess, known = squared(expected.residual), squared(expected.model)
        else:
            most = np.abs(expected.gains) @ np.abs(expected.atoms)
            excess, known = np.maximum(np.abs(scouts.values.ravel()) - most, 0) ** 2, most**2
        return (excess / (1 + _SCOUT_ERROR * known)).reshape(scouts.slots, -1)


class _Probes:
    """`phased` says whether correlations can be compared in phase.

    `scouts` gives one slot's MS and BS beams after another, and the widest of them hear about
    `scout_gain` of a path's power.
    """

    def __init__(self, sounder: Sounder, tracks: Tracks) -> None:
        self._sides, self._tracks = (sounder.ms, sounder.bs), tracks
        self._rng = np.random.default_rng(0)
        self._chains = [useful_chains(side.spec) for side in self._sides]
        # A chain of a sub-connected array has wider beams than the whole.
        self._widths = np.concatenate([side.chain_beam_widths for side in self._sides])
        self._sharpness = (tracks.widths / self._widths) ** 2
        self._widths *= self._widths < 2
        correlations = math.prod(self._chains)
        self.phased = not sounder.capture.is_blind(correlations)
        self._lobes = min(_MOST_LOBES, max(1, correlations - 1)) if self.phased else 1
        # Counted in real numbers: a path's unknowns, and what a slot tells once its phase is spent.
        self._unknowns = 1 + self.phased + tracks.angles
        self._known_per_slot = sounder.capture.numbers_per_slot(correlations)

        tilings = [[_tiling(side, tiles) for side in self._sides] for tiles in _SCOUT_TILES]
        self.scouts = chain.from_iterable(zip(*(cycle(product(*t)) for t in tilings), strict=True))
        self.scout_gain = math.prod(
            each[..., 0].size / side.spec.elements
            for each, side in zip(tilings[0], self._sides, strict=True)
        )

    def slots_for(self, paths: int, blocked: int = 0) -> int:
        """A blocked path counts for half: it has a gain to find, but hardly any angles."""
        groups = math.ceil(paths / self._lobes)
        slots = _SURPLUS * self._unknowns * (paths - blocked / 2) / self._known_per_slot
        return groups * math.ceil((slots + _SPARE_SLOTS) / groups)

    def paths_in(self, slots: int) -> int:
        paths = 1
        while self.slots_for(paths + 1) <= slots:
            paths += 1
        return paths

    def aimed(self, aimed_at: Sequence[Track], slots: int) -> list[Complexes]:
        """The MS's and the BS's beams [about `slots`, chains, elements]."""
        paths, tracks = len(aimed_at), self._tracks
        groups = math.ceil(paths / self._lobes)
        looks, least = slots // groups, max(each.power for each in aimed_at) / _FAVOURED_RANGE
        lobes = np.zeros((groups, paths))
        for number, track in enumerate(aimed_at):
            lobes[number % groups, number] = max(track.power / least, 1) ** -_FAVOUR
        doubts = np.array([[each.variance] for each in aimed_at]) * self._sharpness
        radii = np.minimum(np.sqrt(_RADIUS**2 + doubts), _LARGEST_RADIUS) * self._widths
        circle = _circle(
            looks, *self._chains, paths, self._sides[0].manifold.axes, len(self._widths)
        )
        aims = np.array([each.place for each in aimed_at]) + radii * circle
        phases = np.exp(2j * np.pi * self._rng.random((2, *circle.shape[:2], 1, paths))) * lobes
        beams: list[Complexes] = []
        for side, chains, aim, phase in zip(
            self._sides, self._chains, tracks.by_side(aims), phases, strict=True
        ):
            # [looks, chains, groups, elements]
            mixed = phase[:, :chains] @ side.aim(aim[:, :chains])
            beams.append(mixed.transpose(2, 0, 1, 3).reshape(groups * looks, chains, -1))
        return beams


@lru_cache(maxsize=64)
def _circle(
    looks: int, ms_chains: int, bs_chains: int, paths: int, ms_axes: int, axes: int
) -> Floats:
    """[looks, chains, paths, axes]: even steps round a circle, with each slot's far apart."""
    look, chain, path, axis = np.indices((looks, max(ms_chains, bs_chains), paths, axes))
    at_bs = axis >= ms_axes
    steps = chain * looks + look + (1 + at_bs) * path
    # With one chain a side, both walk in step, so each axis needs a wave of its own.
    wave = axis if ms_chains == bs_chains == 1 else axis - ms_axes * at_bs
    turns = steps * (1 + wave // 2) / (np.where(at_bs, bs_chains, ms_chains) * looks)
    return np.cos(2 * np.pi * (turns + 1 / 8 - wave % 2 / 4))


def _tiling(side: ArrayModel, tiles: int) -> Complexes:
    """[slots, chains, elements]: at least so many beams that cover the view, if it has room."""
    return survey_beams(side, math.ceil(min(tiles, len(side.grid())) / useful_chains(side.spec)))


def _measure(
    sounder: Sounder, earlier: Observations | None = None, *, bs: Complexes, ms: Complexes
) -> Observations:
    sounder.sound(bs=sounder.bs.realize(bs), ms=sounder.ms.realize(ms))
    return sounder.observe(sounder.history[-1:], earlier)
