import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from beamloop.controller import ArraySpec, Codewords, InputError, Path, Patterns
from beamloop.controller.arrays.model import ideal_model, manifold_of
from beamloop.emulator import DirectLink, Radio, Rays, random_channel
from support.arrays import HORN, KINDS, Irregular

every_kind = pytest.mark.parametrize("kind", KINDS)


def likeness(one, other):
    norms = np.linalg.norm(one, axis=-1) * np.linalg.norm(other, axis=-1)
    return np.abs(np.vecdot(one, other)) / norms


@pytest.mark.parametrize(
    "spec",
    [
        ArraySpec(6, 1, rows=2, spacing_wavelengths=0.6),
        ArraySpec(6, 1, positions_wavelengths=[(0.6 * (p % 3), 0.6 * (p // 3)) for p in range(6)]),
    ],
)
def test_a_plane_channel_is_the_written_formula(spec):
    rays = Rays(aod_cos=0.3, aod_cross_cos=-0.5, aoa_cos=-0.2, aoa_cross_cos=0.7, gains=1j)
    along, across = np.array([0, 0.6, 1.2] * 2), np.repeat([0, 0.6], 3)
    arriving = np.exp(2j * np.pi * (along * -0.2 + across * 0.7))
    leaving = np.exp(2j * np.pi * (along * 0.3 + across * -0.5))
    assert np.allclose(rays.matrix(bs=spec, ms=spec), 1j * np.outer(arriving, leaving.conj()))


@pytest.mark.parametrize("side", ["bs", "ms"])
def test_patterns_count_as_measured_on_either_side(side):
    array = Irregular(1)
    sides = {"bs": HORN, "ms": HORN, side: array.spec()}
    heard = [Rays(aod_cos=c, aoa_cos=c, gains=1).matrix(**sides).ravel() for c in (0.31, -0.77)]
    true = array.responses([0.31, -0.77])
    assert likeness(np.array(heard), true).min() > 0.9999
    levels = np.linalg.norm(heard, axis=1) / np.linalg.norm(true, axis=1)
    assert levels[0] == pytest.approx(levels[1], rel=0.01)


def test_tables_are_interpolated_whatever_their_order_phases_and_repeats():
    array, rng = Irregular(2), np.random.default_rng(2)
    table = array.patterns(4, plane=True)
    rows = rng.integers(len(table.cos), size=4 * len(table.cos))
    turned = table.responses[rows] * np.exp(7j * rng.random((len(rows), 1)))
    spec = ArraySpec(patterns=Patterns(table.cos[rows], turned, table.cross_cos[rows]))
    wanted = rng.uniform(-0.65, 0.65, (200, 2))
    assert likeness(manifold_of(spec).response(wanted), array.responses(*wanted.T)).min() > 0.995


@every_kind
def test_slopes_are_those_of_the_response(kind):
    manifold = manifold_of(KINDS[kind])
    here = np.array([[0.21, -0.33], [-0.52, 0.11]])[:, : manifold.axes]
    response, *slopes = manifold.centred(here)
    assert likeness(response, manifold.response(here)) == pytest.approx(1)
    for slope, step in zip(slopes, 1e-5 * np.eye(manifold.axes), strict=True):
        moved = (manifold.centred(here + step)[0] - response) / 1e-5
        assert np.linalg.norm(moved - slope) < 0.02 * np.linalg.norm(slope)


@every_kind
def test_the_grid_comes_near_every_direction_in_view(kind):
    spec = KINDS[kind]
    manifold = manifold_of(spec)
    rays = random_channel(np.random.default_rng(3), 300, ms=spec)
    true = manifold.response(manifold.directions(rays.aoa_cos, rays.aoa_cross_cos))
    assert np.abs(true @ manifold.response(manifold.grid()).conj().T).max(axis=1).min() > 0.75


@pytest.mark.parametrize("kind", [kind for kind in KINDS if "book" not in kind])
@pytest.mark.parametrize("transmits", [False, True])
def test_a_wide_beam_covers_its_region_better_than_a_pencil(kind, transmits):
    array = ideal_model(KINDS[kind], transmits=transmits)
    centre, points = np.full((1, array.manifold.axes), 0.2), array.manifold.grid(6)
    widths = np.full(array.manifold.axes, 1.0)
    toward = array.toward(points[(np.abs(points - centre) < 0.45).all(axis=1)])
    wide, pencil = (
        np.quantile(np.abs(toward @ array.realize(beam[None]).weights[0, 0]), 0.2)
        for beam in (array.wide_beams(centre, widths), array.aim(centre))
    )
    assert wide > pencil


@every_kind
@given(seed=st.integers(0, 2**32))
def test_any_beam_becomes_a_codeword_that_the_hardware_can_apply(kind, seed):
    spec, rng = KINDS[kind], np.random.default_rng(seed)
    beams = rng.normal(size=(2, spec.chains, spec.elements, 2)) @ [1, 1j]
    realized = ideal_model(spec).realize(beams)
    on, amplitudes = realized.codewords.on, np.abs(realized.weights)
    if spec.wiring:
        assert (np.nonzero(on)[1] == np.array(spec.wiring)[np.nonzero(on)[2]]).all()
    if spec.beam_book:
        assert (on.sum(axis=-1) == 1).all() and not realized.codewords.codes.any()
    assert np.allclose((amplitudes**2).sum(axis=-1), 1)
    assert np.allclose(amplitudes * (amplitudes - amplitudes.max(axis=-1, keepdims=True)), 0)


@pytest.mark.parametrize(
    ("kind", "cause"), [("sub-connected", "is wired to chain 1"), ("book", "fixed beams")]
)
def test_the_emulator_refuses_what_the_hardware_could_not_do(kind, cause):
    spec = KINDS[kind]
    shape = (1, spec.chains, spec.elements)
    link = DirectLink(Radio(bs=spec), noise_power=1.0)
    with pytest.raises(InputError, match=cause):
        link.sound(Codewords(np.zeros(shape, int), np.ones(shape, bool)), Codewords.idle(link.ms))


def test_random_directions_fill_the_sphere_or_the_field_of_view():
    narrow = ArraySpec(field_of_view_deg=120)
    rays = random_channel(np.random.default_rng(0), 20_000, bs=KINDS["planar"], ms=narrow)
    for cosine in (rays.aod_cos, rays.aod_cross_cos):  # each is uniform, by Archimedes
        assert np.quantile(cosine, [0.1, 0.4, 0.8]) == pytest.approx([-0.8, -0.2, 0.6], abs=0.03)
    angles = np.degrees(np.arcsin(rays.aoa_cos))
    assert np.quantile(angles, [0, 0.25, 1]) == pytest.approx([-60, -30, 60], abs=1.5)


def test_people_are_shown_azimuth_and_elevation_from_broadside():
    azimuth, elevation = np.radians([-40, 25])
    cos = np.sin(azimuth) * np.cos(elevation)
    path = Path(aod_cos=cos, aod_cross_cos=np.sin(elevation), aoa_cos=0.5, gain=1)
    assert path.aod_azimuth_elevation_deg == pytest.approx((-40, 25))
    assert path.aoa_azimuth_elevation_deg == pytest.approx((30, 0))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"rows": 5}, "5 rows do not divide 32"),
        ({"wiring": "blocks"}, "equally among 3 chains"),
        ({"wiring": "block"}, "one chain for each"),
        ({"wiring": [0, 1] * 16}, "chain 2 with no element"),
        ({"wiring": [1, 2, 3, 3] * 8}, "from 0 to 2, not 3"),
        ({"positions_wavelengths": [(0, 0)] * 31}, "each of the 32"),
        ({"positions_wavelengths": [(0, 0)] * 32}, "two elements in one place"),
        ({"patterns": KINDS["measured"].patterns}, "for 16 elements"),
        ({"patterns": "table.csv"}, "must be a Patterns"),
        ({"patterns": Irregular(0).patterns(), "rows": 4}, "leave out rows"),
        ({"beam_book": True, "rows": 4}, "no rows"),
    ],
)
def test_an_impossible_array_is_refused_with_the_cause(fields, cause):
    with pytest.raises(InputError, match=cause):
        ArraySpec(**fields)


@pytest.mark.parametrize(
    ("cos", "responses", "cause"),
    [
        ([-30, 30], np.ones((2, 4)), "not degrees"),
        ([0, 0.5], np.ones((4, 2)), "transposed"),
        ([0, 0.5], [[1], [np.nan]], "gaps"),
        ([0.5, 0.5], np.ones((2, 4)), "two directions"),
    ],
)
def test_an_impossible_table_is_refused_with_the_cause(cos, responses, cause):
    with pytest.raises(InputError, match=cause):
        Patterns(cos, responses)
