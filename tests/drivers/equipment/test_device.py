"""Users' classes as a side of a link."""

import time

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Codewords, train
from beamloop.controller.arrays.model import ideal_model
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers import connect
from beamloop.drivers.equipment import EquipmentDevice, Horn, ProtocolArray
from beamloop.drivers.host.horn import measure_noise_under_signal
from beamloop.emulator import DirectLink, Radio, emulate
from beamloop.emulator.devices import EmulatedDevices
from beamloop.emulator.radio import DEVICE_UNITS
from support.arrays import KINDS

SPEC = ArraySpec(elements=4, chains=1, phase_bits=2)


class Shifters:
    slot_s = 0.01

    def __init__(self, log, name, spec=SPEC):
        self.log, self.name, self.spec = log, name, spec

    def describe(self):
        return self.spec

    def set_codes(self, codes, on):
        self.log.append(f"{self.name} {codes[0, 0] if on.any() else 'idle'}")

    def set_transmitter(self, on):
        self.log.append("on" if on else "off")

    def close(self):
        self.log.append(f"{self.name} closed")


class Meter:
    readback, slot_s = "power", 0.01

    def __init__(self, log, value=16.0):
        self.log, self.value = log, value

    def flush(self):
        self.log.append("flush")

    def capture(self, bs_chains):
        self.log.append("capture")
        return self.value


def slots(*codes):
    shape = (len(codes), 1, 4)
    return Codewords(np.broadcast_to(np.array(codes)[:, None, None], shape), np.ones(shape, bool))


def bench(log, receiver, **options):
    bs = EquipmentDevice(Shifters(log, "bs"), settle_s=options.get("settle_s", 0))
    return connect(bs, EquipmentDevice(Shifters(log, "ms"), receiver, **options))


def test_each_slot_is_set_then_settled_then_discarded_then_captured(monkeypatch):
    log = []
    with bench(log, Meter(log), settle_s=1e-4, discard=1) as link:
        log.clear()
        monkeypatch.setattr("time.sleep", lambda seconds: log.append(f"wait {seconds}"))
        link.sound(slots(1, 2), slots(3, 3))
        monkeypatch.undo()
    wait, fresh = "wait 0.0001", ["flush", "capture", "capture"]
    # The second slot changes only the BS, which spoils the MS's buffers just the same.
    assert log == [
        *("bs 1", wait, "on", wait, "ms 3", wait, *fresh),
        *("bs 2", wait, *fresh, "off", wait),
    ]


def test_powers_become_magnitudes_of_a_unit_norm_combiner():
    meter = Meter([])
    with bench([], meter) as link:
        assert link.readback == "power"
        assert link.sound(slots(0), slots(0)).item() == 2  # √16 over √(4 elements)
        meter.normalized = meter.clipped = True
        assert link.sound(slots(0), slots(0)).item() == 4
        assert link.clipped_slots == 1


class RadioArray:
    """Writes to an emulated board, as a vendor's library writes to registers."""

    def __init__(self, board):
        self.board = board

    def describe(self):
        return self.board.describe().array

    def set_codes(self, codes, on):
        self.board.set_codewords(Codewords(codes[None], on[None]))

    def set_transmitter(self, on):
        self.board.set_transmitter(on)


class RadioReceiver:
    readback, normalized = "coherent", True

    def __init__(self, board):
        self.board = board

    def capture(self, bs_chains):
        return self.board.capture(bs_chains).correlations


@pytest.mark.parametrize("own", ["bs", "ms", "both", "receiver"])
def test_any_mix_with_protocol_devices_trains_as_they_do(own):
    expected = train(DirectLink(Radio(seed=4)))
    with emulate(Radio(seed=4)) as served:
        bs, ms, boards = served.bs_url, served.ms_url, served.devices
        if own in ("bs", "both"):
            bs = EquipmentDevice(RadioArray(boards.bs_board))
        if own != "bs":
            array = ProtocolArray(ms) if own == "receiver" else RadioArray(boards.ms_board)
            ms = EquipmentDevice(array, RadioReceiver(boards.ms_board))
        with connect(bs, ms) as link:
            result = train(link)
            assert boards.ms_board.in_force == result.ms
        if own != "bs":
            ms.close()
        assert not boards.bs_board.transmitting
    assert result.paths == expected.paths


