"""One update of tracking, for people and for programs."""

from collections import Counter

from ...controller.wording import counted
from ..system.terminal import print_json, printable
from .paths import path_in_brief
from .series import Series, Spread
from .summary import Summary, heard

_WORDS = {"new": "path {} is new", "back": "path {} is back", "retrained": "retrained"}


def events_in_words(summary: Summary) -> list[tuple[str, str]]:
    """Each event's kind and its words. The end of a gap counts as one."""
    events = [
        (
            each["kind"],
            _WORDS.get(each["kind"], "path {} is {}").format(each["track_id"], each["kind"]),
        )
        for each in summary.get("events", ())
    ]
    if gap := summary.get("gap"):
        events.insert(0, ("gap", f"connected again after a gap of {gap['seconds']:.1f} s"))
    return events


def rate_in_words(summary: Summary) -> str:
    if not heard(summary):
        return "no signal"
    words = f"{summary['rate_bps_hz']:.2f} bit/s/Hz on {counted(summary['streams'], 'stream')}"
    if (bound := summary.get("bound_bps_hz")) and "true_rate_bps_hz" in summary:
        words += f" (in truth {summary['true_rate_bps_hz'] / bound:.0%} of the bound)"
    return words


class Updates:
    """Prints a line for each update, and keeps the totals. A failed one is only counted."""

    def __init__(self, *, as_json: bool, lines: bool = True) -> None:
        self._as_json, self._lines = as_json, lines
        self.series = Series(noun="update")
        self._events: Counter[str] = Counter()
        self._gaps_s = Spread()

    def add(self, summary: Summary) -> None:
        self.series.add(summary)
        if "error" in summary:
            return
        self._events.update(event["kind"] for event in summary["events"])
        if "gap" in summary:
            self._gaps_s.add(summary["gap"]["seconds"])
        if self._as_json:
            print_json(summary)
        elif self._lines:
            parts = [
                f"{rate_in_words(summary)}, {counted(summary['slots'], 'slot')}",
                *map(path_in_brief, summary["paths"][:1]),
                *(words for _, words in events_in_words(summary)),
            ]
            line = "; ".join(filter(None, parts))
            print(
                printable(f"{summary['update']:6} {summary['time_s']:9.3f} s  {line}"), flush=True
            )

    def close(self, heading: str) -> None:
        if self.series.count and not self._as_json:
            print()
            self.series.present(heading)
            if events := [f"{n:,} {kind}" for kind, n in sorted(self._events.items())]:
                print(printable(f"\nEvents: {', '.join(events)}."))
            if (gaps := self._gaps_s).count:
                print(f"{counted(gaps.count, 'gap')} with no devices, {gaps.total:.1f} s in all.")

    def raise_if_nothing_heard(self) -> None:
        if self.series.count == self.series.failed + self.series.no_signal:
            self.series.raise_if_failed()
