"""Progress on standard error: a bar on a terminal, a few lines in a log."""

import threading
from collections.abc import Callable, Generator
from contextlib import contextmanager
from itertools import count
from typing import Protocol

from .terminal import console, printable, tell

_LINES_IN_A_LOG = 10
_PATIENCE_S = 2.0
_LOOK_EVERY_S = 0.25


class Show(Protocol):
    def __call__(self, done: int, text: str = "", /) -> None: ...


@contextmanager
def progress(label: str, total: int | None = None, *, done: int = 0) -> Generator[Show]:
    """Gives `show(done, text)`. `done` is where work that is resumed starts.

    A log gets a line at each tenth of the `total`, and with no total, one for each call.
    """
    stderr = console(stderr=True)
    if not stderr.is_terminal:
        logged = done

        def log(done: int, text: str = "") -> None:
            nonlocal logged
            if not total:
                tell(f"{label}: {text}")
            elif done * _LINES_IN_A_LOG // total > logged * _LINES_IN_A_LOG // total:
                tell(f"{label}: {done / total:4.0%}  {text}".rstrip())
            logged = done

        yield log
        return

    from rich import progress as rich

    counters = (rich.MofNCompleteColumn(), rich.TimeRemainingColumn()) if total else ()
    columns = (
        rich.TextColumn("{task.fields[label]}", markup=False),
        rich.BarColumn(),
        *counters,
        rich.TextColumn("{task.description}", markup=False),
    )
    with rich.Progress(*columns, console=stderr, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, completed=done, label=printable(label))
        yield lambda done, text="": bar.update(task, completed=done, description=printable(text))


@contextmanager
def progress_if_slow(label: str, status: Callable[[], str]) -> Generator[None]:
    """Show `status()` once the block has taken two seconds. A thread asks, so the block need not.

    A log gets a line each time that the wait has doubled.
    """
    ended = threading.Event()

    def watch() -> None:
        if ended.wait(_PATIENCE_S):
            return
        is_terminal = console(stderr=True).is_terminal
        waited_s = _PATIENCE_S
        with progress(label) as show:
            for look in count():
                show(look, f"{status()} ({waited_s:.0f} s)")
                pause_s = _LOOK_EVERY_S if is_terminal else waited_s
                if ended.wait(pause_s):
                    return
                waited_s += pause_s

    watcher = threading.Thread(target=watch, name="beamloop progress", daemon=True)
    watcher.start()
    try:
        yield
    finally:
        ended.set()
        watcher.join()
