"""Every search and precoder on every kind of array: what is sent, what is refused, what is won."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller import (
    Adaptive,
    ArraySpec,
    Calibration,
    Codewords,
    Eigen,
    Hibs,
    InputError,
    LcHpc,
    ModelFree,
    Patterns,
    PowerOnly,
    Sounder,
    Sparse,
    SpHpc,
    Sweep,
    track,
    train,
)
from beamloop.controller.methods import default_precoder
from beamloop.emulator import ArrayFlaws, DirectLink, Flaws, Matrix, Radio, Rays, random_channel
from support.arrays import HORN, KINDS, Irregular
from support.reference import ReferenceLink, steer, weights

BLOCKS = ArraySpec(32, 4, wiring="blocks")
SEARCHES = [Hibs(), Sweep(oversampling=1), Sparse(), Adaptive(), PowerOnly(), ModelFree()]


@st.composite
def specs(draw):
    elements = draw(st.sampled_from([1, 2, 4, 6, 8]))
    chains = draw(st.integers(1, min(elements, 3)))
    rng = np.random.default_rng(draw(st.integers(0, 3)))
    table = Irregular(1, elements).patterns(6.0)
    geometry = [
        {},
        {"element_map": rng.permutation(elements).tolist(), "spacing_wavelengths": 0.6},
        {"rows": 2 - elements % 2},
        {"positions_wavelengths": rng.uniform(0, 1.5, (elements, 2))},
        {"patterns": table},
        {"beam_book": True},
        {"beam_book": True, "patterns": table},
        {"beam_book": True, "patterns": Patterns(table.cos, np.abs(table.responses))},
    ]
    wiring = rng.permutation(np.arange(elements) % chains).tolist()
    return ArraySpec(
        elements,
        chains,
        draw(st.sampled_from([6, 2, 1])),
        draw(st.booleans()),
        wiring=draw(st.sampled_from([None, wiring])),
        field_of_view_deg=draw(st.sampled_from([None, 100])),
        **draw(st.sampled_from(geometry)),
    )


class Watched(DirectLink):
    """Judges each codeword by itself, without `Codewords.check`."""

    def sound(self, bs, ms):
        self.judge(bs, ms)
        return super().sound(bs, ms)

    def apply(self, bs, ms):
        self.judge(bs, ms)
        super().apply(bs, ms)

    def judge(self, bs, ms):
        for codewords, spec in ((bs, self.bs), (ms, self.ms)):
            _, chains, elements = np.nonzero(codewords.on)
            assert not spec.wiring or (np.array(spec.wiring)[elements] == chains).all()
            if spec.beam_book:
                assert codewords.on.sum(axis=2).max() <= 1 and not codewords.codes.any()
            amplitudes = np.abs(codewords.weights(spec.phase_bits))
            assert np.allclose(amplitudes, amplitudes.max(axis=2, keepdims=True) * codewords.on)
            assert np.allclose((amplitudes**2).sum(axis=2), codewords.on.any(axis=2))


@pytest.mark.slow
@given(
    specs(),
    specs(),
    st.sampled_from(SEARCHES),
    st.sampled_from([Eigen(), LcHpc(), SpHpc(), None]),
    st.sampled_from(["coherent", "per-slot", "power"]),
    st.integers(0, 99),
)
def test_whatever_is_sent_the_array_can_apply_and_it_radiates_p(
    bs, ms, search, precoder, readback, seed
):
    link = Watched(Radio(bs=bs, ms=ms, readback=readback, snr_db=25, seed=seed))
    try:
        result = train(link, None, search, precoder)
    except InputError as refusal:
        assert link.cost.slots == 0 and ("--search" in str(refusal) or "Eigen" in str(refusal))
        result = train(link)
    radiated = weights(result.bs, bs)[0].T @ result.f_bb * np.sqrt(result.power)
    assert np.linalg.norm(radiated) == pytest.approx(1 if result.streams else 0)


@pytest.mark.parametrize(
    ("kind", "on", "code", "cause"),
    [
        ("sub-connected", [15], 0, "element 15 is wired to chain 1"),
        ("book", [3, 4], 0, "fixed beams"),
        ("book", [3], 1, "fixed beams"),
        ("interleaved", [0, 2], 0, "cannot switch single elements"),
    ],
)
def test_the_emulator_refuses_what_the_hardware_could_not_do(kind, on, code, cause):
    spec = KINDS[kind]
    switches = np.zeros((1, spec.chains, spec.elements), bool)
    switches[0, 0, on] = True
    link = DirectLink(Radio(bs=HORN, ms=spec))
    for send in (link.sound, link.apply):
        with pytest.raises(InputError, match=cause):
            send(Codewords.idle(HORN), Codewords(switches * code, switches))


@pytest.mark.parametrize(
    ("search", "spec", "readback", "message"),
    [
        (Hibs(), KINDS["measured"], "coherent", "MS is known by measured patterns.*adaptive"),
        (Hibs(), KINDS["positions"], "power", "positions.*power-only"),
        (Hibs(), KINDS["book"], "coherent", "MS has fixed beams.*power-only"),
        (Hibs(), ArraySpec(24, rows=4), "coherent", "has 6 × 4.*adaptive"),
        (Hibs(), BLOCKS, "power", "phase to add up the MS's sub-arrays.*power-only"),
        (Sparse(), BLOCKS, "coherent", "MS is sub-connected.*adaptive"),
        (Sparse(), KINDS["planar"], "coherent", "MS is a plane.*adaptive"),
    ],
)
def test_a_search_that_cannot_serve_names_one_that_can(search, spec, readback, message):
    link = DirectLink(Radio(bs=HORN, ms=spec, readback=readback, snr_db=25))
    with pytest.raises(InputError, match=message) as refusal:
        train(link, 1, search)
    assert link.cost.slots == 0
    (named,) = (other for other in SEARCHES if f"({type(other).__name__}," in str(refusal.value))
    assert train(link, 1, named).streams == train(link).streams == 1


@pytest.mark.parametrize(
    ("spec", "search", "precoder"),
    [
        (ArraySpec(), Adaptive(), Eigen()),
        (ArraySpec(), PowerOnly(), LcHpc()),
        (ArraySpec(), ModelFree(), Eigen()),
        (ArraySpec(phase_bits=2), Adaptive(), Eigen()),
        (BLOCKS, Hibs(), LcHpc()),
        (BLOCKS, Adaptive(), Eigen()),
        (KINDS["book"], PowerOnly(), Eigen()),
    ],
)
def test_the_default_precoder_suits_the_search_and_the_arrays(spec, search, precoder):
    assert default_precoder(search, DirectLink(Radio(ms=spec))) == precoder


@pytest.mark.parametrize("search", [None, Sweep()])
@pytest.mark.parametrize("wiring", [None, "blocks"])
@pytest.mark.parametrize("spacing", [0.5, 0.4])
def test_hibs_and_the_sweep_find_both_cosines_on_both_sides(search, wiring, spacing):
    def wave(columns, cos, cross_cos):
        return np.kron(steer(2, 2 * spacing * cross_cos), steer(columns, 2 * spacing * cos))

    ms = ArraySpec(16, 2, rows=2, wiring=wiring, spacing_wavelengths=spacing)
    bs = replace(ms, elements=8, wiring=wiring)
    channel = 10 * np.outer(wave(8, 0.43, -0.3), wave(4, -0.6, 0.28).conj())
    (path,) = train(DirectLink(Radio(Matrix(channel), bs=bs, ms=ms, snr_db=40)), 1, search).paths
    found = path.aoa_cos, path.aoa_cross_cos, path.aod_cos, path.aod_cross_cos
    half_cells = 1 / (4 * spacing * np.array([8, 2, 4, 2]))
    assert (np.abs(np.subtract(found, [0.43, -0.3, -0.6, 0.28])) <= half_cells).all()


@pytest.mark.parametrize("wiring", [(1, 1, 1, 1, 0, 0, 0, 0), (0, 1) * 4])
def test_hibs_on_two_chains_of_four_is_within_its_grid(wiring):
    ms = ArraySpec(8, 2, 7, wiring=wiring)
    for cos in np.cos(np.radians(np.arange(30.5, 150, 3))):
        result = train(ReferenceLink([(0, cos, 1)], HORN, ms, snr_db=50, readback="per-slot"))
        assert abs(result.paths[0].aoa_cos - cos) <= 1 / 16 + 0.002
        assert result.ms.on.sum() == 8 and result.slots == 9


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_hibs_on_sub_arrays_cancels_the_paths_that_it_has_found(readback):
    paths = [(0.328, -0.516, 0.8), (-0.641, 0.172, 0.4j)]
    found = train(ReferenceLink(paths, BLOCKS, BLOCKS, 30, readback), 2).paths
    angles = [(path.aod_cos, path.aoa_cos) for path in found]
    assert np.abs(np.subtract(angles, [path[:2] for path in paths])).max() <= 1 / 64


def test_pairs_of_beams_on_sub_arrays_read_as_on_a_fully_connected_array():
    paths, beams = [(0.3, -0.5, 1)], np.array([steer(32, 0.3), steer(32, 0.5), steer(32, 0.32)])
    whole, parts = (
        Sounder(ReferenceLink(paths, spec, spec, 100)).sound_pairs(bs=beams, ms=beams)
        for spec in (ArraySpec(), BLOCKS)
    )
    assert np.abs(whole - parts).max() < 1e-4 * np.abs(whole).max()


@pytest.mark.parametrize("search", [Sweep(), PowerOnly(), ModelFree()])
@pytest.mark.parametrize("kind", ["interleaved", "planar sub-connected"])
def test_sub_arrays_whose_phase_power_cannot_tell_never_cancel(kind, search):
    ms = KINDS[kind]
    for seed in range(6):
        cos, cross_cos = np.random.default_rng(seed).uniform(-0.7, 0.7, 2)
        path = Rays(aod_cos=0, aoa_cos=cos, aoa_cross_cos=cross_cos, gains=1)
        radio = Radio(path, bs=HORN, ms=ms, readback="power", snr_db=30, seed=seed)
        result = train(DirectLink(radio), 1, search)
        assert result.ms.active.sum() == 1 and "one-chain" in {w.kind for w in result.warnings}
        assert radio.true_rate(result) > radio.bound(1) - np.log2(ms.chains) - 0.5


@pytest.mark.parametrize("chains", [2, 4])
def test_blocks_along_a_line_are_all_used_on_power_alone(chains):
    ms = ArraySpec(32, chains, wiring="blocks")
    for cos in np.linspace(-0.9, 0.9, 7):
        radio = Radio(Rays(aod_cos=0, aoa_cos=cos, gains=1), bs=HORN, ms=ms, readback="power")
        assert train(DirectLink(radio), 1, Sweep()).ms.on.sum() == 32


def test_model_free_adds_up_sub_arrays_that_face_a_book_with_a_per_slot_phase():
    bs, ms = KINDS["sub-connected"], KINDS["book"]
    radios = [Radio(bs=bs, ms=ms, readback="per-slot", seed=seed) for seed in range(10)]
    rate = sum(radio.true_rate(train(DirectLink(radio), 1, ModelFree())) for radio in radios)
    assert rate > 0.92 * sum(radio.wiring_bound(1) for radio in radios)


@pytest.mark.parametrize(("bits", "warned"), [(1, True), (2, False)])
def test_hibs_says_that_one_phase_bit_misleads_it(bits, warned):
    radio = Radio(bs=ArraySpec(1, 1, 1), ms=ArraySpec(16, 1, bits), snr_db=30)
    assert ("unsuited-method" in {w.kind for w in train(DirectLink(radio)).warnings}) == warned


@pytest.mark.slow
def test_a_sound_training_on_measured_elements_keeps_to_its_slots():
    array = Irregular(100)
    ms = array.spec()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        channel = rng.normal(size=(4, 2)) @ [1, 1j] @ array.responses(rng.uniform(-0.9, 0.9, 4))
        radio = Radio(Matrix(channel[:, None] / channel.std()), bs=HORN, ms=ms, seed=seed)
        result = train(DirectLink(radio), 1, Adaptive(max_slots=15))
        assert result.slots <= 16 or "misfit" in {warning.kind for warning in result.warnings}


def test_a_sweep_of_a_book_leaves_its_loudest_beam_in_force():
    for seed in range(5):
        channel = np.random.default_rng(seed).normal(size=(24, 1))
        radio = Radio(
            Matrix(channel), bs=HORN, ms=KINDS["book with patterns"], readback="power", snr_db=60
        )
        result = train(DirectLink(radio), 1, Sweep())
        assert (result.ms.on.argmax(), result.slots) == (np.abs(channel).argmax(), 25)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "streams", "search", "least"),
    [
        (ArraySpec(rows=4), 1, Hibs(), 0.88),
        (BLOCKS, 1, Hibs(), 0.85),
        (ArraySpec(rows=4), 3, Adaptive(max_slots=18), 0.98),
        (BLOCKS, 3, Adaptive(max_slots=18), 0.70),
        (BLOCKS, 1, Adaptive(max_slots=18), 0.97),
    ],
)
def test_the_fraction_on_planes_and_sub_arrays(spec, streams, search, least):
    radios = [Radio(bs=spec, ms=spec, seed=seed) for seed in range(800 if search == Hibs() else 50)]
    rate = sum(radio.true_rate(train(DirectLink(radio), streams, search)) for radio in radios)
    assert rate > least * sum(radio.bound(streams) for radio in radios)


def without_first_ms_chain(spec, readback):
    """A link on one path, and a calibration by which the MS's chain 0 is silent."""
    channel = random_channel(np.random.default_rng(1), 1, bs=spec, ms=spec)
    flaws = Flaws(ms=ArrayFlaws(gain_error_db=0.1))
    radio = Radio(channel, bs=spec, ms=spec, snr_db=20, readback=readback, flaws=flaws)
    radio.true_ms.response[0] = 0
    ideal = np.ones((spec.chains, spec.elements))
    return radio, Calibration(bs_response=ideal, ms_response=radio.true_ms.response)


