"""The paper's two figures of achievable rate against data SNR, after a training at high SNR."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ...controller.arrays.spec import ArraySpec
from ...controller.methods import Precoder, Search
from ...controller.precoders.baseband import Precoding
from ...controller.precoders.lc_hpc import LcHpc
from ...controller.precoders.rates import water_fill
from ...controller.precoders.sp_hpc import SpHpc
from ...controller.searches.hibs import Hibs
from ...controller.searches.sparse import Sparse
from ...emulator.channels import random_channel
from ...emulator.radio import Draw, Radio
from .cases import STREAM_COUNTS, quick_controller, streams_label
from .study import Panel, Point, Sample, Study, Trial

# The paper takes its training sequence to be "long enough".
_PILOT_SNR_DB = 40.0
_DATA_SNRS_DB = (-30, -20, -10, 0, 10, 20)
_BOUND = "Bound"


class _Method(NamedTuple):
    search: Search
    precoder: Precoder
    chains: int | None  # None for one chain a stream


def backed_off(precoding: Precoding, backoff_db: float) -> Precoding:
    """What the same training gives at a lower data SNR, where only the water-filling differs."""
    full_power_snr = precoding.stream_snr / precoding.power * 10 ** (-backoff_db / 10)
    power = water_fill(full_power_snr)
    used = power > 0
    return replace(
        precoding,
        f_bb=precoding.f_bb[:, used],
        w_bb=precoding.w_bb[:, used],
        power=power[used],
        stream_snr=(power * full_power_snr)[used],
    )


def _rates(methods: Mapping[str, _Method], paths: int, trial: Trial) -> Iterator[Sample]:
    channel = random_channel(Draw.CHANNEL.rng(trial.seed), paths)
    radio_with = partial(Radio, channel, snr_db=_PILOT_SNR_DB, seed=trial.seed)
    top_db = max(_DATA_SNRS_DB)
    for streams in STREAM_COUNTS:
        group, radio = streams_label(streams), radio_with()
        bounds = {snr_db: radio.bound(streams, snr_db - _PILOT_SNR_DB) for snr_db in _DATA_SNRS_DB}
        for snr_db, bound in bounds.items():
            yield Point(_BOUND, "data_snr_db", snr_db, group).mean("rate_bps_hz", bound)
        for label, (search, precoder, chains) in methods.items():
            array = ArraySpec(chains=chains or streams)
            radio = radio_with(bs=array, ms=array)
            result = quick_controller(radio).train(
                streams, search, precoder, top_db - _PILOT_SNR_DB
            )
            for snr_db, bound in bounds.items():
                rate = radio.true_rate(backed_off(result, top_db - snr_db), snr_db - _PILOT_SNR_DB)
                point = Point(label, "data_snr_db", snr_db, group)
                yield point.mean("rate_bps_hz", rate)
                yield point.ratio("share", rate, over=bound)


def _study(name: str, title: str, methods: Mapping[str, _Method], *, paths: int) -> Study:
    panel = partial(Panel, x_label="Data SNR (dB)", references=(_BOUND,))
    groups = [streams_label(streams) for streams in STREAM_COUNTS]
    rates = partial(panel, metric="rate_bps_hz", y_label="Rate (bit/s/Hz)", y_range=(0, None))
    shares = partial(panel, metric="share", y_label="Share of the bound", y_range=(0, 1))
    return Study(
        name=name,
        title=title,
        trial=partial(_rates, methods, paths),
        panels=tuple(row(group=group) for row in (rates, shares) for group in groups),
    )


AGAINST_OVERSAMPLING = _study(
    "rate-k",
    "HIBS with LC-HPC against the over-sampling factor K",
    {f"K = {factor}": _Method(Hibs(oversampling=factor), LcHpc(), 3) for factor in (1, 2, 4)},
    paths=4,
)
AGAINST_SPARSE = _study(
    "rate-sparse",
    "HIBS with LC-HPC beside the sparse search with SP-HPC, 3 paths",
    {
        "LC-HPC, 1 chain a stream": _Method(Hibs(), LcHpc(), None),
        "SP-HPC, 1 chain a stream": _Method(Sparse(), SpHpc(), None),
        "SP-HPC, 4 chains": _Method(Sparse(), SpHpc(), 4),
        "SP-HPC, 8 chains": _Method(Sparse(), SpHpc(), 8),
    },
    paths=3,
)
