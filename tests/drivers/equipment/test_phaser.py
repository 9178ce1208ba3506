"""The Phaser's driver, through the real pyadi-iio and libiio, against the emulated kit."""

import re
import socket
import sys
from contextlib import ExitStack

import numpy as np
import pytest

from beamloop.controller import Adaptive, Codewords, check, train
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers.equipment import Phaser
from beamloop.emulator.kits.iiod import DEVICE, IioDevice, serve_iiod
from support.kits import bench_of, phaser_bench, phaser_kit, require_libiio, source_at

TONE_HZ, AOA_DEG = 10.437e9, 62
WIRED = np.array([[0] * 4 + [1] * 4, [1] * 4 + [0] * 4], bool)


@pytest.fixture(scope="module")
def rig():
    kit = phaser_kit(AOA_DEG, tone_hz=TONE_HZ, snr_db=30)
    with phaser_bench(kit) as bench:
        yield kit, bench


def heard(bench, codes, on=WIRED):
    """[slots, chains], for `codes` [slots, elements]."""
    on = np.broadcast_to(on, (len(codes), 2, 8))
    horn = Codewords(np.zeros((len(codes), 1, 1), int), np.ones((len(codes), 1, 1), bool))
    return bench.sound(horn, Codewords(np.asarray(codes)[:, None] * on, on))[..., 0]


def misfit(bench, codes, aoa_deg=AOA_DEG, wired=WIRED):
    """Against a plane wave on elements 14 mm apart, given one level, and a phase for each slot."""
    turns = 0.014 * TONE_HZ / 299_792_458 * np.cos(np.radians(aoa_deg)) * np.arange(8)
    wanted = np.exp(2j * np.pi * (codes / 128 + turns)) @ wired.T
    got = heard(bench, codes, wired)
    wanted *= np.exp(1j * np.angle((got * wanted.conj()).sum(axis=1, keepdims=True)))
    return np.linalg.norm(got / np.linalg.norm(got) - wanted / np.linalg.norm(wanted))


def random_codes(slots):
    return np.random.default_rng(slots).integers(128, size=(slots, 8))


def if_of(kit):
    return kit.pluto.transceiver.number("OUTPUT altvoltage0", "frequency")


def angle_deg(bench):
    return np.degrees(np.arccos(train(bench, search=Adaptive()).paths[0].aoa_cos))


def test_the_tone_is_found_and_sets_the_spacing(rig):
    _, bench = rig
    assert bench.ms.spacing_wavelengths == pytest.approx(0.014 * TONE_HZ / 299_792_458, abs=2e-4)
    assert (bench.ms.wiring, bench.readback) == ((1, 1, 1, 1, 0, 0, 0, 0), "per-slot")


def test_each_slot_is_fresh_with_the_right_sign_and_wiring(rig):
    assert misfit(rig[1], random_codes(12)) < 0.02


def test_the_best_beam_does_not_clip_and_the_wobble_is_not_noise(rig):
    _, bench = rig
    (path,) = train(bench, search=Adaptive()).paths
    assert np.degrees(np.arccos(path.aoa_cos)) == pytest.approx(AOA_DEG, abs=0.5)
    best = np.round(-128 * bench.ms.spacing_wavelengths * path.aoa_cos * np.arange(8)) % 128
    snr = np.abs(heard(bench, [best.astype(int)])) ** 2 / bench.noise_power
    assert bench.clipped_slots == 0
    # 30 dB, four elements, and 4096 samples under a window that costs a third of them.
    assert 10 * np.log10(snr) == pytest.approx(30 + 10 * np.log10(4 * 4096 / 1.5), abs=1)


def test_a_slot_costs_what_changed_one_latch_and_two_reads(rig):
    kit, bench = rig
    codes = random_codes(1)
    heard(bench, codes)
    devices = [*kit.board, *kit.pluto.devices]
    for device in devices:
        device.writes.clear()
    before = kit.pluto.buffers_read
    codes[0, 7] ^= 1
    heard(bench, codes)
    writes = [(device.label, *write[:2]) for device in devices for write in device.writes]
    assert writes == [("BEAM0", "INPUT voltage1", "phase"), ("BEAM0", "", "rx_load_spi")]
    assert kit.pluto.buffers_read - before == 2


def test_the_transmit_path_is_off(rig):
    kit, _ = rig
    assert not kit.pin("vctrl_2")
    assert kit.pluto.transceiver.number("OUTPUT voltage1", "hardwaregain") == -88
    assert kit.pluto.output(1)[0] == 1e9  # clear of every IF


