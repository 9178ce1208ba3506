"""SCPI instruments through the real pyvisa-py, on loopback sockets."""

import itertools
import socket
import sys
import time
import tomllib
from contextlib import contextmanager

import numpy as np
import pytest

from beamloop.controller import train
from beamloop.controller.errors import BenchError, InputError
from beamloop.drivers.equipment import ScpiReceiver, ScpiSource
from beamloop.emulator import Radio
from beamloop.emulator.kits.air import Air, one_antenna
from beamloop.emulator.kits.boards import ONE_ANTENNA
from beamloop.emulator.kits.instruments import FAMILIES, Instrument, NetworkAnalyser
from beamloop.emulator.kits.serving import serving
from beamloop.lab.bench.kits import serve_kit
from beamloop.lab.bench.templates import write_templates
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


@pytest.mark.parametrize("empty", ["No Error", '"No error"', "+0, No error", "0", '-0,"OK"'])
def test_an_empty_error_queue_has_many_spellings(empty):
    with scripted(read=["1"], errors=[empty, "-113"]) as (resource, _):
        assert ScpiReceiver(resource, "READ?", "W").capture(1) == [[1]]


def test_the_points_of_a_reply_are_averaged():
    with scripted(read=["1,2,3,6"]) as (resource, _):
        assert ScpiReceiver(resource, "READ?", "complex", points=2).capture(1) == [[2 + 4j]]


@contextmanager
def uncommon(answers, terminator):
    """Knows only its `answers`, and hears nothing until its terminator."""
    log = []

    def converse(stream, send):
        message = ""
        while byte := stream.read(1):
            message += byte.decode()
            if message.endswith(terminator):
                log.append(message.removesuffix(terminator))
                message = ""
                if log[-1] in answers:
                    send(f"{answers[log[-1]]}{terminator}".encode())

    with serving(converse) as port:
        yield f"TCPIP::127.0.0.1::{port}::SOCKET", log


@pytest.mark.parametrize("terminator", ["\r", "\r\n"])
def test_the_common_queries_and_the_terminator_can_be_changed_or_dropped(terminator):
    keys = {"terminator": terminator, "timeout_s": 0.3, "setup": ":FREQ:8000"}
    cures = {"identity_query": ":MN?", "complete_query": "", "error_query": ""}
    with uncommon({":MN?": "MN=PWR-8", ":POWER?": "-30"}, terminator) as (resource, log):
        for key, cure in cures.items():
            with pytest.raises(BenchError, match=f"set {key} to its own"):
                ScpiReceiver(resource, ":POWER?", "dBm", **keys)
            keys[key] = cure
        meter = ScpiReceiver(resource, ":POWER?", "dBm", clear="", **keys)
        assert meter.capture(1) == [[pytest.approx(1e-6)]]
    assert log[-3:] == [":MN?", ":FREQ:8000", ":POWER?"]


@pytest.mark.parametrize(
    "keys", [{"terminator": "\\n"}, {"terminator": ""}, {"error_query": False}, {"clear": "*CLS?"}]
)
def test_a_common_message_that_is_none_is_refused(keys):
    with scripted() as (resource, log), pytest.raises(InputError, match=f"{min(keys)} must be"):
        ScpiReceiver(resource, "READ?", "W", **keys)
    assert not log


class Generator(Instrument):
    """Notes each level at which it transmits. `spelling` renames headers, and `answers` lie."""

    def __init__(self, *, left_on=False, spelling=None, answers=None):
        super().__init__(None, np.random.default_rng(0))
        self.outputs[""], self.sent_dbm = left_on, set()
        self.spelling, self.answers = spelling or {}, answers or {}

    def run(self, header, argument):
        if header in self.answers:
            return self.answers[header]
        header, _, fixed = self.spelling.get(header, header).partition(" ")
        reply = super().run(header, fixed or argument)
        on = (channel for channel, is_on in self.outputs.items() if is_on)
        self.sent_dbm |= {self._numbers[f"POW{channel}"] for channel in on}
        return reply

    @property
    def is_off(self):
        return not any(self.outputs.values())


