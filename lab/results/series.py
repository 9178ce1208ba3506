"""Many trainings in figures, in constant memory."""

import json
import math
import re
import shutil
import tempfile
from collections import Counter
from collections.abc import Callable, Generator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO

from ...controller.errors import BenchError
from ...controller.notices import NO_KIND, kind_of
from ...controller.wording import counted
from ..system.progress import progress as progress_bar
from ..system.terminal import console, output, printable
from .summary import Summary, heard, show_costs, show_paths, show_table

_FIGURES = {
    "rate_bps_hz": "estimated rate, bit/s/Hz",
    "true_rate_bps_hz": "true rate",
    "bound_bps_hz": "bound",
    "wiring_bound_bps_hz": "best that the wiring allows",
    "streams": "streams",
    "slots": "slots",
    "wire_bytes": "bytes on the wire",
}
_DISTINCT_MESSAGES = 20
_NUMBER = re.compile(r"-?\d[\d.,]*")
_VARIES = " (The details vary.)"


@dataclass
class Spread:
    count: int = 0
    total: float = 0.0
    least: float = math.inf
    most: float = -math.inf

    def add(self, value: float) -> None:
        self.count, self.total = self.count + 1, self.total + value
        self.least, self.most = min(self.least, value), max(self.most, value)

    @property
    def mean(self) -> float:
        return self.total / self.count


class Series:
    """Running totals of summaries. With a `spool`, each is also kept there for `--json`."""

    def __init__(self, spool: IO[str] | None = None, *, noun: str = "training") -> None:
        self._spool, self.noun = spool, noun
        self.count = self.failed = self.no_signal = 0
        self.spreads = {name: Spread() for name in _FIGURES}
        self._kinds: Counter[str] = Counter()
        self._wordings: dict[str, str] = {}
        self._last: Summary = {}
        self._costs: dict[str, Summary] = {}
        self._last_index = 0
        self._last_error = ""

    def add(self, summary: Summary) -> None:
        if self._spool:
            self._spool.write(", " * bool(self.count) + json.dumps(summary))
        if "error" in summary:
            self.failed += 1
            self._last_error = summary["error"]
        else:
            self.no_signal += not heard(summary)
            self._last, self._last_index = summary, self.count
        self.count += 1
        for name in self.spreads.keys() & summary.keys():
            self.spreads[name].add(summary[name])
        for key, label in (("cost", f"all {self.noun}s"), ("connecting_cost", "connecting")):
            for name, amount in summary.get(key, {}).items():
                total = self._costs.setdefault(label, {})
                total[name] = total.get(name, 0) + amount
        for message in summary.get("warnings", [f"Failed: {self._last_error}"]):
            self._count_message(message)

    def _count_message(self, message: str) -> None:
        """Messages of one kind count as one. With no kind, so do those that differ in numbers."""
        kind = kind_of(message)
        if kind == NO_KIND:
            kind = _NUMBER.sub("", message)
        if kind not in self._kinds and len(self._kinds) >= _DISTINCT_MESSAGES:
            kind = message = "Further warnings or failures, of other kinds."
        self._kinds[kind] += 1
        first = self._wordings.setdefault(kind, message)
        if first != message and not first.endswith(_VARIES):
            self._wordings[kind] = first + _VARIES

    @property
    def messages(self) -> list[str]:
        """Warnings and failures with their counts, the most frequent first."""
        return [f"{n:,} × {self._wordings[kind]}" for kind, n in self._kinds.most_common()]

    @property
    def outcome(self) -> str:
        counts = ((self.no_signal, "with no signal"), (self.failed, "failed"))
        return counted(self.count, self.noun) + "".join(
            f", {count:,} {what}" for count, what in counts if count
        )

    def present(self, heading: str) -> None:
        if self._spool:
            self._print_json(self._spool)
        else:
            print(printable(heading), self.outcome, sep="\n", flush=True)
            self._show()

    def raise_if_failed(self) -> None:
        """Steps without signal are part of a trace; only all of them together are a failure."""
        if self.failed:
            raise BenchError(
                f"{self.failed:,} of {self.count:,} {self.noun}s failed. "
                f"The last: {self._last_error}"
            )
        if self.count and self.no_signal == self.count:
            raise BenchError(" ".join(self._last["warnings"]))

    def _print_json(self, spool: IO[str]) -> None:
        """The last result, as a single run prints it, then the totals and every training."""
        totals = {"count": self.count, "failed": self.failed, "no_signal": self.no_signal} | {
            name: {"mean": spread.mean, "min": spread.least, "max": spread.most}
            for name, spread in self.spreads.items()
            if spread.count
        }
        opening = json.dumps(self._last | {"repeat": totals}).removesuffix("}")
        output().write(f'{opening}, "trainings": [')
        spool.seek(0)
        shutil.copyfileobj(spool, output())
        print("]}", file=output(), flush=True)

    def _show(self) -> None:
        out = console()
        if self._last:
            rows: list[list[str]] = []
            for name, spread in self.spreads.items():
                if spread.count and (spread.most or name != "wire_bytes"):
                    places = 2 if name.endswith("_bps_hz") else 0
                    extremes = (f"{value:,.{places}f}" for value in (spread.least, spread.most))
                    rows.append([_FIGURES[name], f"{spread.mean:,.{places or 1}f}", *extremes])
            out.print()
            show_table(["", "mean", "least", "most"], rows)
        if self._costs:
            out.print()
            show_costs(self._costs)
        if self._last.get("paths"):
            out.print(f"\nThe last result, of {self.noun} {self._last_index}:")
            show_paths(self._last)
        if self.messages:
            out.print()
        for message in self.messages:
            out.print(printable(message), soft_wrap=True)


@contextmanager
def presented_series(heading: str, *, as_json: bool) -> Generator[Series]:
    """A series that is printed however the block ends: Ctrl-C loses no finished training."""
    with tempfile.TemporaryFile("w+", encoding="ascii") as spool:
        series = Series(spool if as_json else None)
        try:
            yield series
        finally:
            if series.count:
                series.present(heading)
    series.raise_if_failed()


@contextmanager
def series_progress(series: Series, total: int | None) -> Generator[Callable[[], None]]:
    """Gives a function to call after each training."""
    with progress_bar("Training", total) as show:
        yield lambda: show(series.count, series.outcome) if total else None
