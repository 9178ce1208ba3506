"""The layers import downwards only, and start-up stays light."""

import ast
import subprocess
import sys

import pytest

from support.needs import PROJECT

LAYERS = ["controller", "drivers", "emulator", "lab"]
PURE = {"numpy", "scipy"} | {
    "cmath", "collections", "contextlib", "dataclasses", "enum", "functools", "itertools", "math",
    "numbers", "operator", "statistics", "typing",
}  # fmt: skip


def imports(layer):
    """(file, absolute module name) for every import, including those inside functions."""
    for file in (PROJECT / layer).rglob("*.py"):
        package = ["beamloop", *file.relative_to(PROJECT).parent.parts]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = package[: len(package) - node.level + 1] if node.level else []
                names = [node.module] if node.module else [alias.name for alias in node.names]
                yield from ((file, ".".join([*base, name])) for name in names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_those_below_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    ours = [(file, name) for file, name in imports(layer) if name.startswith("beamloop.")]
    assert ours
    assert [(file, name) for file, name in ours if name.split(".")[1] not in allowed] == []


def test_the_controller_has_no_io_clock_or_threads():
    outside = {name.split(".")[0] for _, name in imports("controller")} - {"beamloop"}
    assert outside <= PURE | {"__future__"}


@pytest.mark.parametrize(
    ("module", "too_heavy"),
    [
        ("beamloop.lab.cli", {"numpy", "pydantic", "zmq"}),
        ("beamloop.controller", {"scipy"}),
        ("beamloop.lab.bench", {"scipy", "matplotlib", "joblib", "dask", "sigmf"}),
    ],
)
def test_heavy_libraries_wait_until_they_are_needed(module, too_heavy):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert too_heavy & set(loaded.stdout.decode().split()) == set()
