"""The digital half of hybrid precoding: measure H_B, whiten, diagonalize, water-fill."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.model import ArrayModel, Beams
from ..arrays.spec import ArraySpec
from ..notices import Notice
from ..numeric import Complexes, Floats, squared
from ..sounding.sounder import Sounder
from .rates import water_fill

_POINTS_PER_BEAM = 8
# Of the peak power. Some point of that grid hears any lobe's peak at least so well.
_AS_LOUD = 0.975


@dataclass(frozen=True, eq=False, kw_only=True)
class Precoding:
    """One slot's codewords and the baseband matrices that go with them.

    With F and R the applied weights, a row per chain, the BS radiates Fᵀ·f_bb·diag(√power), of
    unit Frobenius norm, and the MS outputs w_bbᴴ·R·(signal at its elements). `f_bb` is
    [BS chains, streams] and `w_bb` [MS chains, streams]. `stream_snr` [streams] is the
    estimated data SNR of each stream at its part of the power, as a ratio.
    """

    bs: Codewords
    ms: Codewords
    f_bb: Complexes
    w_bb: Complexes
    power: Floats
    stream_snr: Floats

    @classmethod
    def silent(cls, *, bs: ArraySpec, ms: ArraySpec) -> "Precoding":
        """With every chain idle, and no streams."""
        return Precoding(
            bs=Codewords.idle(bs),
            ms=Codewords.idle(ms),
            f_bb=np.zeros((bs.chains, 0), np.complex128),
            w_bb=np.zeros((ms.chains, 0), np.complex128),
            power=np.zeros(0),
            stream_snr=np.zeros(0),
        )

    @property
    def streams(self) -> int:
        return len(self.power)

    @property
    def rate_bps_hz(self) -> float:
        """Estimated from the measured baseband channel."""
        return float(np.log2(1 + self.stream_snr).sum())


def precode_baseband(
    sounder: Sounder,
    *,
    bs: Beams,
    ms: Beams,
    streams: int,
    data_to_pilot_db: float,
    expected: Complexes | None = None,
) -> Precoding:
    """Measure H_B through one slot's analog beams, and split it into up to `streams` streams.

    `expected` [MS chains, BS chains] is what the search predicts of H_B, at any scale. It stands
    in for what one slot cannot tell: detail below the noise, and the phases on power alone.

    >>> from beamloop.controller import steering
    >>> from beamloop.emulator import DirectLink, Radio, Rays
    >>> sounder = Sounder(DirectLink(Radio(Rays(aod_cos=0, aoa_cos=0, gains=1))))
    >>> ahead = steering(32, np.zeros(1))[None]  # one slot, with a broadside beam on one chain
    >>> bs, ms = sounder.bs.realize(ahead), sounder.ms.realize(ahead)
    >>> precoding = precode_baseband(sounder, bs=bs, ms=ms, streams=1, data_to_pilot_db=0)
    >>> precoding.f_bb.shape, round(precoding.rate_bps_hz)
    ((3, 1), 13)
    """
    if not sounder.capture.has_phase:
        bs, ms = _phased_chains(sounder, sounder.bs, bs), _phased_chains(sounder, sounder.ms, ms)
    baseband = sounder.sound(bs=bs, ms=ms)[0] / np.sqrt(sounder.noise_power)
    if expected is not None:
        baseband = sounder.capture.aligned(baseband, expected, within=(0, 1))
    # Whitening divides H_B's measurement noise by each eigenvalue of the beams' overlap. Drop
    # directions in which that noise would pass for a stream.
    floor = min(max(30.0 / (float(squared(baseband).sum()) + 1.0), 1e-8), 0.01)
    # The paper whitens the receive side only; overlapping BS beams would then radiate above P.
    transmit = _whitener(bs.weights[0].conj(), floor)
    receive = _whitener(ms.weights[0], floor)
    heard = receive.conj().T @ baseband
    if expected is not None:
        sending = bs.codewords.active[0]
        count = len(heard) * np.count_nonzero(sending)
        heard = _denoised(heard * sending, receive.conj().T @ expected, int(count))
    left, singular, right = np.linalg.svd(heard @ transmit, full_matrices=False)
    full_power_snr = singular[:streams] ** 2 * 10 ** (data_to_pilot_db / 10)
    power = water_fill(full_power_snr)
    used = int(np.count_nonzero(power))

    if len(singular) < streams and len(singular) < min(_active(bs), _active(ms)):
        side = "BS" if transmit.shape[1] <= receive.shape[1] else "MS"
        why = f"the paths lie so close that some share a beam at the {side}"
        warn_of_low_rank(sounder, len(singular), streams, why)
    if used < len(full_power_snr):
        sounder.warn(
            f"Sending {used} of {len(full_power_snr)} streams: the rest are too weak at this SNR. "
            "Water-filling, which shares out the power, gets a higher rate without them.",
            "weak-streams",
        )
    return Precoding(
        bs=bs.codewords,
        ms=ms.codewords,
        f_bb=transmit @ right[:used].conj().T,
        w_bb=receive @ left[:, :used],
        power=power[:used],
        stream_snr=(power * full_power_snr)[:used],
    )


def warn_of_missing_paths(sounder: Sounder, found: int, streams: int) -> None:
    if found < streams:
        sounder.warn(f"Only {found} of the {streams} paths asked for were found.", "few-paths")


def warn_of_low_rank(sounder: Sounder, rank: int, streams: int, why: str) -> None:
    sounder.warn(
        f"The link can carry only {rank} of {streams} streams (it has rank {rank}): {why}.",
        "shared-beam",
    )


def _denoised(heard: Complexes, expected: Complexes, count: int) -> Complexes:
    """James–Stein: keep only as much of the surprise as `count` unit noises would not explain."""
    fitted = expected * (np.vdot(expected, heard) / (np.vdot(expected, expected).real or 1.0))
    surprise = float(squared(heard - fitted).sum())
    chance = count - 1 + math.sqrt(count - 1)  # the mean, and one standard deviation
    return fitted + (heard - fitted) * (1 - chance / surprise if surprise > chance else 0.0)


def _whitener(weights: Complexes, floor: float) -> Complexes:
    """T [chains, rank] with Tᴴ·(weights·weightsᴴ)·T = I: the paper's R_n^(−1/2), at true rank."""
    overlap, directions = np.linalg.eigh(weights @ weights.conj().T)
    kept = overlap > floor * overlap[-1]
    return np.asarray(directions[:, kept] / np.sqrt(overlap[kept]), np.complex128)