def test_the_first_if_is_the_factorys_and_an_idle_tdd_engine_is_left_alone():
    kit = phaser_kit()
    with phaser_bench(kit, carrier_hz=10.3e9):
        assert if_of(kit) == 1.9e9
    assert not kit.pluto.tdd.writes


def test_a_tone_that_wanders_out_of_the_band_is_followed(rig):
    kit, bench = rig
    for _ in range(8):
        kit.source.frequency_hz += 2e6
        assert misfit(bench, random_codes(2)) < 0.03


def test_a_tone_that_jumps_is_found_again_with_a_warning(rig, caplog):
    kit, bench = rig
    kit.source.frequency_hz = TONE_HZ - 5e6
    heard(bench, random_codes(4))
    assert misfit(bench, random_codes(3)) < 0.03
    assert "The tone jumped" in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(("tone_hz", "snr_db"), [(10.0e9, -12), (10.7e9, 85)])
def test_weak_and_overloading_tones_are_found_at_both_ends(tone_hz, snr_db):
    with phaser_bench(phaser_kit(115, tone_hz=tone_hz, snr_db=snr_db)) as bench:
        path = train(bench, search=Adaptive()).paths[0]
        assert bench.clipped_slots == 0
    assert np.degrees(np.arccos(path.aoa_cos)) == pytest.approx(115, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("error_hz", "most_steps"), [(1e6, 5), (-25e6, 20)])
def test_a_given_carrier_skips_the_search(error_hz, most_steps):
    kit = phaser_kit(AOA_DEG, tone_hz=TONE_HZ)
    with phaser_bench(kit, carrier_hz=TONE_HZ + error_hz) as bench:
        assert sum(name == "frequency" for _, name, _ in kit.pll.writes) <= most_steps
        assert misfit(bench, random_codes(4)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("edge_hz", "snr_db", "options", "works"),
    [
        (2.17e9, 10, {"if_hz": 2.2e9}, "1.9e9"),
        (2.18e9, 55, {"if_hz": 2.2e9, "carrier_hz": 10.3e9}, "1.9e9"),  # faint, but still heard
        (1.8e9, 10, {}, "1.6e9"),
        (1.8e9, 10, {"carrier_hz": 10.3e9, "gain_db": 40}, "1.6e9"),
        (1.8e9, 10, {"carrier_hz": 10.3e9, "bs": "phaser"}, "1.6e9"),
    ],
)
def test_a_deaf_if_is_left_for_one_that_is_named(edge_hz, snr_db, options, works, caplog):
    kit = phaser_kit(AOA_DEG, snr_db=snr_db, if_edge_hz=edge_hz)
    kit.source.amplitude = "bs" not in options
    with phaser_bench(kit, **options) as bench:
        assert angle_deg(bench) == pytest.approx(AOA_DEG, abs=0.5)
        assert (if_of(kit), bench.clipped_slots) == (float(works), 0)
    assert f"set if_hz = {works} " in caplog.text
    caplog.clear()
    with phaser_bench(kit, **options | {"if_hz": float(works), "carrier_hz": 10.3e9}):
        assert not caplog.text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tone_hz", "options"),
    [
        (8.3e9, {"carrier_hz": 8.3e9}),
        (8.58e9, {"carrier_hz": 8.6e9}),
        (10.8e9, {"carrier_hz": 10.8e9}),
        (10.8e9, {"carrier_hz": 10.8e9, "bs": "phaser"}),
        (11.2e9, {"carrier_hz": 11.2e9, "if_hz": 1.4e9}),
        (10.65e9, {"if_hz": 2.2e9}),
    ],
)
def test_the_lo_is_never_asked_to_leave_its_range(tone_hz, options, caplog):
    kit = phaser_kit(50, tone_hz=tone_hz)
    with phaser_bench(kit, **options) as bench:
        assert angle_deg(bench) == pytest.approx(50, abs=0.3)
    asked_hz = [4 * float(text) for _, name, text in kit.pll.writes if name == "frequency"]
    assert 10.5e9 <= min(asked_hz) <= max(asked_hz) <= 12.7e9
    assert not caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"carrier_hz": 11.5e9}, "from 8.3e9 to 10.8e9, not 11500000000.0: the Phaser's LO spans"),
        ({"carrier_hz": 8.2e9}, "from 8.3e9 to 10.8e9"),
        ({"carrier_hz": "10.3 GHz"}, "must be a number from 8.3e9"),
        ({"carrier_hz": 10.6e9, "if_hz": 2.2e9}, "from 8.3e9 to 10.5e9"),
        ({"carrier_hz": 8.4e9, "if_hz": 1.9e9}, "from 8.6e9 to 10.8e9"),
        ({"if_hz": 1.9}, "if_hz must be a number from"),
    ],
)
def test_a_carrier_out_of_reach_is_refused_before_anything_is_opened(options, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    with pytest.raises(InputError, match=re.escape(message)):
        Phaser("ip:127.0.0.1:1", "ip:127.0.0.1:1", **options)


def test_the_own_output_is_refused_a_carrier_out_of_reach():
    require_libiio()
    with phaser_kit().serve() as uris:
        bs = {"array": "phaser", "array_options": {"carrier_hz": 11.5e9}}
        ms = {"array": "phaser", "array_options": uris}
        with pytest.raises(InputError, match="LO spans"), bench_of(bs=bs, ms=ms):
            pass


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["waiting", "only stopped", "older", "none"])
def test_what_other_scripts_left_behind_is_cleared(engine):
    kit = phaser_kit(AOA_DEG, tone_hz=TONE_HZ)
    older = IioDevice("axi-core-tdd", {DEVICE: {"en": "1"}})
    if engine in ("older", "none"):
        kit.pluto.devices[3:] = [older] * (engine == "older")
    else:
        kit.leave_as_scripts_do()
        kit.pluto.tdd.attributes[DEVICE]["enable"] = str(int(engine == "waiting"))
    with phaser_bench(kit, carrier_hz=TONE_HZ) as bench:
        assert misfit(bench, random_codes(4)) < 0.05
    assert older.number(DEVICE, "en") == (engine != "older")
    assert not kit.pluto.pins.number("OUTPUT voltage0", "raw")
    assert not any(chip.number(DEVICE, "bias_mem_enable") for chip in kit.beamformers.chips)


