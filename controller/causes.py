"""The faults that a bench can have, in words: what was seen, and what to do about it.

Tests give `Symptom`s, which are data. They are put into words once, at the end: by `worded` for a
training, and as findings by `check`.
"""

from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple, get_args

from .arrays.spec import Side
from .notices import Notice

Kind = Literal[
    "no-signal", "outlier", "readings", "noise", "interferer", "offset", "leakage", "stale",
    "drift", "clipping", "unresponsive", "unexplained", "conjugated", "switches", "element-power",
    "wiring", "dead", "calibration", "near-field", "mirrored", "misordered", "direction",
]  # fmt: skip
CalibrationKind = Literal[
    "near-field", "unsteady", "multipath", "imprecise", "silent-chain", "pattern-null", "mirror",
    "chain-phases",
]  # fmt: skip
# Of these, `check` could tell no more.
_FINAL = {"no-signal", "outlier", *get_args(CalibrationKind)}


class Cause(NamedTuple):
    """`message` and `remedy` are templates. A bench file's `key`, or a `command`, may mend it."""

    kind: Kind | CalibrationKind | Literal["misfit"]
    message: str
    remedy: str = ""
    key: str | None = None
    command: str | None = None

    def seen(self, side: Side | None = None, value: object = None, **words: object) -> "Symptom":
        return Symptom(self, words, side, value)


class Symptom(NamedTuple):
    """A cause that was seen, the `words` for its templates, and the `value` for its key."""

    cause: Cause
    words: Mapping[str, object]
    side: Side | None = None
    value: object = None

    @property
    def kind(self) -> str:
        return self.cause.kind

    def filled(self, template: str) -> str:
        return template.format_map({"name": str(self.side).upper(), **self.words})

    def warning(self) -> Notice:
        text = self.filled(f"{self.cause.message} {self.cause.remedy}".strip())
        is_final = "`beamloop" in text or self.kind in _FINAL
        return Notice(text if is_final else f"{text} Then run `beamloop check`.", self.kind)


# What a search, a precoder or a record says is in words already.
Said = Symptom | Notice

# Kinds that another makes moot. More slots will not mend a bench, and readings that are nonsense
# are no evidence against the arrays. The near field causes all else that a calibration sees.
_OVERRULED_BY = {
    "few-slots": {"readings", "clipping", "misfit"},
    "misfit": {"readings"},
    **{kind: {"near-field"} for kind in get_args(CalibrationKind)[1:]},
}
# With no signal, what was said of paths is moot, but not what was said of the bench or the budget.
_HOLDS_IN_SILENCE = {
    "no-signal", "few-slots", "interferer", "noise", "offset", "leakage", "readings", "clipping",
    "outlier",
}  # fmt: skip


def worded(said: Iterable[Said], *, keep: Iterable[str] = ()) -> tuple[Notice, ...]:
    """The warnings of one training: each once, and none that another makes moot.

    Those of the kinds to `keep` are never overruled by a mere misfit.
    """
    said = list(said)
    kinds = {each.kind for each in said}
    if "no-signal" in kinds:
        kinds &= _HOLDS_IN_SILENCE
        said.sort(key=lambda each: each.kind != "no-signal")
    warnings: dict[str, Notice] = {}
    for each in said:
        overruling = _OVERRULED_BY.get(each.kind, set()) - (
            {"misfit"} if each.kind in keep else set()
        )
        if each.kind in kinds and not overruling & kinds:
            notice = each.warning() if isinstance(each, Symptom) else each
            warnings.setdefault("misfit" if each.kind == "misfit" else notice, notice)
    return tuple(warnings.values())


# fmt: off
NO_SIGNAL = Cause(
    "no-signal", "{seen}",
    "Check that the BS transmits, that both ends are on one frequency and that the arrays face "
    "each other; then raise the power or shorten the path. A receiver saturated by its own noise "
    "also hears nothing.")
NO_PATH = Cause(
    "no-signal", "No signal: no path stands above the noise.",
    "Check that the BS transmits and that the arrays face each other, or raise the SNR unless the "
    "receiver saturates.")
NO_SENSE = Cause("no-signal", "No signal could be told from the noise.")

_DISTRUST = "Do not trust this result; run `beamloop check`."
MISFIT = Cause("misfit", "The measurements do not fit the paths: {why}.", _DISTRUST)
UNEXPLAINED_PATHS = (
    "they explain only {:.0%} of the signal. The arrays may need calibration, the receiver may "
    "hear something else, or the channel may be too rich for the slots spent")
WRONG_MODEL = "the {}'s array model may be wrong: its calibration, its geometry or its wiring"
FAILED_INSPECTION = Cause("misfit", "In a test of the arrays, {why}.", _DISTRUST)

OUTLIER = Cause(
    "outlier", "A reading{when} was an outlier: {excess_db:.0f} dB over what the same beams gave "
    "when sent again. The second reading was used.",
    "Check for an overload or a loose contact, and for a code such as 9.91e37 that the instrument "
    "gives in place of a number.")