@pytest.mark.parametrize("left_on", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"off": "OUTP2 OFF"},
        {"off": "OUTP ON"},
        {"off": ":output:state 1"},
        {"off": ["OUTP OFF", "OUTP ON"]},
        {"on": ["OUTP1 ON", "OUTP2 ON"], "off": "OUTP1 OFF"},
    ],
)
def test_a_plainly_wrong_off_is_refused_before_anything_is_sent_out(keys, left_on):
    generator = Generator(left_on=left_on)
    with generator.serve() as resource:
        with pytest.raises(InputError, match="does not undo on") as refusal:
            ScpiSource(resource, **keys)
        assert generator.is_off and (left_on or not generator.sent_dbm)
        cure = tomllib.loads(str(refusal.value).split("Set ")[1].rstrip("."))
        source = ScpiSource(resource, **keys | cure)
        source.set_transmitter(True)
        source.set_transmitter(False)
    assert generator.is_off


@pytest.mark.parametrize("off", ["OUTP:MOD OFF", "POW -130", ["FREQ 1 GHz", "OUTP2 OFF"]])
def test_an_off_that_does_nothing_is_found_at_the_first_on(off):
    generator = Generator()
    with generator.serve() as resource:
        source = ScpiSource(resource, off=off)
        with pytest.raises(BenchError, match=r'still answers.*Set off = "OUTP OFF"'):
            source.set_transmitter(True)
    assert generator.is_off


@pytest.mark.parametrize(
    ("keys", "spelling"),
    [
        ({"on": "OUTP2:STAT 1", "off": "output2 off"}, {}),
        ({"on": ["OUTP:MOD ON", "OUTP ON"], "off": ["OUTP OFF", "OUTP:MOD OFF"]}, {}),
        ({"off": "*RST"}, {}),
        ({"on": "RF ON", "off": "RF OFF"}, {"RF": "OUTP", "RF?": "OUTP?"}),
        (
            {"on": "GO", "off": "STOP", "state_query": "RUN?"},
            {"GO": "OUTP ON", "STOP": "OUTP OFF", "RUN?": "OUTP?"},
        ),
    ],
)
def test_any_right_off_passes_until_the_output_sticks(keys, spelling):
    generator = Generator(spelling=spelling)
    with generator.serve() as resource:
        source = ScpiSource(resource, **keys)
        for on in (True, False, True):
            source.set_transmitter(on)
            assert generator.is_off != on
        generator.answers = dict.fromkeys(["OUTP", "OUTP2", "OUTP2:STAT", "*RST", "RF", "STOP"])
        with pytest.raises(BenchError, match=r"generator may be on.*still answers"):
            source.set_transmitter(False)


def test_a_generator_that_is_gone_may_be_on():
    with Generator().serve() as resource:
        source = ScpiSource(resource, timeout_s=0.2)
        source.set_transmitter(True)
    with pytest.raises(BenchError, match="generator may be on"):
        source.set_transmitter(False)


@pytest.mark.parametrize("answer", [None, "RF"])
def test_without_a_state_query_it_says_that_it_is_unsure(answer, caplog):
    generator = Generator(answers={"OUTP?": answer})
    with generator.serve() as resource:
        with pytest.raises(BenchError, match=r'may be on.*Set state_query.*or to ""'):
            ScpiSource(resource, timeout_s=0.3)
        source = ScpiSource(resource, state_query="")
        source.set_transmitter(True)
        source.set_transmitter(False)
        source.close()
    assert generator.is_off and "Unsure that the generator" in caplog.text


def test_a_makers_own_switch_need_not_have_a_query(caplog):
    generator = Generator(spelling={"RF": "OUTP"})
    with generator.serve() as resource:
        source = ScpiSource(resource, on="RF 1", off="RF 0", timeout_s=0.3)
        source.set_transmitter(True)
        source.set_transmitter(False)
        source.close()
    assert generator.is_off and "Unsure that the generator" in caplog.text


