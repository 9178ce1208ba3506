"""`check` names the true cause and no other, on many seeds and on every kind of array."""

from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import ArraySpec, Patterns, check, steering, train
from beamloop.controller.health.diagnosis.probe import Probe, survey
from beamloop.controller.sounding.background import listen
from beamloop.emulator import DirectLink, Radio, Rays, random_channel
from beamloop.emulator.flaws import parse_flaws
from support.arrays import KINDS
from support.instruments import PanelLink
from support.reference import ReferenceLink

HORN = ArraySpec(1, 1)
KNOWN = {"aod_cos": 0.37, "aoa_cos": -0.58}


def kinds(diagnosis):
    return [finding.kind for finding in diagnosis.findings]


def decibels(power):
    return 10 * np.log10(power + 1e-9)


def on_known_path(flaws, **options):
    return DirectLink(Radio(Rays(**KNOWN, gains=1), flaws=parse_flaws(flaws), **options))


REPORTS = {
    "RSSI": ("power", lambda p: max(decibels(p) + 60, 0), "readings"),
    "whole decibels": ("power", lambda p: round(max(decibels(p) + 20, 0)), "readings"),
    "dBm without its minus": ("power", lambda p: abs(decibels(p) - 100), "readings"),
    "amplitude": ("power", np.sqrt, "readings"),
    "squelch": ("power", lambda p: p * (p > 150), "readings"),
    "constant": ("power", lambda p: 7.0, "readings"),
    "magnitude as IQ": ("coherent", lambda y: abs(y) + 0j, "readings"),
    "hard limit": ("power", lambda p: min(p, 20), "clipping"),
    "I and Q limited": (
        "coherent",
        lambda y: np.clip([y.real, y.imag], -3, 3) @ [1, 1j],
        "clipping",
    ),
    "soft limit": ("per-slot", lambda y: y / abs(y) * 6 * np.tanh(abs(y) / 6), "clipping"),
}


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [2, pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", REPORTS)
def test_an_instruments_nonsense_is_named(name, seeds):
    readback, report, kind = REPORTS[name]
    found = [kinds(check(PanelLink(readback, report, seed=seed))) for seed in range(seeds)]
    assert found.count([kind]) >= seeds - 1
    assert all("no-signal" not in each for each in found)


@pytest.mark.slow
@pytest.mark.parametrize("readback", ["coherent", "power"])
@pytest.mark.parametrize("level", [0.5, 3.0])
def test_a_saturated_receiver_is_never_told_to_raise_the_power(readback, level):
    class Saturated(ReferenceLink):
        def sound(self, bs, ms):
            heard = super().sound(bs, ms)
            return heard * np.minimum(1, level / np.maximum(abs(heard), 1e-9))

    for seed in range(10):
        link = Saturated([(0.37, -0.58, 1.0)], readback=readback, seed=seed)
        found = kinds(check(link))
        assert "clipping" in found and "no-signal" not in found
        assert not any("raise the SNR" in each for each in train(link).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("amplitude", [0, 3, 30])
def test_a_meter_that_averages_is_sound(amplitude):
    link = PanelLink("power", float, seed=0, amplitude=amplitude, averages=64)
    assert kinds(check(link)) == ([] if amplitude else ["no-signal"])


@pytest.mark.slow
def test_fixed_beams_and_a_wandering_level_are_of_unknown_cause():
    class FixedBeams(PanelLink):
        def weights(self, codes, on):
            book = np.exp(-1j * np.pi * np.outer(np.linspace(-0.9, 0.9, 16), np.arange(16)))
            return book[abs(book.conj() @ super().weights(codes, on)).argmax()]

    rng = np.random.default_rng(0)
    wandering = PanelLink("power", lambda p: p * rng.uniform(0.1, 1), seed=0)
    for link in (FixedBeams("power", float, seed=0), wandering):
        (finding,) = check(link).findings
        assert finding.kind == "unexplained" and "cause is unknown" in finding.message


@pytest.mark.parametrize(
    ("flaws", "side", "key"),
    [
        ("ms.negated", "ms", "negate_codes"),
        ("bs.negated", "bs", "negate_codes"),
        ("swapped_iq", "ms", "swap_iq"),
        ("ms.mirrored", "ms", "element_map"),
        ("ms.sub_connected", "ms", "wiring"),
    ],
)
def test_the_setting_that_is_printed_clears_the_finding(flaws, side, key):
    spec = ArraySpec(16, 2)
    (finding,) = check(on_known_path(flaws, bs=spec, ms=spec), **KNOWN).findings
    assert list(finding.settings) == [side] and list(finding.settings[side]) == [key]
    assert f"Set {key} = " in finding.remedy
    link = on_known_path(flaws, bs=spec, ms=spec)
    setattr(link, side, replace(spec, **finding.settings[side]))
    # As on connecting again: the noise of a beam depends on which elements it has.
    link.noise_power = listen(link.sound, bs=link.bs, ms=link.ms, readback="coherent").noise_power
    assert check(link, **KNOWN).findings == ()


@pytest.mark.parametrize(("flaws", "discard"), [("queued=8", 8), ("ms.late_latch", 1)])
@pytest.mark.parametrize("readback", ["per-slot", "power"])
def test_late_data_behind_a_horn_comes_with_its_discard(flaws, discard, readback):
    link = on_known_path(flaws, bs=HORN, ms=ArraySpec(8, 1), snr_db=20, readback=readback)
    (finding,) = check(link).findings
    assert finding.settings == {"ms": {"discard": discard}}


@pytest.mark.parametrize(
    ("flaws", "kind"),
    [
        ("offset_db=15", "offset"),
        ("leakage_db=25", "leakage"),
        ("interferer_db=10", "interferer"),
        ("ms.distance_wavelengths=10", "near-field"),
    ],
)
def test_what_bypasses_the_arrays_and_curvature_are_named(flaws, kind):
    link = on_known_path(flaws, bs=HORN, ms=ArraySpec(16, 1), snr_db=20)
    assert kinds(check(link, **KNOWN)) == [kind]


@pytest.mark.slow
@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize(
    ("flaws", "wanted"), [("none", []), ("queued=3", ["stale"]), ("clip_db=20", ["clipping"])]
)
def test_every_kind_of_array_is_checked(name, flaws, wanted):
    sides = {"bs": HORN, "ms": KINDS[name]}
    channel = random_channel(np.random.default_rng(7), 1, **sides)
    radio = Radio(channel, **sides, snr_db=22, flaws=parse_flaws(flaws), readback="per-slot")
    assert kinds(check(DirectLink(radio))) == wanted


@pytest.mark.parametrize("side", ["bs", "ms"])
def test_the_survey_aims_a_measured_array_on_either_side(side):
    """A BS's geometry is conjugated in H, but its measured patterns are not."""
    cos = np.linspace(0.2, 0.9, 200)
    spec = ArraySpec(16, 1, patterns=Patterns(cos, steering(16, cos)))
    radio = Radio(Rays(aod_cos=0.5, aoa_cos=0.5, gains=1), **{"bs": HORN, "ms": HORN, side: spec})
    probe = Probe(DirectLink(radio), None)
    survey(probe)
    assert abs(np.exp(1j * np.angle(probe.beams[side][0])) @ steering(16, 0.5)) > 0.8 * 4


@pytest.mark.parametrize("cos", [0.1, -0.1])
@pytest.mark.parametrize(("side", "angle"), [("bs", "aod_cos"), ("ms", "aoa_cos")])
def test_any_order_is_read_from_a_wave_that_turns_less_than_once(side, angle, cos):
    order = tuple(np.random.default_rng(3).permutation(16).tolist())
    known = {"aod_cos": 0, "aoa_cos": 0, angle: cos}
    sides = {"bs": HORN, "ms": HORN, side: ArraySpec(16, 1, element_map=order)}
    link = DirectLink(Radio(Rays(**known, gains=1), snr_db=45, **sides))
    setattr(link, side, ArraySpec(16, 1))
    assert [finding.element_map for finding in check(link, **known).findings] == [order]
