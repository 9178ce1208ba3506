"""The sections that show one training in full."""

from collections.abc import Iterator

from ...controller.numeric import decibels
from ...controller.results import Result
from ...emulator.channels import Rays
from ..records.reading import Training
from ..results.paths import path_table
from ..results.summary import Summary
from ..results.views import ArrayView
from ..system.plotting import colour
from . import figures, heard
from .markup import Html, bar, card, section, table, tag
from .overview import Overview


def training_sections(overview: Overview) -> list[Html | None]:
    if (training := overview.shown) is None or not any(c.slots for c, _ in training.soundings):
        return []
    bs, ms = overview.views
    result = training.result.restored() if training.result else None
    which = f", {overview.noun} {training.index:,}" if overview.count > 1 else ""
    tried = _tried(training, result, bs=bs, ms=ms)
    if result and result.streams and not result.paths:
        # Such a search assumes no geometry, so a picture of directions would be a guess.
        return [
            section(
                f"Streams{which}",
                _tables(overview.summary, result),
                _phases(result, bs, ms),
                tried[-1],
            )
        ]
    return [
        section(
            f"Paths and streams{which}",
            *_directions(training, result, bs=bs, ms=ms),
            _tables(overview.summary, result) if result and result.paths else None,
            *(_patterns(result, bs, ms) if result and result.streams else ()),
        ),
        section(f"Beams tried{which}", *tried),
    ]


def _directions(
    training: Training, result: Result | None, *, bs: ArrayView, ms: ArrayView
) -> Iterator[Html]:
    truth, paths = training.truth, result.paths if result else ()
    rays = truth if isinstance(truth, Rays) else None
    note = "In blue: the true channel as ideal narrow beams would hear it."
    if truth is None:
        note = (
            "In blue: what the beams that looked that way heard. It is only as sharp as those "
            "beams were. The true channel is not known."
        )
    if rays is not None and len(rays.gains) > figures.TRUE_RAYS_SHOWN:
        note += f" Circles: the strongest {figures.TRUE_RAYS_SHOWN} of {len(rays.gains):,} rays."
    if len(bs.scales) == len(ms.scales) == 1:
        power = (
            heard.true_plane(truth, bs=bs, ms=ms)
            if truth
            else heard.heard_plane(training, bs=bs, ms=ms)
        )
        image = figures.angle_plane(power, paths, rays, bs=bs, ms=ms)
        yield card("Angle plane", image, note=note + _broadside(bs, ms))
        return
    powers = (
        heard.true_power(truth, bs=bs, ms=ms)
        if truth
        else heard.heard_power(training, bs=bs, ms=ms)
    )
    for view, power in zip((bs, ms), powers, strict=True):
        if view.scales:
            image = figures.directions(power, paths, rays, view)
            title = f"{view.end.capitalize()}s, {view.model.name}"
            yield card(title, image, note=note + _broadside(view))


def _broadside(*views: ArrayView) -> str:
    names = {view.scales[0].name for view in views}
    return " 90° is broadside." if "angle" in names else " 0° is broadside." * ("azimuth" in names)


def _tables(summary: Summary, result: Result) -> Html:
    best_db = max(decibels(max(result.stream_snr, default=0.0)), 1.0)
    rows = [
        (
            tag("b", f"● {stream}", style=f"color:{colour(stream)}"),
            tag("div", f"{decibels(snr):.1f} dB", bar(decibels(snr) / best_db, colour(stream))),
            tag("div", f"{power:.1%}", bar(power, colour(stream))),
        )
        for stream, (snr, power) in enumerate(zip(result.stream_snr, result.power, strict=True))
    ]
    streams = table(("stream", "SNR", "power"), rows, "figures bars")
    note = "Stream SNRs are estimated from the measured baseband channel."
    if not (paths := summary.get("paths", [])[: figures.PATHS_SHOWN]):
        return card("Streams", streams, note=f"{note} This search lists no paths.")
    more = len(result.paths) - len(paths)
    return card(
        "Paths",
        tag("div", table(*path_table(paths), "figures"), class_="scrolling"),
        tag("p", f"And {more} weaker.", class_="note") if more else None,
        tag("h3", "Streams"),
        streams,
        note=note,
    )


def _patterns(result: Result, *views: ArrayView) -> Iterator[Html]:
    for view in views:
        if view.scales:
            marks = "outlined at half power" if view.scales[1:] else "and a triangle a path"
            yield card(
                f"Final pattern, {view.model.name}",
                figures.patterns(view.stream_gains(result), result.paths, view),
                _book_beams(result, view),
                note=f"One colour a stream, {marks}. Computed from the weights, not measured.",
            )


def _book_beams(result: Result, view: ArrayView) -> Html | None:
    chains, beams = (result.bs if view.model.transmits else result.ms).on[0].nonzero()
    chosen = [f"beam {beam} on chain {chain}" for chain, beam in zip(chains, beams, strict=True)]
    return tag("p", f"In force: {', '.join(chosen)}.") if view.model.spec.beam_book else None


def _phases(result: Result, bs: ArrayView, ms: ArrayView) -> Html:
    return card(
        "Final phases, BS",
        figures.phases(result.bs, bs.model),
        tag("h3", "Final phases, MS"),
        figures.phases(result.ms, ms.model),
        note="In the device's order. An element that is off is blank.",
    )


def _tried(
    training: Training, result: Result | None, *, bs: ArrayView, ms: ArrayView
) -> list[Html | None]:
    """A card for each side that can be aimed, and a last one of what each slot heard."""
    *gains, strongest = heard.beams_tried(training, bs=bs, ms=ms)
    paths, slots = result.paths if result else (), len(strongest)
    noise_power = result.noise_power if result else training.start.noise_power
    return [
        *(
            card(
                view.model.name,
                *(
                    figures.beams(gain, slots, paths, view, axis)
                    for axis in range(len(view.scales))
                ),
                note="The best gain of any chain, slot by slot.",
            )
            for view, gain in zip((bs, ms), gains, strict=True)
            if view.scales
        ),
        card("Strongest correlation", figures.heard(strongest / noise_power))
        if noise_power
        else None,
    ]
