"""The one interface between the controller and a bench, real or emulated."""

from collections.abc import Generator
from contextlib import contextmanager, suppress
from typing import Protocol

import numpy as np

from ..arrays.codewords import Codewords
from ..arrays.spec import ArraySpec
from ..errors import BenchError, InputError
from ..model.capture import Readback as Readback
from ..numeric import Complexes, Floats


class Link(Protocol):
    """A base station (BS) and a mobile (MS) with a channel between them.

    Any object with these members is a link. `bs` and `ms` describe its arrays.

    >>> from beamloop.emulator import DirectLink, Radio
    >>> link: Link = DirectLink(Radio())
    >>> link.sound(Codewords.idle(link.bs, slots=5), Codewords.idle(link.ms, slots=5)).shape
    (5, 3, 3)
    """

    @property
    def bs(self) -> ArraySpec: ...

    @property
    def ms(self) -> ArraySpec: ...

    @property
    def readback(self) -> Readback:
        """`coherent`; `per-slot`, with an unknown common phase in each slot; or `power`."""
        ...

    @property
    def noise_power(self) -> float:
        """The variance of one correlation with the BS silent, in the device's units."""
        ...

    def sound(self, bs: Codewords, ms: Codewords) -> Complexes | Floats:
        """Run a batch of slots in one round trip; return [slots, MS chains, BS chains].

        With power readback, these are magnitudes.
        """
        ...

    def apply(self, bs: Codewords, ms: Codewords) -> None:
        """Leave one slot's codewords in force."""
        ...


def check_batch(link: Link, bs: Codewords, ms: Codewords, *, single: bool = False) -> None:
    """Refuse a batch that `link` could not run; `single` is for `apply`."""
    bs.check(link.bs, "BS")
    ms.check(link.ms, "MS")
    if bs.slots != ms.slots:
        raise InputError(f"The BS has {bs.slots} slots and the MS {ms.slots}; they must match.")
    if single and bs.slots != 1:
        raise InputError(f"Only one slot's codewords can stay in force, not {bs.slots}.")


def check_reply_shape(link: Link, slots: int, shape: tuple[int, ...]) -> None:
    """Refuse what `sound` returned for `slots` slots, unless it has the right `shape`."""
    expected = (slots, link.ms.chains, link.bs.chains)
    if shape != expected:
        raise BenchError(
            f"The link returned correlations of shape {list(shape)}, not "
            f"[slots, MS chains, BS chains] = {list(expected)}. Check its `sound` method."
        )


def checked_sound(link: Link, bs: Codewords, ms: Codewords) -> Complexes:
    heard = np.asarray(link.sound(bs, ms), np.complex128)
    check_reply_shape(link, bs.slots, heard.shape)
    return heard


def idle_after_error(link: Link) -> None:
    """Leave no beam radiating. If the link is what failed, its lease sees to that."""
    with suppress(Exception):
        _idle(link)


@contextmanager
def ending_idle(link: Link) -> Generator[None]:
    """However the block ends, every chain is idle after it."""
    try:
        yield
    except BaseException:
        idle_after_error(link)
        raise
    _idle(link)


def _idle(link: Link) -> None:
    link.apply(Codewords.idle(link.bs), Codewords.idle(link.ms))