def test_a_state_query_of_another_output_proves_nothing():
    generator = Generator()
    with generator.serve() as resource, pytest.raises(BenchError, match="Check on and state_query"):
        ScpiSource(resource, state_query="OUTP2?").set_transmitter(True)
    assert generator.is_off


@pytest.mark.parametrize(
    "keys",
    [
        {"setup": ["POW 20", "OUTP ON"]},
        {"setup": ["outp on", "POW 20 dBm"]},
        {"setup": ":OUTPut1:STATe 1;:POW 20"},
        {"setup": "POW 20; OUTP:MOD OFF;*WAI;STAT  ON"},
        {"setup": "SOUR:POW 20;OUTP ON"},
        {"setup": ["SOUR2:POW 20", "OUTP2 ON"]},
        {"setup": ["POW -20", "SOUR2:POW 20"], "on": "OUTP2 ON", "off": "OUTP2 OFF"},
        {"setup": "POW 20;rf on", "on": "RF ON", "off": "RF OFF"},
        {"setup": "POW 20;go", "on": "GO", "off": "STOP"},
        {"on": "POW 20;OUTP ON"},
        {"on": ["POW 20", "OUTP ON"], "off": ["OUTP OFF", "POW -130"]},
        {"setup": "OUTP ON", "on": "POW 20", "off": "POW -130"},
    ],
)
def test_a_level_above_the_limit_is_never_sent_out(keys):
    spelling = {"RF": "OUTP", "RF?": "OUTP?", "GO": "OUTP ON", "STOP": "OUTP OFF"}
    generator = Generator(spelling=spelling | {"SOUR:OUTP": "OUTP"})
    with generator.serve() as resource, pytest.raises(InputError, match="20 dBm, which is above"):
        ScpiSource(resource, max_level_dbm=0, **keys)
    assert not generator.sent_dbm


def test_an_output_that_setup_switches_on_follows_on_and_off():
    generator = Generator()
    with generator.serve() as resource:
        source = ScpiSource(resource, setup=["OUTP2 ON", "OUTP ON", "POW -7", "SOUR2:POW -7"])
        assert not generator.sent_dbm
        source.set_transmitter(True)
        assert all(generator.outputs.values())
        source.set_transmitter(False)
    assert generator.is_off and generator.sent_dbm == {-7}


@pytest.mark.parametrize(
    ("keys", "answers", "shown"),
    [
        ({"setup": ["FREQ 27.5 GHz", "POW 0"]}, {}, "is set to 27.5 GHz and 0 dBm."),
        ({"setup": "POW 20"}, {}, "20 dBm, which is above 0 dBm"),
        ({"setup": "POW 20", "max_level_dbm": 20}, {}, "28 GHz and 20 dBm."),
        ({}, {"POW?": "-3.5 dBm", "FREQ?": "900MHz"}, "0.9 GHz and -3.5 dBm."),
        ({"max_level_dbm": 0}, {"FREQ?": None}, "an unknown frequency and -20 dBm."),
        ({}, {"POW?": None}, "28 GHz, at an unknown level"),
    ],
)
def test_the_frequency_and_the_level_are_shown(keys, answers, shown, caplog):
    with Generator(answers=answers).serve() as resource:
        ScpiSource(resource, timeout_s=0.3, **keys)
    assert shown in caplog.text


@pytest.mark.parametrize(
    ("keys", "answers"),
    [
        ({"level_query": ""}, {}),
        ({"setup": "UNIT:POW W"}, {}),
        ({"on": "POW 20", "off": "POW -130"}, {}),
        ({}, {"POW?": "9.91E37"}),
        ({}, {"POW?": "0.1 W"}),
    ],
)
def test_a_limit_that_cannot_be_checked_is_not_passed(keys, answers):
    generator = Generator(answers=answers)
    with generator.serve() as resource, pytest.raises(InputError, match="unknown level"):
        ScpiSource(resource, max_level_dbm=10, **keys)


