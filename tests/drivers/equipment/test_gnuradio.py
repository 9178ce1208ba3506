"""The receiver behind flowgraphs that the real GNU Radio runs."""

from contextlib import closing

import numpy as np
import pytest

from beamloop.controller import train
from beamloop.controller.errors import BenchError
from beamloop.drivers import connect
from beamloop.drivers.equipment import EquipmentDevice, GnuRadioReceiver, GnuRadioToneReceiver, Horn
from beamloop.emulator import Radio, emulate
from support.cli import beamloop
from support.needs import PROJECT
from support.streaming import (
    NOISE_ONLY,
    RATE_HZ,
    compile_example,
    error_power,
    flowgraph,
    random_beams,
    require_gnuradio,
    streaming_bench,
)

pytestmark = pytest.mark.gnuradio

PROGRAM = PROJECT / "tests" / "support" / "flowgraph.py"


@pytest.fixture(autouse=True)
def gnuradio():
    require_gnuradio()


@pytest.mark.slow
def test_the_example_flowgraph_trains_as_well_as_firmware(tmp_path):
    program = compile_example(tmp_path)
    # The routes meet different noise. It must not decide the outcome, so the SNR is high, and
    # seed 1, where two beams tie even so, is left out. benchmarks/gnuradio_share.py takes all.
    channels = [Radio(seed=seed).channel for seed in (0, 2, 3, 4)]
    snr_db = 40

    def share(link, radio):
        rates = []
        for radio.channel in channels:
            result = train(link, data_to_pilot_db=10 - snr_db)
            rates.append((radio.true_rate(result, 10 - snr_db), radio.bound(3, 10 - snr_db)))
        rate, bound = np.mean(rates, axis=0)
        return rate / bound

    radio = Radio(snr_db=snr_db)
    with emulate(radio) as served, connect(served.bs_url, served.ms_url) as link:
        firmware = share(link, radio)

    def through(sources):
        options = ("--samp-rate", RATE_HZ, "--offset-hz", 3100, "--delay-samples", 4000)
        return flowgraph(program, tmp_path, "--sources", ",".join(sources), *options)

    with streaming_bench(radio, through=through, max_delay_s=0.4) as bench:
        assert share(bench.link, radio) == pytest.approx(firmware, abs=0.05)
        assert bench.receiver.carrier_offset_hz == pytest.approx(3100, abs=5)
        assert bench.receiver.delay_s > 3000 / RATE_HZ


@pytest.mark.slow
@pytest.mark.parametrize(("sink", "tags"), [("pub", 0), ("push", 1)])
def test_chains_with_different_delays_are_aligned(tmp_path, sink, tags):
    def through(sources):
        options = ("--sink", sink, "--tags", tags, "--delays", "700,16001,4000")
        return flowgraph(PROGRAM, tmp_path, "--sources", ",".join(sources), *options)

    radio = Radio(seed=1, snr_db=25)
    with streaming_bench(radio, through=through, sink=sink, max_delay_s=0.4) as bench:
        assert error_power(bench.link, radio, *random_beams(radio, 5)).max() < NOISE_ONLY
        assert bench.receiver.delay_s > 14_000 / RATE_HZ


@pytest.mark.slow
@pytest.mark.parametrize(("sink", "tags", "vector"), [("pub", 1, 64), ("push", 0, 1)])
def test_a_file_source_loops_the_pilots(tmp_path, sink, tags, vector):
    beamloop("pilots", "--out", tmp_path, "--amplitude", 0.25)
    options = ("--sink", sink, "--tags", tags, "--delays", 77, "--rate", RATE_HZ)
    source = ("--sources", tmp_path / "chain2.sigmf-data", "--vector", vector)
    with flowgraph(PROGRAM, tmp_path, *source, *options, chains=1) as sinks:
        receiver = GnuRadioReceiver(
            sinks, sample_rate_hz=RATE_HZ, sink=sink, delay_s=0.05, timeout_s=20
        )
        with EquipmentDevice(Horn(), receiver):
            heard = [receiver.capture(3)[0] for _ in range(100)]
    assert np.abs(heard) == pytest.approx(np.tile([0, 0, 0.25], (100, 1)), abs=1e-3)
    assert receiver.gaps == 0


@pytest.mark.slow
def test_a_tone_keeps_its_phase_between_two_chains(tmp_path):
    file = tmp_path / "tone"
    (0.25 * np.exp(2j * np.pi * np.arange(4096) / 8)).astype(np.complex64).tofile(file)
    options = ("--sink", "pub", "--tags", 1, "--delays", "0,0", "--rate", RATE_HZ, "--vector", 16)
    with flowgraph(PROGRAM, tmp_path, "--sources", f"{file},{file}", *options, chains=2) as sinks:
        receiver = GnuRadioToneReceiver(sinks, sample_rate_hz=RATE_HZ, delay_s=0.01, timeout_s=20)
        with closing(receiver):
            first, second = np.transpose([receiver.capture(1)[:, 0] for _ in range(20)])
    assert receiver.offset_hz == pytest.approx((1 / 8 - 0.021) * RATE_HZ, abs=5)
    assert np.abs(first) == pytest.approx(0.25, abs=1e-3)
    assert second / first == pytest.approx(1j, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spoil", "tags", "cause"),
    [
        ("floats", 1, "items of 4 bytes"),
        ("floats", 0, "sink of floats|not whole complex64"),
        ("shorts", 1, "items of 4 bytes"),
        ("shorts", 0, "bytes of another type"),
        ("repeat", 1, r"at (2|2\.000\d+|1\.999\d+) samples a chip"),
    ],
)
def test_a_flowgraph_that_spoils_the_pilots_is_told_how(tmp_path, spoil, tags, cause):
    beamloop("pilots", "--out", tmp_path, "--amplitude", 0.25, "--chains", 1)
    options = ("--sink", "pub", "--tags", tags, "--delays", 0, "--rate", RATE_HZ)
    source = ("--sources", tmp_path / "chain0.sigmf-data", "--spoil", spoil)
    with flowgraph(PROGRAM, tmp_path, *source, *options, chains=1) as sinks:
        receiver = GnuRadioReceiver(sinks, sample_rate_hz=RATE_HZ, delay_s=0.05, timeout_s=2)
        with EquipmentDevice(Horn(), receiver), pytest.raises(BenchError, match=cause):
            for _ in range(10_000):
                receiver.capture(1)
