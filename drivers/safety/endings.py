"""Every signal that would end the program acts as Ctrl-C, and none cuts a switch-off short.

`KeyboardInterrupt` unwinds the stack, and the blocks on it switch their transmitters off. A further
signal waits while that goes on, and is obeyed afterwards if the program has carried on.
"""

import _thread
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Generator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from types import FrameType
from typing import Any

from . import outputs
from .suspension import PATIENCE_S, on_main_thread, on_stop_signal, postponed

# Left alone, these end or stop a process. No system has them all.
_ENDINGS = "INT TERM HUP QUIT BREAK PIPE ALRM USR1 USR2 XCPU PWR"
_STOPS = "TSTP TTIN TTOU"
# How long a clean-up is left alone: until its switch-off begins, and after that. Windows allows a
# program the longer time after its console is closed.
_UNWINDING_S, _CLEAN_UP_S = 1.0, 5.0
_CTRL_CLOSE_EVENT = 2
_WATCH_EVERY_S, _SILENT_WAIT_S = 0.1, 0.5


@dataclass
class _State:
    guards: int = 0
    watching: ExitStack = field(default_factory=ExitStack)
    replaced: dict[int, Any] = field(default_factory=dict[int, Any])  # handlers, by signal
    live: set[object] = field(default_factory=set[object])  # transmitters that may be on
    switching: set[object] = field(default_factory=set[object])  # switch-offs under way
    switching_on_main: int = 0
    owes_interrupt: bool = False  # as soon as the main thread's switch-off ends
    deferred: int | None = None  # a signal that came during a clean-up
    interrupted_s: float = -math.inf


_state = _State()


@contextmanager
def guarding() -> Generator[None]:
    """Take over the signals that nobody else has claimed. One ignored under `nohup` stays so.

    Blocks may overlap in any order. Off the main thread Python allows no change.
    """
    if not on_main_thread():
        yield
        return
    # On each entry, since a vendor's library may have put a default back.
    for names, handler in ((_ENDINGS, _on_ending), (_STOPS, on_stop_signal)):
        for number in filter(None, (getattr(signal, f"SIG{n}", None) for n in names.split())):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                _state.replaced.setdefault(number, signal.signal(number, handler))
    if not _state.guards:
        _state.interrupted_s, _state.deferred = -math.inf, None
        _state.watching.enter_context(_watching())
    _state.guards += 1
    try:
        yield
    finally:
        _state.guards -= 1
        if not _state.guards:
            _state.watching.close()
            _restore_handlers()


def note_on(transmitter: object) -> None:
    """Call this before switching on. It also shows that the program outlived any earlier signal."""
    _state.live.add(transmitter)
    _state.interrupted_s = -math.inf


def note_off(transmitter: object) -> None:
    _state.live.discard(transmitter)


@contextmanager
def switching_off() -> Generator[None]:
    """A signal waits for the end of this block."""
    token, step = object(), on_main_thread()
    with postponed():
        _state.switching_on_main += step
        _state.switching.add(token)
        try:
            yield
        finally:
            _state.switching_on_main -= step
            _state.switching.discard(token)
            if step and not _state.switching_on_main and _state.owes_interrupt:
                _interrupt()


def end_if_output_closed() -> bool:
    """After a failed write: if nobody reads the output any more, end as after a signal."""
    if closed := outputs.discard_closed(pipes=True):
        _thread.interrupt_main(signal.SIGTERM)
    return closed


def _on_ending(number: int, _frame: FrameType | None) -> None:
    outputs.discard_closed(pipes=False)
    since_s = time.monotonic() - _state.interrupted_s
    if _state.switching and since_s < math.inf:
        if since_s > PATIENCE_S:  # The user gives up. Until then, this only repeats the first.
            _interrupt()
    elif _state.switching_on_main:
        _state.owes_interrupt, _state.interrupted_s = True, time.monotonic()
    elif _is_cleaning_up(number):
        _state.deferred = number
    else:
        _interrupt()


def _is_cleaning_up(number: int) -> bool:
    """A closing terminal and its shell each send a signal. The second must not end the clean-up."""
    since_s = time.monotonic() - _state.interrupted_s
    return since_s < (_UNWINDING_S if _state.live else _CLEAN_UP_S * (number != signal.SIGINT))


def _interrupt() -> None:
    _state.owes_interrupt, _state.deferred, _state.interrupted_s = False, None, time.monotonic()
    raise KeyboardInterrupt


def _restore_handlers() -> None:
    while _state.replaced and on_main_thread():
        number, before = _state.replaced.popitem()
        if signal.getsignal(number) in (_on_ending, on_stop_signal):
            signal.signal(number, before)


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_restore_handlers)  # The equipment is the parent's.


@contextmanager
def _watching() -> Generator[None]:
    finished = threading.Event()
    with ExitStack() as stack:
        if sys.platform == "win32":
            stack.enter_context(_watching_console(finished))
            has_terminal = False
        else:
            hangs_up = signal.getsignal(signal.SIGHUP) is _on_ending
            has_terminal = hangs_up and any(map(os.isatty, outputs.OUTPUTS))
        watch = threading.Thread(target=_watch, args=[finished, has_terminal], daemon=True)
        watch.start()
        stack.callback(finished.set)
        yield


def _watch(finished: threading.Event, has_terminal: bool) -> None:
    """Explain a long wait, and send what would be lost: a deferred signal, or a closed terminal's.

    A terminal signals only its own session.
    """
    explained = None
    while not finished.wait(_WATCH_EVERY_S):
        since_s = time.monotonic() - _state.interrupted_s
        if _state.switching:
            if _SILENT_WAIT_S < since_s < PATIENCE_S and explained != _state.interrupted_s:
                explained = _state.interrupted_s
                outputs.alarm(
                    f"Waiting for the transmitter to go off. After {PATIENCE_S:g} s, Ctrl-C "
                    "gives up."
                )
        elif (number := _state.deferred) and _state.live and not _is_cleaning_up(number):
            _state.deferred = None
            _send_to_main_thread(number)
        elif has_terminal and outputs.discard_closed(pipes=False):
            _send_to_main_thread(signal.SIGHUP)


def _send_to_main_thread(number: int) -> None:
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, number)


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
