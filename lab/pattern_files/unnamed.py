"""Tables with no header: naming their columns as the user says, or as the numbers show."""

import re

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Complexes, Floats
from ..data_files.account import Account, size
from ..data_files.delimited import is_numbering
from ..data_files.headings import Heading
from ..data_files.parts import part_named
from ..data_files.variables import Array
from .columns import ANGLES, ROLES, Contents, Named, NoAnglesError, by_role, combined, role_of

_HOW = (
    "Name them with pattern_columns: the angles, then what each element has, as in "
    '"angle_deg,re,im" or "az_deg,el_deg,db,deg". End with "..." if all elements\' first parts '
    "come before their second."
)


def read_unnamed(
    grid: Complexes,
    columns: str | None,
    elements: int | None,
    beam_book: bool | None,
    account: Account,
) -> Contents:
    """`grid` is [directions, columns], with the angles first, or else its transpose."""
    if grid.ndim != 2:
        raise NoAnglesError(f"{account.name}: the array is {size(grid.shape)}, with no angles.")
    grid = grid.astype(np.complex128)
    if columns is None and not _are_angles(grid[:, 0]) and _are_angles(grid[0]):
        account.facts.append("a column for each direction")
        grid = grid.T
    if columns is None:
        if is_numbering(grid[:, 0]) and grid.shape[1] > 2 and _are_angles(grid[:, 1]):
            account.ignored.append("the first column, which numbers the rows")
            grid = grid[:, 1:]
        # A book's weights may have the beams' numbers beside them.
        if not _are_angles(grid[:, 0]) or (is_numbering(grid[:, 0]) and beam_book):
            raise NoAnglesError(f"{account.name} has no angles in its first column.")
        names = ["azimuth", "elevation"] if _is_grid(grid[:, :2]) else ["angle"]
        rest = grid[:, len(names) :]
        columns = ",".join([*names, evident_parts(rest, elements, beam_book, account)])
    return named_so(grid, columns, account)


def named_so(grid: Complexes, columns: str, account: Account) -> Contents:
    headings = [Heading.of(name, ROLES) for name in re.findall(r"[^,.…\s]+", columns)]
    angles = [heading for heading in headings if role_of(heading) in (*ANGLES, "beam")]
    names = headings[len(angles) :] or [Heading.of("", ROLES)]
    rest = grid[:, len(angles) :]
    kinds = [part_named(heading.text) for heading in names]
    kinds = ["whole"] if rest.imag.any() else kinds
    known = ({"whole"}, {"real", "imag"}, {"level", "phase"}, {"level"}, {"phase"})
    if set(kinds) not in known or len(names) != len(set(kinds)) or not rest.size:
        raise InputError(f"{account.name}: the columns {columns!r} do not fit its values. {_HOW}")
    if rest.shape[1] % len(names):
        raise InputError(
            f"{account.name}: {rest.shape[1]} columns follow the angles, but {columns!r} needs two "
            "for each element."
        )
    account.facts.append(f"the columns as {columns}")
    halves: list[Array] = [rest if kinds == ["whole"] else rest.real]
    if len(names) == 2:
        halves = _halves(rest.real, apart=columns.endswith(("...", "…")))
    parts = dict(zip(kinds, zip(names, halves, strict=True), strict=True))
    leading: list[Named] = [(heading, grid[:, at].real) for at, heading in enumerate(angles)]
    return Contents(by_role(leading, ANGLES, account.name), *combined(parts, account))


