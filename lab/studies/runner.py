"""Running a study: resume, run the missing trials, keep the tally, write the table and figure."""

import os
import time
from collections.abc import Callable, Generator
from contextlib import closing
from functools import partial
from pathlib import Path

from ...controller.errors import InputError
from ...controller.numeric import require_int
from . import workers
from .folder import StudyFolder
from .study import Study
from .table import table_csv
from .tally import Row, Tally

DEFAULT_TRIALS = 1000
# The tally is stored after every trial, unless that would take more than this share of the time.
_SAVING_SHARE = 0.02


def run_study(
    study: Study,
    *,
    trials: int = DEFAULT_TRIALS,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """The table of `study` over `trials` channels. It depends on `seed`, never on the workers.

    Trials run on `jobs` processes, or on the Dask cluster at `scheduler`. With `out`, the table
    and figure are written there, and a run that was interrupted, or had fewer trials, resumes.
    `progress(done, total)` is called at the start and after each trial.

    >>> from beamloop.controller import Hibs
    >>> from beamloop.lab.studies import compare
    >>> rows = run_study(compare({"HIBS": Hibs()}, snr_db=[20]), trials=3)
    >>> [(row.series, row.value) for row in rows if row.metric == "slots"]
    [('HIBS', 31.0)]
    """
    trials = checked_trials(study, trials=trials, seed=seed, jobs=jobs)
    folder = None if out is None else StudyFolder(Path(out), study, int(seed))
    tally = folder.load(trials) if folder else Tally()
    if progress:
        progress(tally.done, trials)
    if tally.done < trials:
        if folder:
            folder.save(tally)  # a folder that cannot be written fails before the work
        next_save_s = 0.0
        try:
            with closing(_finished(study, tally, trials, seed, jobs, scheduler)) as finished:
                for number, samples in finished:
                    tally = tally.plus(number, samples)
                    if folder and (now_s := time.monotonic()) >= next_save_s:
                        folder.save(tally)
                        next_save_s = now_s + (time.monotonic() - now_s) / _SAVING_SHARE
                    if progress:
                        progress(tally.done, trials)
        finally:
            if folder:
                folder.save(tally)
    rows = tally.rows()
    if folder:
        from .figure import render

        folder.write("csv", table_csv(rows))
        for suffix, picture in render(study, rows, trials).items():
            folder.write(suffix, picture)
    return rows


def checked_trials(study: Study, *, trials: int, seed: int, jobs: int) -> int:
    """How many trials `study` will run, if the arguments are sound."""
    if not isinstance(study, Study):  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(f"Give a Study, from compare(...) or named_study(name), not {study!r}.")
    require_int("trials", trials, 1)
    require_int("seed", seed, 0)
    require_int("jobs", jobs, 1, 1024)
    return min(trials, study.max_trials or trials)


def _finished(
    study: Study, tally: Tally, trials: int, seed: int, jobs: int, scheduler: str | None
) -> Generator[workers.Finished]:
    work, numbers = partial(workers.run_trial, study.trial, seed), tally.missing(trials)
    if scheduler is not None:
        return workers.on_cluster(work, numbers, scheduler)
    if jobs == 1 or trials - tally.done == 1:
        return workers.in_process(work, numbers)
    return workers.on_cores(work, numbers, jobs)
