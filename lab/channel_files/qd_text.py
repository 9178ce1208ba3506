"""Q-D's text format, TxNRxM.txt: at each step a count of rays, then a line for each field."""

import re
from array import array
from pathlib import Path

import numpy as np

from ...controller.errors import InputError
from ..data_files.account import Account
from .choices import DELAYS, ORIENTATIONS, Choices
from .limits import MAX_STEPS
from .ray_trace import FIELDS, trace_steps
from .steps import Steps

_LINE = re.compile(r"[^\s,][^\n]*")
_COUNT = re.compile(r"([0-9]{1,9})[\s,]*")
# Steps with no rays, then either the end, or a count and a first delay, which is under a second.
_START = re.compile(
    r"\s*(0[ \t,]*(\n\s*|$))*+($|[0-9]{1,9}[ \t,]*\n\s*[0-9.]+(e-[0-9]+)?\s*(,|\n))", re.I
)


def is_qd_text(text: str) -> bool:
    return bool(_LINE.search(text) and _START.match(text))


def read_qd_text(text: str, choices: Choices, account: Account) -> Steps:
    name = account.name
    nodes = re.search(r"Tx(\d+)Rx(\d+)", Path(name).name, re.I)
    own = nodes and tuple(choices.link or ()) == (int(nodes[1]), int(nodes[2]))
    kind = "Q-D's text file of one link"
    choices.allow(name, kind, *ORIENTATIONS, *DELAYS, *["link"] * bool(own))

    def refusal(line: re.Match[str], problem: str) -> InputError:
        number = text.count("\n", 0, line.start()) + 1
        return InputError(f"{name}, line {number}: {problem}")

    counts: list[int] = []
    fields = {field: array("d") for field in FIELDS}
    lines = _LINE.finditer(text)
    for first in lines:
        if not (count := _COUNT.fullmatch(first[0])):
            raise refusal(first, f"expected a Q-D step's number of rays, not {first[0][:20]!r}.")
        if len(counts) == MAX_STEPS:
            raise refusal(first, f"more time steps than the limit of {MAX_STEPS:,}.")
        counts.append(int(count[1]))
        for field, values in fields.items() if counts[-1] else ():
            if (line := next(lines, None)) is None:
                raise refusal(first, f"this step has no {field}. The file seems cut short.")
            cells = line[0].rstrip(" \t,").split(",")
            if len(cells) != counts[-1]:
                raise refusal(line, f"{field} has {len(cells)} rays, but its step has {count[1]}.")
            try:
                values.extend(map(float, cells))
            except ValueError:
                raise refusal(line, f"{field} holds something that is not a number.") from None
    account.facts.append(f"{kind}, with a step for each block of rays")
    arrays = {field: np.array(values) for field, values in fields.items()}
    return trace_steps(np.array(counts), arrays, name, choices, account)
