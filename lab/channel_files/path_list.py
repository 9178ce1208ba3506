"""Path lists: a table with one ray on each row, for one or more links and time steps."""

import contextlib

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats, Ints
from ...controller.wording import counted
from ..data_files.account import some
from ..data_files.headings import DECIBELS, SECONDS
from ..data_files.table import Column, Table
from .choices import DELAYS, ORIENTATIONS, Choices
from .limits import MAX_GAIN_DB, MAX_RAYS
from .path_columns import gives_level, lookalike
from .path_directions import read_directions
from .path_doubts import doubt_unused, doubt_values
from .steps import Steps, ray_steps

_CHOICES = ("where", "step_by", "azimuth_from", "elevation_from", *ORIENTATIONS)
_AGREEMENT_DB = 1.0  # a table may round to whole decibels


def read_path_list(table: Table, choices: Choices) -> Steps:
    account = table.account
    choices.allow(account.name, "a path list", *_CHOICES, *DELAYS)
    at = len(account.facts)
    table.choose(choices.where)
    step_of = _steps(table, choices.step_by)
    counts = np.bincount(step_of)
    if counts.max() > MAX_RAYS:
        raise InputError(f"{account.name}: more paths in a step than the limit of {MAX_RAYS:,}.")

    departures, arrivals = read_directions(table, choices)
    gain_db, phase_rad = _gains(table)
    phase_rad = _delayed(table, phase_rad, choices)
    doubt_values(table, np.array([departures[0], arrivals[0]]), gain_db)
    doubt_unused(table, step_of)
    table.finish()
    read = f"a path list of {counted(len(step_of), 'path')}"
    read += f" in {len(counts):,} steps" * (len(counts) > 1)
    account.facts.insert(at, f"{read}, from {some((h.text for h in table.used), 20)}")
    order = np.argsort(step_of, kind="stable")
    return ray_steps(
        counts,
        departures[:, order],
        arrivals[:, order],
        gain_db=gain_db[order],
        phase_rad=phase_rad[order],
    )


def _steps(table: Table, step_by: str | None) -> Ints:
    """Each row's step. Rows of several links must not pass for one channel."""
    varying = [c for c in table.having("step", "link") if len(set(c.labels)) > 1]
    times = [column for column in varying if column.heading.role == "step"]
    column = table.named(step_by) if step_by else next(iter(times), None)
    step_of = np.zeros(len(table.lines), np.int64)
    if column is not None:
        labels = column.labels
        step_of, distinct = column.ranks()
        if not step_by and len(distinct) == len(labels):
            raise InputError(
                f"{table.place}: each row has a {column} of its own. If each is a time step with "
                f"one path, add --step-by {column.heading.stem}. If it is the path's delay, name "
                "it delay_ns or delay_s."
            )
        if "" in distinct:
            raise InputError(f"{table.at(labels.index(''))}: {column} is empty.")
        table.used.append(column.heading)
        table.account.facts.append(f"a step for each {column}")
    for other in varying:
        labels = other.labels
        mixed = len(set(zip(step_of.tolist(), labels, strict=True))) > step_of.max() + 1
        # Bare coordinates that differ on every row are those of the reflections.
        own = other.heading.stem in ("x", "y", "z") and len(set(labels)) == len(labels)
        if mixed and not own:
            name = other.heading.text.replace(" ", "_")
            raise InputError(
                f"{table.place}: {other} is {some(labels, 8)}, so the rows are of several "
                f"channels. Choose one with --where {name}={labels[0]}"
                + ("." if column else f", or go through them with --step-by {name}.")
                + " If they do form one channel, remove the column."
            )
    return step_of


