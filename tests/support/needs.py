"""Skipping, with a reason, where a tool or outside data is absent."""

import os
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parents[2]


def require(found, why):
    """Skip unless `found`. CI sets BEAMLOOP_NO_SKIP, and then a missing tool is a failure."""
    if not found:
        (pytest.fail if os.environ.get("BEAMLOOP_NO_SKIP") else pytest.skip)(why)


def shared_data(name):
    """A file of third-party data, which is not part of the project."""
    folder = Path(os.environ.get("BEAMLOOP_DATA", PROJECT.parent / "shared" / "data"))
    if not (folder / name).exists():
        pytest.skip(f"third-party data {name} is absent; BEAMLOOP_DATA names its folder")
    return folder / name
