"""What `check` returns, and how the symptoms that its tests saw become its findings."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import cast

from ... import causes
from ...arrays.spec import Side
from ...causes import Cause, Kind, Symptom
from ...sounding.link import Readback

SIDES: tuple[Side, Side] = ("bs", "ms")
Settings = dict[str, dict[str, object]]  # by table, then by key


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One fault: `message` says what was seen and `remedy` what to do.

    `elements` are numbered as the device numbers them. `element_map`, where it could be
    determined, is the one that the array's `ArraySpec` should have.

    For a program, the remedy is also given as `settings`, the keys to put in the bench file, and
    as a `command` to run. It has neither where the bench itself has to change.
    """

    kind: Kind
    message: str
    remedy: str
    side: Side | None = None
    elements: tuple[int, ...] = ()
    element_map: tuple[int, ...] | None = None
    settings: Settings = field(default_factory=Settings, hash=False)
    command: str | None = None


@dataclass(frozen=True, kw_only=True)
class Untested:
    """Faults that could be neither found nor ruled out, and why.

    `suspected` says that signs of them were seen, which the channel could have made too.
    """

    kinds: tuple[Kind, ...]
    reason: str
    side: Side | None = None
    suspected: bool = False


@dataclass(frozen=True, kw_only=True)
class Coherence:
    """How the phase behaved while one pair of beams was held, net of the noise.

    `readback` is the most that the link could declare. The phase turns by `turn_deg` in each
    slot on average, and by `jitter_deg` rms about that.
    """

    readback: Readback
    turn_deg: float
    jitter_deg: float


@dataclass(frozen=True, kw_only=True)
class Diagnosis:
    """The bench is sound, as far as it could be tested, if there are no `findings`.

    `noise_power` is in device units. `aligned_snr_db` is with the best pair of
    beams; `snr_db` is that less both arrays' full gain, so the strongest path's SNR per element.
    Both are None with no signal, as is `coherence`, which also needs a link that gives phase.
    """

    findings: tuple[Finding, ...]
    untested: tuple[Untested, ...]
    noise_power: float
    snr_db: float | None
    aligned_snr_db: float | None
    coherence: Coherence | None
    slots: int


# What a test gives.
Outcome = Symptom | Untested

# Each row's cause, or kind of cause, makes the others moot: it would make a sound bench show them.
# The rows apply in turn, so one that was overruled overrules nothing further down.
_OF_THE_LAW = {"leakage", causes.UNEXPLAINED, causes.CROSSED}
_OF_NO_CAUSE = {causes.UNSTEADY, "no-signal"}
_OVERRULES: tuple[tuple[Cause | str, set[Cause | str]], ...] = (
    (causes.FLAGGED, {"interferer", "readings", "unexplained", *_OF_THE_LAW}),
    ("readings", {"noise", "interferer", "offset", *_OF_NO_CAUSE}),
    ("interferer", {causes.CLIPPING, causes.WRONG_NOISE, *_OF_THE_LAW, *_OF_NO_CAUSE}),
    ("offset", {causes.WRONG_NOISE, *_OF_NO_CAUSE}),
    (causes.NOISY_CHAIN, {causes.WRONG_NOISE}),
    ("noise", {causes.UNSTEADY}),
    ("stale", {causes.UNSTEADY}),
    (causes.CLIPPING, {causes.FLAGGED}),
    *((kind, {"no-signal"}) for kind in ("clipping", "leakage", "unexplained", "wiring")),
    (causes.OUTDATED, {causes.RESTARTED}),
)


def standing(outcomes: Iterable[Outcome]) -> list[Symptom]:
    """The symptoms that no other makes moot, with each cause once for each side."""
    first: dict[tuple[Cause, Side | None], Symptom] = {}
    for each in outcomes:
        if isinstance(each, Symptom):
            first.setdefault((each.cause, each.side), each)
    left = list(first.values())
    for strong, weak in _OVERRULES:
        for side in {each.side for each in left if strong in (each.cause, each.kind)}:
            left = [
                each
                for each in left
                if not (weak & {each.cause, each.kind} and side in (None, each.side or side))
            ]
    return left


def kinds_of(outcomes: Iterable[Outcome]) -> set[str]:
    return {each.kind for each in standing(outcomes)}


def skipped(kinds: Iterable[Kind], reason: str, side: Side | None = None) -> Untested:
    return Untested(kinds=tuple(kinds), reason=reason, side=side)


def finding_of(symptom: Symptom) -> Finding:
    cause, value, table = symptom.cause, symptom.value, symptom.side or "ms"
    remedy = symptom.filled(cause.remedy)
    if cause.key:
        written = str(value).lower().replace("'", '"')
        remedy = f"Set {cause.key} = {written} under [{table}] in the bench file. {remedy}"
    return Finding(
        kind=cast(Kind, cause.kind),
        message=symptom.filled(cause.message),
        remedy=remedy.strip(),
        side=symptom.side,
        elements=tuple(cast(Iterable[int], symptom.words.get("elements", ()))),
        element_map=tuple(cast(Iterable[int], value)) if cause.key == "element_map" else None,
        settings={table: {cause.key: value}} if cause.key else {},
        command=cause.command,
    )
