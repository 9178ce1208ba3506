import zmq.auth

from beamloop.drivers import Device, DeviceServer
from beamloop.drivers.protocol.messages import ErrorCode, Refusal
from support.cli import in_process, in_process_json
from support.firmware import Clock, NoiseBoard, small_device

MARKUP = "[/bold] [red]:smile:"


def test_a_sound_bs_passes_over_curve_with_its_transmitter_off(tmp_path):
    server_public, server_secret = zmq.auth.create_certificates(tmp_path, "server")
    host_public, host_secret = zmq.auth.create_certificates(tmp_path, "host")
    board = NoiseBoard(small_device("bs", serial=MARKUP), Clock())
    with DeviceServer(Device(board), secret_key=server_secret, client_keys=[host_public]) as server:
        keys = ["--server-key", server_public, "--client-key", host_secret]
        text = in_process("conform", server.url, *keys, "--timeout-s", 10).stdout
    assert f'The BS "acme {MARKUP}" at {server.url} conforms' in text and "FAIL" not in text
    assert "stays off without --transmit" in text and "on" not in board.log


def test_a_failure_names_its_section_in_plain_text_and_in_json():
    def fail(codewords):
        raise Refusal(ErrorCode.HARDWARE, f"{MARKUP}\x1b[2J")

    board = NoiseBoard(small_device("ms"), Clock())
    with DeviceServer(Device(board)) as server:
        board.set_codewords = fail
        text = in_process("conform", server.url, "--timeout-s", 10, status=1).stdout
        report = in_process_json("conform", server.url, "--timeout-s", 10, status=1)
    assert f'Section 6.6: SET got HARDWARE ("{MARKUP}' in text and "\x1b" not in text
    assert "See section 6.6 of firmware_specs/protocol.md" in text and "--wiring" not in text
    assert report["passed"] is False and report["device"]["role"] == "ms"
    assert [c["section"] for c in report["checks"] if c["outcome"] == "failed"] == ["6.6"]


def test_it_can_be_told_the_wiring_and_the_book():
    board = NoiseBoard(small_device("bs", wiring=(1, 0, 0, 1), beam_book=True), Clock())
    with DeviceServer(Device(board)) as server:
        told = ["conform", server.url, "--timeout-s", 10, "--beam-book", "--wiring"]
        assert "ok    9.6" in in_process(*told, "1,0,0,1").stdout
        untold = in_process(*told[:4], status=1).stdout
        assert "give --wiring or --beam-book" in untold
        assert "each of the 4 elements" in in_process(*told, "0,1", status=2).stderr
        assert '--wiring: give "blocks", or' in in_process(*told, "halves", status=2).stderr


def test_a_missing_port_and_a_bad_url_are_bad_input(tmp_path):
    assert "cannot be opened" in in_process("conform", tmp_path / "absent", status=2).stderr
    assert "not a device URL" in in_process("conform", "ftp://x", status=2).stderr
    assert "tcp://127.0.0.1:5555" in in_process("conform", "127.0.0.1:5555", status=2).stderr
