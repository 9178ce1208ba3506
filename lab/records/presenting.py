"""Printing a replay as the run itself was printed."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ...controller.errors import BenchError
from ...controller.training import Result
from ...controller.wording import counted
from ..results.series import presented_series, progress
from ..results.summary import Summary, present, summarize, summarize_failure
from ..system.terminal import tell
from .reading import Reader, Training
from .replaying import replayed
from .schema import Header


def present_replay(folder: Path, *, as_json: bool) -> None:
    reader = Reader(folder)
    header, opening = reader.header, list(islice(reader.trainings(), 2))
    if not opening:
        raise BenchError(f"The record in {folder} ends before its first training.")
    first, results = opening[0], _results(reader)
    plan = first.start.plan
    heading = f"{plan.search.name} with {plan.precoder.name}, " if plan else ""
    heading += f"replayed from {folder}"

    if len(opening) == 1 and (header.repeat is None or first.is_cut_short):
        _, result = next(results)
        if first.is_cut_short:
            raise BenchError(f"{cut_short(first)} There is no result to replay.")
        present(
            summarize_training(header, first, result), heading, first.duration_s, as_json=as_json
        )
        return
    with (
        presented_series(heading, as_json=as_json) as series,
        progress(series, header.repeat) as show_progress,
    ):
        for training, result in results:
            if training.is_cut_short:
                tell(f"Warning: {cut_short(training)} It is left out.")
            else:
                series.add(summarize_training(header, training, result))
                show_progress()
        if not reader.closed:
            tell("Warning: The record was never closed: the run was killed, or is still going.")


def _results(reader: Reader) -> Iterator[tuple[Training, Result | None]]:
    """Says once, on standard error, that results are the recorded ones."""
    excused = False
    for training, result, excuse in replayed(reader):
        if excuse and not excused:
            tell(f"Warning: {excuse}")
            excused = True
        yield training, result


def summarize_training(header: Header, training: Training, result: Result | None) -> Summary:
    observed = training.observed.model_dump()
    if result is None:
        return summarize_failure(training.error or "", observed)
    return summarize(result, observed, header.seed, bs=header.bs, ms=header.ms)


def cut_short(training: Training) -> str:
    round_trips = counted(len(training.soundings), "round trip")
    cause = f" ({training.error.rstrip('.')})" if training.error else ""
    return f"Training {training.index} was cut short after {round_trips}{cause}."