def _active(beams: Beams) -> int:
    return int(beams.codewords.active.sum())


def _phased_chains(sounder: Sounder, array: ArrayModel, beams: Beams) -> Beams:
    """One slot's `beams`, or only their strongest chain if the others might cancel it.

    On power alone only the path's direction gives the phase between sub-arrays, and magnitudes may
    leave that open: interleaved ones hear a grating lobe just as loudly, and a row to each chain
    hears every elevation alike.
    """
    codewords = beams.codewords
    if array.chains_per_beam == 1 or codewords.active.sum() < 2:
        return beams
    gains = beams.weights[0] @ array.toward(array.manifold.grid(_POINTS_PER_BEAM)).T
    power = squared(gains).sum(axis=0)
    aimed, alike = gains[:, power.argmax()], gains[:, power >= _AS_LOUD * power.max()]
    worst = squared(aimed.conj() @ alike).min() / power.max()
    if array.manifold.has_phase and worst > squared(aimed).max() / 2:
        return beams
    sounder.warn(one_chain_warning(array))
    kept = (np.arange(array.spec.chains) == squared(aimed).round(9).argmax())[:, None]
    return Beams(Codewords(codewords.codes * kept, codewords.on & kept), beams.weights * kept)


def one_chain_warning(array: ArrayModel) -> Notice:
    return Notice(
        f"These readings do not tell the phase between the {array.name}'s sub-arrays, so only "
        f"one of its {array.spec.chains} chains is used. A coherent receiver can use them all.",
        "one-chain",
    )
