"""One training: search, precode, leave the beams in force."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from .arrays.codewords import Codewords
from .arrays.geometry import Path
from .arrays.matching import is_coarse
from .arrays.paths import in_space
from .arrays.spec import ArraySpec
from .errors import InputError
from .health.residual import warn_of_misfit
from .health.strays import suggests_strays
from .notices import Notice
from .numeric import require_int, require_real
from .precoders.baseband import Precoding
from .precoders.eigen import Eigen
from .precoders.lc_hpc import LcHpc
from .searches.adaptive import Adaptive
from .searches.hibs import Hibs
from .searches.needs import irregularity, needs_power_only
from .searches.power_only import PowerOnly
from .sounding.calibration import Calibration
from .sounding.detection import clear_paths, signal_heard
from .sounding.link import Link, check_batch, idle_after_error
from .sounding.sounder import Sounder

DEFAULT_STREAMS = 3
_NOT_OF_PATHS = ("few-slots", "interferer", "noise", "offset", "leakage")


class Search(Protocol):
    """Anything that finds paths. This one measures broadside alone.

    >>> from beamloop.controller import steering
    >>> from beamloop.emulator import DirectLink, Radio, Rays
    >>> class Ahead:
    ...     def find_paths(self, sounder, streams):
    ...         beam = steering(32, np.zeros(1))
    ...         gain = sounder.sound_pairs(bs=beam, ms=beam)[0, 0]
    ...         return [Path(aod_cos=0.0, aoa_cos=0.0, gain=gain)]
    >>> link = DirectLink(Radio(Rays(aod_cos=0, aoa_cos=0, gains=1)))
    >>> train(link, streams=1, search=Ahead()).slots
    2
    """

    def find_paths(self, sounder: Sounder, streams: int, /) -> Sequence[Path]:
        """Measure, and return the paths found: any number, in any order.

        A search that only sets `sounder.channel` says so by an attribute `lists_paths = False`.
        """
        ...


class Precoder(Protocol):
    """Anything that chooses beams for paths. `precode_baseband` does the digital half."""

    def precode(
        self, sounder: Sounder, paths: Sequence[Path], streams: int, data_to_pilot_db: float, /
    ) -> Precoding:
        """Choose beams for up to `streams` streams. `paths` is strongest first.

        It is never empty, unless the precoder has an attribute `needs_paths = False`.
        """
        ...


class Event(NamedTuple):
    """What `track` noticed in one update: of the path `track_id`, or that it searched afresh.

    >>> Event("blocked", track_id=2).kind
    'blocked'
    """

    kind: Literal["blocked", "back", "new", "lost", "retrained"]
    track_id: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result(Precoding):
    """The precoding left in force, the paths behind it (strongest first) and what it cost.

    With no signal there are no paths and no streams. `warnings` says why there are fewer
    streams than asked for, and whatever else should not be taken on trust.
    Only `track`'s results have `events`.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), streams=2)
    >>> result.f_bb.shape, result.bs.codes.shape, result.warnings
    ((3, 2), (1, 3, 32), ())
    """

    paths: tuple[Path, ...]
    noise_power: float
    slots: int
    round_trips: int
    warnings: tuple[Notice, ...]
    events: tuple[Event, ...] = ()


def train(
    link: Link,
    streams: int | None = None,
    search: Search | None = None,
    precoder: Precoder | None = None,
    data_to_pilot_db: float = 0.0,
    calibration: Calibration | None = None,
) -> Result:
    """Find the strongest paths, precode over them and apply the beams.

    The defaults are three streams, or as many as the link can carry, and `Hibs` with `LcHpc`.
    Where HIBS does not apply it is `Adaptive`, or `PowerOnly` for power alone and fixed beams.
    After any other search the precoder is `Eigen`, unless there are paths to aim at and both
    arrays are fully connected lines with 5 phase bits or more.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), streams=2)
    >>> [round(path.aod_deg) for path in result.paths], result.slots
    ([63, 109], 21)
    """
    streams = checked_streams(link, streams)
    require_real("data_to_pilot_db", data_to_pilot_db, -200, 200)
    search = search or default_search(link)
    precoder = precoder or default_precoder(search, link)
    require_method("search", search, "find_paths")
    require_method("precoder", precoder, "precode")
    if not _lists_paths(search) and getattr(precoder, "needs_paths", True):
        raise InputError(
            f"{type(precoder).__name__} aims at paths, and {type(search).__name__} finds none. "
            "Use Eigen (--precoder eigen), or name no precoder."
        )
    sounder = Sounder(link, calibration)
    sounder.data_to_pilot = 10 ** (data_to_pilot_db / 10)

    def attempt() -> tuple[list[Path], Precoding]:
        paths = sorted(search.find_paths(sounder, streams), key=lambda path: -abs(path.gain))
        found = paths or sounder.channel is not None
        precoding = precoder.precode(sounder, paths, streams, data_to_pilot_db) if found else None
        if precoding is None or not signal_heard(sounder, paths):
            paths, precoding = [], _silence(sounder)
        _warn_of_doubts(sounder, paths[:streams])
        if paths:
            sounder.offer_inspection(paths[0])
        if not getattr(search, "has_checked_fit", False):
            warn_of_misfit(sounder, paths)
        return paths, precoding

    try:
        paths, precoding = attempt()
        doubtful = sounder.has_warned("misfit", "no-signal")
        limited = bool(getattr(search, "max_slots", None))
        if not limited:  # only a failure is worth more than was allowed
            doubtful |= len(paths) > streams or sounder.has_warned("few-slots")
        # A search that judges its own fit remembers earlier ones, so it cannot be run again.
        repeatable = not hasattr(search, "has_checked_fit")
        if doubtful and repeatable and suggests_strays(sounder) and sounder.take_out_strays():
            paths, precoding = attempt()
        _correct_advice(sounder, limited=limited)
        check_batch(link, precoding.bs, precoding.ms, single=True)
        link.apply(precoding.bs, precoding.ms)
    except BaseException:
        if sounder.slots:
            idle_after_error(link)
        raise
    return Result(
        bs=precoding.bs,
        ms=precoding.ms,
        f_bb=precoding.f_bb,
        w_bb=precoding.w_bb,
        power=precoding.power,
        stream_snr=precoding.stream_snr,
        paths=in_space(paths, bs=sounder.bs, ms=sounder.ms),
        noise_power=sounder.noise_power,
        slots=sounder.slots,
        round_trips=len(sounder.history) + sounder.other_round_trips,
        warnings=tuple(sounder.warnings),
    )


def default_search(link: Link) -> Search:
    """HIBS wherever it applies."""
    sounder = Sounder(link)
    if not Hibs().unmet_need(sounder):
        return Hibs()
    return PowerOnly() if needs_power_only(sounder) else Adaptive()


def default_precoder(search: Search, link: Link) -> Precoder:
    """LC-HPC after HIBS, as in the paper, and on the arrays that it was made for."""
    plain = all(_suits_lc_hpc(spec) for spec in (link.bs, link.ms))
    return LcHpc() if isinstance(search, Hibs) or (plain and _lists_paths(search)) else Eigen()


def _suits_lc_hpc(spec: ArraySpec) -> bool:
    return not (irregularity(spec) or spec.rows > 1 or spec.wiring or is_coarse(spec))


def _lists_paths(search: Search) -> bool:
    return getattr(search, "lists_paths", True)


def checked_streams(link: Link, streams: int | None) -> int:
    """`streams` if the link can carry that many; the default for None."""
    chains = min(link.bs.chains, link.ms.chains)
    if streams is None:
        return 1 if link.readback == "power" else min(DEFAULT_STREAMS, chains)
    require_int("streams", streams, 1)
    if streams > chains:
        raise InputError(
            f"{streams} streams need {streams} RF chains on each side, but the BS has "
            f"{link.bs.chains} and the MS {link.ms.chains}. Ask for at most {chains}."
        )
    if streams > 1 and link.readback == "power":
        raise InputError(
            f"{streams} streams cannot be separated from power alone: precoding needs phase. "
            "Ask for 1 stream with the power-only search (PowerOnly), which can still list "
            "further paths, or use a receiver that gives IQ."
        )
    return streams


def require_method(role: str, given: object, method: str) -> None:
    if isinstance(given, type) or not callable(getattr(given, method, None)):
        raise InputError(f"A {role} is an instance with a `{method}` method, not {given!r}.")


def _silence(sounder: Sounder) -> Precoding:
    # What was said of paths is moot, but not what was said of the bench or the budget.
    advice = [warning for warning in sounder.warnings if warning.kind in _NOT_OF_PATHS]
    sounder.warnings.clear()
    sounder.warn(
        "No signal: no path stands above the noise. Check that the BS transmits and that the "
        "arrays face each other, or raise the SNR unless the receiver saturates.",
        "no-signal",
    )
    sounder.warnings += advice
    bs, ms = sounder.bs.spec, sounder.ms.spec
    return Precoding(
        bs=Codewords.idle(bs),
        ms=Codewords.idle(ms),
        f_bb=np.zeros((bs.chains, 0), np.complex128),
        w_bb=np.zeros((ms.chains, 0), np.complex128),
        power=np.zeros(0),
        stream_snr=np.zeros(0),
    )


def _correct_advice(sounder: Sounder, *, limited: bool) -> None:
    """More slots will not mend a bench, nor more power a receiver that reads nonsense.

    But where the user has `limited` the slots, too few may be the cause of a misfit.
    """
    if sounder.has_warned("readings", "clipping") or (sounder.has_warned("misfit") and not limited):
        sounder.warnings = [each for each in sounder.warnings if each.kind != "few-slots"]
    if sounder.has_warned("readings"):  # then they are no evidence against the arrays
        sounder.warnings = [each for each in sounder.warnings if each.kind != "misfit"]
    if sounder.has_warned("readings", "clipping"):
        silent = Notice("No signal could be told from the noise.", "no-signal")
        sounder.warnings = [silent if w.kind == "no-signal" else w for w in sounder.warnings]


def _warn_of_doubts(sounder: Sounder, paths: Sequence[Path]) -> None:
    for index in np.flatnonzero(~clear_paths(sounder, paths)):
        sounder.warn(
            f"Path {index} is too weak to tell from noise; do not trust its angles.", "weak-path"
        )
