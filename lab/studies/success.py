"""The paper's three figures of success against pilot SNR: 32 × 32 elements, four paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from ...controller.arrays.geometry import Path
from ...controller.arrays.spec import ArraySpec
from ...controller.methods import Search
from ...controller.searches.hibs import Hibs
from ...controller.searches.sparse import Sparse
from ...controller.sounding.sounder import Sounder
from ...emulator.radio import Radio
from .cases import PILOT_SNR_LABEL, STREAM_COUNTS, quick_controller, score_paths, streams_label
from .study import Panel, Point, Sample, Study, Trial

_PILOT_SNRS_DB = (-10, -5, 0, 5, 10, 20, 30)
_RULES = {"success": "Strict success", "paper_success": "Success by the paper's rule"}

# By label: a search, and the chains that each side has.
Methods = Mapping[str, tuple[Search, int]]


@dataclass
class _InOrderFound:
    """Keeps a search's paths in the order in which it found them, which `train` does not."""

    search: Search
    paths: Sequence[Path] = ()

    def find_paths(self, sounder: Sounder, streams: int) -> Sequence[Path]:
        self.paths = self.search.find_paths(sounder, streams)
        return self.paths


def _found(search: Search, radio: Radio) -> Iterator[Sequence[Path]]:
    """The paths for one stream, for two and so on. There are none where nothing was heard."""
    counts = STREAM_COUNTS[: radio.bs.chains]
    if isinstance(search, Hibs):
        # HIBS for fewer streams is the same search stopped sooner, so one training serves all.
        recorder = _InOrderFound(search)
        heard = quick_controller(radio).train(counts[-1], recorder).paths
        yield from (recorder.paths[:streams] if heard else () for streams in counts)
    else:
        yield from (quick_controller(radio).train(streams, search).paths for streams in counts)


def _successes(methods: Methods, snrs_db: Sequence[float], trial: Trial) -> Iterator[Sample]:
    for label, (search, chains) in methods.items():
        array = ArraySpec(chains=chains)
        for snr_db in snrs_db:
            radio = Radio(bs=array, ms=array, snr_db=snr_db, seed=trial.seed)
            for streams, paths in enumerate(_found(search, radio), start=1):
                point = Point(label, "pilot_snr_db", snr_db, streams_label(streams))
                yield from score_paths(point, radio, paths, streams)


def _study(name: str, title: str, methods: Methods, snrs_db: Sequence[float]) -> Study:
    return Study(
        name=name,
        title=title,
        trial=partial(_successes, methods, snrs_db),
        panels=tuple(
            Panel(
                group=streams_label(streams),
                metric=metric,
                x_label=PILOT_SNR_LABEL,
                y_label=label,
                y_range=(0, 1),
            )
            for metric, label in _RULES.items()
            for streams in STREAM_COUNTS
        ),
    )


AGAINST_OVERSAMPLING = _study(
    "success-k",
    "HIBS against the over-sampling factor K",
    {f"K = {factor}": (Hibs(oversampling=factor), 3) for factor in (1, 2, 4)},
    _PILOT_SNRS_DB,
)
AGAINST_START_LAYER = _study(
    "success-layer",
    "HIBS against the layer that it starts from",
    {f"Layer {layer}": (Hibs(start_layer=layer), 3) for layer in (1, 2, 3)},
    _PILOT_SNRS_DB,
)
# The caption has 3 chains, and the text also speaks of 1 and of 4.
AGAINST_SPARSE = _study(
    "success-sparse",
    "HIBS beside the sparse search",
    {
        "HIBS, 3 chains": (Hibs(), 3),
        "Sparse, 3 chains": (Sparse(), 3),
        "Sparse, 4 chains": (Sparse(), 4),
        "HIBS, 1 chain": (Hibs(), 1),
        "Sparse, 1 chain": (Sparse(), 1),
    },
    (-10, 0, 10, 30),
)
