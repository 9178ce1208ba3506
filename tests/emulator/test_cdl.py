import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beamloop.controller import InputError
from beamloop.emulator import Orientation, cdl_channel
from support.cli import in_process, in_process_json


@pytest.mark.parametrize(
    ("profile", "rays", "k_factor_db"),
    [("a", 460, None), ("b", 460, None), ("c", 480, None), ("d", 261, 13.3), ("e", 281, 22.0)],
)
def test_a_profile_has_the_standards_rays_and_first_cluster(profile, rays, k_factor_db):
    channel = cdl_channel(np.random.default_rng(0), profile)
    powers = abs(channel.gains) ** 2
    assert (len(powers), powers.sum()) == (rays, pytest.approx(1))
    if k_factor_db:
        assert 10 * np.log10(powers[0] / powers[1:21].sum()) == pytest.approx(k_factor_db)
        assert (channel.aod_cos[0], channel.aoa_cos[0]) == pytest.approx((0, 0))


def test_a_clusters_rays_have_its_centre_and_its_spread():
    channel = cdl_channel(np.random.default_rng(0), "a")
    zenith = np.arccos(channel.aod_cross_cos[20:40])
    azimuth = np.degrees(np.arcsin(channel.aod_cos[20:40] / np.sin(zenith)))
    assert (azimuth.mean(), azimuth.std()) == pytest.approx((-4.2, 5), abs=0.01)
    assert np.degrees([zenith.mean(), zenith.std()]) == pytest.approx([93.2, 3], abs=0.01)


def test_an_orientation_turns_the_axes_as_scipy_does():
    rng = np.random.default_rng(1)
    azimuth, zenith, turn = rng.uniform(0, 6, 5), rng.uniform(0, 3, 5), rng.uniform(-90, 90, 3)
    rays = np.sin(zenith) * np.array([np.cos(azimuth), np.sin(azimuth), 1 / np.tan(zenith)])
    axes = Rotation.from_euler("ZYX", turn, degrees=True).apply([[0, -1, 0], [1, 0, 0]])
    cosines = Orientation("-yx", turn).cosines(
        azimuth_deg=np.degrees(azimuth), zenith_deg=np.degrees(zenith)
    )
    assert cosines == pytest.approx(axes @ rays)
    with pytest.raises(InputError, match="x, y or z"):
        Orientation("xx")


def test_run_draws_a_profile_and_turns_the_arrays():
    command = ("run", "--via", "direct", "--seed", 1, "--streams", 1, "--model", "CDL-D")
    (path,) = in_process_json(*command, "--bs-rotation-deg", "-30,0,0")["paths"]
    assert path["aod_cos"] == pytest.approx(0.5 * np.sin(np.radians(98.5)), abs=0.04)
    assert path["aoa_cos"] == pytest.approx(0, abs=0.04)
    assert "Leave out --paths" in in_process(*command, "--paths", 2, status=2).stderr
