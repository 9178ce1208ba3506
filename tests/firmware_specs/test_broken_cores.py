"""`conform` against the C core with one fault at a time built into it."""

import re
import subprocess
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest

from beamloop.drivers.conformance.suite import CHECKS
from support.firmware import (
    CC,
    SPECS,
    Clock,
    NoiseBoard,
    conform_instantly,
    harness,
    require_compiler,
    small_device,
)

pytestmark = pytest.mark.firmware

SOURCES = {path: path.read_text() for path in sorted(SPECS.glob("core/*.c"))}
RULES = {check.run.__name__: check.rule for check in CHECKS}


class Fault(NamedTuple):
    section: str
    check: str
    role: str
    name: str
    old: str
    new: str


def read_faults():
    text = Path(__file__).with_name("broken_cores.txt").read_text()
    for block in text.split("\n\n")[1:]:
        title, old, *new = block.splitlines()
        yield Fault(*title.split(" | "), old[1:], "\n".join(line[1:] for line in new))


FAULTS = list(read_faults())


def compile_c(*arguments, folder, source=None):
    command = [*CC.split(), "-w", f"-I{SPECS / 'core'}", *arguments]
    subprocess.run(command, cwd=folder, input=source, text=True, check=True)


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    """The sound core, compiled once, so that each fault costs one file."""
    require_compiler()
    folder = tmp_path_factory.mktemp("objects")
    compile_c("-c", *SOURCES, SPECS / "harness" / "harness.c", folder=folder)
    return folder


def conform_core(program, role):
    clock = Clock()
    board = NoiseBoard(small_device(role.removesuffix(" book"), beam_book="book" in role), clock)
    array = board.greeting.array
    with closing(harness.CoreDevice(program, board, clock=clock)) as core:
        return conform_instantly(core.receive, clock, is_stream=True, array=array), board


@pytest.mark.slow
@pytest.mark.parametrize("role", ["bs", "ms", "bs book", "ms book"])
def test_with_no_fault_nothing_fails(objects, tmp_path, role):
    compile_c(*objects.glob("*.o"), "-o", "sound", folder=tmp_path)
    report, board = conform_core(tmp_path / "sound", role)
    assert report.failures == []
    assert not board.transmitting and not board.in_force.on.any()


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: f"{fault.section} {fault.name}")
def test_the_fault_fails_its_check_and_names_its_section(objects, tmp_path, fault):
    pattern = re.compile(r"\s+".join(map(re.escape, fault.old.split())))
    (path,) = (path for path, text in SOURCES.items() for _ in pattern.finditer(text))
    sound = [file for file in objects.glob("*.o") if file.stem != path.stem]
    source = pattern.sub(lambda _: fault.new, SOURCES[path])
    compile_c(*sound, "-x", "c", "-", "-o", "broken", folder=tmp_path, source=source)

    report, _ = conform_core(tmp_path / "broken", fault.role)
    failed = {(failure.section, failure.rule) for failure in report.failures}
    assert (fault.section, RULES[fault.check]) in failed


def test_every_check_is_shown_to_fail():
    # The C core has no ZMQ; test_conformance.py breaks that one.
    assert set(RULES) - {fault.check for fault in FAULTS} == {"multipart"}
    assert len(set(RULES.values())) == len(CHECKS)
