"""ModelFree, on a link whose every chain and element has a phase of its own."""

import json
from types import SimpleNamespace

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, InputError, LcHpc, ModelFree, train
from support.arrays import HORN
from support.cli import in_process
from support.reference import ReferenceLink, random_paths

SMALL = ArraySpec(8, 2)


class Uncalibrated(ReferenceLink):
    """Adds an unknown offset to every code."""

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.offsets = [
            self.rng.integers(64, size=(s.chains, s.elements)) for s in (self.bs, self.ms)
        ]

    def truly(self, bs, ms):
        sides = zip((bs, ms), self.offsets, (self.bs, self.ms), strict=True)
        return [Codewords((c.codes + by) % 2**s.phase_bits, c.on) for c, by, s in sides]

    def sound(self, bs, ms):
        return super().sound(*self.truly(bs, ms))

    def rate(self, result):
        bs, ms = self.truly(result.bs, result.ms)
        return super().rate(type(result)(**vars(result) | {"bs": bs, "ms": ms}))


def share(streams, max_slots, trials, **options):
    rate = bound = 0
    for seed in range(trials):
        link = Uncalibrated(random_paths(np.random.default_rng(seed)), seed=seed, **options)
        result = train(link, streams, ModelFree(max_slots=max_slots))
        assert result.paths == () and link.slots <= (max_slots or np.inf) + 1
        rate, bound = rate + link.rate(result), bound + link.bound(streams)
    return rate / bound


@pytest.mark.slow
@pytest.mark.parametrize(
    ("readback", "streams", "max_slots", "least"),
    [("coherent", 3, 128, 0.97), ("per-slot", 3, 259, 0.96), ("power", 1, None, 0.92)],
)
def test_the_fraction_on_the_papers_arrays(readback, streams, max_slots, least):
    assert share(streams, max_slots, 20, readback=readback) > least


@pytest.mark.parametrize(
    ("bs", "ms", "readback", "streams"),
    [
        (SMALL, SMALL, "coherent", 2),
        (SMALL, SMALL, "per-slot", 2),
        (ArraySpec(8, 1), HORN, "power", 1),
        (HORN, ArraySpec(8, 2, wiring="blocks"), "per-slot", 1),
        (ArraySpec(6, 1, 2, can_disable=False), ArraySpec(5, 3), "coherent", 1),
    ],
)
def test_it_needs_no_calibration(bs, ms, readback, streams):
    assert share(streams, None, 4, bs=bs, ms=ms, readback=readback, snr_db=25) > 0.92


def test_too_few_slots_go_to_fewer_elements_and_it_says_so():
    assert share(1, 32, 4) > 0.7
    result = train(ReferenceLink([(0.3, 0.1, 1)]), 1, ModelFree(max_slots=32))
    assert result.warnings[0].kind == "few-slots" and "at least 64" in result.warnings[0]


def test_its_own_noise_does_not_pass_for_further_streams():
    link = ReferenceLink([(0.3, 0.1, 1)])
    result = train(link, 3, ModelFree())
    assert result.streams == 1 and "rank 1" in result.warnings[0]
    assert result.rate_bps_hz == pytest.approx(link.rate(result), abs=0.1)


@pytest.mark.parametrize("readback", ["coherent", "per-slot", "power"])
def test_with_no_signal_nothing_is_left_on(readback):
    result = train(ReferenceLink([], SMALL, SMALL, readback=readback), None, ModelFree())
    assert [warning.kind for warning in result.warnings] == ["no-signal"]
    assert result.streams == 0 and not result.bs.on.any()


def test_a_precoder_that_needs_paths_is_refused_before_anything_is_sent():
    link = ReferenceLink([(0.3, 0.1, 1)])
    with pytest.raises(InputError, match=r"LcHpc aims at paths.*Eigen"):
        train(link, 1, ModelFree(), LcHpc())
    assert link.slots == 0


def test_the_command_succeeds_with_no_paths_and_its_record_replays(tmp_path):
    flags = "--search model-free --elements 8 --chains 2 --via direct --seed 1 --json"
    ran = json.loads(in_process("run", *flags.split(), "--out", tmp_path / "run").stdout)
    again = json.loads(in_process("replay", tmp_path / "run", "--json").stdout)
    assert (ran["paths"], ran["streams"]) == ([], 2)
    assert again["rate_bps_hz"] == pytest.approx(ran["rate_bps_hz"])


def test_a_phase_that_drifts_on_a_link_declared_coherent_is_not_taken_on_trust():
    for truly, kinds in (("coherent", []), ("per-slot", ["misfit"])):
        link = ReferenceLink([(0.3, 0.1, 1)], readback=truly)
        declared = SimpleNamespace(**vars(link) | {"readback": "coherent"})
        declared.sound, declared.apply = link.sound, link.apply
        assert [warning.kind for warning in train(declared, 1, ModelFree()).warnings] == kinds
