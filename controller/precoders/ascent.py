"""Analog beams for a known channel, by ascent on the rate over what each chain can apply.

The channel is H = arrivingᵀ·leaving, scaled to unit noise and unit data power. The baseband can
form any mixture of a side's beams, so the rate depends only on what they span. With Q an
orthonormal basis of that span, and σ the singular values of Q_ms·H·Q_bsᵀ,

    rate = Σ log₂(1 + σ² / streams)

With the other side held, each stream has an ideal beam on this side. Scaled by 1/√(streams + σ²),
these *targets* have a least-squares error, against mixtures of the beams, whose slope is the
rate's. Each chain takes the weights that lessen that error most, and then the sides swap.
Wiring, coarse phases, switches and beam books enter only through the weights on offer.
"""

import math
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..arrays.constraints import Chains, Constraint
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import is_coarse
from ..numeric import Complexes, Floats, complex_normal, phasors, squared
from .rates import filled_rate

# Picks one of a constraint's ways to offer weights for wanted beams.
_Offer = Callable[[Constraint], Callable[[Chains, Complexes], Complexes]]
_BEST: _Offer = attrgetter("best_weights")
_FREE_PHASE: _Offer = attrgetter("free_phase_weights")
_FREE: _Offer = attrgetter("free_weights")

_MOST_ROUNDS = 12
# In bit/s/Hz for each stream: 0.06 dB, and 0.6 dB. Going on would add 0.001 to the share.
_WORTH_A_ROUND = 0.02
_WORTH_SWITCHING = 0.2
# A chain with no vector of its own joins in if it can recover this part of a stream's power.
_WORTH_A_CHAIN = 0.01
_RANK_TOLERANCE = 1e-4
_BOUND_STARTS = 8


class Modes(NamedTuple):
    """A channel's SVD: H = msᵀ·diag(`singular`)·bs, with `ms` and `bs` [rank, elements]."""

    ms: Complexes
    singular: Floats
    bs: Complexes

    @classmethod
    def of(cls, arriving: Complexes, leaving: Complexes) -> "Modes":
        """From the factors, with no SVD of an elements × elements matrix."""
        mix, sizes, basis = np.linalg.svd(arriving, full_matrices=False)
        mixed = cls.of_matrix((mix * sizes).T @ leaving)
        return cls(mixed.ms @ basis, mixed.singular, mixed.bs)

    @classmethod
    def of_matrix(cls, channel: Complexes) -> "Modes":
        left, singular, right = np.linalg.svd(channel, full_matrices=False)
        rank = max(1, int(np.count_nonzero(singular > _RANK_TOLERANCE * singular[0])))
        return cls(left[:, :rank].T, np.asarray(singular[:rank], np.float64), right[:rank])

    def times(self, scale: float) -> "Modes":
        return Modes(self.ms, self.singular * scale, self.bs)

    def between(self, *, bs: Complexes, ms: Complexes) -> Complexes:
        """The correlations [MS beams, BS beams] of these weights [beams, elements]."""
        return (ms @ self.ms.T * self.singular) @ (self.bs @ bs.T)


class _Span(NamedTuple):
    """One array's `beams` [chains in use, elements]; `whitener`·beams has orthonormal rows.

    `gains` [chains in use, rank] is what those rows gather of each of the channel's `vectors`.
    """

    array: ArrayModel
    vectors: Complexes
    beams: Complexes
    whitener: Complexes
    gains: Complexes

    @classmethod
    def of(cls, array: ArrayModel, vectors: Complexes, beams: Complexes) -> "_Span":
        whitener = _whitener(beams)
        return cls(array, vectors, beams, whitener, whitener @ (beams @ vectors.T))


class _Reached(NamedTuple):
    rate: float
    stream_snr: Floats
    bs: _Span
    ms: _Span


def best_analog_beams(
    bs: ArrayModel,
    ms: ArrayModel,
    modes: Modes,
    streams: int,
    aims: tuple[Complexes, Complexes] | None = None,
) -> tuple[Beams, Beams]:
    """One slot's BS and MS beams for `streams` streams, at most the channel's rank.

    `aims` are BS and MS beams [paths, elements] that point at the paths. They have constant
    amplitude, so the ascent starts near them.
    """
    bs_aims, ms_aims = aims or (modes.bs.conj(), modes.ms.conj())
    ideal = _rate(modes.singular[:streams] ** 2)
    reached = _climb(
        _start(bs, modes.bs, bs_aims, streams),
        _start(ms, modes.ms, ms_aims, streams),
        modes.singular,
        streams,
        _FREE_PHASE,
    )
    if (
        is_coarse(bs.spec)
        or is_coarse(ms.spec)
        or ideal - reached.rate > _WORTH_SWITCHING * streams
    ):
        legal = (
            _Span.of(side.array, side.vectors, _offered(side.array, side.beams, _BEST))
            for side in (reached.bs, reached.ms)
        )
        reached = _climb(next(legal), next(legal), modes.singular, streams, _BEST)
    return bs.realize_slot(reached.bs.beams), ms.realize_slot(reached.ms.beams)


