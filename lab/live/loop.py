"""Updating at a pace, and waiting for a device that has gone."""

import time
from collections.abc import Iterator
from itertools import count

from ...controller.errors import BeamloopError, BenchError
from ...controller.training import Result
from ..bench.opening import Bench
from ..records.meter import Meter
from ..results.summary import Summary
from ..system.terminal import tell

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0


class _Gap:
    """From a failure until the next update that succeeds."""

    def __init__(self, cause: str, since_s: float) -> None:
        self.cause, self.since_s = cause, since_s
        self._pause_s = _FIRST_PAUSE_S
        self._told = {cause}
        tell(f"A gap begins. Waiting for the devices; Ctrl-C stops. The cause: {cause}")

    def reconnect(self, bench: Bench, wait_s: float, cause: str) -> None:
        while (waited_s := time.perf_counter() - self.since_s) < wait_s:
            time.sleep(self._pause_s)
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            try:
                return bench.reconnect()
            except BeamloopError as error:
                cause = str(error)
                if cause not in self._told and len(self._told) < 5:
                    self._told.add(cause)
                    tell(f"Still waiting: {cause}")
        raise BenchError(f"Giving up after a gap of {waited_s:.1f} s (--wait-s). {cause}")


def updates(
    bench: Bench, meter: Meter, results: Iterator[Result], *, interval_s: float, wait_s: float
) -> Iterator[tuple[Summary, Result | None]]:
    """Without end, each update's summary and its result, which is None if it failed.

    Updates start `interval_s` apart, or at once where one takes longer.
    """
    origin_s, gap = time.perf_counter(), None
    for number in count():
        started_s = time.perf_counter()
        known: dict[str, object] = {"update": number, "time_s": started_s - origin_s}
        if gap:
            known["gap"] = {"seconds": started_s - gap.since_s, "cause": gap.cause}
        summary, result = meter.measure(results.__next__, **known)
        yield summary, result
        if cause := summary.get("error") or _rest(bench, until_s=started_s + interval_s):
            if result or not gap:  # a failed update only lengthens the gap before it
                gap = _Gap(cause, time.perf_counter() if result else started_s)
            gap.reconnect(bench, wait_s, cause)
        else:
            gap = None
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
