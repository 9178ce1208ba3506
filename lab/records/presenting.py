"""Printing a replay as the run itself was printed."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...controller.errors import BenchError
from ...controller.methods import Precoder, Search
from ...controller.notices import Notice
from ...controller.results import Result
from ...controller.wording import counted
from ..bench.methods import method_name
from ..results.series import presented_series, series_progress
from ..results.summary import Summary, present, summarize, summarize_failure
from ..results.updates import Updates
from ..system.terminal import tell
from .reading import Reader, Training
from .replaying import replayed
from .schema import Header

NEVER_CLOSED = "The record was never closed: the run was killed, or is still going."


def present_replay(
    folder: Path, search: Search | None = None, precoder: Precoder | None = None, *, as_json: bool
) -> None:
    reader = Reader(folder)
    header, opening = reader.header, list(islice(reader.trainings(), 2))
    if not opening:
        raise BenchError(f"The record in {folder} ends before its first training.")
    first = opening[0]
    plan = first.start.plan
    heading, again = f"replayed from {folder}", replayed(reader, search, precoder)
    if plan:
        methods = ((search, plan.search), (precoder, plan.precoder))
        names = (method_name(given) if given else recorded.name for given, recorded in methods)
        heading = f"{' with '.join(names)}, {heading}"

    if first.is_update:
        printed = Updates(as_json=as_json)
        for summary in _summaries(reader, again):
            printed.add(summary)
        printed.close(heading)
        printed.raise_if_nothing_heard()
    elif len(opening) == 1 and (header.repeat is None or first.is_cut_short):
        _, result, mismatch = next(again)
        if first.is_cut_short:
            raise BenchError(f"{cut_short(first)} There is no result to replay.")
        if mismatch:
            tell(f"Warning: {mismatch}")
        summary = summarize_training(header, first, result)
        present(summary, heading, first.duration_s, as_json=as_json)
    else:
        with (
            presented_series(heading, as_json=as_json) as series,
            series_progress(series, header.repeat) as show_progress,
        ):
            for summary in _summaries(reader, again):
                series.add(summary)
                show_progress()


def _summaries(
    reader: Reader, again: Iterator[tuple[Training, Result | None, Notice | None]]
) -> Iterator[Summary]:
    warned = False
    for training, result, mismatch in again:
        if mismatch and not warned:
            tell(f"Warning: {mismatch}")
            warned = True
        if not training.is_cut_short:
            yield summarize_training(reader.header, training, result)
        elif not training.is_last_of_tracking:
            tell(f"Warning: {cut_short(training)} It is left out.")
    if not reader.closed:
        tell(f"Warning: {NEVER_CLOSED}")


def summarize_training(header: Header, training: Training, result: Result | None) -> Summary:
    observed = training.observed.model_dump(exclude_none=True)
    if training.is_update:
        observed = {"update": training.index, "time_s": training.start.time_s} | observed
    if result is None:
        return summarize_failure(training.error or "", observed)
    return summarize(result, observed, header.seed, bs=header.bs, ms=header.ms)


def cut_short(training: Training) -> str:
    round_trips = counted(len(training.soundings), "round trip")
    cause = f" ({training.error.rstrip('.')})" if training.error else ""
    return f"Training {training.index} was cut short after {round_trips}{cause}."
