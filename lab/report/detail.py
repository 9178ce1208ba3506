"""The sections that show one training in full."""

from ...controller.numeric import decibels
from ...controller.training import Result
from ...emulator.channels import Rays
from ..records.reading import Training
from ..results.summary import Summary
from ..system.plotting import colour
from . import figures
from .markup import Html, bar, card, section, table, tag
from .overview import Overview
from .patterns import Side, beams_tried, heard_plane, sides, stream_patterns, true_plane

_AOD, _AOA = "departure (AoD)", "arrival (AoA)"


def training_sections(overview: Overview) -> list[Html | None]:
    if (training := overview.shown) is None or not any(c.slots for c, _ in training.soundings):
        return []
    bs, ms = sides(overview.header)
    result = training.result.restored() if training.result else None
    which = f", training {training.index:,}" if overview.count > 1 else ""
    return [
        section(
            f"Paths and streams{which}",
            _plane(training, result, bs=bs, ms=ms),
            _tables(overview.summary, result) if result and result.paths else None,
            _patterns(result, bs=bs, ms=ms) if result and result.streams else None,
        ),
        section(f"Beams tried{which}", *_tried(training, result, bs=bs, ms=ms)),
    ]


def _plane(training: Training, result: Result | None, *, bs: Side, ms: Side) -> Html:
    truth = training.truth
    rays = truth if isinstance(truth, Rays) else None
    if truth is None:
        power = heard_plane(training, bs=bs, ms=ms)
        note = (
            "Shading: what the beams that looked that way heard. It is only as sharp as those "
            "beams were. The true channel is not known."
        )
    else:
        power = true_plane(truth, bs=bs, ms=ms)
        note = "Shading: the true channel as ideal narrow beams would hear it."
    if rays is not None and len(rays.gains) > figures.TRUE_RAYS_SHOWN:
        note += f" Circles: the strongest {figures.TRUE_RAYS_SHOWN} of {len(rays.gains):,} rays."
    image = figures.angle_plane(power, result.paths if result else (), rays)
    return card("Angle plane", image, note=f"{note} 90° is broadside.")


def _tables(summary: Summary, result: Result) -> Html:
    paths = [
        (str(n), f"{path['aod_deg']:.1f}°", f"{path['aoa_deg']:.1f}°", f"{path['gain_db']:.1f} dB")
        for n, path in enumerate(summary.get("paths", [])[: figures.PATHS_SHOWN])
    ]
    more = len(result.paths) - len(paths)
    best_db = max(decibels(max(result.stream_snr, default=0.0)), 1.0)
    streams = [
        (
            tag("b", f"● {stream}", style=f"color:{colour(stream)}"),
            tag("div", f"{decibels(snr):.1f} dB", bar(decibels(snr) / best_db, colour(stream))),
            tag("div", f"{power:.1%}", bar(power, colour(stream))),
        )
        for stream, (snr, power) in enumerate(zip(result.stream_snr, result.power, strict=True))
    ]
    return card(
        "Paths",
        table(("path", "AoD", "AoA", "over noise"), paths, "figures"),
        tag("p", f"And {more} weaker.", class_="note") if more else None,
        tag("h3", "Streams"),
        table(("stream", "SNR", "power"), streams, "figures bars"),
        note="Stream SNRs are estimated from the measured baseband channel.",
    )


def _patterns(result: Result, *, bs: Side, ms: Side) -> Html:
    bs_gain, ms_gain = stream_patterns(result, bs=bs, ms=ms)
    return card(
        "Final pattern, BS",
        figures.patterns(bs.cos, bs_gain, [path.aod_cos for path in result.paths], _AOD),
        tag("h3", "Final pattern, MS"),
        figures.patterns(ms.cos, ms_gain, [path.aoa_cos for path in result.paths], _AOA),
        note="One colour a stream; triangles mark paths. Computed from the weights, not measured.",
    )


def _tried(training: Training, result: Result | None, *, bs: Side, ms: Side) -> list[Html | None]:
    bs_rows, ms_rows, strongest = beams_tried(training, bs=bs, ms=ms)
    paths, slots = result.paths if result else (), len(strongest)
    noise_power = result.noise_power if result else training.start.noise_power
    note = "The best gain of any chain, slot by slot."
    return [
        card("BS", figures.beams(bs_rows, slots, [p.aod_cos for p in paths], _AOD), note=note),
        card("MS", figures.beams(ms_rows, slots, [p.aoa_cos for p in paths], _AOA), note=note),
        card("Strongest correlation", figures.heard(strongest / noise_power))
        if noise_power
        else None,
    ]
