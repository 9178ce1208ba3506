"""What coarse phase shifters cost HIBS and LC-HPC. The paper assumes exact phases."""

from functools import partial

from ...controller.arrays.spec import ArraySpec
from ...controller.precoders.lc_hpc import LcHpc
from ...controller.searches.hibs import Hibs
from ...emulator.channels import random_channel
from .cases import STREAM_COUNTS, Case, run_cases, streams_label
from .study import Panel, Point, Study

_PILOT_SNR_DB = 20
_CASES = tuple(
    Case(
        point=Point(streams_label(streams), "phase_bits", bits),
        search=Hibs(),
        precoder=LcHpc(),
        streams=streams,
        snr_db=_PILOT_SNR_DB,
        bs=ArraySpec(phase_bits=bits),
        ms=ArraySpec(phase_bits=bits),
    )
    for streams in STREAM_COUNTS
    for bits in range(1, 7)
)
_panel = partial(Panel, x_label="Phase bits", y_range=(0, 1))

STUDY = Study(
    name="quantization",
    title=f"HIBS with LC-HPC against phase resolution, {_PILOT_SNR_DB} dB pilots",
    trial=partial(run_cases, _CASES, random_channel),
    panels=(
        _panel(
            metric="success",
            beside=(("paper_success", "By the paper's rule"),),
            y_label="Strict success",
        ),
        _panel(metric="share", y_label="Share of the bound"),
    ),
)
