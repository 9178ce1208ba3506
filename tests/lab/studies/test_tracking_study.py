"""The tracking study's trial."""

import numpy as np
import pytest

from beamloop.lab.studies import named_study
from beamloop.lab.studies.study import Trial


@pytest.mark.slow
def test_tracking_beats_training_afresh_in_the_same_slots():
    values = {}
    for sample in named_study("tracking").trial(Trial(0, seed=0)):
        key = sample.metric, sample.point.series.split()[0]
        values.setdefault(key, []).append(sample.value / sample.over)
    for search in ("Adaptive", "HIBS"):
        assert np.allclose(values["slots", search], values["slots", "track"], atol=0.5)
        assert np.mean(values["share", "track"]) > np.mean(values["share", search]) + 0.02
