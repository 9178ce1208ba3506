"""What the arrays radiated and heard, against angle."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...controller.arrays.codewords import ArraySpec
from ...controller.arrays.geometry import grid, steering
from ...controller.arrays.model import ArrayModel
from ...controller.numeric import Complexes, Floats, squared
from ...controller.training import Result
from ...emulator.channels import Channel
from ..records.reading import Training
from ..records.schema import Header

_SLOTS_AT_ONCE = 64
_SLOT_ROWS = 200


@dataclass(frozen=True, eq=False)
class Side:
    """One array as the controller believed it to be. `towards` is [elements, angles]."""

    model: ArrayModel
    cos: Floats
    towards: Complexes

    @classmethod
    def of(cls, spec: ArraySpec, response: Complexes | None, *, transmits: bool) -> "Side":
        aperture = spec.elements * 2 * spec.spacing_wavelengths
        cos = grid(int(np.clip(16 * aperture, 512, 2048)))
        towards = steering(spec.elements, 2 * spec.spacing_wavelengths * cos).T
        towards *= np.sqrt(spec.elements)
        # The transmit vector is conjugated in H.
        return cls(ArrayModel(spec, response), cos, towards.conj() if transmits else towards)

    def gain(self, weights: Complexes) -> Floats:
        """Power gain over one element, with angles in place of the elements of `weights`."""
        return squared(weights @ self.towards)


def sides(header: Header) -> tuple[Side, Side]:
    calibration = header.restored_calibration()
    bs, ms = (calibration.bs_response, calibration.ms_response) if calibration else (None, None)
    return Side.of(header.bs, bs, transmits=True), Side.of(header.ms, ms, transmits=False)


def stream_patterns(result: Result, *, bs: Side, ms: Side) -> tuple[Floats, Floats]:
    """Each side's gain [streams, angles], analog and baseband together, at unit power a stream."""
    radiated = result.f_bb.T @ bs.model.weights(result.bs)[0]
    combined = result.w_bb.conj().T @ ms.model.weights(result.ms)[0]
    return bs.gain(_unit_rows(radiated)), ms.gain(_unit_rows(combined))


def true_plane(channel: Channel, *, bs: Side, ms: Side) -> Floats:
    """[MS angles, BS angles]: the power that a pair of ideal narrow beams would hear."""
    matrix = channel.matrix(bs=bs.model.spec, ms=ms.model.spec)
    return squared(ms.towards.conj().T @ matrix @ bs.towards.conj())


def heard_plane(training: Training, *, bs: Side, ms: Side) -> Floats:
    """[MS angles, BS angles]: the mean power heard, weighted to the beams that looked there best.

    It needs no phase, so it serves every readback.
    """
    heard, weight = np.zeros((2, len(ms.cos), len(bs.cos)))
    for bs_gain, ms_gain, power in _slots(training, bs=bs, ms=ms):
        # The fourth power lets a narrow beam outvote the wide ones that overlap it.
        sending, listening = (bs_gain**2) ** 2, (ms_gain**2) ** 2
        looked = listening.reshape(-1, len(ms.cos)).T
        heard += looked @ (power @ sending).reshape(-1, len(bs.cos))
        weight += listening.sum(axis=1).T @ sending.sum(axis=1)
    return heard / np.maximum(weight, np.finfo(float).tiny)


def beams_tried(training: Training, *, bs: Side, ms: Side) -> tuple[Floats, Floats, Floats]:
    """Each side's best gain [rows, angles], and each slot's strongest correlation power.

    A row is one slot, or in a long training several.
    """
    slots = sum(call.slots for call, _ in training.soundings)
    rows = min(slots, _SLOT_ROWS)
    bs_rows, ms_rows = np.zeros((rows, len(bs.cos))), np.zeros((rows, len(ms.cos)))
    strongest: list[float] = []
    for batch in _slots(training, bs=bs, ms=ms):
        for bs_gain, ms_gain, power in zip(*batch, strict=True):
            row = len(strongest) * rows // slots
            bs_rows[row] = np.maximum(bs_rows[row], bs_gain.max(axis=0))
            ms_rows[row] = np.maximum(ms_rows[row], ms_gain.max(axis=0))
            strongest.append(power.max())
    return bs_rows, ms_rows, np.array(strongest)


def _slots(training: Training, *, bs: Side, ms: Side) -> Iterator[tuple[Floats, Floats, Floats]]:
    """In batches: each side's gains [slots, chains, angles], and the correlations' powers."""
    for call, correlations in training.soundings:
        sending, listening = call.bs.codewords(), call.ms.codewords()
        # A broken receiver's NaN or infinity is recorded as it came.
        with np.errstate(all="ignore"):
            power = np.nan_to_num(squared(correlations.complexes()), posinf=0.0)
        for first in range(0, call.slots, _SLOTS_AT_ONCE):
            some = slice(first, first + _SLOTS_AT_ONCE)
            yield (
                bs.gain(bs.model.weights(sending[some])),
                ms.gain(ms.model.weights(listening[some])),
                power[some],
            )


def _unit_rows(rows: Complexes) -> Complexes:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150)
