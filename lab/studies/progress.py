"""Showing a study's progress on standard error: a bar on a terminal, a few lines in a log."""

from collections.abc import Callable, Generator
from contextlib import contextmanager

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from ..system import terminal

_LINES_IN_A_LOG = 5


@contextmanager
def shown_progress(name: str) -> Generator[Callable[[int, int], None]]:
    """Gives what `run_study` takes as `progress`."""
    console = terminal.console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True))
    bar = Progress(f"{name:<14}", *columns, console=console, refresh_per_second=2)

    def show(done: int, total: int) -> None:
        if not bar.tasks:
            if done:
                console.print(f"{name}: {done} of {total} trials were already done")
            bar.add_task(name, total=total, completed=done)
            return
        bar.update(bar.task_ids[0], completed=done)
        milestone = done * _LINES_IN_A_LOG // total > (done - 1) * _LINES_IN_A_LOG // total
        if milestone and total > 1 and not console.is_terminal:
            console.print(f"{name}: {done} of {total} trials")

    if console.is_terminal:
        with bar:
            yield show
    else:
        yield show