def wiring_bound(channel: Complexes, streams: int, *, bs: ArrayModel, ms: ArrayModel) -> float:
    """The best rate found, from several starts, with any weight on each element that is wired."""
    modes = Modes.of_matrix(channel)
    rng, best = np.random.default_rng(0), 0.0
    streams = min(streams, len(modes.singular), bs.spec.chains, ms.spec.chains)
    for start in range(_BOUND_STARTS):
        # The later starts try fewer streams, which may be better at low SNR.
        used = streams if start < _BOUND_STARTS // 2 else 1 + start % streams
        sides: list[_Span] = []
        for array, vectors in ((bs, modes.bs), (ms, modes.ms)):
            mixed = complex_normal(rng, (array.spec.chains, len(vectors))) * modes.singular
            sides.append(_Span.of(array, vectors, _offered(array, mixed @ vectors.conj(), _FREE)))
        snr = _climb(sides[0], sides[1], modes.singular, used, _FREE, 1e-3).stream_snr
        best = max(best, filled_rate(snr))
    return best


def _offered(array: ArrayModel, beams: Complexes, offer: _Offer) -> Complexes:
    return offer(array.constraint)(slice(len(beams)), beams)


def _start(array: ArrayModel, vectors: Complexes, aims: Complexes, streams: int) -> _Span:
    """A chain for each singular vector, and further chains for what those miss.

    Spanning vectors that carry no stream is a hedge against paths that are a little wrong.
    """
    spec = array.spec
    count = min(spec.chains, len(vectors))
    # The first chain takes the first stream that its elements hear.
    first = int((squared(vectors[:streams]) @ array.usable[0] > _WORTH_A_CHAIN).argmax())
    order = (first + np.arange(count)) % len(vectors)
    targets = vectors[order[array.constraint.chain_groups(count, count)[0]]].conj()
    left, _, right = np.linalg.svd(phasors(aims[: len(targets)]) @ targets.conj().T)
    beams = _offered(array, left @ right @ targets, _FREE_PHASE)
    for chain in range(len(beams), min(spec.chains, spec.elements)):
        targets = vectors[:streams].conj()
        # Rounding leaves something for a spare chain to make up, too.
        applied = _offered(array, beams, _BEST) if is_coarse(array.spec) else beams
        basis = _whitener(applied) @ applied
        missing = (targets - targets @ basis.conj().T @ basis) * array.usable[chain]
        losses = squared(missing).sum(axis=1)
        is_spare = chain >= array.chains_per_beam and array.usable[chain].any()
        if is_spare and losses.max() < _WORTH_A_CHAIN:
            break
        added = array.constraint.free_phase_weights(chain, missing[losses.argmax()])
        beams = np.vstack([beams, added])
    return _Span.of(array, vectors, beams)


def _climb(
    bs: _Span,
    ms: _Span,
    singular: Floats,
    streams: int,
    offer: _Offer,
    worth_a_round: float = _WORTH_A_ROUND,
) -> _Reached:
    """Improve the sides in turn while that pays, and return the best that was seen."""
    sides, ideal = [bs, ms], _rate(singular[:streams] ** 2)
    seen: list[_Reached] = []
    for step in range(2 * _MOST_ROUNDS):
        moving, held = sides[step % 2], sides[1 - step % 2]
        heard = held.gains * singular
        left, strengths, _ = np.linalg.svd(heard @ moving.gains.T, full_matrices=False)
        snr = np.asarray(strengths[:streams] ** 2, np.float64)
        seen.append(_Reached(_rate(snr), snr, *sides))
        gained = seen[-1].rate - seen[-3].rate if step > 1 else np.inf
        if min(gained, ideal - seen[-1].rate) < worth_a_round * streams:
            break
        # Each stream's ideal beam, as a mixture of the conjugates of the channel's vectors.
        targets = (left[:, : len(snr)] / np.sqrt(streams + snr)).T @ heard.conj()
        sides[step % 2] = _improved(moving, targets, offer)
    return max(seen, key=lambda reached: reached.rate)


def _improved(side: _Span, targets: Complexes, offer: _Offer) -> _Span:
    mixtures = targets @ side.gains.conj().T @ side.whitener  # [streams, chains]
    wanted = mixtures.conj().T @ targets @ side.vectors.conj()
    coupling = mixtures.conj().T @ mixtures
    coupling *= 1 - _identity(len(coupling))
    array, beams = side.array, side.beams.copy()
    for chains in array.constraint.chain_groups(len(beams), len(targets)):
        beams[chains] = offer(array.constraint)(chains, wanted[chains] - coupling[chains] @ beams)
    return _Span.of(array, side.vectors, beams)


def _whitener(beams: Complexes) -> Complexes:
    """Damped, so that the rate never rests on tiny differences between beams."""
    damping = 1e-4 * float(np.vdot(beams, beams).real) + 1e-30
    overlap = beams @ beams.conj().T + damping * _identity(len(beams))
    return np.asarray(np.linalg.inv(np.linalg.cholesky(overlap)), np.complex128)


@cache
def _identity(size: int) -> Complexes:
    return np.eye(size, dtype=np.complex128)


def _rate(stream_snr: Floats) -> float:
    return sum(math.log2(1 + snr / len(stream_snr)) for snr in stream_snr.tolist())
