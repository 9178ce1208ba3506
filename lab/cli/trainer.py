"""Training on an open bench as the settings say, once or many times, with or without a record."""

from collections.abc import Generator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from ...controller.methods import checked_streams
from ..bench.methods import make_precoder, make_search, method_name
from ..bench.opening import Bench
from ..records.meter import Meter
from ..records.recording import RecordingLink
from ..results.series import presented_series, series_progress
from ..results.summary import Summary, present
from ..system.terminal import tell

FAILURES_IN_A_ROW = 10


class Trainer:
    def __init__(self, bench: Bench) -> None:
        self._bench, self._defaults = bench, bench.settings.defaults
        self._streams = checked_streams(bench, self._defaults.streams)
        self._search = make_search(self._defaults, bench)
        self._precoder = make_precoder(self._defaults, self._search, bench)
        self._calibration = bench.load_calibration()
        self._controller = bench.controller(self._calibration)
        self._meter = Meter(bench, self._streams)
        self._recorder: RecordingLink | None = None

    @contextmanager
    def recording(self, out: Path, repeat: int | None) -> Generator[None]:
        with self._meter.recorder(out, self._calibration, repeat) as self._recorder:
            yield

    def run_once(self, *, as_json: bool) -> None:
        with self._bench.progress("Training"):
            summary = self._train()
        present(summary, self._heading(), as_json=as_json)

    def run_repeatedly(self, times: int, *, as_json: bool) -> None:
        failures_in_a_row = 0
        with (
            presented_series(self._heading(), as_json=as_json) as series,
            series_progress(series, times) as show_progress,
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
        return self._bench.heading(
            f"{method_name(self._search)} with {method_name(self._precoder)}"
        )

    def _train(self) -> Summary:
        """The summary of one training, failed or not."""
        meter, recorder = self._meter, self._recorder
        plan = (self._streams, self._search, self._precoder, self._defaults.data_to_pilot_db)
        if recorder:
            run = partial(recorder.train, *plan, truth=meter.truth(), observe=meter.observe)
        else:
            run = partial(self._controller.train, *plan)
        return meter.measure(run)[0]
