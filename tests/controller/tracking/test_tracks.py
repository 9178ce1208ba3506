"""What the tracker expects of each path before it fits an update."""

from itertools import islice

import numpy as np
import pytest

from beamloop.controller import Path, Sounder, track
from beamloop.controller.tracking import refitting
from beamloop.controller.tracking.tracks import Look, Sighting, Tracks
from support.moving import MovingLink


def sighting(place):
    return Sighting(Path(aoa_cos=place[0], aod_cos=place[1], gain=1), place, 1e-4)


@pytest.mark.parametrize("start", [(0.0, 0.0), (0.9, -0.9)], ids=["ahead", "round the end"])
def test_a_steady_path_is_expected_where_it_will_be(start):
    tracks, speed = Tracks(Sounder(MovingLink(0))), np.array([0.02, -0.015])
    for update in range(12):
        place = (start + update * speed + 1) % 2 - 1
        tracks.predict()
        if update > 3:
            (known,) = tracks.all
            assert np.abs((known.place - place + 1) % 2 - 1).max() < 0.003
        (path,) = tracks.absorb(Look(tracks.named([sighting(place)]), faintest=0.01), most=3)
        assert path.track_id == 0


@pytest.mark.parametrize("readback", ["coherent", "per-slot"])
def test_a_refit_starts_from_the_gains_that_explain_the_probes(readback, monkeypatch):
    unexplained, refine = [], refitting.refine

    def watched(fit, *arguments):
        unexplained.append((np.linalg.norm(fit.residual) / np.linalg.norm(fit.seen.values)) ** 2)
        return refine(fit, *arguments)

    monkeypatch.setattr(refitting, "refine", watched)
    paths = [(-0.6, 0.3, 0.7), (0.1, -0.4, 0.5), (0.6, 0.7, 0.35)]
    link = MovingLink(0, paths, speed=0, snr_db=30, readback=readback)
    for _ in islice(track(link, 3), 8):
        link.step()
    assert len(unexplained) >= 7 and max(unexplained) < 0.01
