"""A search whose slots memory could not hold is refused before it sends any."""

from types import SimpleNamespace

import pytest

from beamloop.controller import ArraySpec, InputError, ModelFree, PowerOnly, Sounder, Sparse, Sweep
from beamloop.controller.searches import needs
from beamloop.emulator import DirectLink, Radio

LARGEST = ArraySpec(1024, 16)


@pytest.mark.parametrize(
    ("search", "spec", "readback", "advice"),
    [
        (ModelFree(), LARGEST, "per-slot", "only some of the elements.*--search adaptive"),
        (ModelFree(), LARGEST, "power", "--max-slots.*--search power-only"),
        (ModelFree(max_slots=5000), LARGEST, "coherent", r"to \d+ or less, or use"),
        (Sparse(), LARGEST, "coherent", "fewer streams"),
        (Sweep(), ArraySpec(1024, 16, wiring="blocks"), "coherent", "oversampling"),
    ],
)
def test_the_refusal_names_the_limit_and_what_to_do(search, spec, readback, advice):
    mute = SimpleNamespace(bs=spec, ms=spec, readback=readback, noise_power=1.0)
    with pytest.raises(InputError, match=f"limit of 900 MB.*{advice}"):
        search.find_paths(Sounder(mute), 3)


@pytest.mark.parametrize(
    ("search", "spec"),
    [(ModelFree(), ArraySpec(32, 1)), (PowerOnly(), ArraySpec(16, 1, beam_book=True))],
)
def test_a_default_budget_shrinks_to_what_memory_holds(monkeypatch, search, spec):
    monkeypatch.setattr(needs, "_MOST_BYTES", 100 * (25 * 32 + 48))
    sounder = Sounder(DirectLink(Radio(bs=spec, ms=spec, seed=1)))
    assert search.find_paths(sounder, 1).channel is not None
    assert 64 <= sounder.slots <= 100