_LINEAR = "Give linear power: convert decibels with 10 ** (db / 10)."
_POWER = "Return linear power from a receiver's class, and its square root from a link of your own."
NEGATIVE = Cause(
    "readings", "Some readings are negative, which no power is: they may be dBm.", _LINEAR)
DECIBELS = Cause(
    "readings", "The readings follow the logarithm of the power: they are decibels.", _LINEAR)
UNSIGNED_DECIBELS = Cause(
    "readings", "The readings fall as the signal grows, like decibels without a minus.", _LINEAR)
LEVEL = Cause(
    "readings", "The readings hardly vary. Unless the meter averages, they are decibels.", _LINEAR)
ROOT = Cause(
    "readings", "The readings follow the square root of the power, as amplitudes would.", _POWER)
SQUARE = Cause("readings", "The readings follow the square of the power.", _POWER)
CONSTANT = Cause(
    "readings", "Every reading is the same constant, whatever the beams.",
    "Check that the instrument measures afresh, and is neither saturated nor out of range.")
REAL = Cause(
    "readings", "The readings are real numbers, though the link declares that they have a phase.",
    "Give both I and Q, or declare the readback as power.")
ZERO_FLOOR = Cause(
    "readings", "The noise floor reads as zero, so SNRs and rates mean nothing.",
    "Raise the receiver's gain or resolution until its noise shows, and turn squelch off.")

WRONG_NOISE = Cause(
    "noise", "With the BS silent the noise power is {measured:.3g}, but the link reports "
    "{declared:.3g}.",
    "Turn automatic gain control off. A link of your own must report the variance of one "
    "correlation.")
NOISY_CHAIN = Cause(
    "noise", "MS chain {chain} is {excess_db:.0f} dB noisier than another.",
    "Give all chains the same gain, or run `beamloop calibrate`, which allows for a difference.",
    command="beamloop calibrate")
INTERFERER = Cause(
    "interferer", "Another transmitter seems to interfere: with the BS silent, one beam, at "
    "{azimuth_deg:z.0f}° from broadside, hears {excess_db:.0f} dB more than the rest, and paths "
    "from there may be false.",
    "Switch it off, or change frequency.")
OFFSET = Cause(
    "offset", "Even with the BS silent the readings hold a constant: a DC offset or a spur.",
    "Turn on the receiver's DC correction, or tune off the carrier. Where the readback has phase, "
    "beamloop takes a steady offset out.")
LEAKAGE = Cause(
    "leakage", "Part of the signal does not follow the phase codes: it leaks past the arrays.",
    "Shield the receiver and its cables from the transmitter. Where the readback is coherent, a "
    "training takes steady leakage out.")
_TAKEN_OUT = "It was measured and taken out, which cost slots and a second search."
OFFSET_TAKEN_OUT = OFFSET._replace(remedy=_TAKEN_OUT)
LEAKAGE_TAKEN_OUT = LEAKAGE._replace(remedy=_TAKEN_OUT)

LATE = Cause(
    "stale", "The readings are late: after the beams change, the next one misses {part:.0%} of "
    "the change, and it takes {span} to settle. The receiver queues buffers, or the phase shifters "
    "latch late.",
    "A link of your own must drop as many captures in each slot.", key="discard")
DRIFT = Cause(
    "drift", "The link declares coherent readback, but its phase turns by {turn_deg:.1f}° a slot, "
    "with {jitter_deg:.1f}° rms of jitter.",
    "Declare the readback as per-slot, or lock both ends to one reference.")
CHAINS_DRIFT = Cause(
    "drift", "The phase between chains changes from slot to slot, so they cannot be combined.",
    "Drive all of an array's chains from one oscillator and sample them together, or declare the "
    "readback as power.")
CLIPPING = Cause(
    "clipping", "The receiver clips: strong beams read too low.",
    "Lower the receiver's gain or the transmit power until this finding goes, and turn automatic "
    "gain control off.")
FLAGGED = CLIPPING._replace(message="The receiver clips: it flagged {slots} of the slots.")
_BOOK = "If it has fixed beams, describe it with beam_book = true."
UNRESPONSIVE = Cause(
    "unresponsive", "The {name}'s codewords make no difference to the signal.",
    "Check that its firmware writes and latches each codeword, that more than one of its elements "
    f"works, and that no stronger signal leaks past it. {_BOOK}")
UNEXPLAINED = Cause(
    "unexplained", "The readings change with the {name}'s codes, but {part:.0%} of that change "
    "is not what any array would give. The cause is unknown.",
    f"Check that each of its elements takes its own code, before the capture. {_BOOK}")
UNSTEADY = Cause(
    "unexplained", "With the beams held, the level varies by {part:.0%} from slot to slot, far "
    "more than noise. The cause is unknown.",
    "Check that nothing moves, that automatic gain control is off, and that each capture holds one "
    "unbroken run of samples.")

SWAPPED_IQ = Cause(
    "conjugated", "Every correlation is conjugated: I and Q are swapped, or the spectrum inverted.",
    key="swap_iq")
PERHAPS_SWAPPED_IQ = SWAPPED_IQ._replace(
    remedy="Negated phase codes can look the same; a known path, after any calibration, tells.")
