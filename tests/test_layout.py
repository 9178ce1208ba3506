"""The layers import downwards only, and start-up stays light."""

import ast
import graphlib
import subprocess
import sys
from functools import cache

import pytest

from support.needs import PROJECT

LAYERS = ["controller", "drivers", "emulator", "lab"]
# Within a layer, a part may use only the parts in the groups before its own.
PARTS = {
    "controller": [
        {"errors"}, {"numeric", "notices", "wording"}, {"arrays"}, {"causes", "model"},
        {"sounding"}, {"precoders", "released"}, {"searches", "results", "account"},
        {"health", "tracking", "methods"}, {"control"}, {"functions"},
    ],
    "drivers": [
        {"errors", "pilots", "safety"}, {"protocol"}, {"device"}, {"transport"}, {"host", "server"},
        {"equipment", "conformance"},
    ],
    "lab": [
        {"system"}, {"settings", "results"}, {"data_files"}, {"calibration_table"},
        {"channel_files", "calibration_file", "pattern_files"},
        {"bench"}, {"records"}, {"report", "studies", "live"}, {"cli"}, {"__main__"},
    ],
}  # fmt: skip
PURE = {"numpy", "scipy"} | {
    "abc", "cmath", "collections", "contextlib", "copy", "dataclasses", "enum", "functools",
    "itertools", "math", "numbers", "operator", "statistics", "typing",
}  # fmt: skip


def module_name(file):
    parts = file.relative_to(PROJECT).with_suffix("").parts
    return ".".join(["beamloop", *parts]).removesuffix(".__init__")


FILES = {module_name(file): file for layer in LAYERS for file in (PROJECT / layer).rglob("*.py")}


@cache
def imported_by(module):
    """Every module that it imports, also inside functions and for type checking."""
    package = ["beamloop", *FILES[module].relative_to(PROJECT).parent.parts]
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else []
            source = ".".join([*base, *filter(None, [node.module])])
            members = (f"{source}.{alias.name}" for alias in node.names)
            found |= {member if member in FILES else source for member in members}
    return found


def imports(layer):
    """(importer, imported) for the whole of a layer."""
    modules = (module for module in FILES if module.split(".")[1] == layer)
    return [(module, name) for module in modules for name in imported_by(module)]


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    ours = [(file, name) for file, name in imports(layer) if name.startswith("beamloop.")]
    assert ours
    assert [(file, name) for file, name in ours if name.split(".")[1] not in allowed] == []


@pytest.mark.parametrize("layer", PARTS)
def test_a_part_imports_only_the_parts_below_it(layer):
    rank = {part: number for number, group in enumerate(PARTS[layer]) for part in group}
    inside = f"beamloop.{layer}."
    parts = {module: module.split(".")[2] for module in FILES if module.startswith(inside)}
    assert set(parts.values()) <= set(rank), "give each new part its place in PARTS"
    upwards = [
        (importer, imported)
        for importer, imported in imports(layer)
        if {importer, imported} <= set(parts) and parts[importer] != parts[imported]
        if rank[parts[imported]] >= rank[parts[importer]]
    ]
    assert upwards == []


def test_no_imports_go_round_in_a_circle():
    graphlib.TopologicalSorter({module: imported_by(module) for module in FILES}).prepare()


def test_the_controller_has_no_io_clock_or_threads():
    outside = {name.split(".")[0] for _, name in imports("controller")} - {"beamloop"}
    assert outside <= PURE | {"__future__"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "too_heavy"),
    [
        ("beamloop.lab.cli", {"pydantic"}),
        ("beamloop.lab.cli; beamloop.lab.cli.app", {"numpy", "zmq"}),
        ("beamloop.controller", {"scipy"}),
        ("beamloop.lab.bench", {"scipy", "matplotlib", "joblib", "dask", "sigmf"}),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(module, too_heavy):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert too_heavy & set(loaded.stdout.decode().split()) == set()