@pytest.mark.slow
def test_the_kits_own_output_is_on_only_while_it_is_needed():
    kit = phaser_kit(tone_hz=10.25e9)
    kit.source.amplitude = 0
    kit.radio.channel = source_at(70)
    with pytest.raises(KeyboardInterrupt), phaser_bench(kit, bs="phaser") as bench:
        assert not kit.transmitting
        path = train(bench, search=Adaptive()).paths[0]
        kit.pins.writes.clear()
        heard(bench, random_codes(5))
        assert [text for *_, text in kit.pins.writes] == ["0"]  # once, not after each slot
        train(bench, search=Adaptive())
        assert kit.transmitting
        raise KeyboardInterrupt
    assert np.degrees(np.arccos(path.aoa_cos)) == pytest.approx(70, abs=0.5)
    assert not kit.pin("vctrl_2") and kit.pluto.output(1)[1] < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("lost", ["uri", "sdr_uri"])
def test_the_output_goes_off_through_whichever_half_still_answers(lost, caplog):
    require_libiio()
    kit = phaser_kit()
    with ExitStack() as kept, ExitStack() as cable:
        uris = {
            key: (cable if key == lost else kept).enter_context(serve_iiod(devices))
            for key, devices in (("uri", kit.board), ("sdr_uri", kit.pluto.devices))
        }
        sides = {"bs": {"array": "phaser"}, "ms": {"array": "phaser", "array_options": uris}}
        with pytest.raises(BenchError, match=f"{uris[lost]} failed"), bench_of(**sides) as bench:
            train(bench, search=Adaptive())
            assert kit.transmitting
            cable.close()
            train(bench, search=Adaptive())
    assert not kit.transmitting
    assert not caplog.text


@pytest.mark.slow
def test_the_bench_file_corrects_swapped_cables():
    kit = phaser_kit(AOA_DEG, tone_hz=TONE_HZ)
    signal = kit.air.signal
    kit.air.signal = lambda: signal()[::-1]
    with phaser_bench(kit, ms={"wiring": "blocks"}) as bench:
        assert misfit(bench, random_codes(4), wired=WIRED[::-1]) < 0.05


def latch_late(kit):
    signal = kit.air.signal
    queue = [signal()] * 2
    kit.air.signal = lambda: queue.append(signal()) or queue.pop(0)


def swap_i_and_q(kit):
    read = kit.pluto.read_buffer
    kit.pluto.read_buffer = lambda: np.frombuffer(read(), "<i2").reshape(-1, 2)[:, ::-1].tobytes()


