"""What callers ask of an array holds on every kind of array."""

from itertools import product

import numpy as np
import pytest

from beamloop.controller import ArraySpec
from beamloop.controller.arrays.model import IDLE, ArrayModel
from support.arrays import HORN, KINDS

WIRED_BOOK = ArraySpec(16, 2, beam_book=True, wiring="blocks")
ALL = KINDS | {"horn": HORN, "wired book": WIRED_BOOK}


@pytest.mark.parametrize("all_on", [False, True])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if "measured" not in kind])
def test_a_survey_hears_every_direction(kind, all_on):
    array = ArrayModel(KINDS[kind], transmits=True)
    layout = np.arange(16).reshape(-1, array.spec.chains)
    sent = array.realize(array.survey(layout, all_on=all_on))
    gains = abs(sent.weights @ array.toward(array.grid(4)).T) ** 2
    # Beams with random phases would have a mean gain of 1 / elements.
    assert gains.max(axis=(0, 1)).min() > 0.5 / array.spec.elements
    if all_on and array.constraint.steers:
        assert (sent.codewords.on.sum(axis=2) == array.usable.sum(axis=1)).all()


@pytest.mark.parametrize("kind", ALL)
def test_a_survey_idles_just_where_its_layout_does(kind):
    array = ArrayModel(ALL[kind])
    layout = np.arange(4 * array.spec.chains).reshape(4, -1)
    layout[1, 0] = IDLE
    sent = array.realize(array.survey(layout, all_on=True))
    assert (sent.codewords.active == (layout != IDLE)).all()


@pytest.mark.parametrize("kind", ALL)
def test_pencils_laid_out_and_joined_come_back_as_they_were(kind):
    array = ArrayModel(ALL[kind])
    pencils = array.pencils(1)
    layout = array.layout(np.arange(len(pencils)))
    assert sorted(layout[layout != IDLE]) == list(range(len(pencils)))
    sent = array.realize(array.spread(pencils, layout))
    whole = array.joined(sent, sent.weights, layout.shape[1])
    gains = abs(np.vecdot(pencils[layout], whole))[layout != IDLE]
    assert gains.min() > (0.95 if "measured" not in kind else 0.5)


@pytest.mark.parametrize(
    "spec",
    [ArraySpec(4, 1, 2), ArraySpec(4, 1, 1, can_disable=False), ArraySpec(4, 1, beam_book=True)],
)
def test_no_codeword_beats_the_best_weights(spec):
    settings = [1j**k for k in range(0, 4, 4 >> spec.phase_bits or 1)] + [0] * spec.can_disable
    offered = np.eye(4) if spec.beam_book else np.array(list(product(settings, repeat=4)))
    sizes = np.linalg.norm(offered, axis=1).clip(1)
    for wanted in np.random.default_rng(0).normal(size=(20, 4, 2)) @ [1, 1j]:
        best = ArrayModel(spec).constraint.best_weights(0, wanted)
        gain = abs(np.vdot(wanted, best)) / np.linalg.norm(best)
        assert gain == pytest.approx((abs(offered @ wanted.conj()) / sizes).max(), rel=0.01)


def test_a_wired_books_chain_holds_one_of_its_beams_at_a_time():
    assert ArrayModel(WIRED_BOOK).constraint.excluded_by(9).tolist() == list(range(8, 16))


def test_a_held_slot_is_kept_once():
    array = ArrayModel(ArraySpec())
    one = array.realize(array.pencils(1)[None, :3])
    held = one.repeated(1000)
    assert held.codewords.slots == 1000 and held.codewords[999:] == one.codewords
    assert np.shares_memory(held.weights[999], one.weights)
    assert np.shares_memory(held.codewords.codes[999], one.codewords.codes)