class RadioBook(RadioArray):
    set_codes = None

    def set_beams(self, indices):
        on = indices[:, None] == np.arange(self.describe().elements)
        self.board.set_codewords(Codewords(np.zeros((1, *on.shape), int), on[None]))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_array_is_described_and_driven_through_a_class(kind):
    spec = KINDS[kind]
    radio = Radio(seed=4, bs=spec, ms=spec, snr_db=60)
    boards, array = EmulatedDevices(radio), RadioBook if spec.beam_book else RadioArray
    bs = EquipmentDevice(array(boards.bs_board))
    ms = EquipmentDevice(array(boards.ms_board), RadioReceiver(boards.ms_board))
    beams = np.random.default_rng(0).normal(size=(4, spec.chains, spec.elements, 2)) @ [1, 1j]
    codewords = ideal_model(spec).realize(beams).codewords
    with connect(bs, ms) as link:
        assert link.bs == link.ms == spec
        heard = link.sound(codewords, codewords) / DEVICE_UNITS
    assert heard == pytest.approx(radio.response(codewords, codewords), abs=5)


def test_a_protocol_array_must_be_an_ms():
    with emulate(Radio()) as served, pytest.raises(InputError, match="says that it is the BS"):
        ProtocolArray(served.bs_url)


class HornReceiver:
    """Hears a source that never stops and wobbles by 1%, from cosine 0.25, in unit noise."""

    readback, normalized = "per-slot", True

    def __init__(self, amplitude, seed=1):
        self.amplitude, self.rng = amplitude, np.random.default_rng(seed)

    def describe(self):
        return ArraySpec(elements=16, chains=1)

    def set_codes(self, codes, on):
        self.weights = Codewords(codes[None], on[None]).weights(6)[0, 0]

    def capture(self, bs_chains):
        arriving = np.exp(0.25j * np.pi * np.arange(16)) + 0.2
        signal = self.amplitude * self.weights @ arriving * np.exp(6.3j * self.rng.random())
        signal *= 1 + 0.01 * self.rng.normal()
        return signal + self.rng.normal(size=2) @ [1, 1j] / np.sqrt(2)


@pytest.mark.slow
@pytest.mark.parametrize("amplitude", [3, 300])
def test_a_horn_that_cannot_be_silenced_is_not_taken_for_noise(amplitude):
    floors = []
    for both in (HornReceiver(amplitude, seed) for seed in range(12)):
        with connect(EquipmentDevice(Horn()), EquipmentDevice(both, both)) as link:
            floors.append(link.noise_power)
            assert train(link).paths[0].aoa_cos == pytest.approx(0.25, abs=1 / 16)
    assert link.connecting_cost.slots == 64
    assert abs(np.mean(10 * np.log10(floors))) < 1  # each scatters by about 1 dB


@pytest.mark.parametrize("wiring", [None, "blocks"])
@pytest.mark.parametrize("beam_book", [False, True])
def test_noise_under_a_horn_is_measured_on_any_wiring(wiring, beam_book):
    ms, ratios = ArraySpec(32, 2, wiring=wiring, beam_book=beam_book), []
    for seed in range(8):
        link = DirectLink(Radio(seed=seed, bs=ArraySpec(1, 1), ms=ms, snr_db=25))

        def never_silent(idle, listening, link=link):
            return link.sound(Codewords(idle.codes, ~idle.on), listening)

        noise_power = measure_noise_under_signal(never_silent, bs=link.bs, ms=ms)
        ratios.append(noise_power / link.noise_power)
    assert 0.6 < np.median(ratios) < 1.6


