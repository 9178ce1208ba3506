"""Updating at a pace, and waiting for a device that has gone."""

import time
from collections.abc import Iterator
from itertools import count

from ...controller.errors import BeamloopError, BenchError
from ...controller.results import Result
from ..bench.opening import Bench
from ..records.meter import Meter
from ..results.summary import Summary
from ..system.terminal import tell
from .history import History

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
_CAUSES_TOLD = 5
# Devices that answer, yet have never finished an update, are set up wrongly rather than away.
_FIRST_TRIES = 3


class _Gap:
    """From a failure until the next update that succeeds."""

    def __init__(self, cause: str, since_s: float) -> None:
        self.cause, self.since_s = cause, since_s
        self._pause_s = _FIRST_PAUSE_S
        self._told = {cause}
        tell(f"A gap begins. Waiting for the devices; Ctrl-C stops. The cause: {cause}")

    def reconnect(self, bench: Bench, history: History, wait_s: float, cause: str) -> None:
        while (waited_s := time.perf_counter() - self.since_s) < wait_s:
            history.wait(cause)
            if cause not in self._told and len(self._told) < _CAUSES_TOLD:
                self._told.add(cause)
                tell(f"Still waiting: {cause}")
            time.sleep(self._pause_s)
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            try:
                return bench.reconnect()
            except BeamloopError as error:
                cause = str(error)
        raise BenchError(f"Giving up after a gap of {waited_s:.1f} s (--wait-s). {cause}")


def updates(
    bench: Bench,
    meter: Meter,
    results: Iterator[Result],
    history: History,
    *,
    interval_s: float,
    wait_s: float,
) -> Iterator[Summary]:
    """Without end, each update's summary, failed or not. `history` is kept up to date.

    Updates start `interval_s` apart, or at once where one takes longer.
    """
    origin_s, gap, has_worked = time.perf_counter(), None, False
    for number in count():
        started_s = time.perf_counter()
        known: dict[str, object] = {"update": number, "time_s": started_s - origin_s}
        if gap:
            known["gap"] = {"seconds": started_s - gap.since_s, "cause": gap.cause}
        summary, result = meter.measure(results.__next__, **known)
        if result:
            history.add(summary, result)
            gap, has_worked = None, True
        yield summary
        if not has_worked and number + 1 == _FIRST_TRIES:
            raise BenchError(summary["error"])
        if cause := summary.get("error") or _rest(bench, until_s=started_s + interval_s):
            gap = gap or _Gap(cause, time.perf_counter() if result else started_s)
            gap.reconnect(bench, history, wait_s, cause)
        if bench.emulation:
            bench.emulation.advance()


def _rest(bench: Bench, *, until_s: float) -> str | None:
    """What went wrong meanwhile, if anything."""
    if bench.transmits_on_apply and (left_s := until_s - time.perf_counter()) > 0:
        try:
            bench.hold(left_s)
        except BenchError as error:
            return str(error)
    if (left_s := until_s - time.perf_counter()) > 0:
        time.sleep(left_s)
    return None
