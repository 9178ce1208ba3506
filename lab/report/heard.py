"""What the beams of a training covered and heard, against direction."""

from collections.abc import Iterator

import numpy as np

from ...controller.numeric import Floats, squared
from ...emulator.channels import Channel
from ..records.reading import Training
from ..results.views import ArrayView

_SLOTS_AT_ONCE = 64
_SLOT_ROWS = 200
_SIDE_LOBE = 0.1  # of a beam's greatest gain


def true_power(channel: Channel, *, bs: ArrayView, ms: ArrayView) -> tuple[Floats, Floats]:
    """What an ideal narrow beam toward each point would gather, at the BS and at the MS."""
    matrix = channel.matrix(bs=bs.model.spec, ms=ms.model.spec)
    return (
        squared(matrix @ _narrow(bs)).sum(axis=0),
        squared(matrix.T @ _narrow(ms)).sum(axis=0),
    )


def true_plane(channel: Channel, *, bs: ArrayView, ms: ArrayView) -> Floats:
    """[MS points, BS points]: the power that a pair of ideal narrow beams would hear."""
    return squared(_narrow(ms).T @ channel.matrix(bs=bs.model.spec, ms=ms.model.spec) @ _narrow(bs))


def _narrow(view: ArrayView) -> np.ndarray:
    return view.towards.conj() / np.linalg.norm(view.towards, axis=0).clip(1e-150)


def heard_power(training: Training, *, bs: ArrayView, ms: ArrayView) -> tuple[Floats, Floats]:
    """At each side's points, the mean power heard, weighted to the beams that looked there best.

    It needs no phase, so it serves every readback.
    """
    bs_sums, ms_sums = (np.zeros((2, view.towards.shape[1])) for view in (bs, ms))
    for bs_gain, ms_gain, power in _slots(training, bs=bs, ms=ms):
        for sums, gain, best in (
            (bs_sums, bs_gain, power.max(1)),
            (ms_sums, ms_gain, power.max(2)),
        ):
            sums += np.tensordot(np.stack([best, np.ones_like(best)]), _votes(gain), 2)
    return _mean(*bs_sums), _mean(*ms_sums)


def heard_plane(training: Training, *, bs: ArrayView, ms: ArrayView) -> Floats:
    """[MS points, BS points]: the same for both sides at once."""
    heard, weight = np.zeros((2, *ms.shape, *bs.shape))
    for bs_gain, ms_gain, power in _slots(training, bs=bs, ms=ms):
        bs_votes, ms_votes = _votes(bs_gain), _votes(ms_gain)
        heard += np.tensordot(ms_votes, power @ bs_votes, ((0, 1), (0, 1)))
        weight += ms_votes.sum(axis=1).T @ bs_votes.sum(axis=1)
    return _mean(heard, weight)


def _votes(gain: Floats) -> Floats:
    """The fourth power lets a narrow beam outvote the wide ones that overlap it.

    Side lobes have no vote, or they would fill the directions in which no beam looked.
    """
    return (gain**2) ** 2 * (gain > _SIDE_LOBE * gain.max(axis=-1, keepdims=True))


def _mean(total: Floats, weight: Floats) -> Floats:
    return total / np.maximum(weight, np.finfo(float).tiny)


def beams_tried(
    training: Training, *, bs: ArrayView, ms: ArrayView
) -> tuple[Floats, Floats, Floats]:
    """Each side's best gain [rows, points], and each slot's strongest correlation power.

    A row is one slot, or in a long training several.
    """
    slots = sum(call.slots for call, _ in training.soundings)
    rows = min(slots, _SLOT_ROWS)
    bs_rows, ms_rows = (np.zeros((rows, view.towards.shape[1])) for view in (bs, ms))
    strongest: list[float] = []
    for batch in _slots(training, bs=bs, ms=ms):
        for bs_gain, ms_gain, power in zip(*batch, strict=True):
            row = len(strongest) * rows // slots
            bs_rows[row] = np.maximum(bs_rows[row], bs_gain.max(axis=0))
            ms_rows[row] = np.maximum(ms_rows[row], ms_gain.max(axis=0))
            strongest.append(power.max())
    return bs_rows, ms_rows, np.array(strongest)


def _slots(
    training: Training, *, bs: ArrayView, ms: ArrayView
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """In batches: each side's gains [slots, chains, points], and the correlations' powers."""
    for call, correlations in training.soundings:
        bs_codewords, ms_codewords = call.bs.codewords(), call.ms.codewords()
        # A broken receiver's NaN or infinity is recorded as it came.
        with np.errstate(all="ignore"):
            power = np.nan_to_num(squared(correlations.complexes()), posinf=0.0)
        for first in range(0, call.slots, _SLOTS_AT_ONCE):
            some = slice(first, first + _SLOTS_AT_ONCE)
            yield (
                bs.gain(bs.model.weights(bs_codewords[some])),
                ms.gain(ms.model.weights(ms_codewords[some])),
                power[some],
            )
