"""Every signal that would end the program acts as Ctrl-C, and none cuts a switch-off short.

`KeyboardInterrupt` unwinds the stack, and the blocks on it switch their transmitters off. From the
first signal until they are off, further signals wait.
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
# Windows allows a program this long after its console is closed.
_CLEAN_UP_S = 5.0
_CTRL_CLOSE_EVENT = 2
_WATCH_EVERY_S, _SILENT_WAIT_S = 0.1, 0.5


@dataclass
class _State:
    guards: int = 0
    watching: ExitStack = field(default_factory=ExitStack)
    replaced: dict[int, Any] = field(default_factory=dict[int, Any])  # handlers, by signal
    live: set[object] = field(default_factory=set[object])  # transmitters that may be on
    switching: int = 0  # switch-offs under way on the main thread
    waiting_since_s: float | None = None  # the first signal since one went on
    owes_interrupt: bool = False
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
        _state.interrupted_s = -math.inf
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
    _state.waiting_since_s = None


def note_off(transmitter: object) -> None:
    _state.live.discard(transmitter)
    if not _state.live:
        _state.waiting_since_s = None


@contextmanager
def switching_off() -> Generator[None]:
    """A signal waits for the end of this block."""
    token, step = object(), on_main_thread()
    with postponed():
        _state.switching += step
        _state.live.add(token)
        try:
            yield
        finally:
            _state.switching -= step
            note_off(token)
            if step and not _state.switching and _state.owes_interrupt:
                _interrupt()


def end_if_output_closed() -> bool:
    """After a failed write: if nobody reads the output any more, end as after a signal."""
    if closed := outputs.discard_closed(pipes=True):
        _thread.interrupt_main(signal.SIGTERM)
    return closed


def _on_ending(number: int, _frame: FrameType | None) -> None:
    outputs.discard_closed(pipes=False)
    now_s = time.monotonic()
    if _state.live and _state.waiting_since_s is not None:
        if now_s > _state.waiting_since_s + PATIENCE_S:
            _interrupt()
        return
    # A closing terminal and its shell each send a signal. The second must not end the clean-up.
    if number != signal.SIGINT and now_s < _state.interrupted_s + _CLEAN_UP_S:
        return
    _state.waiting_since_s = now_s if _state.live else None
    if _state.switching:
        _state.owes_interrupt = True
    else:
        _interrupt()


def _interrupt() -> None:
    _state.owes_interrupt, _state.interrupted_s = False, time.monotonic()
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
    """Explain a long wait, and notice a closed terminal, which signals only its own session."""
    explained = None
    while not finished.wait(_WATCH_EVERY_S):
        since_s = _state.waiting_since_s
        if since_s is not None and since_s != explained:
            if time.monotonic() > since_s + _SILENT_WAIT_S:
                explained = since_s
                outputs.alarm(
                    f"Waiting for the transmitter to go off. After {PATIENCE_S:g} s, Ctrl-C "
                    "gives up."
                )
        elif has_terminal and outputs.discard_closed(pipes=False):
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
