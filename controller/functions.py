"""One job on a link, by a controller that lasts no longer and spends no slot without cause."""

from collections.abc import Generator

from .control import Controller
from .health.diagnosis import Diagnosis
from .methods import Precoder, Search
from .results import Result
from .sounding.background import Background
from .sounding.calibration import Calibration
from .sounding.link import Link


def train(
    link: Link,
    streams: int | None = None,
    search: Search | None = None,
    precoder: Precoder | None = None,
    data_to_pilot_db: float = 0.0,
    calibration: Calibration | None = None,
) -> Result:
    """Find the strongest paths, precode over them and apply the beams.

    The defaults are three streams, or as many as the link can carry, and `Hibs` with `LcHpc`.
    On power alone and on fixed beams the search is `PowerOnly`, and where HIBS does not apply it
    is `Adaptive`. `Eigen` follows `Adaptive` and `ModelFree`. It follows the others too, unless
    both arrays are fully connected lines with 5 phase bits or more.

    The arrays are inspected only in doubt. A `Controller` warns of more flaws.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> result = train(DirectLink(Radio(seed=1)), streams=2)
    >>> [round(path.aod_deg) for path in result.paths], result.slots
    ([63, 109], 21)
    """
    return _thrifty(link, calibration).train(streams, search, precoder, data_to_pilot_db)


def track(
    link: Link,
    streams: int | None = None,
    precoder: Precoder | None = None,
    data_to_pilot_db: float = 0.0,
    calibration: Calibration | None = None,
    *,
    max_slots: int | None = None,
) -> Generator[Result, None, None]:
    """Train, then follow the paths: each `next` measures once more and leaves beams in force.

    The first result is a full training. The others take a few slots, unless a path is blocked or
    a new one is heard; then the tracker searches afresh. Each result's `slots` counts that update
    alone, its `events` say what changed, and a path keeps its `track_id`. The arguments are those
    of `train`, but the precoder is `Eigen` unless one is named. `max_slots` is for each search.

    It never ends, and has no clock or thread. If the link fails, `next` raises the error, and may
    be called again.

    >>> from itertools import islice
    >>> from beamloop.emulator import DirectLink, Drift, Radio, Rays
    >>> radio = Radio(Drift(Rays(aod_cos=[0.5, -0.2], aoa_cos=[0.1, 0.7], gains=[0.8, 0.6])))
    >>> for result in islice(track(DirectLink(radio), streams=2), 20):
    ...     radio.advance()
    >>> [path.track_id for path in result.paths], result.slots <= 4
    ([0, 1], True)
    """
    controller = _thrifty(link, calibration)
    return controller.track(streams, precoder, data_to_pilot_db, max_slots=max_slots)


def check(
    link: Link,
    *,
    aod_cos: float | None = None,
    aoa_cos: float | None = None,
    calibration: Calibration | None = None,
    aod_cross_cos: float | None = None,
    aoa_cross_cos: float | None = None,
) -> Diagnosis:
    """Measure the bench and name its faults. It leaves the BS idle.

    Any channel will do. Where the strongest path's angle is given, the order of that side's
    elements is tested too. With a `calibration`, the arrays are judged as a training with it
    would see them.

    >>> from beamloop.emulator import DirectLink, Flaws, Radio
    >>> (finding,) = check(DirectLink(Radio(flaws=Flaws(queued=4)))).findings
    >>> finding.kind, finding.settings
    ('stale', {'ms': {'discard': 4}})
    """
    return _thrifty(link, calibration).check(
        aod_cos=aod_cos, aoa_cos=aoa_cos, aod_cross_cos=aod_cross_cos, aoa_cross_cos=aoa_cross_cos
    )


def inspect_arrays(link: Link, calibration: Calibration | None = None) -> Background:
    """The link's `background`, with a warning if an array does not behave as it is described.

    A `Controller` does this by itself. For the function `train`, give the result to the link, and
    every later training with this `calibration` carries the verdict.

    >>> from beamloop.emulator import DirectLink, Radio, parse_flaws
    >>> link = DirectLink(Radio(flaws=parse_flaws("ms.dead=3")))
    >>> link.background = inspect_arrays(link)
    >>> train(link).warnings[0].split(".")[0]
    "In a test of the arrays, 1 of the MS's elements seems silent"
    """
    return _thrifty(link, calibration).inspect()


def _thrifty(link: Link, calibration: Calibration | None) -> Controller:
    return Controller(link, calibration, listen=False, inspection="in-doubt")
