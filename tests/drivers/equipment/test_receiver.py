"""The streaming receiver against the emulator's IQ, over loopback ZMQ.

Random beams make every slot differ from the last, so one stale sample in a hundred, a wrong
lag or a misaligned chain puts a slot's error far above the noise.
"""

import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import zmq

from beamloop.controller import ArraySpec, Codewords, train
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers.equipment import EquipmentDevice, GnuRadioReceiver, Horn
from beamloop.emulator import Flaws, Radio
from support.streaming import NOISE_ONLY, error_power, random_beams, streaming_bench

OFFSET = Flaws(carrier_offset_hz=-7300)


def errors(bench, radio, slots=4):
    return error_power(bench.link, radio, *random_beams(radio, slots))


@pytest.mark.slow
@pytest.mark.parametrize(("sink", "tags"), [("pub", True), ("push", False)])
def test_slots_are_fresh_through_a_delay_an_offset_and_lost_samples(sink, tags, caplog):
    radio = Radio(seed=1, snr_db=25, flaws=OFFSET)
    with streaming_bench(radio, stream={"sink": sink, "tags": tags, "delay_s": 0.05}) as bench:
        receiver = bench.receiver
        assert bench.link.readback == "per-slot" and receiver.delay_s is None
        assert errors(bench, radio).max() < NOISE_ONLY
        assert 0.045 < receiver.delay_s < 0.15
        assert receiver.carrier_offset_hz == pytest.approx(-7300, abs=5)
        assert (receiver.gaps, bench.link.clipped_slots) == (0, 0)
        for chain in (None, 1):
            gaps = receiver.gaps
            bench.iq.lose(1001, chain)
            assert errors(bench, radio, 2).max() < NOISE_ONLY
            assert receiver.gaps > gaps
    assert ("samples were lost" if not tags else "dropped samples") in caplog.text


def test_a_stated_delay_is_believed_even_when_too_short():
    radio = Radio(seed=1, snr_db=25, ms=ArraySpec(chains=1))
    with streaming_bench(radio, stream={"delay_s": 0.06}, delay_s=0.1) as bench:
        assert errors(bench, radio, 3).max() < 2 * NOISE_ONLY
        assert bench.receiver.delay_s == pytest.approx(0.1)
    with streaming_bench(radio, stream={"delay_s": 10.0}, delay_s=0.0) as bench:
        heard = bench.link.sound(*random_beams(radio, 1))
        assert np.abs(heard).max() ** 2 < 20 * bench.link.noise_power  # still the silence


@pytest.mark.slow
def test_a_delay_beyond_the_bound_is_an_error():
    radio = Radio(seed=1, snr_db=25, ms=ArraySpec(chains=1))
    bs, ms = random_beams(radio, 1)
    with streaming_bench(radio, stream={"delay_s": 0.12}, max_delay_s=0.02) as bench:
        bench.link.apply(bs, ms)
        time.sleep(0.15)
        with pytest.raises(BenchError, match=r"within max_delay_s = 0\.02 s"):
            bench.link.sound(bs, ms)


@contextmanager
def stalling(addresses, stall):
    """A relay that holds everything back while `stall` is set, as a starved flowgraph does."""
    context, stop = zmq.Context(), threading.Event()
    source, sink = context.socket(zmq.PULL), context.socket(zmq.PUSH)
    source.connect(addresses[0])
    sink.bind("tcp://127.0.0.1:0")
    address = sink.getsockopt_string(zmq.LAST_ENDPOINT)

    sink.sndtimeo = 20

    def pass_on():
        """With no timeout, a PUSH socket waits for ever once the receiver has gone."""
        message = source.recv()
        while not stop.is_set():
            with suppress(zmq.Again):
                return sink.send(message)
        return None

    def relay():
        while not stop.is_set():
            if stall.is_set():
                stall.clear()
                for _ in range(40):  # Old samples trickle out, so the stream seems alive.
                    time.sleep(0.01)
                    pass_on()
            elif source.poll(20):
                pass_on()

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield [address]
    finally:
        stop.set()
        thread.join()
        context.destroy(linger=0)


@pytest.mark.slow
def test_a_backlog_is_waited_out():
    radio, stall = Radio(seed=2, snr_db=25, ms=ArraySpec(chains=1)), threading.Event()
    with streaming_bench(
        radio, stream={"sink": "push", "tags": False}, through=lambda at: stalling(at, stall)
    ) as bench:
        errors(bench, radio, 1)
        stall.set()
        assert errors(bench, radio, 8).max() < 2 * NOISE_ONLY