def test_noise_under_no_signal_at_all_is_still_about_right():
    link = DirectLink(Radio(seed=2, bs=ArraySpec(1, 1)))
    noise_power = measure_noise_under_signal(link.sound, bs=link.bs, ms=link.ms)
    assert 0.5 < noise_power / link.noise_power < 1.2


@pytest.mark.parametrize(
    ("readback", "value", "message"),
    [
        ("power", -47.0, r"must return real, linear powers.*dBm"),
        ("power", 1j, "must return real, linear powers"),
        ("power", None, "must return numbers, not None"),
        ("power", "3.1", "must return numbers, not '3.1'"),
        ("power", [[1, 2], [3]], "must return numbers"),
        ("power", [1.0, 2.0], r"returned shape \[2\], not \[MS chains, BS chains\] = \[1, 1\]"),
        ("power", float("nan"), "returned NaN"),
        ("coherent", 3.0, "returned real numbers"),
    ],
)
def test_a_bad_capture_names_the_class_and_the_cause(readback, value, message):
    meter = Meter([], value)
    meter.readback = readback
    with pytest.raises(BenchError, match=rf"Meter\.capture {message}"):
        bench([], meter)


def test_an_exception_names_its_place_and_leaves_the_transmitter_off():
    class Flaky(Meter):
        def capture(self, bs_chains):
            if "on" in self.log:
                raise TimeoutError("no trigger")
            return 1.0

    log = []
    with bench(log, Flaky(log)) as link:
        place = r"Flaky\.capture raised TimeoutError at test_device\.py:\d+: no trigger"
        with pytest.raises(BenchError, match=place):
            link.sound(slots(1), slots(1))
        assert log[-1] == "off"


def test_codes_are_sent_again_after_a_failed_attempt():
    class Jams(Shifters):
        jammed = False

        def set_codes(self, codes, on):
            super().set_codes(codes, on)
            if self.jammed:
                raise OSError("half written")

    log = []
    array = Jams(log, "ms")
    device = EquipmentDevice(array, Meter([]))
    device.board.set_codewords(slots(1))
    array.jammed = True
    with pytest.raises(Exception, match="half written"):
        device.board.set_codewords(slots(2))
    array.jammed = False
    device.board.set_codewords(slots(1))
    assert log[-3:] == ["ms 1", "ms 2", "ms 1"]


def changed(kind, **members):
    return type("Mine", (kind,), members)


@pytest.mark.parametrize(
    ("array", "receiver", "message"),
    [
        (
            changed(Shifters, set_transmitter=None),
            None,
            r"needs a method set_transmitter\(self, on",
        ),
        (changed(Shifters, set_codes=lambda self, codes: 0), None, r"set_codes\(self, codes, on\)"),
        (changed(Shifters, describe=lambda self: {}), None, "Mine.describe must return a .*Spec"),
        (changed(Shifters, slot_s="slow"), None, "Mine.slot_s must be a number"),
        (changed(Shifters, readback="power"), None, "Mine.readback must be one of"),
        (Shifters, changed(Meter, readback="iq"), "Mine.readback must be one of .*'iq'"),
        (Shifters, changed(Meter, capture=3), r"needs a method capture\(self, bs_chains\)"),
    ],
)
def test_a_class_that_does_not_fit_is_refused_and_closed(array, receiver, message):
    log = []
    with pytest.raises(InputError, match=message):
        EquipmentDevice(array(log, "array"), receiver and receiver([]))
    assert log == ["array closed"]


def test_leaving_switches_off_before_closing():
    class SlowToSwitch(Shifters):
        """Long enough for the lease's thread to wake, which must not call in as well."""

        def set_transmitter(self, on):
            super().set_transmitter(on)
            time.sleep(0.12 * (not on))

    log = []
    with EquipmentDevice(SlowToSwitch(log, "bs")) as bs:
        link = connect(bs, EquipmentDevice(Shifters([], "ms"), Meter([])))
        link.apply(slots(1), slots(1))
    assert log[-3:] == ["on", "off", "bs closed"]
    link.close()
