"""SCPI instruments through the real pyvisa-py, on loopback sockets."""

import socket
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest

from beamloop.controller import train
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers.equipment import ScpiReceiver, ScpiSource
from beamloop.emulator.kits.instruments import Instrument
from beamloop.emulator.kits.serving import serving
from beamloop.lab.bench.kits import serve_kit
from beamloop.lab.settings import Settings
from support.kits import bench_of, source_at

ANSWERS = {"*IDN?": "Maker,Meter,7,1.0", "*OPC?": "1", "SYST:ERR?": '0,"No error"'}


@contextmanager
def scripted(**answers):
    """Gives a resource and what it was sent. A list is used up before the usual answer."""
    log = []
    answers = {"READ?": answers.get("read", []), "SYST:ERR?": answers.get("errors", [])}

    def converse(stream, send):
        for line in stream:
            log.append(message := line.decode().strip())
            reply = answers[message].pop(0) if answers.get(message) else ANSWERS.get(message)
            if reply := reply() if callable(reply) else reply:
                send(f"{reply}\r\n".encode())

    with serving(converse) as port:
        yield f"TCPIP::127.0.0.1::{port}::SOCKET", log


def test_a_trigger_is_waited_for_and_the_error_queue_is_read():
    with scripted(read=["-3.0E+01"]) as (resource, log):
        meter = ScpiReceiver(resource, "READ?", "dBm", setup="FREQ 28 GHz", trigger="INIT")
        assert meter.capture(1) == [[pytest.approx(1e-6)]]
    assert log == [
        *("*CLS", "*IDN?", "FREQ 28 GHz", "*OPC?", "SYST:ERR?"),
        *("INIT", "*OPC?", "SYST:ERR?", "READ?", "SYST:ERR?"),
    ]


@pytest.mark.parametrize(
    ("unit", "reply", "value"),
    [
        ("W", "+2.5E-09", 2.5e-9),
        ("W", "-1E-12", 0),
        ("dBm", "-9.9E37", 0),
        ("complex", "+1.0E-1, -2.0E-1", 0.1 - 0.2j),
    ],
)
def test_readings_become_linear(unit, reply, value):
    with scripted(read=[reply]) as (resource, _):
        assert ScpiReceiver(resource, "READ?", unit).capture(1) == [[value]]


@pytest.mark.parametrize(
    ("unit", "reply", "message"),
    [
        ("dBm", "9.91E+37", "not a number"),
        ("complex", "9.91E+37,9.91E+37", "not a number"),
        ("W", "+9.90000E+037", "overloaded"),
        ("W", "-43.1", "no such power. Check query and unit"),
        ("dBm", "1,2,3", "3 numbers"),
        ("dBm", "#14abcd", "FORM ASC"),
    ],
)
def test_readings_that_are_none_are_named(unit, reply, message):
    with scripted(read=[reply]) as (resource, _), pytest.raises(BenchError, match=message):
        ScpiReceiver(resource, "READ?", unit).capture(1)


def test_the_error_queue_is_reported_and_emptied():
    errors = ['-230,"Data corrupt or stale"', '-221,"Settings conflict"']
    with scripted(read=["1", "2"], errors=errors) as (resource, _):
        meter = ScpiReceiver(resource, "READ?", "W")
        with pytest.raises(BenchError, match=r"-230.*-221.*after 'READ\?'"):
            meter.capture(1)
        assert meter.capture(1) == [[2]]


def test_a_late_reply_is_a_timeout_and_answers_no_later_query():
    with scripted(read=[lambda: time.sleep(1) or "1", "2"]) as (resource, _):
        meter = ScpiReceiver(resource, "READ?", "W", timeout_s=0.5)
        with pytest.raises(BenchError, match=r"timed out.*Raise timeout_s"):
            meter.capture(1)
        assert meter.capture(1) == [[2]]


def test_a_dead_or_missing_resource_and_a_missing_extra_have_their_cures(monkeypatch):
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        resource = f"TCPIP::127.0.0.1::{unanswered.getsockname()[1]}::SOCKET"
        with pytest.raises(BenchError, match=r"Cannot reach.*Check resource"):
            ScpiReceiver(resource, "READ?", "W")
        monkeypatch.setitem(sys.modules, "pyvisa", None)
        with pytest.raises(InputError, match="must name one instrument"):
            ScpiReceiver("", "READ?", "W")
        with pytest.raises(InputError, match=r"pip install 'beamloop\[scpi\]'"):
            ScpiReceiver(resource, "READ?", "W")


def test_a_generator_is_off_after_its_setup_even_if_that_fails():
    generator = Instrument(None, np.random.default_rng(0))
    with generator.serve() as resource, pytest.raises(BenchError, match="Undefined header"):
        ScpiSource(resource, setup=["OUTP ON", "NONSENSE"])
    assert not generator.output


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"query": "READ?", "unit": "dBm"},
        {"query": "CALC:MARK1:Y?", "unit": "dBm", "trigger": ["INIT:IMM", "CALC:MARK1:MAX"]},
        {"query": "CALC:DATA? SDATA", "unit": "complex", "trigger": "INIT:IMM"},
    ],
    ids=["meter", "marker", "s21"],
)
def test_each_kind_of_instrument_trains_an_array(options):
    settings = Settings.model_validate(
        {"ms": {"elements": 8}, "emulator": {"seed": 1, "snr_db": 30}}
    )
    with serve_kit("scpi", settings, source_at(70)) as (_, found):
        bs = {"array": "scpi", "array_options": {"resource": found["source_resource"]}}
        options = options | {"resource": found["resource"]}
        ms = {"url": found["ms"], "receiver": "scpi", "receiver_options": options}
        with bench_of(bs=bs, ms=ms) as bench:
            path = train(bench).paths[0]
    assert path.aoa_cos == pytest.approx(np.cos(np.radians(70)), abs=1 / 8)
