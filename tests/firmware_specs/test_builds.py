"""The C core's vectors, its builds for other processors and as C++, and its fuzzer."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support.firmware import (
    SPECS,
    can_link,
    load_script,
    make,
    require_compiler,
    require_cross_compiler,
)
from support.needs import PROJECT, require

pytestmark = pytest.mark.firmware

ARDUINO = os.environ.get("ARDUINO", "/usr/share/arduino/hardware/arduino/avr")
CORPUS = Path(__file__).with_name("fuzz_corpus.txt")


def test_the_vectors_hold_in_c(build):
    vectors = json.loads((SPECS / "vectors.json").read_text(encoding="utf-8"))
    steps = sum(len(transcript["steps"]) for transcript in vectors["transcripts"])
    checked = re.fullmatch(r"(\d+) checks of the vectors, 0 failed\n", make("check", build))
    assert int(checked[1]) > steps + len(vectors["pilots"]) + len(vectors["cobs"])


def test_a_wrong_vector_is_named(build, tmp_path):
    vectors = json.loads((SPECS / "vectors.json").read_text(encoding="utf-8"))
    vectors["crc"][1]["crc"] ^= 1
    vectors["pilots"].reverse()
    vectors["transcripts"][0]["device"]["ticket"] += 1
    wrong = tmp_path / "wrong.json"
    wrong.write_text(json.dumps(vectors))
    output = make("check", tmp_path, f"VECTORS={wrong}", "SANITIZE=", status=2)
    assert "FAIL crc: CRC" in output and "FAIL pilots: chips" in output
    assert "step 0 (HELLO): reply" in output


@pytest.mark.slow
def test_the_example_fits_8_kb_of_flash_and_of_ram_with_no_heap(tmp_path):
    require_cross_compiler()
    size = load_script(PROJECT / "benchmarks" / "firmware_size.py").measure(tmp_path)
    assert 2000 < size.core_flash < size.flash < 8192
    assert 128 * 32 < size.static_ram < size.static_ram + size.stack < 8192
    symbols = subprocess.check_output(["arm-none-eabi-nm", tmp_path / "example.elf"], text=True)
    assert "beamloop_receive" in symbols and not re.search("alloc|sbrk", symbols)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["cxx", "sketch"])
def test_it_builds_as_cxx_and_in_an_arduino_sketch(tmp_path, target):
    require_compiler()
    require(
        shutil.which("g++") and shutil.which("avr-g++") and Path(ARDUINO).is_dir(),
        "no g++, avr-g++ or Arduino core, so the C++ and Arduino builds are not tested",
    )
    output = make(target, tmp_path, f"ARDUINO={ARDUINO}")
    if target == "sketch":
        _, data, bss = map(int, output.splitlines()[-1].split()[:3])
        assert 700 < data + bss < 2048 - 300  # An Uno's RAM, less room for the stack.


@pytest.mark.slow
def test_the_fuzzer_passes_its_corpus_and_finds_nothing_beyond(tmp_path):
    require_compiler()
    target = "int LLVMFuzzerTestOneInput(){return 0;}"
    require(
        shutil.which("clang") and can_link("clang", "-fsanitize=fuzzer,address", target, tmp_path),
        "no clang with libFuzzer, so the C decoder is not fuzzed",
    )
    make("fuzzer", tmp_path)
    inputs = [line for line in CORPUS.read_text().splitlines() if not line.startswith("#")]
    (tmp_path / "corpus").mkdir()
    for number, line in enumerate(inputs):
        (tmp_path / "corpus" / str(number)).write_bytes(bytes.fromhex(line))
    done = subprocess.run(
        ["./fuzzer", "-seed=1", "-runs=10000", "-max_len=600", "corpus"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr[-3000:]
    assert f"{len(inputs)} files found" in done.stderr and "Done 10000 runs" in done.stderr
