"""What a bench knows of each training, and the controller does not."""

import time
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...controller.errors import BenchError
from ...controller.results import Result
from ...controller.sounding.calibration import Calibration
from ...drivers import Cost
from ...emulator.channels import Channel
from ..bench.opening import Bench
from ..results.summary import Summary, summarize, summarize_failure
from .log import RecordingError
from .recording import RecordingLink


class Meter:
    """Counts the cost of one training after another, and on the emulator scores them."""

    def __init__(self, bench: Bench, streams: int) -> None:
        self._bench, self._streams = bench, streams
        self._connecting_counted = Cost()  # so the first training tells the cost of connecting
        self._before = bench.cost, bench.connecting_cost, bench.clipped_slots, time.perf_counter()
        self._observed: dict[str, Any] = {}
        self._files_told = False

    def recorder(
        self, out: Path, calibration: Calibration | None, repeat: int | None
    ) -> RecordingLink:
        bench = self._bench
        return RecordingLink(
            bench,
            out,
            calibration=calibration,
            settings=bench.settings.model_dump(
                exclude=None if bench.emulation else {"emulator"}, exclude_none=True
            ),
            devices={role: asdict(device) for role, device in bench.devices.items()},
            seed=bench.seed,
            repeat=repeat,
            inspection=bench.inspection,
            watch=bench.booking,
        )

    def measure(
        self, train: Callable[[], Result], **known: object
    ) -> tuple[Summary, Result | None]:
        """Run `train`; give its summary, with `known` in it, and its result unless it failed."""
        bench = self._bench
        self._before = bench.cost, bench.connecting_cost, bench.clipped_slots, time.perf_counter()
        self._observed = known
        try:
            result = train()
        except RecordingError:
            raise
        except BenchError as error:
            return summarize_failure(str(error), self.observe(None)), None
        return summarize(result, self.observe(result), bench.seed, bs=bench.bs, ms=bench.ms), result

    def truth(self) -> Channel | None:
        return self._bench.emulation.radio.channel if self._bench.emulation else None

    def observe(self, result: Result | None) -> dict[str, Any]:
        """Asked again about the same training, as it is after a recorder, it says the same."""
        bench, emulation, observed = self._bench, self._bench.emulation, self._observed
        if "cost" in observed:
            return observed
        cost_before, connected, clipped_before, started_s = self._before
        cost = bench.cost - cost_before
        connecting = bench.connecting_cost - self._connecting_counted
        self._connecting_counted = bench.connecting_cost
        # Unlike the link's own seconds, these include the controller's thinking.
        seconds = time.perf_counter() - started_s - (bench.connecting_cost - connected).seconds
        observed["cost"] = asdict(replace(cost, seconds=max(seconds, 0.0)))
        if connecting != Cost():
            observed["connecting_cost"] = asdict(connecting)
        observed["wire_bytes"] = (cost + connecting).wire_bytes
        observed["clipped_slots"] = bench.clipped_slots - clipped_before
        if not self._files_told:
            files, self._files_told = bench.files_read, True
            observed |= {"files_read": files.accounts or None, "file_doubts": files.doubts or None}
        if emulation and bench.settings.emulator.channel:
            observed["step"] = emulation.step
        if emulation and result:
            data_to_pilot_db = bench.settings.defaults.data_to_pilot_db
            observed["true_rate_bps_hz"] = emulation.radio.true_rate(result, data_to_pilot_db)
            observed["bound_bps_hz"] = emulation.radio.bound(self._streams, data_to_pilot_db)
            if bench.bs.wiring or bench.ms.wiring:
                allowed = emulation.radio.wiring_bound(self._streams, data_to_pilot_db)
                observed["wiring_bound_bps_hz"] = max(allowed, observed["true_rate_bps_hz"])
        return observed
