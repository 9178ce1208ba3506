import csv

import pytest

from beamloop.controller import InputError
from beamloop.lab.studies import load_study
from support.needs import PROJECT

STORED = PROJECT / "tests" / "fixtures" / "study-v1"


def test_a_version_1_study_opens_whole():
    with open(STORED / "quantization.csv", newline="", encoding="utf-8") as file:
        table = list(csv.DictReader(file))
    rows = load_study(STORED, "quantization")
    assert [(row.series, row.metric, row.samples) for row in rows] == [
        (line["series"], line["metric"], 3) for line in table
    ]
    for column in ("x", "value", "low95", "high95"):
        stored = [float(line[column]) for line in table]
        assert [getattr(row, column) for row in rows] == pytest.approx(stored, rel=1e-6)


def test_a_study_that_is_not_there_is_named():
    with pytest.raises(InputError, match=r"slots\.state\.json"):
        load_study(STORED, "slots")
