"""Signals: changing a handler for a while, and ending a program as Ctrl-C does."""

import math
import os
import select
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from types import FrameType
from typing import Any

Handler = Callable[[int, FrameType | None], object] | signal.Handlers

_ENDINGS = ("SIGTERM", "SIGHUP", "SIGBREAK")  # no system has all three
# Windows allows a program this long after its console is closed.
_CLEAN_UP_S = 5.0
_CTRL_CLOSE_EVENT = 2
_OUTPUTS = (1, 2)
_WATCH_EVERY_S = 0.1
_last_ending_s = -math.inf


@contextmanager
def handling(number: signal.Signals, handler: Handler) -> Generator[None]:
    """Does nothing off the main thread, where Python allows no change."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


@contextmanager
def ending_as_ctrl_c() -> Generator[None]:
    """SIGTERM, SIGHUP, SIGBREAK and the closing of the terminal raise `KeyboardInterrupt`.

    The blocks inside then switch their transmitters off. A signal that is being ignored, as
    SIGHUP is under `nohup`, stays so.
    """
    global _last_ending_s
    _last_ending_s = -math.inf
    with ExitStack() as stack:
        for number in (getattr(signal, name) for name in _ENDINGS if hasattr(signal, name)):
            if signal.getsignal(number) != signal.SIG_IGN:
                stack.enter_context(handling(number, _interrupt))
        stack.enter_context(_watching_terminal())
        yield


def _interrupt(_number: int, _frame: FrameType | None) -> None:
    global _last_ending_s
    _discard_output_if_hung_up()
    # A closing terminal and its shell each send a signal. The second must not end the clean-up.
    if time.monotonic() > _last_ending_s + _CLEAN_UP_S:
        _last_ending_s = time.monotonic()
        raise KeyboardInterrupt


def _discard_output_if_hung_up() -> bool:
    """Printing to a closed terminal raises, and could do so in a class's `set_transmitter`."""
    if sys.platform == "win32":
        return False
    poll = select.poll()
    for fd in _OUTPUTS:
        with suppress(OSError):  # It may have been closed.
            if stat.S_ISCHR(os.fstat(fd).st_mode):  # `isatty` is false after a hang-up.
                poll.register(fd, select.POLLHUP)
    hung_up = [fd for fd, events in poll.poll(0) if events & select.POLLHUP]
    for fd in hung_up:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), fd)
    return bool(hung_up)


@contextmanager
def _watching_terminal() -> Generator[None]:
    """A terminal that closes sends SIGHUP only to its own session, and none at all on Windows."""
    finished = threading.Event()
    with ExitStack() as stack:
        if sys.platform == "win32":
            stack.enter_context(_watching_console(finished))
        elif signal.getsignal(signal.SIGHUP) is _interrupt and any(map(os.isatty, _OUTPUTS)):
            threading.Thread(target=_watch_terminal, args=[finished], daemon=True).start()
        stack.callback(finished.set)
        yield


def _watch_terminal(finished: threading.Event) -> None:
    while not finished.wait(_WATCH_EVERY_S):
        if _discard_output_if_hung_up():
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGHUP)


@contextmanager
def _watching_console(finished: threading.Event) -> Generator[None]:
    """Windows ends a program as soon as its handler for a closed console returns."""
    ctypes: Any = import_module("ctypes")  # these names exist on Windows alone

    def on_event(event: int) -> bool:
        if event == _CTRL_CLOSE_EVENT:
            signal.raise_signal(signal.SIGTERM)
            finished.wait(_CLEAN_UP_S)
        return False  # Python's own handler comes next.

    register = ctypes.windll.kernel32.SetConsoleCtrlHandler
    handler = ctypes.WINFUNCTYPE(ctypes.c_int, ctypes.c_uint)(on_event)
    register(handler, True)
    try:
        yield
    finally:
        register(handler, False)
