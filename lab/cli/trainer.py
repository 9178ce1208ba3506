"""Training on an open bench as the settings say, once or many times, with or without a record."""

import time
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ...controller.errors import BenchError
from ...controller.training import Result, checked_streams, train
from ...drivers import Cost
from ..bench.methods import make_precoder, make_search, method_name
from ..bench.opening import Bench
from ..records.log import RecordingError
from ..records.recording import RecordingLink
from ..results.series import presented_series, progress
from ..results.summary import Summary, present, summarize, summarize_failure
from ..system.terminal import tell

FAILURES_IN_A_ROW = 10


class Trainer:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._defaults = bench, bench.settings.defaults
        self._streams = checked_streams(bench, self._defaults.streams)
        self._search = make_search(self._defaults, bench)
        self._precoder = make_precoder(self._defaults, self._search)
        self._calibration = bench.load_calibration()
        self._seed = bench.emulation.seed if bench.emulation else None
        self._recorder: RecordingLink | None = None
        self._connecting_counted = Cost()  # so the first training tells the cost of connecting

    @contextmanager
    def recording(self, out: Path, repeat: int | None) -> Generator[None]:
        bench = self._bench
        with RecordingLink(
            bench,
            out,
            calibration=self._calibration,
            settings=bench.settings.model_dump(
                exclude=None if bench.emulation else {"emulator"}, exclude_none=True
            ),
            devices={role: asdict(device) for role, device in bench.devices.items()},
            seed=self._seed,
            repeat=repeat,
        ) as self._recorder:
            yield

    def run_once(self, *, as_json: bool) -> None:
        with self._bench.progress("Training"):
            summary = self._train()
        present(summary, self._heading(), as_json=as_json)

    def run_repeatedly(self, times: int, *, as_json: bool) -> None:
        failures_in_a_row = 0
        with (
            presented_series(self._heading(), as_json=as_json) as series,
            progress(series, times) as show_progress,
        ):
            for index in range(times):
                if index and self._bench.emulation:
                    self._bench.emulation.advance()
                summary = self._train()
                series.add(summary)
                if "error" in summary and series.failed == 1 and series.count < times:
                    tell(f"Training {index} failed: {summary['error']} Going on; Ctrl-C stops.")
                show_progress()
                failures_in_a_row = failures_in_a_row + 1 if "error" in summary else 0
                if failures_in_a_row == FAILURES_IN_A_ROW and series.count < times:
                    tell(f"Giving up after {FAILURES_IN_A_ROW} failures in a row.")
                    break

    def _heading(self) -> str:
        bench = self._bench
        heading = f"{method_name(self._search)} with {method_name(self._precoder)}"
        if bench.emulation:
            heading += f", emulated via {bench.settings.emulator.via}, seed {self._seed}"
        return heading

    def _train(self) -> Summary:
        """The summary of one training, failed or not."""
        bench, data_to_pilot_db = self._bench, self._defaults.data_to_pilot_db
        emulation = bench.emulation
        clipped_before = bench.clipped_slots
        observed: dict[str, Any] = {}
        cost_before, started_s = bench.cost, time.perf_counter()

        def observe(result: Result | None) -> dict[str, Any]:
            cost, connecting = (
                bench.cost - cost_before,
                bench.connecting_cost - self._connecting_counted,
            )
            # Unlike the link's own seconds, these include the controller's thinking.
            seconds = time.perf_counter() - started_s
            observed["cost"] = asdict(replace(cost, seconds=seconds))
            if connecting != Cost():
                observed["connecting_cost"] = asdict(connecting)
            observed["wire_bytes"] = (cost + connecting).wire_bytes
            observed["clipped_slots"] = bench.clipped_slots - clipped_before
            if emulation and bench.settings.emulator.channel:
                observed["step"] = emulation.step
            if emulation and result:
                observed["true_rate_bps_hz"] = emulation.radio.true_rate(result, data_to_pilot_db)
                observed["bound_bps_hz"] = emulation.radio.bound(self._streams, data_to_pilot_db)
            return observed

        plan = (self._streams, self._search, self._precoder, data_to_pilot_db)
        try:
            if self._recorder:
                truth = emulation.radio.channel if emulation else None
                result = self._recorder.train(*plan, truth=truth, observe=observe)
            else:
                result = train(bench, *plan, self._calibration)
                observe(result)
        except RecordingError:
            raise
        except BenchError as error:
            return summarize_failure(str(error), observed or observe(None))
        finally:
            self._connecting_counted = bench.connecting_cost
        return summarize(result, observed, self._seed, bs=bench.bs, ms=bench.ms)
