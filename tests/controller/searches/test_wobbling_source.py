"""One strong path on two sub-connected chains, from a source whose level and phase wander."""

import numpy as np
import pytest

from beamloop.controller import Adaptive, train
from beamloop.emulator import DirectLink
from support.kits import phaser_kit, source_at


@pytest.mark.slow
def test_one_strong_path_is_never_taken_for_two():
    radio, rng = phaser_kit(snr_db=45).radio, np.random.default_rng(0)
    link = DirectLink(radio)
    link.readback, steady = "per-slot", link.sound

    def wobbling(bs, ms):
        level = 1 + 0.01 * rng.standard_normal(bs.slots)
        return steady(bs, ms) * (level * np.exp(2j * np.pi * rng.random(bs.slots)))[:, None, None]

    link.sound = wobbling
    for angle_deg in range(30, 151, 3):
        radio.channel = source_at(angle_deg)
        result = train(link, search=Adaptive())
        (path,) = result.paths
        assert abs(path.aoa_deg - angle_deg) < 0.5
        assert result.slots <= 10
