"""What slots buy: success and share for every search, and angle error beside its bound."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

from ...controller.arrays.geometry import Path, wrap
from ...controller.methods import Precoder, Search
from ...controller.model.bounds import cramer_rao_std_cos
from ...controller.precoders.eigen import Eigen
from ...controller.precoders.lc_hpc import LcHpc
from ...controller.precoders.sp_hpc import SpHpc
from ...controller.searches.adaptive import Adaptive
from ...controller.searches.hibs import Hibs
from ...controller.searches.power_only import PowerOnly
from ...controller.searches.sparse import Sparse
from ...controller.searches.sweep import Sweep
from ...controller.sounding.sounder import Sounder
from ...emulator.channels import Rays, random_channel
from ...emulator.radio import DEVICE_UNITS, Draw, Radio
from .cases import DATA_SNR_DB, PILOT_SNR_LABEL, quick_controller, quick_link, score
from .study import Panel, Point, Sample, Study, Trial

_STREAMS = 3
_GROUPS = {10: "Pilots at 10 dB", 0: "Pilots at 0 dB"}
_ADAPTIVE = "Adaptive + Eigen"
# Each curve's label and precoder, the setting that buys it more slots, and its searches.
_CURVES: list[tuple[str, Precoder, str, dict[int, Search]]] = [
    (_ADAPTIVE, Eigen(), "max_slots", {n: Adaptive(max_slots=n) for n in (4, 6, 9, 18, 800)}),
    ("HIBS + LC-HPC", LcHpc(), "start_layer", {n: Hibs(start_layer=n) for n in (2, 3)}),
    ("Sparse + SP-HPC", SpHpc(), "oversampling", {2: Sparse()}),
    ("Sweep + LC-HPC", LcHpc(), "oversampling", {k: Sweep(oversampling=k) for k in (1, 2)}),
    ("PowerOnly + LC-HPC", LcHpc(), "max_slots", {18: PowerOnly(max_slots=18)}),
]
_ANGLES = "Against pilot SNR"
_ANGLE_SNRS_DB = (0, 10, 20, 30)
_ANGLE_SEARCHES: dict[str, Search] = {
    _ADAPTIVE: Adaptive(max_slots=800),
    "HIBS + LC-HPC": Hibs(),
}
_BOUND = "Cramér–Rao bound for Adaptive's slots"


def _run_trial(trial: Trial) -> Iterator[Sample]:
    rays = random_channel(Draw.CHANNEL.rng(trial.seed))
    for snr_db, group in _GROUPS.items():
        data_to_pilot_db = DATA_SNR_DB - snr_db
        for label, precoder, parameter, searches in _CURVES:
            for setting, search in searches.items():
                radio = Radio(rays, snr_db=snr_db, seed=trial.seed)
                result = quick_controller(radio).train(_STREAMS, search, precoder, data_to_pilot_db)
                point = Point(label, parameter, setting, group)
                yield from score(point, radio, result, _STREAMS, data_to_pilot_db)
    for snr_db in _ANGLE_SNRS_DB:
        yield from _angle_errors(rays, snr_db, trial.seed)


def _angle_errors(rays: Rays, snr_db: float, seed: int) -> Iterator[Sample]:
    """Of the strongest path, both angles together.

    The bound speaks of small errors about a path that was found and can be told from the others.
    So a search that missed the path adds no error, and neither does a path with a close twin.
    """
    radio = partial(Radio, rays, snr_db=snr_db, seed=seed)
    spec = radio().bs
    aimed_gain = DEVICE_UNITS * spec.elements * 10 ** (snr_db / 20)
    truth = [
        Path(aod_cos=float(aod), aoa_cos=float(aoa), gain=complex(gain) * aimed_gain)
        for aod, aoa, gain in zip(rays.aod_cos, rays.aoa_cos, rays.gains, strict=True)
    ]
    strongest, *others = truth = sorted(truth, key=lambda path: -abs(path.gain))
    beam_width_cos = 2 / spec.elements
    if _nearest_cos(others, strongest) < beam_width_cos:
        return
    for label, search in _ANGLE_SEARCHES.items():
        sounder = Sounder(quick_link(radio()))
        error_cos = _nearest_cos(search.find_paths(sounder, _STREAMS), strongest)
        point = Point(label, "pilot_snr_db", snr_db, _ANGLES)
        yield point.mean("search_slots", sounder.slots)
        yield point.proportion("found", error_cos < beam_width_cos)
        if error_cos >= beam_width_cos:
            continue
        yield point.rms("error_cos", error_cos)
        if label == _ADAPTIVE:
            aod_std, aoa_std = cramer_rao_std_cos(
                sounder.observe(sounder.history, chain_noise=1e-9), truth
            )
            yield point._replace(series=_BOUND).rms("error_cos", math.hypot(aod_std[0], aoa_std[0]))


def _nearest_cos(paths: Sequence[Path], to: Path) -> float:
    distances = (
        math.hypot(wrap(path.aod_cos - to.aod_cos), wrap(path.aoa_cos - to.aoa_cos))
        for path in paths
    )
    return min(distances, default=math.inf)


def _panels(group: str) -> tuple[Panel, Panel]:
    panel = partial(
        Panel, group=group, x_metric="slots", x_label="Slots", log_x=True, y_range=(0, 1)
    )
    return (
        panel(metric="success", y_label="Strict success"),
        panel(metric="share", y_label="Share of the bound"),
    )


STUDY = Study(
    name="frontier",
    title=f"What slots buy: {_STREAMS} streams, 32 × 32 elements, 3 chains a side",
    trial=_run_trial,
    panels=(
        *_panels(_GROUPS[10]),
        Panel(
            group=_ANGLES,
            title="The strongest path",
            metric="error_cos",
            references=(_BOUND,),
            x_label=PILOT_SNR_LABEL,
            y_label="rms angle error (cosine)",
            log_y=True,
        ),
        *_panels(_GROUPS[0]),
        Panel(
            group=_ANGLES,
            title="Stopping when sure",
            metric="search_slots",
            x_label=PILOT_SNR_LABEL,
            y_label="Slots that the search took",
            y_range=(0, None),
        ),
    ),
)
