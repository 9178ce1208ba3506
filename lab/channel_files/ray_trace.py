"""NIST Q-D ray traces: from the fields of one link, in either format, to its channels."""

import math

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats, Ints
from ...controller.wording import counted
from ..data_files.account import Account
from .choices import Choices
from .limits import MAX_GAIN_DB, MAX_RAYS
from .steps import Steps, ray_steps

# In the order of the text format, each with its range: wider than any real value, yet narrow
# enough to catch a delay in nanoseconds.
FIELDS = {
    "Delay": (-0.5, 0.5),
    "Gain": (-math.inf, MAX_GAIN_DB),
    "Phase": (-1e9, 1e9),
    "AODEL": (-360.0, 360.0),
    "AODAZ": (-720.0, 720.0),
    "AOAEL": (-360.0, 360.0),
    "AOAAZ": (-720.0, 720.0),
}
_TESTED_RAYS = 5000
_CHANCE = 0.01  # that rays of random phase pass for specular ones


def trace_steps(
    counts: Ints, fields: dict[str, Floats], place: str, choices: Choices, account: Account
) -> Steps:
    """Each of `fields` has the rays of all steps end to end, `counts` [steps] to each."""
    if counts.max() > MAX_RAYS:
        raise InputError(
            f"{place}: step {counts.argmax()} has {counts.max():,} rays; the limit is {MAX_RAYS:,}."
        )
    for field, (low, high) in FIELDS.items():
        for at in np.flatnonzero(~((fields[field] >= low) & (fields[field] <= high)))[:1]:
            step = int((np.cumsum(counts) <= at).sum())
            raise InputError(
                f"{place}: {field} of ray {at - counts[:step].sum()} at step {step} is "
                f"{str(fields[field][at]).replace('nan', 'NaN')}, not a number from {low:g} to "
                f"{high:g}."
            )
    account.facts += [
        f"{counted(len(counts), 'step')} of up to {counted(int(counts.max()), 'ray')}",
        f"the BS {choices.bs} and the MS {choices.ms}",
    ]
    return ray_steps(
        counts,
        choices.bs.cosines(azimuth_deg=fields["AODAZ"], zenith_deg=fields["AODEL"]),
        choices.ms.cosines(azimuth_deg=fields["AOAAZ"], zenith_deg=fields["AOAEL"]),
        gain_db=fields["Gain"],
        phase_rad=_phases(fields, choices, account),
    )


def _phases(fields: dict[str, Floats], choices: Choices, account: Account) -> Floats:
    """Q-D gives a specular ray π for each reflection, plus 2π·distance/λ if so configured."""
    phase, delay, carrier_hz = fields["Phase"], fields["Delay"], choices.carrier_hz
    holds = choices.phase_holds_delay
    implied_hz = _line_of_sight_carrier(fields)
    if holds is None and len(delay):
        some = slice(_TESTED_RAYS)
        plain = _specular(phase[some], delay[some], 0.0)
        held = max(_specular(phase[some], delay[some], hz) for hz in (carrier_hz, implied_hz))
        holds = held > plain
        if not held and not plain:
            account.warnings.append(
                "the phases do not show whether they already hold the delay, so it was applied. "
                "If Q-D ran with enablePhaseOutput, add --delays in-phase; if not, --delays apply."
            )
    if holds:
        account.facts.append("Phase as already holding the delay")
        return -phase  # Q-D counts the distance as an advance
    account.facts.append(f"the delays as phases at {carrier_hz / 1e9:g} GHz")
    if implied_hz and abs(math.log(implied_hz / carrier_hz)) > 0.2:
        account.warnings.append(
            f"the line of sight has the free-space loss of {implied_hz / 1e9:g} GHz. If that is "
            f"the carrier, add --carrier-hz {implied_hz / 1e9:g}e9."
        )
    return phase - 2 * np.pi * carrier_hz * delay


def _specular(phase: Floats, delay: Floats, carrier_hz: float) -> int:
    """How many phases, less the delay's at this carrier, are multiples of π; 0 if by chance."""
    turned = 2 * np.pi * carrier_hz * delay
    # The text format rounds to six digits unless told otherwise, and the JSON is single precision.
    rounded = all(float(f"{value:.5e}") == value for value in delay[:50])
    tolerance = 1e-3 + np.abs(turned) * (5e-6 if rounded else 2e-7)
    hits = int((np.abs(np.sin(phase - turned)) < tolerance)[tolerance < 0.5].sum())
    expected = float((2 / np.pi * tolerance[tolerance < 0.5]).sum())
    if hits <= expected:
        return 0
    # Chernoff's bound on the chance of so many.
    log_chance = hits - expected + hits * math.log(expected / hits)
    return hits if log_chance < math.log(_CHANCE) else 0


def _line_of_sight_carrier(fields: dict[str, Floats]) -> float:
    """By Friis's equation, to 10 MHz; 0 unless the strongest ray arrives from where it left."""
    if not len(fields["Gain"]):
        return 0.0
    ray = {field: float(values[fields["Gain"].argmax()]) for field, values in fields.items()}
    askew = abs((ray["AOAAZ"] - ray["AODAZ"]) % 360 - 180) + abs(ray["AODEL"] + ray["AOAEL"] - 180)
    if askew > 0.01 or ray["Delay"] < 1e-12 or not -200 < ray["Gain"] < -20:
        return 0.0
    return round(10 ** (-ray["Gain"] / 20) / (4 * math.pi * ray["Delay"]), -7)
