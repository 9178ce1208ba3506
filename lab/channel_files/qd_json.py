"""Q-D's qdOutput.json: one JSON object for each directed link and pair of arrays."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ...controller.errors import InputError
from ...controller.numeric import Floats, Ints
from ..data_files.account import Account
from .choices import DELAYS, ORIENTATIONS, Choices, Pair
from .limits import MAX_STEPS
from .ray_trace import FIELDS, trace_steps
from .steps import Steps

# Scenes with targets spell them as paaTx and aodEl.
_KEYS = {key.replace("_", "").lower(): key for key in ("TX", "RX", "PAA_TX", "PAA_RX", *FIELDS)}
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]\ufeff]*")
_NEXT_KEY = re.compile(r'\s*(?:(\})|,?\s*"([^"]*)"\s*:\s*)')
_LISTED_PAIRS = 30


@dataclass(frozen=True)
class _Field:
    """The values of all steps end to end, or what is wrong with them."""

    counts: Ints
    values: Floats
    problem: str = ""


def read_qd_json(text: str, choices: Choices, account: Account) -> Steps:
    """Each time step of one link. Without a choice: the lowest link, and its lowest arrays."""
    choices.allow(account.name, "a Q-D ray trace", "link", "node_arrays", *ORIENTATIONS, *DELAYS)
    where, entry = _choose(text, choices, account)
    for key in FIELDS:
        if key not in entry:
            raise InputError(f'{where}: there is no "{key}". A link needs {", ".join(FIELDS)}.')
        own, counts = entry[key].counts, entry["Delay"].counts
        if entry[key].problem:
            raise InputError(f"{where}: {key} {entry[key].problem}")
        if len(own) != len(counts):
            raise InputError(
                f"{where}: {key} has {len(own)} time steps, but Delay has {len(counts)}."
            )
        for step in np.flatnonzero(own != counts):
            raise InputError(
                f"{where}: at step {step}, {key} has {own[step]} rays, but Delay has "
                f"{counts[step]}."
            )
    fields = {key: entry[key].values for key in FIELDS}
    return trace_steps(entry["Delay"].counts, fields, where, choices, account)


def _choose(text: str, choices: Choices, account: Account) -> tuple[str, dict[str, Any]]:
    """The wanted object, and its place for messages. No other is kept in memory."""
    name, link, arrays = account.name, choices.link, choices.node_arrays
    lines: dict[tuple[Pair, Pair], int] = {}
    best: tuple[tuple[Pair, Pair], dict[str, Any]] | None = None
    for line, entry in _objects(text, name):
        where = f"{name}, line {line}"
        key = (
            (_index(entry, "TX", where), _index(entry, "RX", where)),
            (_index(entry, "PAA_TX", where, 0), _index(entry, "PAA_RX", where, 0)),
        )
        if key in lines:
            raise InputError(
                f"{where}: link {_listed([key[0]])} with arrays {_listed([key[1]])} is already "
                f"on line {lines[key]}. Remove one of the two."
            )
        lines[key] = line
        wanted = key[0] == tuple(link or key[0]) and key[1] == tuple(arrays or key[1])
        if wanted and (best is None or key < best[0]):
            best = key, entry
    if best is not None:
        (nodes, own), entry = best
        account.facts.append(f"a Q-D ray trace, link {_listed([nodes])}, arrays {_listed([own])}")
        if others := [pair for pair, _ in lines if pair != nodes]:
            account.ignored.append(f"links {_listed(others)}")
        if others := [pair for on, pair in lines if on == nodes and pair != own]:
            account.ignored.append(f"arrays {_listed(others)}")
        account.ignored += [key for key in entry if key not in _KEYS.values()]
        return f"{name}, line {lines[best[0]]}", entry

    if not lines:
        raise InputError(f"{name} holds no links. A Q-D file has one JSON object on each line.")
    offered = [pair for nodes, pair in lines if link is None or nodes == tuple(link)]
    if link is not None and not offered:
        raise InputError(
            f"{name} has no link {_listed([link])}. Its links (TX,RX) are: "
            f"{_listed(nodes for nodes, _ in lines)}."
        )
    raise InputError(
        f"{name} has no arrays {_listed([arrays or (0, 0)])}"
        + (f" on link {_listed([link])}" if link else "")
        + f". Its pairs (PAA_TX,PAA_RX) are: {_listed(offered)}."
    )


def _objects(text: str, name: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each object and its line. An editor may have indented them, or put them in one list."""
    line, counted, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and (start := gap.end()) < len(text):
        line, counted = line + text.count("\n", counted, start), start
        if text[start] != "{":
            raise InputError(
                f"{name}, line {line}: expected a Q-D link, which is a JSON object, but found "
                f"{text[start : start + 20]!r}."
            )
        try:
            entry, end = _object(text, start + 1, f"{name}, line {line}")
        except json.JSONDecodeError as error:
            cut = " The file seems cut short." if len(text[error.pos :].strip()) < 12 else ""
            raise InputError(
                f"{name}, line {error.lineno}: not valid JSON at column {error.colno} "
                f"({error.msg}).{cut}"
            ) from None
        except InputError:
            raise
        except (RecursionError, ValueError, OverflowError):
            raise InputError(
                f"{name}, line {line}: the JSON is nested too deeply or has an endless number."
            ) from None
        yield line, entry


