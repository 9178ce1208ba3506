"""What `check` returns, and the draft of it that its tests add to."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from ...causes import Cause, Kind, Symptom
from ...sounding.link import Readback

Side = Literal["bs", "ms"]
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


@dataclass
class Draft:
    """A diagnosis in the making."""

    findings: list[Finding] = field(default_factory=list[Finding])
    untested: list[Untested] = field(default_factory=list[Untested])

    def add(self, cause: Cause, side: Side | None = None, value: Any = None, **words: Any) -> None:
        """`value` is for the cause's key, and `words` fill its templates."""
        table, remedy = side or "ms", cause.remedy.format(name=str(side).upper(), **words)
        if cause.key:
            written = str(value).lower().replace("'", '"')
            remedy = f"Set {cause.key} = {written} under [{table}] in the bench file. {remedy}"
        finding = Finding(
            kind=cause.kind,
            message=cause.message.format(name=str(side).upper(), **words),
            remedy=remedy.strip(),
            side=side,
            elements=tuple(words.get("elements", ())),
            element_map=tuple(value) if cause.key == "element_map" else None,
            settings={table: {cause.key: value}} if cause.key else {},
            command=cause.command,
        )
        self.findings.append(finding)

    def note(self, symptom: Symptom) -> None:
        self.add(symptom.cause, None, None, **symptom.words)

    def take(self, other: "Draft") -> None:
        self.findings += other.findings
        self.untested += other.untested

    def has(self, *kinds: str) -> bool:
        return any(finding.kind in kinds for finding in self.findings)

    def skip(self, kinds: Iterable[Kind], reason: str, side: Side | None = None) -> None:
        self.untested.append(Untested(kinds=tuple(kinds), reason=reason, side=side))

    def suspect(self, kind: Kind, reason: str, side: Side) -> None:
        self.untested.append(Untested(kinds=(kind,), reason=reason, side=side, suspected=True))
