"""Running the controller again on recorded correlations."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib.metadata import version

from ...controller.errors import BenchError, InputError
from ...controller.methods import Precoder, Search
from ...controller.notices import Notice
from ...controller.results import Result
from . import schema
from .methods import RefusedError, recorded_method
from .reading import Reader, Training
from .recording import controllers
from .replay_link import ReplayError, ReplayLink

# Another machine's linear algebra may round differently, and an iterative fit enlarges that.
_TOLERANCE = 1e-6


class _Rerun(ReplayLink):
    """Runs one training after another as the record says, each on its own calls alone."""

    def __init__(
        self, header: schema.Header, search: Search | None, precoder: Precoder | None
    ) -> None:
        self._describe(header)
        self._search, self._precoder = search, precoder
        self._updates: Iterator[Result] | None = None
        self._inspection = header.inspection
        self._controller = controllers(self, self.calibration, header.inspection)

    def _known_before(self, training: Training) -> schema.Heard | None:
        """A record that names no inspection may hold the verdict of one, but not its slots."""
        return training.start.background if self._inspection else training.background

    def result_of(self, training: Training) -> Result | None:
        """Methods that are passed in may reach another result; the recorded ones may not."""
        self._load([training])
        run = self._planned(training)
        if training.is_cut_short:
            return None
        try:
            result = run()
        except ReplayError:
            raise
        except InputError as error:
            raise RefusedError(error) from None
        except BenchError as error:
            if training.error is not None:
                return None
            difference = f"the controller fails, which it did not then ({error})"
        else:
            if training.result is None:
                difference = f"the controller succeeds, but the run failed ({training.error})"
            elif (
                self._search
                or self._precoder
                or not (
                    difference := self._verdict_changed(training)
                    or _changed(result, training.result.restored())
                )
            ):
                return result
        raise ReplayError(
            f"Replay and record part at the result of training {training.index}: {difference}."
        )

    def _verdict_changed(self, training: Training) -> str | None:
        if self._inspection is None:
            return None
        now = _verdict(schema.Heard.of(self._controller().background))
        then = _verdict(training.background or schema.Heard())
        return None if now == then else f"the controller finds {now}, but the record has {then}"

    def _planned(self, training: Training) -> Callable[[], Result]:
        if (plan := training.start.plan) is None:
            raise InputError(
                "This record was made through a bare link, so it does not say what to run. Pass "
                "ReplayLink(folder) to the code that made it."
            )
        search = self._search
        if not (search or training.is_update):
            search = recorded_method(plan.search, "search")
        precoder = self._precoder or recorded_method(plan.precoder, "precoder")
        rest = (precoder, plan.data_to_pilot_db)
        if not training.is_update:
            return lambda: self._controller().train(plan.streams, search, *rest)
        if self._updates is None or training.start.update == 0:
            self._updates = self._controller().track(
                plan.streams, *rest, max_slots=plan.search.parameters.get("max_slots")
            )
        return self._updates.__next__


def replay(
    folder: str | os.PathLike[str],
    *,
    search: Search | None = None,
    precoder: Precoder | None = None,
) -> Iterator[Result | None]:
    """Each recorded training's result, computed again; None if it failed or was cut short.

    A `search` or `precoder` that is not beamloop's own must be passed in again. Where another
    release made the record and this one would do otherwise, the result is the recorded one,
    with a last warning of the kind "as-recorded".

    >>> from beamloop.emulator import DirectLink, Radio
    >>> from beamloop.lab.records import RecordingLink
    >>> with RecordingLink(DirectLink(Radio(seed=1)), "monday") as link:
    ...     live = link.train()
    >>> [again.paths == live.paths for again in replay("monday")]
    [True]
    """
    for _, result, mismatch in replayed(Reader(folder), search, precoder):
        yield (
            replace(result, warnings=(*result.warnings, mismatch))
            if result and mismatch
            else result
        )


def replayed(
    reader: Reader, search: Search | None = None, precoder: Precoder | None = None
) -> Iterator[tuple[Training, Result | None, Notice | None]]:
    """Each training, its result, and a notice if that is the recorded one for want of a match."""
    header = reader.header
    made_by = header.versions.get("beamloop", version("beamloop"))
    may_differ = made_by != version("beamloop") and search is None and precoder is None
    rerun, result, mismatch = _Rerun(header, search, precoder), None, None
    for training in reader.trainings():
        # An update builds on those before it, so none can be computed after a mismatch.
        if not (mismatch and training.start.update):
            try:
                result, mismatch = rerun.result_of(training), None
            except (ReplayError, RefusedError) as error:
                if not may_differ:
                    raise type(error)(f"{error}{_version_note(header)}") from None
                mismatch = Notice(
                    f"This record is from beamloop {made_by:.20}, and no longer matches what "
                    f"{version('beamloop')} would do, so the recorded results are given. {error}",
                    "as-recorded",
                )
        if mismatch:
            result = training.result and training.result.restored()
        yield training, result, mismatch


def _verdict(heard: schema.Heard) -> str:
    warned = ", ".join(sorted(set(heard.warning_kinds))) or "nothing"
    return f"the arrays {'cleared' if heard.inspected else 'not cleared'} and {warned} to warn of"


def _changed(now: Result, then: Result) -> str | None:
    if (len(now.paths), now.streams) != (len(then.paths), then.streams):
        return (
            f"the controller finds {len(now.paths)} paths and {now.streams} streams, but the "
            f"record has {len(then.paths)} and {then.streams}"
        )
    if now.events != then.events:
        return f"the controller tells of {list(now.events)}, but the record of {list(then.events)}"
    for (name, new), old in zip(_figures(now).items(), _figures(then).values(), strict=True):
        if abs(new - old) > _TOLERANCE * max(abs(old), 1.0):
            return f"{name} comes out as {new:.8g}, but the record has {old:.8g}"
    return None


def _figures(result: Result) -> dict[str, complex]:
    """What must agree. The baseband matrices are left out: each column's phase is arbitrary."""
    figures: dict[str, complex] = {}
    for index, path in enumerate(result.paths):
        for name in ("aod_cos", "aoa_cos", "aod_cross_cos", "aoa_cross_cos", "track_id"):
            figures[f"path {index}'s {name}"] = getattr(path, name) or 0
        figures[f"path {index}'s gain over noise"] = path.gain / math.sqrt(result.noise_power)
    for index in range(result.streams):
        figures[f"stream {index}'s SNR"] = result.stream_snr[index]
        figures[f"stream {index}'s power"] = result.power[index]
    return figures


def _version_note(header: schema.Header) -> str:
    changes = [
        f"{name} {header.versions[name]:.20} (now {version(name)})"
        for name in ("beamloop", "numpy", "scipy")
        if header.versions.get(name, version(name)) != version(name)
    ]
    return f" The record was made with {', '.join(changes)}." if changes else ""
