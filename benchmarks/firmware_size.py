"""Flash and RAM of the C core on a Cortex-M0+, for 32 elements and 3 chains, in either role.

python benchmarks/firmware_size.py
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

SPECS = Path(__file__).resolve().parents[1] / "firmware_specs"
BOARD_FUNCTIONS = (
    *("write_bytes", "now_us", "set_phases", "set_transmitter"),
    *("pulse", "capture", "correlate"),
)
# The compiler does not report on its own library, whose routines here push at most 9 registers.
LIBRARY_FRAME_BYTES = 64
# Eight registers, and a word to align them.
EXCEPTION_FRAME_BYTES = 36


class Size(NamedTuple):
    core_flash: int
    flash: int
    static_ram: int
    stack: int


def measure(build: Path) -> Size:
    subprocess.run(
        ["make", "-s", "-C", SPECS, "example", f"BUILD={build}"],
        check=True,
        stdout=subprocess.DEVNULL,
    )
    text, data, bss = _sections([build / "example.elf"])
    core_text, core_data, _ = _sections([build / f"{c.stem}.o" for c in SPECS.glob("core/*.c")])
    return Size(core_text + core_data, text + data, data + bss, _deepest_stack(build))


def _sections(files: list[Path]) -> list[int]:
    table = subprocess.check_output(["arm-none-eabi-size", "--totals", *files], text=True)
    return [int(column) for column in table.splitlines()[-1].split()[:3]]


def _deepest_stack(build: Path) -> int:
    """The longest path in the compiler's call graph, with the trigger interrupt on top of it."""
    graph = "".join(path.read_text() for path in build.glob("*.ci"))
    frames = {
        name: int(size)
        for name, size in re.findall(r'title: "([^"]+)" label: "[^"]*\\n(\d+) bytes', graph)
    }
    calls = re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', graph)
    board = [f"example/board.c:{name}" for name in BOARD_FUNCTIONS]
    assert set(board) <= set(frames), "the example's functions have been renamed"

    def depth(function: str) -> int:
        if function == "__indirect_call":
            return max(map(depth, board))
        callees = {callee for caller, callee in calls if caller == function}
        return frames.get(function, LIBRARY_FRAME_BYTES) + max(map(depth, callees), default=0)

    return depth("reset") + EXCEPTION_FRAME_BYTES + depth("trigger_interrupt")


def main() -> None:
    if not (shutil.which("arm-none-eabi-gcc") and shutil.which("make")):
        sys.exit("This needs make and arm-none-eabi-gcc with newlib (Debian: gcc-arm-none-eabi).")
    with tempfile.TemporaryDirectory() as build:
        size = measure(Path(build))
    ram = size.static_ram + size.stack
    for what, figure in (
        ("flash, the core alone", size.core_flash),
        ("flash, with the example board and libraries", size.flash),
        ("RAM, static", size.static_ram),
        ("RAM, stack at its deepest (a bound)", size.stack),
        ("RAM in all", ram),
    ):
        print(f"{what:<45}{figure:>6,} bytes")


if __name__ == "__main__":
    main()
