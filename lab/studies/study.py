"""What a study is: code that runs one trial, and the panels that show the averages."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ...controller.errors import InputError

Statistic = Literal["mean", "proportion", "ratio", "rms"]


class Trial(NamedTuple):
    """One random draw. All its randomness comes from `seed`: `Radio(seed=trial.seed)`.

    Trial `number` has the same seed in every study, so every method meets the same channels.
    """

    number: int
    seed: int


class Sample(NamedTuple):
    """One trial's contribution to one row of the table. `Point` makes these."""

    point: "Point"
    metric: str
    statistic: Statistic
    value: float
    over: float = 1.0


class Point(NamedTuple):
    """A place on a curve: `series` with `parameter` set to `x`, in the panels of `group`."""

    series: str
    parameter: str
    x: float | str
    group: str = ""

    def mean(self, metric: str, value: float) -> Sample:
        return Sample(self, metric, "mean", value)

    def proportion(self, metric: str, happened: bool) -> Sample:
        return Sample(self, metric, "proportion", bool(happened))

    def ratio(self, metric: str, value: float, *, over: float) -> Sample:
        """The mean of `value` over the mean of `over`."""
        return Sample(self, metric, "ratio", value, over)

    def rms(self, metric: str, value: float) -> Sample:
        return Sample(self, metric, "rms", value * value)


@dataclass(frozen=True, kw_only=True)
class Panel:
    """One plot of `metric` for each series of `group`. Text for `x` gives a bar chart.

    `beside` maps further metrics, drawn dashed in their series' colour, to their legend entries.
    `references` are series drawn in black, such as a bound. With `x_metric`, each point stands
    at that metric's value rather than at its `x`. `y_label` always names the metric's axis.
    """

    metric: str
    x_label: str
    y_label: str
    group: str = ""
    title: str = ""
    beside: tuple[tuple[str, str], ...] = ()
    references: tuple[str, ...] = ()
    x_metric: str | None = None
    log_x: bool = False
    log_y: bool = False
    y_range: tuple[float, float | None] | None = None


@dataclass(frozen=True, kw_only=True)
class Study:
    """`trial` returns any number of samples; a metric that no panel shows is still tabulated.

    `max_trials` caps a study that gains nothing from more: 1 where nothing is random.
    `columns` is the number of panels in a row of the figure.

    >>> from beamloop.emulator import Radio
    >>> from beamloop.lab.studies import run_study
    >>> def bounds(trial):
    ...     for streams in (1, 2):
    ...         rate = Radio(seed=trial.seed).bound(streams)
    ...         yield Point("bound", "streams", streams).mean("rate", rate)
    >>> panel = Panel(metric="rate", x_label="Streams", y_label="Rate (bit/s/Hz)")
    >>> study = Study(name="bounds", title="The bound", trial=bounds, panels=(panel,))
    >>> one, two = run_study(study, trials=5)
    >>> one.samples, one.value < two.value
    (5, True)
    """

    name: str
    title: str
    trial: Callable[[Trial], Iterable[Sample]]
    panels: tuple[Panel, ...]
    columns: int = 3
    max_trials: int | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w.-]*", self.name):
            raise InputError(
                f"A study's name goes into file names, so it takes letters, digits and . _ - "
                f"only, not {self.name!r}."
            )
