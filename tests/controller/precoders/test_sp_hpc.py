"""SP-HPC alone, and the baselines in every pairing and on awkward arrays."""

from dataclasses import dataclass

import numpy as np
import pytest

from beamloop.controller import (
    ArraySpec,
    Calibration,
    Hibs,
    LcHpc,
    Path,
    Sparse,
    SpHpc,
    Sweep,
    train,
)
from beamloop.emulator import ArrayFlaws, DirectLink, Flaws, Radio, Rays
from support.reference import ReferenceLink, random_paths

PATHS = [(0.31, -0.52, 0.8), (-0.64, 0.17, 0.5j), (0.88, 0.71, -0.3)]
each_baseline = pytest.mark.parametrize("search", [Sweep(), Sparse()], ids=["sweep", "sparse"])


@dataclass
class Told:
    paths: list

    def find_paths(self, sounder, streams):
        return [Path(aod_cos=aod, aoa_cos=aoa, gain=1e3 * gain) for aod, aoa, gain in self.paths]


@pytest.mark.parametrize("streams", [1, 2, 3])
def test_given_the_true_paths_it_reaches_the_bound_at_unit_power(streams):
    rng, spec = np.random.default_rng(streams), ArraySpec(chains=6)
    for _ in range(10):
        paths = random_paths(rng)
        link = ReferenceLink(paths, spec, spec, snr_db=30)
        result = train(link, streams, Told(paths), SpHpc(), -20)
        assert link.rate(result, -20) > 0.985 * link.bound(streams, -20)
        assert np.linalg.norm(link.radiated(result)) == pytest.approx(1)


def test_spare_chains_collect_paths_that_lc_hpc_leaves():
    # Three equal paths leave in one direction, so one stream can carry them all: 4.8 dB more.
    paths = [(0.3, aoa, 0.5) for aoa in (-0.5, 0.0, 0.5)]
    link = ReferenceLink(paths, snr_db=20)
    low, high = (link.rate(train(link, 1, Told(paths), one)) for one in (LcHpc(), SpHpc()))
    assert high - low == pytest.approx(np.log2(3), abs=0.05)


@pytest.mark.parametrize(
    ("paths", "reason"), [(PATHS[:1], "Only 1 of the 2"), ([PATHS[0], (0.31, 0.4, 0.5)], "rank 1")]
)
def test_a_channel_of_rank_one_gives_one_stream_and_says_why(paths, reason):
    result = train(ReferenceLink(paths, snr_db=20), 2, Told(paths), SpHpc(), 20)
    assert result.streams == 1
    assert reason in result.warnings[0]


@pytest.mark.parametrize("search", [Hibs(), Sweep()], ids=["hibs", "sweep"])
def test_uses_one_chain_where_there_is_no_phase(search):
    link = ReferenceLink(PATHS, snr_db=20, readback="power")
    result = train(link, 1, search, SpHpc())
    assert result.bs.on.any(axis=-1).sum() == 1
    assert link.rate(result) > 0.9 * link.bound(1)


@each_baseline
@pytest.mark.parametrize("precoder", [LcHpc(), SpHpc()], ids=["lc", "sp"])
@pytest.mark.parametrize(
    ("bs", "ms", "streams"),
    [
        (ArraySpec(64, 8), ArraySpec(16, 6), 3),
        (ArraySpec(12, 6, can_disable=False), ArraySpec(24, 8, can_disable=False), 2),
        (ArraySpec(16, 8, phase_bits=3), ArraySpec(1, 1), 1),
        (ArraySpec(2, 4), ArraySpec(3, 4), 1),
    ],
    ids=["unequal", "no switches", "one element", "more chains than elements"],
)
def test_awkward_arrays(search, precoder, bs, ms, streams):
    link = ReferenceLink(PATHS, bs, ms, snr_db=30)
    result = train(link, streams, search, precoder)
    assert link.rate(result) > 0.85 * link.bound(streams)
    assert np.linalg.norm(link.radiated(result)) == pytest.approx(1)


@each_baseline
def test_silence_gives_no_paths(search):
    result = train(ReferenceLink([]), 3, search, SpHpc())
    assert (result.paths, result.streams) == ((), 0)


@pytest.mark.slow
@each_baseline
def test_the_calibration_is_used(search):
    wild = ArrayFlaws(phase_error_deg=180, gain_error_db=1, dead=(5,))
    aod, aoa, gains = zip(*PATHS, strict=True)
    rays, spec = Rays(aod_cos=aod, aoa_cos=aoa, gains=gains), ArraySpec(chains=6)
    radio = Radio(rays, bs=spec, ms=spec, snr_db=20, flaws=Flaws(bs=wild, ms=wild))
    known = Calibration(bs_response=radio.true_bs.response, ms_response=radio.true_ms.response)
    without, using = (
        radio.true_rate(train(DirectLink(radio), 3, search, SpHpc(), calibration=calibration))
        for calibration in (None, known)
    )
    assert without < 0.8 * radio.bound(3) < 0.95 * radio.bound(3) < using


def test_follows_a_search_that_gives_angles_only():
    link = ReferenceLink(PATHS, snr_db=20)
    result = train(link, 3, Told([(aod, aoa, 0) for aod, aoa, _ in PATHS]), SpHpc())
    assert link.rate(result) > 0.95 * link.bound(3)
