"""The frontier study's trial: every search is there, and the bound is one."""

from collections import defaultdict

import numpy as np
import pytest

from beamloop.lab.studies.frontier import STUDY
from beamloop.lab.studies.study import Trial


def sampled(trials):
    values = defaultdict(list)
    for number in range(trials):
        for sample in STUDY.trial(Trial(number, seed=number)):
            values[sample.metric, sample.point.series.split()[0]].append(sample.value)
    return values


@pytest.mark.slow
def test_every_search_is_scored():
    values = sampled(1)
    for metric in ("success", "share", "slots"):
        searches = {series for measured, series in values if measured == metric}
        assert searches == {"Adaptive", "HIBS", "Sparse", "Sweep", "PowerOnly"}


@pytest.mark.slow
def test_adaptive_comes_close_to_the_bound():
    values = sampled(30)
    over_bound = np.divide(values["error_cos", "Adaptive"], values["error_cos", "Cramér–Rao"])
    assert 0.5 < over_bound.mean() < 2
    assert np.mean(values["error_cos", "HIBS"]) > 10 * np.mean(values["error_cos", "Adaptive"])