@pytest.mark.slow
@pytest.mark.parametrize("own_noise", [1, 0])
def test_a_kernel_that_keeps_four_buffers_gives_no_stale_one(own_noise, monkeypatch):
    monkeypatch.setattr("beamloop.emulator.kits.pluto._OWN_NOISE", own_noise)
    monkeypatch.setattr("beamloop.emulator.kits.pluto._ELEMENT_NOISE", 0.02)
    kit = phaser_kit(AOA_DEG, tone_hz=TONE_HZ)
    kit.pluto.set_buffer_count = lambda count: None
    with phaser_bench(kit, carrier_hz=TONE_HZ) as bench:
        assert misfit(bench, random_codes(4)) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flaws", "spoil", "key"),
    [
        ("ms.negated", None, "negate_codes"),
        ("ms.mirrored", None, "element_map"),
        ("none", swap_i_and_q, "swap_iq"),
        ("none", latch_late, "discard"),
    ],
)
def test_check_names_the_key_for_each_fact_that_hardware_may_belie(flaws, spoil, key):
    kit, options = phaser_kit(60, flaws=flaws), {"carrier_hz": 10.3e9, "samples": 512}
    if spoil:
        spoil(kit)
    with phaser_bench(kit, **options) as bench:
        (finding,) = check(bench, aoa_cos=0.5).findings
    assert list(finding.settings["ms"]) == [key]
    with phaser_bench(kit, ms=finding.settings["ms"], **options) as bench:
        assert train(bench, search=Adaptive()).paths[0].aoa_cos == pytest.approx(0.5, abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cure"),
    [({}, "Power the HB100"), ({"carrier_hz": 10.3e9, "gain_db": 40}, "remove carrier_hz")],
)
def test_no_tone_has_its_cure_and_leaves_the_transmit_path_off(options, cure):
    kit = phaser_kit()
    kit.source.amplitude = 0
    with (
        pytest.raises(BenchError, match=f"no tone.*1.9 or 1.6 or 2.2 GHz.*{cure}"),
        phaser_bench(kit, **options),
    ):
        pass
    assert not kit.pin("vctrl_2")


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"carrier_hz": 10.3e9}])
@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        (np.zeros(2048), "are all zero"),
        (np.random.default_rng(0).integers(-99, 99, 2048), "repeat exactly"),
    ],
)
def test_the_source_is_not_blamed_for_what_the_samples_show(counts, cause, options):
    kit = phaser_kit()
    kit.pluto.read_buffer = counts.astype("<i2").tobytes
    with pytest.raises(BenchError, match=cause) as error, phaser_bench(kit, samples=512, **options):
        pass
    assert "source" not in str(error.value)


@pytest.mark.slow
def test_a_dead_channel_is_named_although_the_other_hears_the_tone(caplog):
    kit = phaser_kit()
    read, kept = kit.pluto.read_buffer, np.array([1, 1, 0, 0], "<i2")
    kit.pluto.read_buffer = lambda: (np.frombuffer(read(), "<i2").reshape(-1, 4) * kept).tobytes()
    with phaser_bench(kit, carrier_hz=10.3e9):
        assert "The samples of chain 1 are all zero" in caplog.text


def test_a_pluto_with_one_channel_has_its_cure():
    with (
        pytest.raises(InputError, match=r"one receive channel.*fw_setenv compatible ad9361.*2r2t"),
        phaser_bench(phaser_kit(sdr_channels=1)),
    ):
        pass


def test_dead_and_swapped_uris_are_named():
    require_libiio()
    with socket.socket() as unanswered, phaser_kit().serve() as uris:
        unanswered.bind(("127.0.0.1", 0))
        dead = f"ip:127.0.0.1:{unanswered.getsockname()[1]}"
        for key in uris:
            with pytest.raises(BenchError, match=f"does not answer at {dead}.*Check {key},"):
                Phaser(**uris | {key: dead})
        with pytest.raises(InputError, match=r"no adf4159\. Correct uri"):
            Phaser(uris["sdr_uri"], uris["uri"])


def test_a_libiio_that_is_too_old_for_a_port_is_named(monkeypatch):
    require_libiio()
    monkeypatch.setattr("iio.version", (0, 23, "v0.23"))
    with phaser_kit().serve() as uris, pytest.raises(InputError, match=r"0\.23 is too old.*0\.24"):
        Phaser(**uris)


