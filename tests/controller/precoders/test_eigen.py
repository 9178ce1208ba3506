"""Eigen, given paths by a user's own search, and by the others."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import (
    ArraySpec,
    Eigen,
    Hibs,
    LcHpc,
    Path,
    PowerOnly,
    Sounder,
    SpHpc,
    Sweep,
    train,
)
from beamloop.emulator import DirectLink, Radio
from support.arrays import HORN, Irregular
from support.reference import ReferenceLink, random_paths, weights


class Told:
    """A search that measures nothing and knows the truth at 10 dB."""

    def __init__(self, paths):
        self.paths = paths

    def find_paths(self, sounder, streams):
        aimed = np.sqrt(10 * sounder.bs.spec.elements * sounder.ms.spec.elements)
        return [Path(aod_cos=aod, aoa_cos=aoa, gain=aimed * gain) for aod, aoa, gain in self.paths]


def share(precoder, streams=3, count=4, search=None, **options):
    rate = bound = 0
    for seed in range(20):
        truth = random_paths(np.random.default_rng(seed), count)
        link = ReferenceLink(truth, seed=seed, **options)
        result = train(link, streams, search or Told(truth), precoder)
        assert np.linalg.norm(link.radiated(result)) == pytest.approx(1)
        rate, bound = rate + link.rate(result), bound + link.bound(streams)
    return rate / bound


def test_with_the_true_paths_it_nearly_reaches_the_bound():
    assert 0.99 < share(Eigen()) <= 1


def test_it_gathers_the_paths_beyond_the_streams():
    assert share(Eigen(), count=12) > max(0.97, share(LcHpc(), count=12) + 0.02)


def test_spare_chains_make_up_for_constant_amplitude():
    one, three = (
        share(Eigen(), 1, 9, bs=ArraySpec(chains=chains), ms=ArraySpec(1, 1)) for chains in (1, 3)
    )
    assert one < 0.98 and three > 0.99


@pytest.mark.slow
@pytest.mark.parametrize("search", [Hibs(), Sweep(oversampling=1)])
@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_after_other_searches_it_is_as_good_as_lc_hpc(search, readback):
    eigen, plain = (share(each, search=search, readback=readback) for each in (Eigen(), LcHpc()))
    assert eigen > plain - 0.01


def test_one_path_gives_one_stream_and_says_so():
    truth = [(0.3, -0.4, 1)]
    link = ReferenceLink(truth)
    result = train(link, 3, Told(truth), Eigen())
    assert result.streams == 1 and "Only 1 of the 3 paths" in result.warnings[0]
    assert link.rate(result) == pytest.approx(link.bound(3), abs=0.02)


def test_paths_that_share_a_direction_cost_a_stream_and_it_says_so():
    truth = [(0.3, -0.4, 0.7), (0.3, 0.5, 0.5j), (-0.6, 0.1, 0.5)]
    link = ReferenceLink(truth)
    result = train(link, 3, Told(truth), Eigen())
    assert result.streams == 2 and "rank 2" in result.warnings[0]
    assert link.rate(result) > 0.99 * link.bound(3)


def test_paths_given_with_no_gain_are_still_aimed_at():
    truth = [(0.3, -0.4, 0.7), (-0.6, 0.1, 0.5)]
    link = ReferenceLink(truth)
    result = train(link, 2, Told([(aod, aoa, 0) for aod, aoa, _ in truth]), Eigen())
    assert link.rate(result) > 0.99 * link.bound(2)


def test_on_power_alone_it_aims_one_chain_at_the_strongest_path():
    link = ReferenceLink([(0.3, -0.4, 0.9), (-0.6, 0.1, 0.4)], readback="power")
    result = train(link, 1, PowerOnly(), Eigen())
    assert result.bs.on.any(axis=-1).sum() == result.ms.on.any(axis=-1).sum() == 1
    assert link.rate(result) > 0.98 * link.bound(1)


@pytest.mark.parametrize(
    ("precoder", "streams", "least"),
    [
        (Eigen(), 3, 0.72),
        (Eigen(), 1, 0.98),
        (LcHpc(), 3, 0.65),
        (LcHpc(), 1, 0.97),
        (SpHpc(), 1, 0.97),
    ],
)
def test_every_sub_array_is_put_to_use(precoder, streams, least):
    spec = ArraySpec(32, 4, wiring="blocks")
    assert share(precoder, streams, bs=spec, ms=spec) > least


def test_what_a_wiring_allows_lies_between_what_is_reached_and_the_bound():
    spec = ArraySpec(16, 2, wiring="blocks")
    for seed in range(3):
        radio = Radio(bs=spec, ms=spec, seed=seed, snr_db=20)
        reached = radio.true_rate(train(DirectLink(radio), 2, Hibs(), Eigen()))
        assert reached < radio.wiring_bound(2) < 0.95 * radio.bound(2)
        assert radio.wiring_bound(1) == pytest.approx(radio.bound(1), abs=0.01)


def test_with_two_bits_it_picks_the_best_of_all_codewords():
    spec = ArraySpec(6, 1, 2, patterns=Irregular(3, 6).patterns())
    every = np.array(list(itertools.product([0, 1, 1j, -1, -1j], repeat=6))[1:])
    every /= np.linalg.norm(every, axis=1, keepdims=True)
    for row in range(5, 60, 6):
        link = ReferenceLink([], HORN, spec)
        link.h = 30 * spec.patterns.responses[row][:, None]
        result = train(link, 1, Told([(0, spec.patterns.cos[row], 1)]), Eigen())
        gain = np.abs(weights(result.ms, spec)[0] @ link.h).max()
        assert gain == pytest.approx(np.abs(every @ link.h).max(), rel=2e-3)


def test_known_paths_outweigh_one_noisy_baseband_slot():
    class Faint(Told):
        def find_paths(self, sounder, streams):
            paths = super().find_paths(sounder, streams)
            return [replace(path, gain=path.gain * 10 ** (-25 / 20)) for path in paths]

    rates = np.zeros(3)
    for seed in range(40):
        truth = random_paths(np.random.default_rng(seed))
        link = ReferenceLink(truth, snr_db=-15, seed=seed)
        sounder = Sounder(link)
        paths = sorted(Faint(truth).find_paths(sounder, 3), key=lambda path: -abs(path.gain))
        precodings = [each.precode(sounder, paths, 3, 0.0) for each in (Eigen(), LcHpc())]
        rates += *map(link.rate, precodings), link.bound(3)
        assert link.slots == 2
    eigen, plain = rates[:2] / rates[2]
    assert eigen > max(0.97, plain + 0.03)
