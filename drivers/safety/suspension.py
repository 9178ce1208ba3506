"""Ctrl-Z: wait for the work in hand, silence every transmitter, stop, and carry on afterwards."""

import itertools
import signal
import threading
import time
import weakref
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType

from .outputs import alarm

# How long a signal waits for equipment, before a further one is obeyed at once.
PATIENCE_S = 10.0


@dataclass
class _MainThread:
    postponing: int = 0
    owed: int | None = None  # the signal that is waiting
    since_s: float = 0.0


_main = _MainThread()
_numbers = itertools.count()


class Suspendable:
    """`silenced` is a method that keeps its owner's transmitter off for the length of a block."""

    def __init__(self, silenced: Callable[[], AbstractContextManager[None]]) -> None:
        # Weak, so that a link which is dropped still switches off.
        self._silenced = weakref.WeakMethod(silenced)
        self._lock = threading.RLock()
        _suspendable[next(_numbers)] = self

    @contextmanager
    def working(self) -> Generator[None]:
        """A block that must not be cut in two, such as a batch of slots."""
        with postponed(), self._lock:
            yield

    @contextmanager
    def silenced(self) -> Generator[None]:
        with self._lock, ExitStack() as stack:
            if silenced := self._silenced():
                stack.enter_context(silenced())
            yield


_suspendable = weakref.WeakValueDictionary[int, Suspendable]()


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def postponed() -> Generator[None]:
    """A suspension waits for the end of this block."""
    if not on_main_thread():  # Signals interrupt no other.
        yield
        return
    _main.postponing += 1
    try:
        yield
    finally:
        _main.postponing -= 1
        if not _main.postponing and (owed := _main.owed):
            _main.owed = None
            _suspend(owed)


def on_stop_signal(number: int, _frame: FrameType | None) -> None:
    if not _main.postponing:
        _suspend(number)
    elif _main.owed is None:
        _main.owed, _main.since_s = number, time.monotonic()
    elif time.monotonic() > _main.since_s + PATIENCE_S:
        _main.owed = None
        alarm("Suspending while the equipment is still busy. The transmitter may still be on.")
        _stop(number)


def _suspend(number: int) -> None:
    with postponed(), ExitStack() as stack:
        # The newest first: a link needs any server in this process to answer it.
        for _, each in sorted(_suspendable.items(), reverse=True):
            stack.enter_context(each.silenced())
        _main.owed = None  # Ctrl-Z again during a slow switch-off asks for nothing more.
        _stop(number)


def _stop(number: int) -> None:
    """Returns when the program is continued."""
    ours = signal.signal(number, signal.SIG_DFL)
    try:
        signal.raise_signal(number)
    finally:
        signal.signal(number, ours)
