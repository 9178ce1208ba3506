"""What `check` returns, and the sheet on which its tests write as they go."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from ..sounding.link import Readback

Side = Literal["bs", "ms"]
SIDES: tuple[Side, Side] = ("bs", "ms")

Kind = Literal[
    "no-signal",
    "noise",
    "stale",
    "drift",
    "clipping",
    "unresponsive",
    "switches",
    "element-power",
    "dead",
    "calibration",
    "mirrored",
    "misordered",
    "direction",
]


@dataclass(frozen=True, kw_only=True)
class Finding:
    """One fault: `message` says what was seen and `remedy` what to do.

    `elements` are numbered as the device numbers them. `element_map`, where it could be
    determined, is the one that the array's `ArraySpec` should have.
    """

    kind: Kind
    message: str
    remedy: str
    side: Side | None = None
    elements: tuple[int, ...] = ()
    element_map: tuple[int, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class Untested:
    """Faults that could be neither found nor ruled out, and why."""

    kinds: tuple[Kind, ...]
    reason: str
    side: Side | None = None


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
class Sheet:
    findings: list[Finding] = field(default_factory=list[Finding])
    untested: list[Untested] = field(default_factory=list[Untested])

    def add(self, finding: Finding) -> None:
        self.findings.append(finding)

    def skip(self, kinds: Iterable[Kind], reason: str, side: Side | None = None) -> None:
        self.untested.append(Untested(kinds=tuple(kinds), reason=reason, side=side))