NEGATED = Cause(
    "conjugated", "The {name}'s phase codes turn the wrong way, which conjugates its beams.",
    key="negate_codes")
SWITCHES = Cause(
    "switches", "Switching half of the {name}'s elements off does not lower the signal.",
    "Or repair the switches.", key="can_disable")
ELEMENT_POWER = Cause(
    "element-power", "With half of its elements off the BS loses {loss_db:.1f} dB, not 3: its "
    "power falls with the number of elements on.", key="fixed_element_power")
SUB_CONNECTED = Cause(
    "wiring", "The {name} is sub-connected: each element reaches only one chain.",
    "Then check again.", key="wiring")
CROSSED = Cause(
    "wiring", "The {name}'s chain {chain} follows the elements declared for chain {other}.",
    "Or exchange their cables. Then check again.", key="wiring")

DEAD_CHAIN = Cause(
    "dead", "No signal passes through {name} {chains}.",
    "Check the cables, amplifiers and converters there, or have the device declare fewer chains.")
DEAD = Cause(
    "dead", "No signal passes through {name} {which}.",
    "Check the supply and connections there. To work without, run `beamloop calibrate`: training "
    "then leaves dead elements out.", command="beamloop calibrate")
UNCALIBRATED = Cause(
    "calibration", "The {name} needs calibration: {seen}.",
    "Run `beamloop calibrate` on one clear path at broadside, and give its file to --calibration.",
    command="beamloop calibrate")
OUTDATED = UNCALIBRATED._replace(
    message="The {name} no longer matches its calibration: {seen}.",
    remedy=f"{UNCALIBRATED.remedy} If this finding stays, check on a path off broadside, and give "
    "its angles.")
MADE_ON_POWER = Cause(
    "calibration", "The calibration was made on power alone, so it has no phase between chains.",
    "Run `beamloop calibrate` again, now that the receiver gives IQ.")
RESTARTED = OUTDATED._replace(
    remedy="Run `beamloop calibrate --refresh`, which measures only those phases again.",
    command="beamloop calibrate --refresh")
NEAR_FIELD = Cause(
    "near-field", "The {name} sees a curved wave, as from about {distance:.0f} wavelengths away: "
    "the arrays are too close, or were when calibrated.",
    "Move them further apart, to at least {needed:,.0f} wavelengths.")

MIRRORED = Cause(
    "mirrored", "The {name} sees the path at its mirror image: its elements run backwards.",
    key="element_map")
PERHAPS_MIRRORED = MIRRORED._replace(
    remedy="Negated phase codes look the same on this readback: negate_codes = true does as well.")
MISORDERED = Cause("misordered", "The {name} has {which} wired out of order.", key="element_map")
SHUFFLED = Cause(
    "misordered", "The {name}'s elements are out of order, and at this angle several orders look "
    "alike.",
    "To get the element_map, check again with the path at {angle_deg:.1f}° from the {name}'s axis, "
    "where each element has a phase of its own.")
DIRECTION = Cause(
    "direction", "The {name} sees the strongest path at {seen}, not at {known}.",
    "Check the angle, which counts from the array's axis, and that no reflection is stronger.")
SPACING = DIRECTION._replace(
    remedy="But first check the angle, which counts from the array's axis, and that no reflection "
    "is stronger.", key="spacing_wavelengths")

CURVED = Cause(
    "near-field", "The wavefront is curved, as in the near field, so this calibration would "
    "defocus every beam.",
    "Move the arrays further apart, to at least {needed:,.0f} wavelengths ({metres:.2g} m at "
    "28 GHz), and calibrate again.")
UNSTEADY_PATH = Cause(
    "unsteady", "The measurements do not fit one steady path, so do not trust this calibration.",
    "Run `beamloop check` to find the cause.")
MULTIPATH = Cause(
    "multipath", "The path was not a single one: others have {other_db:z.0f} dB of its power, and "
    "some of that is now in the calibration.",
    "Clear or absorb the reflections, and calibrate again.")
_MORE_SLOTS = "the SNR or allow more slots (max_slots, --max-slots)."
IMPRECISE = Cause(
    "imprecise", "The {name} phases are only good to about {error_deg:.0f}° rms.",
    f"If nothing else is wrong, raise {_MORE_SLOTS}")
IMPRECISE_CHAINS = Cause(
    "chain-phases", "The phases between chains are only good to about {error_deg:.0f}° rms.",
    f"Raise {_MORE_SLOTS}")
SILENT_CHAIN = Cause(
    "silent-chain", "{name} chain {chain} is silent.", "Check its cable and its converter.")
PATTERN_NULL = Cause(
    "pattern-null", "The {name}'s patterns have a null toward the known path for {which}, so the "
    "phase found there is rough.",
    "A path from another direction may suit them better.")
TWIN = Cause(
    "mirror", "With one phase bit and no phase reference, the {name} response cannot be told from "
    "its conjugate, so angles there may come out mirrored about the known path.",
    "A coherent receiver settles it.")
# fmt: on
