"""Standard output and error can close or fill up. Neither may keep a transmitter on."""

import io
import logging
import os
import select
import stat
import sys
from collections.abc import Generator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress

_log = logging.getLogger(__name__)

OUTPUTS = _STDOUT, _STDERR = 1, 2
_discarded: set[int] = set()


def discard_closed(*, pipes: bool) -> bool:
    """Point each output whose terminal has closed, or with `pipes` whose reader, at nothing.

    Returns whether there was one. Writing to it would raise, in a child process too.
    """
    closed = [
        fd
        for fd, events in _events().items()
        if events & (select.POLLHUP | select.POLLERR)
        # `isatty` is false after a hang-up.
        and (pipes or stat.S_ISCHR(os.fstat(fd).st_mode))
    ]
    for fd in closed:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), fd)
        _discarded.add(fd)
    return bool(closed)


def are_full() -> bool:
    """Whether printing would block, as it does into a pager or after Ctrl-S."""
    return 0 in _events().values()


@contextmanager
def set_aside() -> Generator[None]:
    """Drop whatever Python code prints meanwhile."""
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        yield


def alarm(message: str) -> None:
    """Log an error. If nobody can read standard error, use standard output or the terminal."""
    lost = _discarded | {fd for fd, events in _events().items() if events != select.POLLOUT}
    if _STDERR not in lost:
        _log.error("%s", message)
        return
    with suppress(OSError):
        if _STDOUT in lost:
            left = os.open("/dev/tty", os.O_WRONLY | os.O_NONBLOCK)
        else:
            left = os.dup(_STDOUT)
        with open(left, "w", encoding="utf-8") as stream:
            print(message, file=stream)


def _events() -> dict[int, int]:
    """What `poll` says of each output. Windows has no such call."""
    if sys.platform == "win32":
        return {}
    poll = select.poll()
    for fd in OUTPUTS:
        poll.register(fd, select.POLLOUT)
    return dict.fromkeys(OUTPUTS, 0) | dict(poll.poll(0))