def _object(text: str, at: int, where: str) -> tuple[dict[str, Any], int]:
    """A field at a time, since Python's lists take ten times the memory of their numbers."""
    decoder = json.JSONDecoder()
    entry: dict[str, Any] = {}
    while found := _NEXT_KEY.match(text, at):
        if found[1]:
            return entry, found.end()
        key, at = _KEYS.get(found[2].replace("_", "").lower(), found[2]), found.end()
        if key in entry:
            raise InputError(f'{where}: "{key:.40}" is there twice. Keep one.')
        next_key = text.find('"', at)
        steps = text.count("[", at, next_key if next_key > 0 else None) - 1
        if key in FIELDS and steps > MAX_STEPS:
            raise InputError(f"{where}: {steps:,} time steps; the limit is {MAX_STEPS:,}.")
        entry[key], at = decoder.raw_decode(text, at)
        if key in FIELDS:
            entry[key] = _field(entry[key])
    raise json.JSONDecodeError("Expecting a key or the end of the object", text, at)


def _field(value: Any) -> _Field:
    def wrong(problem: str) -> _Field:
        return _Field(np.zeros(0, np.int64), np.zeros(0), problem)

    given = _as_list(value)
    if len(given) > MAX_STEPS:
        return wrong(f"has {len(given):,} time steps; the limit is {MAX_STEPS:,}.")
    if len(given) > 1 and not any(isinstance(rays, list) for rays in given):
        return wrong(
            f"is a flat list, which could be one step of {len(given)} rays or {len(given)} steps "
            "of one. Write it as [time step][ray]."
        )
    steps = [_as_list(rays) for rays in given] or [[]]
    values = list(itertools.chain.from_iterable(steps))
    if not set(map(type, values)) <= {float, int}:
        for step, rays in enumerate(steps):
            for ray, item in enumerate(rays):
                if type(item) not in (float, int):
                    written = json.dumps(item)[:40]
                    return wrong(f"of ray {ray} at step {step} is {written}, not a number.")
    return _Field(np.array([len(rays) for rays in steps]), np.array(values, float))


def _as_list(value: Any) -> list[Any]:
    """MATLAB writes a list of one as the bare number."""
    return cast(list[Any], value) if isinstance(value, list) else [value]


def _index(entry: dict[str, Any], key: str, where: str, default: int | None = None) -> int:
    value = entry.get(key, default)
    if value is None:
        raise InputError(f'{where}: there is no "{key}". Is this the qdOutput.json of a Q-D run?')
    if type(value) is float and value.is_integer():
        value = int(value)
    if type(value) is not int or value < 0:
        raise InputError(f"{where}: {key} must be a whole number from 0, not {value!r:.40}.")
    return value


def _listed(pairs: Iterable[Pair]) -> str:
    ordered = sorted({tuple(pair) for pair in pairs})
    more = len(ordered) - _LISTED_PAIRS
    shown = "  ".join(",".join(map(str, pair)) for pair in ordered[:_LISTED_PAIRS])
    return shown + (f" and {more} more" if more > 0 else "")