@contextmanager
def analyser(family, tmp_path, template=None):
    """Gives the twin, the one element's settings, and a template's options for both sides."""
    element = one_antenna()
    radio = Radio(source_at(90), bs=ONE_ANTENNA, ms=ONE_ANTENNA, snr_db=60)
    air = Air(radio, bs=lambda: one_antenna(twin.output), ms=lambda: element)
    twin = NetworkAnalyser(family, air, np.random.default_rng(0))
    with twin.serve() as resource:
        file = tmp_path / "bench.toml"
        write_templates(f"scpi-{template or family}", file, {"resource": resource})
        sides = tomllib.loads(file.read_text(encoding="utf-8"))
        receiver = sides["ms"]["receiver_options"] | {"timeout_s": 1}
        yield twin, element, receiver, sides["bs"].get("array_options")


def readings(receiver, element, amplitudes):
    """In units of an amplitude of 1, which is 60 dB above -70 dBm."""
    found = []
    for element.amplitudes[0] in amplitudes:
        found.append(abs(receiver.capture(1)[0][0]) / 1e-2)
    return found


@pytest.mark.parametrize("family", FAMILIES)
def test_a_template_reads_this_sweep_and_can_be_used_again(family, tmp_path):
    with analyser(family, tmp_path) as (_, element, options, _):
        for _ in range(2):
            found = readings(ScpiReceiver(**options), element, [1, 0.2, 0.7])
            assert found == pytest.approx([1, 0.2, 0.7], abs=0.01)


@pytest.mark.parametrize(("family", "template"), list(itertools.permutations(FAMILIES, 2)))
def test_an_analyser_refuses_another_familys_template(family, template, tmp_path):
    refusal = pytest.raises(BenchError, match=r"reports -(113|224)")
    with analyser(family, tmp_path, template) as (_, _, options, _), refusal:
        ScpiReceiver(**options).capture(1)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_sweep_of_the_whole_band_does_not_hear_the_array(family, tmp_path):
    with analyser(family, tmp_path) as (_, element, options, _):
        setup = [each for each in options["setup"] if "TYPE" not in each and "SPAN" not in each]
        assert readings(ScpiReceiver(**options | {"setup": setup}), element, [1]) < [0.01]


def test_an_ena_that_is_started_by_init_gives_the_sweep_before(tmp_path):
    with analyser("ena", tmp_path) as (_, element, options, _):
        readings(ScpiReceiver(**options), element, [1])
        keys = {"setup": ["TRIG:SOUR INT", "INIT:CONT OFF"], "trigger": "INIT:IMM"}
        found = readings(ScpiReceiver(**options | keys), element, [0.2])
    assert found == pytest.approx([1], abs=0.01)


def test_an_analysers_output_is_the_sources_whichever_setup_names_it(tmp_path):
    with analyser("pna", tmp_path) as (twin, element, options, source):
        receiver = ScpiReceiver(**options | {"setup": [*options["setup"], "OUTP ON"]})
        assert not twin.output
        source["resource"] = source["resource"].replace("TCPIP", "TCPIP0")
        ScpiSource(**source | {"setup": "*RST;SOUR:POW -9"}, ms_receiver=receiver)
        sent = list(twin.log)
        assert "OUTP OFF" in sent[sent.index("*RST") : sent.index("SOUR:POW -9")]
        ScpiReceiver(**options)
        assert readings(receiver, element, [1]) < [0.01]
        with pytest.raises(InputError, match="one instrument"):
            ScpiSource(**source, error_query="", ms_receiver=receiver)
        alone = ScpiReceiver(**options | {"setup": "OUTP ON"})
        assert readings(alone, element, [1]) == pytest.approx([1], abs=0.01)