def test_weak_slots_keep_the_timing_of_a_faint_first_one():
    radio = Radio(seed=3, snr_db=0, flaws=OFFSET)
    bs, ms = random_beams(radio, 400)
    snr = (np.abs(radio.response(bs, ms)) ** 2).sum(axis=2).max(axis=1)
    faint = np.abs(snr - 3).argmin()  # 0 dB in each correlation of the best chain
    with streaming_bench(radio, periods=16) as bench:
        bench.link.sound(bs[faint : faint + 1], ms[faint : faint + 1])
        assert bench.receiver.carrier_offset_hz == pytest.approx(-7300, abs=20)
        # These are too weak to lock on. Sixteen periods lift them just above the noise, whose
        # power is all that a wrong timing would leave.
        weak = np.argsort(snr)[:12]
        heard = bench.link.sound(*(Codewords(x.codes[weak], x.on[weak]) for x in (bs, ms)))
        signal = 16 * (np.abs(radio.response(bs, ms)[weak]) ** 2).mean()
        assert signal > 1.5
        power = (np.abs(heard) ** 2).mean() / bench.link.noise_power
        assert power == pytest.approx(1 + signal, rel=0.4)


@pytest.mark.parametrize("tags", [True, False])
def test_chains_that_share_no_noise_are_aligned_all_the_same(tags, monkeypatch):
    monkeypatch.setattr("beamloop.emulator.iq_samples._CONVERTER_NOISE", 1e5)
    radio = Radio(seed=1, snr_db=85, flaws=OFFSET)
    with streaming_bench(radio, stream={"tags": tags}) as bench:
        bench.iq.lose(1001, 1)
        bs, ms = random_beams(radio, 2)
        heard, truth = bench.link.sound(bs, ms), radio.response(bs, ms)
    # A chain that is whole periods out would be turned by the carrier offset.
    turns = (heard * truth.conj()).sum(axis=2)
    assert np.abs(np.angle(turns / turns[:, :1], deg=True)).max() < 3


def test_coherence_is_declared_only_where_it_is_true():
    radio = Radio(seed=4, snr_db=25)
    with streaming_bench(radio, shared_reference=True) as bench:
        assert bench.link.readback == "coherent"
        assert errors(bench, radio).max() < NOISE_ONLY
    radio = Radio(seed=4, snr_db=25, ms=ArraySpec(chains=1), flaws=Flaws(carrier_offset_hz=3))
    with (
        streaming_bench(radio, shared_reference=True, delay_s=0.05) as bench,
        pytest.raises(BenchError, match="phase does not hold still"),
    ):
        errors(bench, radio)


@pytest.mark.slow
def test_clipping_is_flagged():
    radio = Radio(seed=5, snr_db=45, ms=ArraySpec(chains=1), flaws=Flaws(clip_db=40))
    with streaming_bench(radio, delay_s=0.05) as bench:
        assert bench.link.clipped_slots == 0
        bench.link.sound(*random_beams(radio, 2))
        assert bench.link.clipped_slots == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sink": "push"}, r"No samples came from tcp://127\.0\.0\.1.*PUSH Sink"),
        ({"sample_rate_hz": 128e3}, "faster than sample_rate_hz = 128000"),
        ({"sample_rate_hz": 20e6}, "fallen more than 1 s behind"),
    ],
)
def test_a_wrong_setting_is_named(options, message):
    radio = Radio(ms=ArraySpec(chains=1))
    with pytest.raises(BenchError, match=message), streaming_bench(radio, timeout_s=1, **options):
        pass


def test_bad_options_are_refused(tmp_path):
    address = f"ipc://{tmp_path}/iq"
    for addresses in ([], [address, address], ["5555"], 7):
        with pytest.raises(InputError, match="a different ZMQ endpoint for each chain"):
            GnuRadioReceiver(addresses, sample_rate_hz=1e6)
    with pytest.raises(InputError, match="1 chains, but the receiver has 2 addresses"):
        EquipmentDevice(Horn(), GnuRadioReceiver([address, address + "2"], sample_rate_hz=1e6))
    with pytest.raises(InputError, match="Give the receiver a delay_s"):
        EquipmentDevice(Horn(), GnuRadioReceiver(address, sample_rate_hz=1e6))


def test_a_float_sink_is_named_though_its_first_messages_pass_for_complex():
    done = threading.Event()
    with zmq.Context() as context, context.socket(zmq.PUSH) as sink:
        sink.linger = 0
        address = f"tcp://127.0.0.1:{sink.bind_to_random_port('tcp://127.0.0.1')}"

        def send():
            # An even count of floats looks like complex samples; only the odd ones tell.
            floats = 256
            while not done.wait(0.05):
                # A PUSH socket would wait for ever once the receiver has gone.
                with suppress(zmq.Again):
                    sink.send(np.zeros(floats, np.float32).tobytes(), zmq.DONTWAIT)
                    floats = 255

        receiver = GnuRadioReceiver([address], sample_rate_hz=1e5, sink="push", delay_s=0.1)
        sender = threading.Thread(target=send)
        sender.start()
        try:
            with pytest.raises(BenchError, match="ZMQ stream sink of complex samples"):
                receiver.capture(1)
        finally:
            done.set()
            sender.join()
            receiver.close()