def _gains(table: Table) -> tuple[Floats, Floats | None]:
    """Each row's level in dB, and its phase in radians if the table has one."""
    levels = [column for column in table.columns if gives_level(column.heading)]
    levels.sort(key=lambda column: column.heading.role != "gain")
    table.only([column for column in levels if column.heading.role == "gain"])
    real, imag = table.only(table.having("real")), table.only(table.having("imag"))
    whole = table.only([c for c in table.having("gain") if c.heading.unit == "complex"])
    gains = table.values(whole) if whole else None
    if real and imag:
        gains = table.numbers(real, (-1e150, 1e150)) + 1j * table.numbers(imag, (-1e150, 1e150))
    with np.errstate(divide="ignore"):
        found = [(column, _decibels(table, column)) for column in levels[:1]]
        for column in levels[1:]:
            with contextlib.suppress(InputError):  # it serves only as a check on the first
                found.append((column, _decibels(table, column)))
        if gains is not None and (column := whole or real):
            found.append((column, 20 * np.log10(np.abs(gains))))
    (first, gain_db), *others = found
    for column, other_db in others:
        heard = np.isfinite(gain_db) & np.isfinite(other_db)
        if heard.any() and np.ptp(gain_db[heard] - other_db[heard]) > _AGREEMENT_DB:
            clash = f"{first} and {column} give the paths different relative powers."
            if first.heading.role != "gain":
                raise InputError(f"{table.place}: {clash} Keep one.")
            table.account.warnings.append(f"{clash} {first} was used.")
    phase_rad = _phases(table)
    if phase_rad is None and gains is not None:
        phase_rad = np.asarray(np.angle(gains), np.float64)
    return gain_db, phase_rad


def _decibels(table: Table, column: Column) -> Floats:
    role, unit = column.heading.role, column.heading.unit
    if unit not in DECIBELS:
        return (20 if role == "amplitude" else 10) * np.log10(table.numbers(column, (0, 1e100)))
    if role != "loss":
        return table.numbers(column, (-np.inf, MAX_GAIN_DB))
    loss_db = table.numbers(column, (-MAX_GAIN_DB, 1e100))
    if loss_db.max() <= 0 and loss_db.any():
        raise InputError(
            f"{table.place}: {column} is negative, so is it a loss or a gain? Name it gain_db if "
            "the strongest path has the highest value; else make the losses positive."
        )
    return -loss_db


def _phases(table: Table) -> Floats | None:
    usable = [c for c in table.having("phase") if c.heading.unit in ("deg", "rad")]
    column = table.only([c for c in usable if c.heading.unit == "deg"] or usable)
    if column is not None:
        values = table.numbers(column, (-1e12, 1e12))
        return np.radians(values) if column.heading.unit == "deg" else values
    # Phase is optional, so a misnamed phase would otherwise pass for an extra column.
    if meant := lookalike([c.heading for c in table.columns], "phase"):
        raise InputError(
            f"{table.place}: is {meant!r} the phase? Name it phase_deg or phase_rad, or remove "
            "the column."
        )
    return None


def _delayed(table: Table, phase_rad: Floats | None, choices: Choices) -> Floats:
    """At one frequency a delay is a phase, which a table's own phase usually includes."""
    delays, account = table.having("delay"), table.account
    phases = np.zeros(len(table.lines)) if phase_rad is None else phase_rad
    holds = choices.phase_holds_delay
    if holds is None and choices.carrier_hz != Choices.carrier_hz:
        holds = False  # a carrier serves no other purpose
    if holds is False:
        column = table.only([c for c in delays if c.heading.unit in SECONDS][:1])
        if column is None:
            raise InputError(
                f"{table.place}: there is no delay_s or delay_ns, so leave out --carrier-hz and "
                "--delays."
            )
        account.facts.append(f"the delays as phases at {choices.carrier_hz / 1e9:g} GHz")
        delay_s = table.numbers(column, (-1e15, 1e15)) * SECONDS[column.heading.unit]
        return phases - 2 * np.pi * choices.carrier_hz * delay_s
    if delays and holds is None:
        how = "--delays apply turns the delays into phases at --carrier-hz"
        if np.abs(np.sin(phases)).max() < 1e-3:  # none, or those of reflections alone
            account.warnings.append(f"the phases do not seem to include {delays[0]}. {how}.")
        else:
            account.facts.append(f"the phases as including the delays (else {how})")
    return phases