@pytest.mark.parametrize("name", ["line", "planar", "planar sub-connected"])
@pytest.mark.parametrize(
    ("search", "readback"),
    [(Adaptive(), "coherent"), (PowerOnly(), "power"), (ModelFree(), "power"), (None, "coherent")],
)
def test_a_silent_chain_is_worked_round(name, search, readback):
    radio, calibration = without_first_ms_chain(KINDS[name], readback)
    if search:
        result = train(DirectLink(radio), 1, search, calibration=calibration)
    else:
        *_, result = islice(track(DirectLink(radio), 1, calibration=calibration), 3)
    assert radio.true_rate(result) > 0.6 * radio.bound(1)


@pytest.mark.parametrize("search", [Hibs(), Sweep()])
def test_a_search_that_needs_every_chain_warns_of_a_silent_one(search):
    radio, calibration = without_first_ms_chain(KINDS["line"], "coherent")
    result = train(DirectLink(radio), 1, search, calibration=calibration)
    assert "unsuited-method" in [warning.kind for warning in result.warnings]


def test_a_calibration_for_other_wiring_is_refused():
    spec = ArraySpec(4, 2, wiring="blocks")
    crossed = Calibration(bs_response=np.ones((2, 4)), ms_response=[[0, 0, 1, 1], [1, 1, 0, 0]])
    with pytest.raises(InputError, match="Calibrate again with this wiring"):
        train(DirectLink(Radio(bs=spec, ms=spec)), calibration=crossed)
