"""Emulated kits, reached through the vendors' own libraries."""

import functools
import math
from contextlib import contextmanager
from importlib import import_module

from beamloop.emulator import Radio, Rays, parse_flaws
from beamloop.emulator.kits.boards import PhaserKit
from beamloop.lab.bench import open_bench
from beamloop.lab.settings import Settings
from support.needs import require


@functools.cache
def _has_libiio():
    try:
        return bool(import_module("iio") and import_module("adi"))
    except (ImportError, OSError, AttributeError, TypeError):
        return False


def require_libiio():
    require(_has_libiio(), "libiio is not installed: apt install libiio0")


def source_at(aoa_deg):
    return Rays(aod_cos=[0], aoa_cos=[math.cos(math.radians(aoa_deg))], gains=[1])


def phaser_kit(aoa_deg=90, *, tone_hz=10.3e9, snr_db=10, flaws="none", **options):
    bs, ms = PhaserKit.arrays(tone_hz)
    radio = Radio(source_at(aoa_deg), bs=bs, ms=ms, snr_db=snr_db, flaws=parse_flaws(flaws))
    return PhaserKit(radio, tone_hz, **options)


def bench_of(**sides):
    return open_bench(Settings.model_validate(sides))


@contextmanager
def phaser_bench(kit, *, bs="horn", ms=None, **options):
    """`options` are the MS's array_options, and `ms` its other keys."""
    require_libiio()
    with kit.serve() as uris:
        ms = {"array": "phaser", "array_options": uris | options} | (ms or {})
        with bench_of(bs={"array": bs}, ms=ms) as bench:
            yield bench
