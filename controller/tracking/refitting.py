"""Following paths by the fit: probe them, refit from the prediction, and judge what is left."""

import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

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
from ..numeric import Complexes, Floats, phasors, squared
from ..sounding.sounder import Sounder
from .probes import Probes
from .tracks import Look, Sighting, Track, Tracks

# In noise variances. Noise alone passes the first once in 8,000 updates. A path that was heard
# in the last update is given the benefit of the doubt.
_HEARD, _STILL_HEARD = 9.0, 4.0
# Probes are added until the weakest stream scores `_CLEAR`, up to so many times the usual number.
_CLEAR, _MOST_REPEATS = 32.0, 3
_SCOUT_SHARE = 0.1  # of the probes' usual slots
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


class Refitter:
    """`most` is how many paths it follows: as many as one more slot than the streams' can hold."""

    def __init__(self, sounder: Sounder, streams: int) -> None:
        self.tracks, self._streams = Tracks(sounder), streams
        self._probes = Probes(sounder, self.tracks)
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
        self._scouts_owed += _SCOUT_SHARE * (1 + awaited) * usual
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
        ms = beam_gains(seen.ms_array.toward_centred(aoa), seen.ms)
        bs = beam_gains(seen.bs_array.toward_centred(aod), seen.bs)
        atoms = (ms[0, ..., None] * bs[0, :, :, None]).reshape(len(aimed_at), -1)
        if self._probes.phased:
            # A weak path beside a strong one should not take on the strong one's gain.
            prior[1, :2] = [2 * seen.unit**2 / each.level for each in aimed_at]
            matches = (
                (atoms.conj() * values).reshape(len(atoms), seen.unknown_turns or 1, -1).sum(axis=2)
            )
            overlap = atoms.conj() @ atoms.T + np.diag(prior[1, 0] / 2 + 1e-4)
            gains = (by_slot := np.linalg.solve(overlap, matches))[:, 0]
            if seen.unknown_turns > 1:
                # Turn the slots so that together they explain the most.
                agreement = matches.conj().T @ by_slot * (1 - np.eye(seen.unknown_turns))
                gains = by_slot @ phasors(np.linalg.eigh(agreement)[1][:, -1])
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


def _measure(
    sounder: Sounder, earlier: Observations | None = None, *, bs: Complexes, ms: Complexes
) -> Observations:
    sounder.sound(bs=sounder.bs.realize(bs), ms=sounder.ms.realize(ms))
    return sounder.observe(sounder.history[-1:], earlier)
