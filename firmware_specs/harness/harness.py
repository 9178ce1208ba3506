"""Runs the C core as a BS and an MS behind two ptys, with the emulator's radio as their board.

make -C firmware_specs harness
python firmware_specs/harness/harness.py firmware_specs/build/harness --seed 1
"""

import argparse
import json
import secrets
import signal
import subprocess
import threading
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import numpy as np

from beamloop.controller.arrays.codewords import Codewords
from beamloop.drivers import Board, Greeting, Reading
from beamloop.drivers.device.board import TriggerOutput
from beamloop.drivers.protocol.greeting import READBACKS, ROLES, Role
from beamloop.drivers.transport.listeners import PtyListener
from beamloop.drivers.transport.wires import TICK_S
from beamloop.emulator.radio import Radio

# Those of example/board.c, so that a training here meets the limits of a small device.
SMALL_DEVICE = {"table_size": 128, "max_payload": 1024, "max_slots": 64}
_BYTES_PER_LINE = 4096


class CoreDevice:
    """One harness process. Bytes go through the core's own framing; it drives a Python `Board`."""

    def __init__(
        self,
        program: Path,
        board: Board,
        *,
        clock: Callable[[], float] = time.perf_counter,
        ticket: int | None = None,
    ) -> None:
        self.board = board
        self.greeting = board.describe()
        self._clock = clock
        self._frozen_s: float | None = None
        ticket = secrets.randbits(32) if ticket is None else ticket
        self._process = subprocess.Popen(
            [program, *_arguments(self.greeting, ticket)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            encoding="utf-8",
            start_new_session=True,  # Ctrl-C is for this process, which then ends the harness
        )
        assert self._process.stdin and self._process.stdout
        self._input, self._output = self._process.stdin, self._process.stdout
        self._run()

    def receive(self, data: bytes) -> bytes:
        """Feed bytes from the wire. Returns those that the core wrote to it."""
        written = b""
        for start in range(0, len(data), _BYTES_PER_LINE):
            self._tell("receive", data[start : start + _BYTES_PER_LINE].hex())
            written += self._run()
        return written

    def poll(self) -> None:
        self._tell("poll")
        self._run()

    def edge(self) -> None:
        """The trigger interrupt alone. The board may raise it in the midst of a call."""
        self._tell("edge")

    def trigger(self) -> None:
        """An edge, served at once. Time stands still, or a busy computer would be a late MS."""
        self._frozen_s = self._clock()
        self.edge()
        self.poll()
        self._frozen_s = None

    def close(self) -> None:
        """Raises if the core crashed, or a sanitizer objected."""
        self._process.communicate()
        if self._process.returncode:
            raise RuntimeError(f"The harness ended with status {self._process.returncode}.")

    def _tell(self, verb: str, rest: str = "") -> None:
        now_s = self._clock() if self._frozen_s is None else self._frozen_s
        print(verb, round(1e6 * now_s) % 2**32, rest, file=self._input, flush=True)

    def _run(self) -> bytes:
        """Be the board until the core returns."""
        written = b""
        for line in self._output:
            verb, *values = line.split()
            if verb == "done":
                return written
            if verb == "write":
                written += bytes.fromhex(values[0])
                continue
            try:
                answer = "ok", self._drive(verb, [int(value) for value in values]).hex()
            except OSError as error:
                answer = "fail", str(error)
            self._tell(*answer)
        self.close()
        raise RuntimeError("The harness ended early.")

    def _drive(self, verb: str, values: list[int]) -> bytes:
        if verb == "phases":
            codes = np.reshape(values, (1, self.greeting.array.chains, -1))
            self.board.set_codewords(Codewords(np.maximum(codes, 0), codes >= 0))
        elif verb == "transmitter":
            self.board.set_transmitter(bool(values[0]))
        elif verb == "pulse":
            assert isinstance(self.board, TriggerOutput)
            self.board.pulse(values[0] / 1e6)
        else:
            correlations, clipped = self.board.capture(values[0])
            return bytes([clipped]) + np.asarray(correlations, np.complex64).tobytes()
        return b""


def _arguments(greeting: Greeting, ticket: int) -> list[str]:
    array = greeting.array
    fixed_element_power = array.fixed_element_power and greeting.role == "bs"
    book = array.beam_book << 14
    fields = (
        *(ROLES.index(greeting.role), READBACKS.index(greeting.readback)),
        *(array.elements, array.chains, array.phase_bits),
        *(greeting.table_size, greeting.max_payload, greeting.max_slots),
        greeting.trigger | greeting.can_disable << 1 | fixed_element_power << 2 | book,
        *(round(1e6 * greeting.slot_s), ticket),
        *(greeting.vendor, greeting.model, greeting.serial, greeting.firmware),
    )
    return [str(field) for field in fields]


class RadioBoard:
    """One side of `radio`. An MS hears `bs`; a BS's trigger line runs to `on_pulse`."""

    def __init__(
        self, radio: Radio, role: Role, *, trigger: bool, bs: "RadioBoard | None" = None
    ) -> None:
        self._radio, self._bs = radio, bs
        self._greeting = Greeting(
            role=role,
            array=radio.bs if role == "bs" else radio.ms,
            readback=radio.readback if role == "ms" else "coherent",
            vendor="beamloop",
            model=f"C core {role.upper()}",
            serial=radio.serial,
            trigger=trigger,
            **SMALL_DEVICE,
        )
        self.in_force = Codewords.idle(self._greeting.array)
        self.transmitting = False
        self.on_pulse: Callable[[], None] = lambda: None

    def describe(self) -> Greeting:
        return self._greeting

    def set_codewords(self, codewords: Codewords) -> None:
        self.in_force = codewords

    def set_transmitter(self, on: bool) -> None:
        self.transmitting = on

    def pulse(self, dwell_s: float) -> None:
        self.on_pulse()
        time.sleep(dwell_s)

    def capture(self, bs_chains: int) -> Reading:
        bs = self._bs
        sent = bs.in_force if bs and bs.transmitting else Codewords.idle(self._radio.bs)
        correlations, clipped = self._radio.capture(sent, self.in_force)
        # The radio has nothing to say of pilots that no BS chain sends.
        widened = np.pad(correlations[0], ((0, 0), (0, bs_chains)))
        return Reading(widened[:, :bs_chains], bool(clipped[0]))


@contextmanager
def serve(
    program: Path, radio: Radio, *, trigger: bool = True
) -> Generator[tuple[dict[Role, str], dict[Role, RadioBoard]]]:
    """Serve both roles in the background. Gives their URLs and their boards."""
    bs_board = RadioBoard(radio, "bs", trigger=trigger)
    boards: dict[Role, RadioBoard] = {
        "bs": bs_board,
        "ms": RadioBoard(radio, "ms", trigger=trigger, bs=bs_board),
    }
    air, stopping = threading.Lock(), threading.Event()

    def relay(pty: PtyListener, device: CoreDevice) -> None:
        while not stopping.is_set():
            data = pty.read(TICK_S)
            with air:
                written = device.receive(data)
                device.poll()
            pty.write(written)

    with ExitStack() as stack:
        ptys = {role: stack.enter_context(closing(PtyListener())) for role in ROLES}
        devices = {
            role: stack.enter_context(closing(CoreDevice(program, boards[role]))) for role in ROLES
        }
        bs_board.on_pulse = devices["ms"].trigger
        for role in ROLES:
            thread = threading.Thread(target=relay, args=(ptys[role], devices[role]))
            thread.start()
            stack.callback(thread.join)
        stack.callback(stopping.set)
        yield {role: ptys[role].url for role in ROLES}, boards


def main() -> None:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("program", type=Path, help="the compiled harness")
    parser.add_argument("--seed", type=int, default=0, help="picks channel and noise")
    parser.add_argument("--no-trigger", action="store_true", help="devices with no trigger line")
    given = parser.parse_args()
    if not given.program.is_file():
        parser.error(f"{given.program} is missing. Run `make -C firmware_specs harness`.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    served = serve(given.program.resolve(), Radio(seed=given.seed), trigger=not given.no_trigger)
    with served as (urls, _), suppress(KeyboardInterrupt):
        print(json.dumps(urls), flush=True)
        threading.Event().wait()


if __name__ == "__main__":
    main()
