"""The examples in the docstrings run, and print what they show."""

import doctest
from importlib import import_module

import pytest

from support.needs import PROJECT

MODULES = [
    ".".join(["beamloop", *file.relative_to(PROJECT).with_suffix("").parts])
    for layer in ("controller", "drivers", "emulator", "lab")
    for file in sorted((PROJECT / layer).rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]
SLOW = {"beamloop.drivers.conformance.suite", "beamloop.lab.report.page"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in MODULES]
)
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name.removesuffix(".__init__"))
    failed, attempted = doctest.testmod(module, verbose=False, optionflags=doctest.ELLIPSIS)
    assert attempted and not failed
