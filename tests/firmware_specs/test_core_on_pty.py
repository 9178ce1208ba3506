"""The C core behind real ptys, with the emulator's radio as its board."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from beamloop.controller.arrays.spec import ArraySpec
from beamloop.controller.functions import train
from beamloop.drivers import connect
from beamloop.drivers.conformance import conform
from beamloop.emulator.direct import DirectLink
from beamloop.emulator.radio import Radio
from support.cli import beamloop_json
from support.firmware import SPECS, harness

pytestmark = pytest.mark.firmware

WIDE = {"bs": ArraySpec(16, 2, 10), "ms": ArraySpec(8, 4, 8), "readback": "per-slot"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sync", "streams", "options"), [("trigger", 3, {}), ("stepped", 3, {}), ("trigger", 2, WIDE)]
)
def test_a_training_is_bit_identical_to_the_direct_route(program, sync, streams, options):
    direct = DirectLink(Radio(seed=5, **options))
    expected = train(direct, streams=streams)
    with harness.serve(program, Radio(seed=5, **options)) as (urls, boards):
        with connect(urls["bs"], urls["ms"], sync=sync, timeout_s=20, lease_s=60) as link:
            result = train(link, streams=streams)
            assert link.noise_power == direct.noise_power and boards["bs"].transmitting
        assert not boards["bs"].transmitting
        assert (boards["bs"].in_force, boards["ms"].in_force) == (expected.bs, expected.ms)
    assert len(result.paths) >= streams and result.paths == expected.paths
    assert (result.slots, result.round_trips) == (expected.slots, expected.round_trips)
    for name in ("f_bb", "w_bb", "power"):
        np.testing.assert_array_equal(getattr(result, name), getattr(expected, name))


@pytest.mark.slow
def test_both_roles_conform(program):
    # Separate benches, or the BS's pulses would reach the MS in the midst of its checks.
    def examine(role):
        with harness.serve(program, Radio(seed=1)) as (urls, _):
            return conform(urls[role], transmit=True, timeout_s=10)

    with ThreadPoolExecutor() as pool:
        bs, ms = pool.map(examine, ("bs", "ms"))
    assert bs.failures == ms.failures == []
    never_run = [
        one.section
        for one, other in zip(bs.results, ms.results, strict=True)
        if one.outcome == other.outcome == "skipped"
    ]
    assert never_run == ["3.2", "9.6"]


@pytest.mark.slow
def test_the_harness_serves_the_command_line_until_stopped(program):
    command = [sys.executable, SPECS / "harness" / "harness.py", program, "--seed", "3"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            urls = json.loads(server.stdout.readline())
            result = beamloop_json("run", "--bs", urls["bs"], "--ms", urls["ms"], "--timeout-s", 20)
        finally:
            server.terminate()
    assert server.returncode == 0
    expected = train(DirectLink(Radio(seed=3)), streams=3)
    assert [path["aod_cos"] for path in result["paths"]] == [p.aod_cos for p in expected.paths]
