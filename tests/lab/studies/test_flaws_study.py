from collections import Counter

import pytest

from beamloop.lab.studies.flaws import STUDY
from beamloop.lab.studies.study import Trial


@pytest.mark.slow
def test_the_remedies_win_back_what_the_flaws_cost():
    rate, found = Counter(), Counter()
    for number in range(1, 41):
        for sample in STUDY.trial(Trial(number, seed=number)):
            case = sample.point.x, sample.point.series
            rate[case] += sample.value * (sample.metric == "share")
            found[case] += sample.value * (sample.metric == "success")
    perfect = rate["none", "HIBS, no remedy"]
    for flaw in (
        "any phase",
        "8 elements swapped",
        "drifting phase",
        "half-stale readback",
        "typical",
    ):
        assert rate[flaw, "HIBS, no remedy"] < 0.75 * perfect
        assert rate[flaw, "HIBS, remedy"] > 0.85 * perfect
    # A mirror costs no rate: it only makes every angle wrong.
    assert found["mirrored", "HIBS, no remedy"] == 0 < found["mirrored", "HIBS, remedy"]
