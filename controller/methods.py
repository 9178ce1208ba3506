"""Searches and precoders: what they are, and the one place where the defaults are chosen."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from . import released
from .arrays.geometry import Path
from .arrays.spec import ArraySpec, irregularity, is_coarse
from .errors import InputError
from .model.capture import capture_of
from .numeric import require_int, require_real
from .precoders.baseband import Precoding
from .precoders.eigen import Eigen
from .precoders.lc_hpc import LcHpc
from .searches.adaptive import Adaptive
from .searches.hibs import Hibs
from .searches.needs import needs_power_only
from .searches.power_only import PowerOnly
from .sounding.link import Link
from .sounding.sounder import Sounder

DEFAULT_STREAMS = 3


class Search(Protocol):
    """Anything that finds paths. This one measures broadside alone.

    >>> from beamloop.controller import steering, train
    >>> from beamloop.emulator import DirectLink, Radio, Rays
    >>> class Ahead:
    ...     def find_paths(self, sounder, streams):
    ...         beam = steering(32, [0.0])
    ...         gain = sounder.sound_pairs(bs=beam, ms=beam)[0, 0]
    ...         return [Path(aod_cos=0.0, aoa_cos=0.0, gain=gain)]
    >>> link = DirectLink(Radio(Rays(aod_cos=0, aoa_cos=0, gains=1)))
    >>> train(link, streams=1, search=Ahead()).slots
    2
    """

    def find_paths(self, sounder: Sounder, streams: int, /) -> Sequence[Path]:
        """Measure, and return the paths found: any number, in any order.

        An `Estimate` can say more. A search that gives only a channel says so by an attribute
        `lists_paths = False`.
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


class Plan(NamedTuple):
    """How to train, with nothing left open."""

    streams: int
    search: Search
    precoder: Precoder
    data_to_pilot_db: float


def plan_for(
    link: Link,
    streams: int | None = None,
    search: Search | None = None,
    precoder: Precoder | None = None,
    data_to_pilot_db: float = 0.0,
) -> Plan:
    """Fill in the defaults, and refuse what cannot work."""
    streams = checked_streams(link, streams)
    require_real("data_to_pilot_db", data_to_pilot_db, -200, 200)
    search = search or default_search(link)
    precoder = precoder or default_precoder(search, link)
    _require_method("search", search, "find_paths")
    _require_method("precoder", precoder, "precode")
    if released.needs_paths(precoder) and not released.lists_paths(search):
        raise InputError(
            f"{type(precoder).__name__} aims at paths, and {type(search).__name__} finds none. "
            "Use Eigen (--precoder eigen), or name no precoder."
        )
    return Plan(streams, search, precoder, data_to_pilot_db)


def default_search(link: Link) -> Search:
    """PowerOnly where it serves best; or else HIBS wherever it applies."""
    sounder = Sounder(link)
    if needs_power_only(sounder):
        return PowerOnly()
    return Adaptive() if Hibs().unmet_need(sounder) else Hibs()


def default_precoder(search: Search | None, link: Link) -> Precoder:
    """Eigen after Adaptive, and for tracking, which has no `search`.

    LC-HPC follows HIBS, as in the paper, and other searches on the arrays that it was made for.
    """
    if search is None or isinstance(search, Adaptive) or not released.lists_paths(search):
        return Eigen()
    plain = all(_suits_lc_hpc(spec) for spec in (link.bs, link.ms))
    return LcHpc() if plain or isinstance(search, Hibs) else Eigen()


def _suits_lc_hpc(spec: ArraySpec) -> bool:
    return not (irregularity(spec) or spec.rows > 1 or spec.wiring or is_coarse(spec))


def checked_streams(link: Link, streams: int | None) -> int:
    """`streams` if the link can carry that many; the default for None."""
    chains, has_phase = min(link.bs.chains, link.ms.chains), capture_of(link.readback).has_phase
    if streams is None:
        return min(DEFAULT_STREAMS, chains) if has_phase else 1
    require_int("streams", streams, 1)
    if streams > chains:
        raise InputError(
            f"{streams} streams need {streams} RF chains on each side, but the BS has "
            f"{link.bs.chains} and the MS {link.ms.chains}. Ask for at most {chains}."
        )
    if streams > 1 and not has_phase:
        raise InputError(
            f"{streams} streams cannot be separated from power alone: precoding needs phase. "
            "Ask for 1 stream with the power-only search (PowerOnly), which can still list "
            "further paths, or use a receiver that gives IQ."
        )
    return streams


def _require_method(role: str, given: object, method: str) -> None:
    if isinstance(given, type) or not callable(getattr(given, method, None)):
        raise InputError(f"A {role} is an instance with a `{method}` method, not {given!r}.")
