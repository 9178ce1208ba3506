"""Warnings about a path list that loads, but may not mean what it was read as."""

import re

import numpy as np

from ...controller.numeric import Floats, Ints
from ..data_files.headings import DECIBELS
from ..data_files.table import Table

_OF_A_RAY = re.compile("phase|loss|atten|gain|ao[ad]|zo[ad]|azim|elev|zenith|angle")
_OF_ITS_SPREAD = re.compile("std|sigma|spread|noise|err|snr")
_ROUNDED_MEAN = 0.06  # a mean that was rounded to one decimal


def doubt_values(table: Table, cosines: Floats, gain_db: Floats) -> None:
    """A row of means, or numbers that look like those of another unit than their column's."""
    warnings = table.account.warnings
    values = np.vstack([np.degrees(np.arccos(cosines.clip(-1, 1))), gain_db])
    varied = len(gain_db) > 2 and np.isfinite(values).all() and np.ptp(values, axis=1).min() > 1
    if varied and np.abs(values[:, -1] - values[:, :-1].mean(axis=1)).max() < _ROUNDED_MEAN:
        warnings.append(
            f"line {table.lines[-1]} is the mean of the rows above. Remove it if it is no path."
        )
    if 0 < values[:2].max() <= 2 * np.pi and any(h.unit == "deg" for h in table.used):
        warnings.append("every angle is under 7°. If they are radians, name them aod_rad, aoa_rad.")
    if len(set(gain_db.tolist())) > 1 and gain_db.min() > 0 and gain_db.max() < 0.01:
        warnings.append("every level is just above 0 dB. If they are linear, name them power_w.")


def doubt_unused(table: Table, step_of: Ints) -> None:
    """Columns that were not understood, and that would change the channel if they were."""
    count, steps = len(step_of), step_of.tolist()
    clustered = any("cluster" in column.heading.stem for column in table.columns)
    for column in table.unused():
        heading, labels = column.heading, column.labels
        groups = len(set(zip(steps, labels, strict=True)))
        of_a_ray = heading.unit in ("deg", "rad", *DECIBELS) or _OF_A_RAY.search(heading.stem)
        numbers_paths = heading.role == "label" and re.match("path|ray|mpc", heading.stem)
        if heading.role is None and of_a_ray:
            if not _OF_ITS_SPREAD.search(heading.stem) and set(labels) - {"", "0"}:
                table.account.warnings.append(
                    f"{column} was not understood. If it bears on the channel, rename it, or work "
                    "it into the other columns."
                )
        elif numbers_paths and groups < count and not clustered:
            table.account.warnings.append(
                f"{column} repeats, so the rows may be of several channels. If they are, add a "
                "column named step."
            )
        elif heading.role is None and max(steps) + 1 < groups <= 2 * count / 3:
            table.account.warnings.append(
                f"{column} puts the rows in groups, which were read as one channel. If they are "
                "several, use --where or --step-by."
            )
