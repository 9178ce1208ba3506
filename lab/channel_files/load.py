"""Telling the kinds of channel file apart."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace

from ...controller.arrays.spec import ArraySpec
from ...controller.errors import InputError
from ...controller.numeric import require_real
from ...emulator.channels import Channel
from ..data_files.account import Account, Say
from ..data_files.delimited import read_grid, read_table
from ..data_files.opening import opened
from ..data_files.table import NoHeaderError, Where
from ..data_files.unread import known_name
from ..data_files.variables import Variables
from .choices import DEFAULT_CARRIER_HZ, Choices
from .limits import MAX_ROWS
from .matrices import Sizes, read_matrices
from .path_columns import PATH_LIST
from .path_list import read_path_list
from .qd_json import read_qd_json
from .qd_text import is_qd_text, read_qd_text

_JSON = re.compile(r'\s*(\[\s*)?\{\s*"')
_BLOCK = re.compile(r"^[#%] (rx|receiver|ue|user|link|step|time|snapshot)\b\D{0,9}\d", re.I | re.M)


def load_channels(
    path: str | os.PathLike[str],
    *,
    link: tuple[int, int] | None = None,
    node_arrays: tuple[int, int] | None = None,
    carrier_hz: float = DEFAULT_CARRIER_HZ,
    bs_axis: str = "x",
    ms_axis: str = "x",
    variable: str | None = None,
    bs_rotation_deg: tuple[float, float, float] | None = None,
    ms_rotation_deg: tuple[float, float, float] | None = None,
    delays: str | None = None,
    axes: str | None = None,
    where: Where | None = None,
    step_by: str | None = None,
    azimuth_from: str | None = None,
    elevation_from: str | None = None,
    bs: ArraySpec | None = None,
    ms: ArraySpec | None = None,
    say: Say | None = None,
) -> Sequence[Channel]:
    """The channel at each time step of a path list, an array of matrices or a Q-D ray trace.

    - Rays: `bs_axis`, `bs_rotation_deg` and the MS's make each array's `Orientation`. `delays` is
      "apply", to turn the phases at `carrier_hz`, or "in-phase" if they are already in them.
    - Q-D: `link` is (TX, RX), and `node_arrays` is (PAA_TX, PAA_RX).
    - Path lists: `where` picks rows, as {"rx": 2}, and `step_by` names a column of steps.
      `azimuth_from` is "axis" or "broadside", and `elevation_from` "horizon" or "zenith".
    - Matrices: `variable` names one of several, and `axes` its axes, as "step,ms,bs". The sizes
      of the arrays `bs` and `ms` mostly settle those.

    `say`, such as `print`, is told what was read and what was ignored.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "paths.csv")
    ...     _ = file.write_text("aod_deg,aoa_deg,gain_db\\n60,90,-70\\n")
    ...     load_channels(file)[0].aod_cos.round(3)
    array([0.5])
    """
    require_real("carrier_hz", carrier_hz, 1e6, 1e13)
    choices = Choices(
        link=link,
        node_arrays=node_arrays,
        carrier_hz=carrier_hz,
        delays=delays,
        bs_axis=bs_axis,
        ms_axis=ms_axis,
        bs_rotation_deg=bs_rotation_deg,
        ms_rotation_deg=ms_rotation_deg,
        variable=variable,
        axes=axes,
        where=where or None,
        step_by=step_by,
        azimuth_from=azimuth_from,
        elevation_from=elevation_from,
    )
    sizes = (ms.elements, bs.elements) if bs and ms else None
    account = Account(os.fspath(path))
    with opened(account) as content:
        if isinstance(content, Variables):
            steps = _from_variables(content, choices, sizes)
        else:
            steps = _from_text(content, choices, sizes, account)
    account.give(say)
    return steps


def _from_variables(variables: Variables, choices: Choices, sizes: Sizes) -> Sequence[Channel]:
    if choices.variable is None and (table := variables.as_table(PATH_LIST)):
        steps = read_path_list(table, choices)
    else:
        variables.join_parts()
        name, values = variables.choose(choices.variable)
        if values.dtype.kind != "c" and (refusal := known_name(name)):
            raise InputError(f"{variables.account.name} {refusal}")
        steps = read_matrices(values, name, choices, sizes, variables.account)
    variables.finish()
    return steps


def _from_text(text: str, choices: Choices, sizes: Sizes, account: Account) -> Sequence[Channel]:
    if _JSON.match(text) or account.name.lower().endswith((".json", ".jsonl")):
        return read_qd_json(text, choices, account)
    if is_qd_text(text):
        return read_qd_text(text, choices, account)
    grid = read_grid(text, account)
    if grid is None:
        if len(_BLOCK.findall(text)) > 1:
            account.warnings.append(
                "comments split the rows into blocks, which were read as one channel. If they are "
                "several, add a column named step."
            )
        in_groups = choices.where or choices.step_by
        layout = replace(PATH_LIST, max_rows=MAX_ROWS) if in_groups else PATH_LIST
        return read_path_list(read_table(text, layout, account), choices)
    # Real numbers alone are more often a path list that has lost its header.
    if grid.dtype.kind != "c" and grid.shape != sizes:
        raise NoHeaderError(
            f"{account.name}, line 1: found no header. Name the columns {PATH_LIST.columns}. Or, "
            "for a matrix, write each entry as one complex number, such as 1-2j."
        )
    account.facts.append("a table with no header")
    return read_matrices(grid, "", choices, sizes, account)
