"""A training gives the result it would have given with no faults, or a typed error."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from beamloop.controller import InputError, train
from beamloop.drivers import NoReplyError, ResetError, TriggerError, UnreachableError, connect
from beamloop.emulator import DirectLink, Radio, emulate
from beamloop.emulator.faults import MESSAGE_FAULTS, Faults, parse_faults
from support.boards import PATIENT, eventually


def assert_same(result, seed):
    expected = train(DirectLink(Radio(seed=seed)))
    assert result.paths == expected.paths
    np.testing.assert_array_equal(result.stream_snr, expected.stream_snr)


@pytest.mark.slow
def test_trainings_survive_five_percent_faults_unchanged():
    def trial(seed):
        faults = parse_faults(f"messages=0.05,missed_trigger=0.05,banner,seed={seed}")
        via, sync = ("zmq", "serial")[seed % 2], ("trigger", "stepped")[seed // 2 % 2]
        with (
            emulate(Radio(seed=seed), via=via, faults=faults) as served,
            connect(served.bs_url, served.ms_url, sync=sync, timeout_s=4, lease_s=60) as link,
        ):
            assert_same(train(link), seed)
            return served.injected

    injected, every_fault = Counter(), {*MESSAGE_FAULTS, "missed_trigger", "banner"}
    with ThreadPoolExecutor(8) as pool:
        for first in range(0, 80, 8):  # until every fault has struck
            injected += sum(pool.map(trial, range(first, first + 8)), Counter())
            if set(injected) == every_fault:
                break
    assert set(injected) == every_fault


@pytest.mark.parametrize("side", ["bs", "ms"])
@pytest.mark.parametrize(
    ("fault", "via", "error"),
    [
        ("reboot", "zmq", ResetError),
        ("unplug", "serial", UnreachableError),
        ("unplug", "zmq", NoReplyError),
        ("stall", "serial", NoReplyError),
    ],
)
def test_a_fatal_fault_gives_its_own_error_and_the_transmitter_goes_off(fault, via, error, side):
    with emulate(Radio(), via=via, faults=parse_faults(f"{fault},only={side}")) as served:
        timeout_s = 1.5 if error is NoReplyError else 10
        with pytest.raises(error, match=f"The {side.upper()} at "):
            sides = served.bs_url, served.ms_url
            with connect(*sides, timeout_s=timeout_s, lease_s=0.5) as link:
                train(link)
        assert served.injected == {fault: 1}
        assert eventually(lambda: not served.devices.bs_board.transmitting)


def test_a_short_stall_is_survived():
    faults = Faults(stall=20, stall_s=0.3)
    with emulate(Radio(), faults=faults) as served, connect(served.bs_url, served.ms_url) as link:
        assert_same(train(link), 0)
        assert served.injected == {"stall": 2}


def test_the_call_after_a_reboot_connects_again():
    faults = Faults(reboot=20, only="ms", banner=True)
    with (
        emulate(Radio(snr_db=60), via="serial", faults=faults) as served,
        connect(served.bs_url, served.ms_url) as link,
    ):
        with pytest.raises(ResetError):
            train(link)
        expected = train(DirectLink(Radio(snr_db=60)))
        assert [p.aod_cos for p in train(link).paths] == [p.aod_cos for p in expected.paths]


def test_a_dead_trigger_line_is_named():
    with (
        emulate(Radio(), faults=Faults(missed_trigger=1)) as served,
        pytest.raises(TriggerError, match=r"\d+ pulses for \d+ slots.*stepped"),
    ):
        connect(served.bs_url, served.ms_url, sync="trigger")


def test_a_paced_wire_takes_the_time_of_its_bytes():
    baud = 400_000
    with emulate(Radio(), via="serial", baud=baud) as served:
        started_s = time.perf_counter()
        with connect(served.bs_url, served.ms_url, baud=baud, **PATIENT) as link:
            train(link)
            # The two wires can work at once, but one of them has carried half.
            assert time.perf_counter() - started_s > link.wire_bytes / 2 * 10 / baud


def test_faults_are_read_from_text():
    assert parse_faults("none") == parse_faults("") == Faults()
    assert parse_faults(" Lost = 0.1, banner, missed-trigger, reboot=7, only=MS") == Faults(
        lost=0.1, banner=True, missed_trigger=0.05, reboot=7, only="ms"
    )
    assert parse_faults("messages=0.5,late=0") == Faults(
        lost=0.1, repeated=0.1, corrupted=0.1, split=0.1
    )


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("lsot=0.1", "Did you mean lost"),
        ("lost=5%", "lost needs a number"),
        ("lost=5", "from 0 to 1"),
        ("lost=0.6,late=0.6", "add up to 1.2"),
        ("reboot=0.5", "whole number"),
        ("lost,lost", "twice"),
        ("only=both", "bs or ms"),
        ("banner=no", "takes no value"),
    ],
)
def test_bad_fault_text_is_named(text, named):
    with pytest.raises(InputError, match=named):
        parse_faults(text)