def evident_parts(
    values: Complexes, elements: int | None, beam_book: bool | None, account: Account
) -> str:
    """What the columns after the angles must be, by their number and their spread."""
    if values.imag.any():
        return "complex"
    rest, width = values.real, values.shape[1]
    known = rest[np.isfinite(rest)]
    if not known.size:
        raise InputError(f"{account.name} has angles, but no values beside them.")
    level = "db" if known.min() < 0 else "mag"
    if width == elements:
        return level
    if width % 2 == 0:
        for suffix in ("", "..."):
            levels, phases = _halves(rest, apart=bool(suffix))
            if polar := _polar(levels, phases, account):
                return polar + suffix
        if _cartesian(*_halves(rest, apart=False)):
            if beam_book and elements is None:
                account.warnings.append(
                    "the columns were taken in pairs, as real and imaginary parts. If each is a "
                    "beam in dB, set elements or pattern_columns."
                )
            # Only the right pairing gives magnitudes that are smooth over the angle.
            in_order = rest[np.isfinite(rest).all(axis=1)]
            paired, apart = (_roughness(*_halves(in_order, apart=a)) for a in (False, True))
            return "re,im" + "..." * (apart < 0.8 * paired)
    if beam_book or width == 1 or (beam_book is None and level == "mag"):
        return level
    raise InputError(
        f"{account.name}: its {width} columns of values can be read in several ways. {_HOW}"
    )


def _halves(rest: Array, *, apart: bool) -> list[Array]:
    return np.split(rest, 2, axis=1) if apart else [rest[:, 0::2], rest[:, 1::2]]


def _polar(levels: Floats, phases: Floats, account: Account) -> str | None:
    """Degrees spread far wider than decibels do, and radians stop just short of π or 2π."""
    levels, phases = levels[np.isfinite(levels) & (levels > -200)], phases[np.isfinite(phases)]
    if not (levels.size and phases.size):
        return None
    linear = levels.min() >= 0 and levels.min() < 0.2 * levels.max() and levels.max() <= 10
    ends = np.array([phases.min(), phases.max()]) / np.pi
    if np.ptp(phases) > 90 and phases.std() > 3 * levels.std():
        unit = "deg"
    elif any(np.allclose(ends, turn, atol=0.02) for turn in ((-1, 1), (0, 2))) and (
        abs(levels.mean()) > 0.5 * levels.std() or levels.std() > 2 * phases.std()
    ):
        unit = "rad"
    else:
        return None
    if levels.min() >= 0:
        account.warnings.append(
            f"no level is negative, so they could be dB or magnitudes. They were taken as "
            f"{'magnitudes' if linear else 'dB'}. If that is wrong, set pattern_columns."
        )
    return f"{'mag' if linear else 'db'},{unit}"


def _cartesian(real: Floats, imag: Floats) -> bool:
    """Both parts have both signs and a like size, though one element may be the reference."""
    real, imag = real[np.isfinite(real)], imag[np.isfinite(imag)]
    if not (real.size and imag.size and imag.min() < 0 < imag.max() and real.max() > 0):
        return False
    sizes = np.sqrt([np.mean(real**2), np.mean(imag**2)])
    return bool(sizes.max() < 4 * sizes.min() and abs(imag.mean()) < 0.4 * sizes[1])


def _roughness(real: Floats, imag: Floats) -> float:
    return float(np.abs(np.diff(np.hypot(real, imag), axis=0)).sum())


def _are_angles(column: Complexes) -> bool:
    """Real, within a turn, and either swept one way or taken from even steps."""
    values = column[np.isfinite(column)]
    distinct = np.unique(values.real.round(6))
    if values.imag.any() or len(distinct) < 4 or np.abs(values).max() > 360.5:
        return False
    moves, steps = np.sign(np.diff(values.real)), np.diff(distinct)
    swept = abs(moves.sum()) > 0.8 * np.abs(moves).sum()
    return bool(swept or np.isclose(steps, np.median(steps), rtol=0.05).mean() > 0.7)


def _is_grid(pair: Complexes) -> bool:
    """Whether two columns are the axes of a grid: each repeats, and together they seldom do."""
    if pair.shape[1] < 2 or pair.imag.any():
        return False
    pair = pair[np.isfinite(pair).all(axis=1)]
    counts = [len(np.unique(column)) for column in pair.T]
    return min(counts) > 1 and 2 * max(counts) <= len(np.unique(pair, axis=0))
