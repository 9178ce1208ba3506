"""Training on the emulator and scoring the result: the trial that most studies are made of."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...controller.arrays.geometry import Path
from ...controller.arrays.spec import ArraySpec
from ...controller.control import Controller
from ...controller.errors import InputError
from ...controller.methods import Precoder, Search
from ...controller.results import Result
from ...controller.sounding.link import Readback
from ...controller.wording import counted
from ...emulator.channels import Channel, Rays, random_channel
from ...emulator.direct import DirectLink
from ...emulator.radio import DEVICE_UNITS, Draw, Radio
from ..bench.methods import takes
from ..results.scoring import paper_success, strict_success
from .study import Panel, Point, Sample, Study, Trial

DATA_SNR_DB = 10.0
STREAM_COUNTS = (1, 2, 3)
PILOT_SNR_LABEL = "Pilot SNR (dB)"


def quick_link(radio: Radio) -> DirectLink:
    """A link that is told the noise power, which saves measuring it for every training."""
    return DirectLink(radio, noise_power=DEVICE_UNITS**2)


def quick_controller(radio: Radio) -> Controller:
    """One that spends no slot on testing the bench, so a search is charged for its own alone."""
    return Controller(quick_link(radio), inspection="never")


def score(
    point: Point, radio: Radio, result: Result, streams: int, data_to_pilot_db: float
) -> Iterator[Sample]:
    """The usual metrics of one training. One that heard nothing is a failure with rate 0.

    >>> from beamloop.controller import train
    >>> radio = Radio(seed=1)
    >>> samples = score(Point("HIBS", "snr_db", 10), radio, train(DirectLink(radio)), 3, 0.0)
    >>> {sample.metric: sample.value for sample in samples}["slots"]
    31
    """
    if result.paths or not result.streams:  # a search that lists no paths has missed none
        yield from score_paths(point, radio, result.paths, streams)
    rate = radio.true_rate(result, data_to_pilot_db)
    yield point.mean("rate_bps_hz", rate)
    yield point.ratio("share", rate, over=radio.bound(streams, data_to_pilot_db))
    yield point.mean("slots", result.slots)


def score_paths(
    point: Point, radio: Radio, paths: Sequence[Path], streams: int
) -> Iterator[Sample]:
    """Success by both rules, where the channel has rays to compare with."""
    if isinstance(truth := radio.channel, Rays):
        for metric, rule in (("success", strict_success), ("paper_success", paper_success)):
            found = rule(paths, truth, streams, bs=radio.bs, ms=radio.ms)
            yield point.proportion(metric, found)


@dataclass(frozen=True, kw_only=True)
class Case:
    """One training in each trial, scored at `point`."""

    point: Point
    search: Search
    precoder: Precoder | None
    streams: int
    snr_db: float
    data_snr_db: float = DATA_SNR_DB
    bs: ArraySpec = ArraySpec()
    ms: ArraySpec = ArraySpec()
    readback: Readback | None = None


def run_cases(
    cases: Sequence[Case], draw_channel: Callable[[np.random.Generator], Channel], trial: Trial
) -> Iterator[Sample]:
    channel = draw_channel(Draw.CHANNEL.rng(trial.seed))
    for case in cases:
        radio = Radio(
            channel,
            bs=case.bs,
            ms=case.ms,
            snr_db=case.snr_db,
            seed=trial.seed,
            readback=case.readback,
        )
        data_to_pilot_db = case.data_snr_db - case.snr_db
        # State kept from one training to the next would make the table depend on the workers.
        search, precoder = deepcopy((case.search, case.precoder))
        result = quick_controller(radio).train(case.streams, search, precoder, data_to_pilot_db)
        yield from score(case.point, radio, result, case.streams, data_to_pilot_db)


def compare(
    methods: Mapping[str, Search | tuple[Search, Precoder]],
    *,
    name: str = "comparison",
    snr_db: float | Sequence[float] = (-10, 0, 10, 20, 30),
    data_snr_db: float = DATA_SNR_DB,
    streams: int = 3,
    bs: ArraySpec = ArraySpec(),
    ms: ArraySpec = ArraySpec(),
    channel: Callable[[np.random.Generator], Channel] = random_channel,
    readback: Readback | None = None,
) -> Study:
    """A study of labelled searches against pilot SNR. A search alone gets its usual precoder.

    `channel` draws one channel from a random generator; the default is the paper's. One that
    takes `bs` and `ms` is given the arrays, so that its paths lie in their view. The arrays may
    be of any kind, and `readback` is as for `Radio`.

    >>> from beamloop.controller import Adaptive, Hibs
    >>> from beamloop.lab.studies import run_study
    >>> study = compare({"HIBS": Hibs(), "adaptive": Adaptive()}, snr_db=20)
    >>> rows = run_study(study, trials=2)
    >>> slots = {row.series: row.value for row in rows if row.metric == "slots"}
    >>> slots["adaptive"] < slots["HIBS"]
    True
    """
    if not isinstance(methods, Mapping) or not methods:  # pyright: ignore[reportUnnecessaryIsInstance]
        raise InputError(f'Give the methods with labels, as {{"HIBS": Hibs()}}, not {methods!r}.')
    levels_db = dict.fromkeys(map(float, np.ravel(snr_db)))
    if not levels_db:
        raise InputError("snr_db is empty. Give at least one pilot SNR.")
    if takes(channel, "bs") and takes(channel, "ms"):
        channel = partial(channel, **{"bs": bs, "ms": ms} | getattr(channel, "keywords", {}))
    cases = tuple(
        Case(
            point=Point(str(label), "pilot_snr_db", level_db),
            search=method[0] if isinstance(method, tuple) else method,
            precoder=method[1] if isinstance(method, tuple) else None,
            streams=streams,
            snr_db=level_db,
            data_snr_db=data_snr_db,
            bs=bs,
            ms=ms,
            readback=readback,
        )
        for label, method in methods.items()
        for level_db in levels_db
    )
    panel = partial(Panel, x_label=PILOT_SNR_LABEL)
    return Study(
        name=name,
        title=f"{streams_label(streams)}, {bs.elements} × {ms.elements} elements",
        trial=partial(run_cases, cases, channel),
        panels=(
            panel(metric="success", y_label="Strict success", y_range=(0, 1)),
            panel(metric="share", y_label="Share of the bound", y_range=(0, 1)),
            panel(metric="slots", y_label="Slots", y_range=(0, None)),
        ),
    )


def streams_label(streams: int) -> str:
    return counted(streams, "stream")