@pytest.mark.parametrize("uri", ["", "ip:", "usb:", " ", None, "192.168.2.1"])
@pytest.mark.parametrize("key", ["uri", "sdr_uri"])
def test_no_library_is_reached_without_an_address(key, uri, monkeypatch):
    monkeypatch.setitem(sys.modules, "iio", None)
    with pytest.raises(InputError, match=f"^{key} must name one device"):
        Phaser(**{"uri": "ip:127.0.0.1:1", "sdr_uri": "ip:127.0.0.1:1"} | {key: uri})


@pytest.mark.parametrize(
    ("source", "cure"),
    [
        ("raise ImportError('no module')", r"pip install 'beamloop\[adi\]'"),
        ("raise AttributeError('undefined symbol: iio_get_backends_count')", "install libiio0"),
    ],
)
def test_a_missing_extra_or_library_has_its_cure(source, cure, tmp_path, monkeypatch):
    (tmp_path / "iio.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "iio", raising=False)
    with pytest.raises(InputError, match=cure):
        Phaser("ip:127.0.0.1:1", "ip:127.0.0.1:1")


def test_the_emulated_kit_has_the_traps_of_the_real_one():
    require_libiio()
    import adi

    kit = phaser_kit(snr_db=40)
    with kit.serve() as uris:
        sdr = adi.ad9361(uris["sdr_uri"])
        board = adi.adar1000_array(uris["uri"], ["BEAM0"], [[1]], [[5, 6, 7, 8]], {1: [7, 8, 5, 6]})
        board.initialize_devices()
        board.devices[1].mode = "rx"
        board.elements[5].rx_enable, board.elements[5].rx_phase = True, 90
        assert not kit.beamformers.settings().codes.any()
        board.latch_rx_settings()
        assert kit.beamformers.settings().codes.tolist() == [0, 0, 0, 0, 32, 0, 0, 0]

        sdr.rx_lo, sdr.gain_control_mode_chan0 = int(2.2e9), "manual"
        sdr.rx_hardwaregain_chan0 = 70
        kit.pll.write("OUTPUT altvoltage0", "frequency", str((10.3e9 + 2.2e9 - 3e6) / 4))
        sdr.rx()  # with no LO
        adi.one_bit_adc_dac(uris["uri"]).gpio_vctrl_1 = 1
        buffers = [sdr.rx()[0] for _ in range(5)]
        sdr.rx_destroy_buffer()
    lines = [np.abs(np.fft.fft(samples)) for samples in buffers]
    assert [line.max() > 1e6 for line in lines] == [False] * 4 + [True]
    # The tone is 3 MHz above the centre, and comes out below it.
    assert np.fft.fftfreq(1024, 1 / 30.72e6)[lines[-1].argmax()] == pytest.approx(-3e6, abs=3e5)
    assert (buffers[-1].real.min(), buffers[-1].real.max()) == (-2048, 2047)


def test_the_emulated_kit_has_the_real_ones_limits_and_leftovers():
    require_libiio()
    import adi

    kit = phaser_kit(tone_hz=10.5e9, snr_db=40)
    kit.leave_as_scripts_do()
    with kit.serve() as uris:
        sdr, tdd = adi.ad9361(uris["sdr_uri"]), adi.tddn(uris["sdr_uri"])
        board = adi.CN0566(uris["uri"])
        board.elements[1].rx_phase = 90
        board.latch_rx_settings()
        assert not kit.beamformers.settings().codes.any()
        board.configure()
        board.elements[2].rx_gain = 64
        board.latch_rx_settings()
        codes, amplitudes = kit.beamformers.settings()
        assert (codes[0], amplitudes[1] / amplitudes[0]) == (32, pytest.approx(64 / 127))

        tdd.enable = False
        with pytest.raises(TimeoutError):
            sdr.rx()
        sdr.rx_destroy_buffer()
        tdd.channel[-2].polarity = True  # The list is shared by every such object.
        tdd.enable, tdd.enable = True, False

        def line_db():
            sdr.rx_destroy_buffer()
            return 20 * np.log10(np.abs(np.fft.fft(sdr.rx()[0]))[5:-5].max())

        sdr.rx_lo, sdr.gain_control_mode_chan0 = int(2.197e9), "manual"
        sdr.rx_hardwaregain_chan0 = 20
        board.lo = 13.7e9  # It stays at 12.7 GHz, where it hears this source.
        heard_db = line_db()
        kit.if_edge_hz = 2.19e9
        assert heard_db - line_db() == pytest.approx(36, abs=3)
        sdr.rx_destroy_buffer()