def one_chain(**flaws):
    one = ArraySpec(chains=1)
    return Radio(seed=1, snr_db=30, bs=one, ms=one, flaws=Flaws(**flaws))


def in_counts(block):
    """Of a converter whose own noise is a few counts."""
    return np.round(block * 2**19)


def empty_at_first():
    started_s = time.perf_counter()
    return lambda block: block * (time.perf_counter() > started_s + 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [lambda: in_counts, lambda: lambda x: in_counts(x) + 2**15 * (1 + 1j), empty_at_first],
    ids=["raw counts", "unsigned", "empty at first"],
)
def test_a_converter_that_can_be_worked_round_is(make):
    radio = one_chain(carrier_offset_hz=-7300)
    with streaming_bench(radio, stream={"convert": make()}) as bench:
        heard = bench.link.sound(*(beams := random_beams(radio, 4)))
        assert bench.link.clipped_slots == 0
        # Each reading has noise of 1, whose level 64 slots give to 0.5 dB rms.
        expected = pytest.approx(np.abs(radio.response(*beams)), rel=0.3, abs=4)
        assert np.abs(heard) / np.sqrt(bench.link.noise_power) == expected


def looping():
    buffer, sent = np.random.default_rng(0).normal(size=(1, 1000, 2)) @ [1, 1j], [0]

    def convert(block):
        sent[0] += block.shape[1]
        return 0.01 * buffer[:, np.arange(sent[0] - block.shape[1], sent[0]) % 1000]

    return convert


def shorts(block):
    return in_counts(block[:, : block.shape[1] // 2 * 2]).view("f4").astype("i2").view("c8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaws", "stream", "cause"),
    [
        ({}, {"convert": lambda x: 0 * x}, "all zero"),
        ({}, {"convert": looping()}, "the same buffer"),
        ({}, {"convert": shorts, "tags": False}, "bytes of another type"),
        ({"carrier_offset_hz": 90e3}, {}, r"offset of about (89|90)\d\d\d Hz"),
    ],
    ids=["zeros", "looped", "shorts", "offset"],
)
def test_what_hides_the_pilots_is_named(flaws, stream, cause):
    radio = one_chain(**flaws)
    with (
        pytest.raises(BenchError, match=cause),
        streaming_bench(radio, stream=stream, timeout_s=3) as bench,
    ):
        errors(bench, radio)


@pytest.mark.slow
def test_a_dead_chain_is_not_blamed_on_the_tags():
    radio = Radio(seed=1, snr_db=25, ms=ArraySpec(chains=2))
    stream = {"convert": lambda block: block * [[1], [0]], "tags": False}
    with (
        streaming_bench(radio, stream=stream) as bench,
        pytest.raises(BenchError, match="chain 1 are all zero") as raised,
    ):
        errors(bench, radio)
    assert "Pass Tags" not in str(raised.value)


@pytest.mark.slow
@pytest.mark.parametrize("tags", [True, False])
def test_steady_losses_are_named(tags):
    radio, rng = one_chain(), np.random.default_rng(0)
    lossy = []

    def convert(block):
        for iq in lossy:
            iq.lose(int(block.shape[1] * rng.uniform(0, 0.2)))
        return block

    with streaming_bench(radio, stream={"convert": convert, "tags": tags}, timeout_s=3) as bench:
        lossy.append(bench.iq)
        with pytest.raises(BenchError, match="Samples are being lost") as raised:
            errors(bench, radio, 20)
    assert "max_delay_s" not in str(raised.value)


@pytest.mark.slow
@pytest.mark.parametrize(("tone", "words"), [(0, "Check that the BS loops"), (1, "gnuradio-tone")])
def test_a_run_that_hears_no_pilots_says_what_it_saw(tone, words, caplog):
    radio, sent = Radio(snr_db=-60, ms=ArraySpec(4, 1), bs=ArraySpec(4, 1)), [0]

    def convert(block):
        sent[0] += block.shape[1]
        return block + 0.01 * tone * np.exp(1j * np.arange(sent[0] - block.shape[1], sent[0]))

    with streaming_bench(radio, stream={"convert": convert}, delay_s=0.02) as bench:
        assert not train(bench.link).paths
    assert "No pilots were heard. The samples are not empty" in caplog.text
    assert words in caplog.text
