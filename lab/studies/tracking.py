"""Tracking against training afresh, on the same moving paths and with the same slots."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product

from ...controller.control import Controller
from ...controller.results import Result
from ...controller.searches.adaptive import Adaptive
from ...controller.searches.hibs import Hibs
from ...emulator.channels import random_channel
from ...emulator.motion import Drift
from ...emulator.radio import Draw, Radio
from .cases import quick_controller
from .study import Panel, Point, Sample, Study, Trial

_STREAMS, _UPDATES = 3, 60
_SPEEDS = (0.03, 0.1, 0.25, 0.5, 1.0)
_GROUPS = {False: "Drift", True: "Drift, blockage and new paths"}
_RETRAINING = {
    "Adaptive again, in the same slots": partial(Controller.train, search=Adaptive()),
    "HIBS again, in the same slots": partial(Controller.train, search=Hibs()),
}


def _run_trial(trial: Trial) -> Iterator[Sample]:
    rays = random_channel(Draw.CHANNEL.rng(trial.seed))
    for (events, group), speed in product(_GROUPS.items(), _SPEEDS):
        scene = Drift(rays, speed=speed, events=events, seed=trial.seed)
        radio = Radio(scene, seed=trial.seed)
        rate, bound, allowed = _run(radio, quick_controller(radio).track(_STREAMS).__next__)
        rows = {"track": (rate, bound, allowed)}
        for label, retrain in _RETRAINING.items():
            radio = Radio(scene, seed=trial.seed)
            rows[label] = _run(radio, partial(retrain, quick_controller(radio), _STREAMS), allowed)
        for label, (rate, bound, slots) in rows.items():
            point = Point(label, "speed", speed, group)
            yield point.ratio("share", rate, over=bound)
            yield point.mean("slots", slots)


def _run(
    radio: Radio, update: Callable[[], Result], allowed: float = float("inf")
) -> tuple[float, float, float]:
    """The mean rate, bound and slots. Beams are held while more than `allowed` have been spent."""
    rate = bound = slots = 0.0
    result = None
    for step in range(_UPDATES):
        # Spending half a training early evens out what is left over at the end.
        if result is None or slots + result.slots / 2 <= allowed * (step + 1):
            result = update()
            slots += result.slots
        rate, bound = rate + radio.true_rate(result), bound + radio.bound(_STREAMS)
        radio.advance()
    return rate / _UPDATES, bound / _UPDATES, slots / _UPDATES


_panel = partial(Panel, x_label="Top speed (beam widths an update)", log_x=True)
STUDY = Study(
    name="tracking",
    title=f"Keeping the link: {_STREAMS} streams, 32 × 32 elements, {_UPDATES} updates",
    trial=_run_trial,
    panels=tuple(
        _panel(group=group, metric=metric, y_label=label, y_range=(0, top))
        for metric, label, top in (
            ("share", "Share of the bound", 1),
            ("slots", "Slots an update", None),
        )
        for group in _GROUPS.values()
    ),
    columns=2,
    max_trials=40,  # each is 600 updates; by then a share's interval is as thin as its line
)
