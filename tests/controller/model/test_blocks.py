"""The model's blocks and its tones, against readings computed here from first principles."""

from dataclasses import replace

import numpy as np
import pytest

from beamloop.controller import ArraySpec
from beamloop.controller.arrays.model import ideal_model
from beamloop.controller.model.blocks import Offset, Phases
from beamloop.controller.model.capture import COHERENT, PER_SLOT, POWER
from beamloop.controller.model.chance import chance_rise
from beamloop.controller.model.fit import evaluate, refine
from beamloop.controller.model.observations import Observations, Tones
from beamloop.controller.model.pursuit import pursue

SPEC, SLOTS = ArraySpec(16, 2), 40
TWO_TONES = (-50e6, 50e6)
# The departure's and the arrival's cosine, the gain over the noise, and the delay.
PATHS = [(0.31, -0.42, 60, 1.5e-9), (-0.58, 0.13, 40j, -3.2e-9)]
BEND = np.linspace(-1, 1, 16) ** 2


def observed(rng, offsets_hz=(0.0,), capture=COHERENT, paths=PATHS, ms_errors=1, offset=0):
    ms, bs = np.exp(2j * np.pi * rng.random((2, SLOTS, 2, 16))) / 4
    values = rng.normal(size=(SLOTS, 2, 2, len(offsets_hz), 2)) @ [1, 1j] / np.sqrt(2)
    for tone, offset_hz in enumerate(offsets_hz):
        for aod, aoa, gain, delay_s in paths:
            arriving, leaving = np.exp(1j * np.pi * np.outer([aoa, -aod], np.arange(16))) / 4
            channel = gain * np.exp(-2j * np.pi * offset_hz * delay_s) * np.outer(arriving, leaving)
            values[..., tone] += (ms * ms_errors) @ channel @ bs.mT
    if capture is PER_SLOT:
        values *= np.exp(2j * np.pi * rng.random((SLOTS, 1, 1, 1)))
    arrays = ideal_model(SPEC), ideal_model(SPEC, transmits=True)
    tones = Tones(offsets_hz)
    return Observations(values + offset, ms, bs, *arrays, capture, 1.0, values.size, tones)


@pytest.mark.parametrize("capture", [COHERENT, PER_SLOT], ids=lambda each: each.readback)
@pytest.mark.parametrize("offsets_hz", [TWO_TONES, (-60e6, -20e6, 0.0, 70e6)])
def test_tones_give_each_path_a_delay(offsets_hz, capture):
    right = 0
    for seed in range(10):
        seen = observed(np.random.default_rng(seed), offsets_hz, capture)
        fit = pursue(seen).fit
        strongest = np.argsort(-fit.gain_powers)[:2]
        aoa, aod = (each[strongest, 0] for each in fit.directions)
        delays_s = ((fit.delays[strongest, 0] + 1) % 2 - 1) * seen.tones.delay_unit_s
        right += (
            aod == pytest.approx([0.31, -0.58], abs=0.005)
            and aoa == pytest.approx([-0.42, 0.13], abs=0.005)
            and delays_s == pytest.approx([1.5e-9, -3.2e-9], abs=0.3e-9)
        )
    assert right >= 8


def test_the_jacobian_holds_the_slope_of_each_delay():
    rng = np.random.default_rng(0)
    seen, paths = observed(rng, TWO_TONES), rng.normal(size=(5, 2))
    fit = evaluate(seen, paths)
    for slope, nudge in zip(fit.jacobian, 1e-7 * np.eye(paths.size), strict=True):
        moved = evaluate(seen, paths + nudge.reshape(paths.shape))
        assert (moved.model - fit.model) / 1e-7 == pytest.approx(slope, abs=1e-4)


BLOCKS = {
    "MS chains": Phases.of_chains("ms", 2),
    "BS chains": Phases.of_chains("bs", 2),
    "bend": Phases.of_shape("ms", BEND),
    "offset": Offset.of(np.ones((SLOTS, 2, 2))),
}


@pytest.mark.parametrize("name", BLOCKS)
def test_a_blocks_slopes_are_those_of_the_residual(name):
    rng, block = np.random.default_rng(1), BLOCKS[name]
    seen, paths = observed(rng, TWO_TONES), rng.normal(size=(5, 2))
    fit = evaluate(seen, paths)
    for slope, nudge in zip(block.slopes(fit), 1e-7 * np.eye(len(block.values)), strict=True):
        moved = evaluate(block.moved(seen, nudge), paths)
        assert (fit.residual - moved.residual) / 1e-7 == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize(
    ("name", "flaw", "values"),
    [
        ("MS chains", {"ms_errors": np.exp([[0], [0.9j]])}, [0.9]),
        ("bend", {"ms_errors": np.exp(1.2j * BEND)}, [1.2]),
        ("offset", {"offset": 3 - 2j}, [3, -2] * 4),
    ],
)
def test_a_free_block_finds_its_flaw(name, flaw, values):
    seen = observed(np.random.default_rng(2), **flaw)
    belief = pursue(replace(seen, free=BLOCKS[name]))
    fit = refine(belief.fit, belief.precision, 0.01)
    assert fit.seen.free.values == pytest.approx(values, rel=0.3)


def test_a_block_that_is_not_there_passes_its_test_at_the_stated_rate():
    rng, alarms, trials = np.random.default_rng(3), 0, 300
    equal = np.ones(4 * SLOTS)
    start = pursue(observed(rng, paths=PATHS[:1])).fit.paths[:, :1]
    for _ in range(trials):
        seen = observed(rng, paths=PATHS[:1])
        sound = refine(evaluate(seen, start), equal, 1e-4)
        flawed = refine(evaluate(replace(seen, free=BLOCKS["offset"]), sound.paths), equal, 1e-4)
        alarms += sound.misfit(equal) - flawed.misfit(equal) > chance_rise(8, rate=0.1)
    assert 0.04 < alarms / trials < 0.17


@pytest.mark.parametrize(("capture", "shape"), [(PER_SLOT, (5, 1, 1, 1)), (POWER, (5, 2, 3, 2))])
def test_a_capture_gives_back_the_phases_that_it_lost(capture, shape):
    rng = np.random.default_rng(4)
    true = rng.normal(size=(5, 2, 3, 2, 2)) @ [1, 1j]
    heard = true * np.exp(2j * np.pi * rng.random(shape))
    assert capture.aligned(heard, true) == pytest.approx(true)
    assert COHERENT.aligned(heard, true) == pytest.approx(heard)
    assert capture.unknown_turns(5, true.size) == np.prod(shape)
