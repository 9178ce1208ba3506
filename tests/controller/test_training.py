import numpy as np
import pytest

from beamloop.controller import (
    ArraySpec,
    BenchError,
    Calibration,
    Hibs,
    InputError,
    Notice,
    Path,
    Sounder,
    steering,
    train,
)
from support.reference import ReferenceLink

PATHS = [(0.30, -0.61, 1.0), (-0.42, 0.23, 0.6j), (0.77, 0.80, -0.4)]


def test_the_result_is_left_in_force():
    link = ReferenceLink(PATHS)
    result = train(link)
    assert link.applied == (result.bs, result.ms)
    assert result.streams == 3 and result.warnings == ()


def test_the_default_is_as_many_streams_as_the_link_can_carry():
    assert train(ReferenceLink(PATHS, ArraySpec(chains=2))).streams == 2
    assert train(ReferenceLink(PATHS, readback="power")).streams == 1


def test_a_users_own_search_plugs_in():
    class Coarse:
        def find_paths(self, sounder, streams):
            angles = np.linspace(-1, 1, 32, endpoint=False)
            beams = steering(32, angles)
            heard = sounder.sound_pairs(bs=beams, ms=beams.conj())
            row, column = np.unravel_index(np.abs(heard).argmax(), heard.shape)
            return [Path(aod_cos=angles[column], aoa_cos=angles[row], gain=heard[row, column])]

    result = train(ReferenceLink(PATHS), 2, Coarse())
    assert (result.paths[0].aod_cos, result.paths[0].aoa_cos) == (0.3125, -0.625)
    assert result.slots == 11 * 11 + 1
    assert result.streams == 1 and "Only 1 of the 2 paths" in result.warnings[0]


@pytest.mark.slow
def test_noise_alone_is_reported_as_no_signal():
    for seed in range(100):
        link = ReferenceLink([], seed=seed)
        result = train(link, 3)
        assert result.paths == () and result.streams == 0 and result.rate_bps_hz == 0
        assert result.warnings[0].startswith("No signal")
        assert not link.applied[0].on.any()


def test_a_path_lost_in_the_noise_is_flagged():
    result = train(ReferenceLink([(19 / 64, -37 / 64, 1)], snr_db=5), 2)
    assert any("Path 1 is too weak" in warning for warning in result.warnings)


@pytest.mark.parametrize("paths", [PATHS, []])
def test_a_link_without_noise_works(paths):
    link = ReferenceLink(paths)
    link.noise_power = 0.0
    link.sound = lambda bs, ms: ms.weights(6) @ link.h @ bs.weights(6).mT
    result = train(link, 3)
    assert len(result.paths) == len(paths) and np.isfinite(result.rate_bps_hz)


def test_a_calibration_made_on_power_is_doubted_on_an_iq_link():
    ones = np.ones((3, 32))
    calibration = Calibration(bs_response=ones, ms_response=ones, readback="power")
    assert "power alone" in train(ReferenceLink(PATHS), calibration=calibration).warnings[0]
    assert train(ReferenceLink(PATHS, readback="power"), calibration=calibration).warnings == ()


def test_angles_are_those_of_the_arrays_real_spacing():
    # To an array spaced 0.4 wavelengths, 0.5 looks like 0.4.
    link = ReferenceLink([(0.4, -0.61, 1)], ArraySpec(spacing_wavelengths=0.4), snr_db=30)
    (path,) = train(link, 1).paths
    assert (path.aod_cos, path.aoa_cos) == pytest.approx((0.5, -0.61), abs=0.02)


@pytest.mark.parametrize(
    ("options", "arguments", "cause"),
    [
        ({}, {"streams": 4}, "4 streams need 4 RF chains"),
        ({}, {"streams": 0}, "streams must be"),
        ({}, {"data_to_pilot_db": float("nan")}, "data_to_pilot_db"),
        ({}, {"search": Hibs}, "an instance with a `find_paths`"),
        ({}, {"precoder": "eigen"}, "an instance with a `precode`"),
        ({"readback": "power"}, {"streams": 2}, "power alone.*PowerOnly"),
        ({"readback": "iq"}, {}, "readback is one of"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_sent(options, arguments, cause):
    link = ReferenceLink(PATHS, **options)
    with pytest.raises(InputError, match=cause):
        train(link, **arguments)
    assert link.calls == 0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [(lambda y: y * np.nan, "NaN or infinity in slot 4"), (lambda y: y[:, :2], "shape")],
)
def test_a_bad_reply_is_named_and_the_bs_is_left_idle(spoil, cause):
    class Spoiled(ReferenceLink):
        def sound(self, bs, ms):
            heard = super().sound(bs, ms)
            return spoil(heard) if self.calls == 3 else heard

    link = Spoiled(PATHS)
    with pytest.raises(BenchError, match=cause):
        train(link)
    assert not link.applied[0].on.any()


def test_a_notice_keeps_its_kind_through_warn():
    sounder = Sounder(ReferenceLink(PATHS))
    sounder.warn(Notice("Only one path.", "few-paths"))
    sounder.warn("Anything.")
    assert [warning.kind for warning in sounder.warnings] == ["few-paths", "other"]
