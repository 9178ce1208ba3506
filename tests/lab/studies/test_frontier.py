"""The frontier study's trial: every search is there, and the bound is one."""

from collections import defaultdict

import numpy as np

from beamloop.lab.studies.frontier import STUDY
from beamloop.lab.studies.study import Trial


def test_every_search_is_scored_and_adaptive_comes_close_to_the_bound():
    values = defaultdict(list)
    for number in range(6):
        for sample in STUDY.trial(Trial(number, seed=number)):
            values[sample.metric, sample.point.series.split()[0]].append(sample.value)
    for metric in ("success", "share", "slots"):
        searches = {series for measured, series in values if measured == metric}
        assert searches == {"Adaptive", "HIBS", "Sparse", "Sweep", "PowerOnly"}
    over_bound = np.divide(values["error_cos", "Adaptive"], values["error_cos", "Cramér–Rao"])
    assert 0.5 < over_bound.mean() < 2
    assert np.mean(values["error_cos", "HIBS"]) > 10 * np.mean(values["error_cos", "Adaptive"])
