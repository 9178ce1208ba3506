"""Does the GNU Radio receiver keep up with three streams of 2 MS/s on one core?

Another process sends tagged IQ over loopback ZMQ in real time. This one receives it, tracks the
pilots on every sample and takes slots back to back. Its CPU time, all threads, is what counts.
"""

import argparse
import multiprocessing
import time

import numpy as np
import zmq
from threadpoolctl import threadpool_limits

from beamloop.controller import ArraySpec
from beamloop.drivers.equipment import EquipmentDevice, GnuRadioReceiver
from beamloop.drivers.equipment.gnuradio.framing import Frame, encode_frame
from beamloop.drivers.equipment.gnuradio.pilot_lock import GROUP, acquire, correlate_periods
from beamloop.drivers.pilots import PILOT_LENGTH, pilots

CHAINS = 3
MESSAGE = 4096  # samples, as GNU Radio's sinks typically send
LOOP = 2**19
GAINS = np.array([0.1, 0.05j, -0.02])


def signal() -> np.ndarray:
    """One seamless loop of pilots with a carrier offset, and noise that the chains share."""
    waveform = np.tile(np.roll(GAINS @ pilots(CHAINS), 77), LOOP // PILOT_LENGTH)
    waveform = waveform * np.exp(2j * np.pi * 5000 * np.arange(LOOP) / LOOP)
    return (waveform + np.random.default_rng(0).normal(0, 0.02, (LOOP, 2)) @ [1, 1j]).astype("c8")


def send(pipe, rate_hz: float) -> None:
    samples, context = signal(), zmq.Context()
    sinks = [context.socket(zmq.PUB) for _ in range(CHAINS)]
    pipe.send([f"tcp://127.0.0.1:{s.bind_to_random_port('tcp://127.0.0.1')}" for s in sinks])
    start_s, sent = time.perf_counter(), 0
    while not pipe.poll(max(0, start_s + (sent + MESSAGE) / rate_hz - time.perf_counter())):
        message = encode_frame(Frame(samples[sent % LOOP :][:MESSAGE], sent))
        for sink in sinks:
            sink.send(message)
        sent += MESSAGE


class Unwired:
    def describe(self):
        return ArraySpec(chains=CHAINS)

    def set_codes(self, codes, on):
        pass


def correlation_alone(rate_hz: float) -> float:
    block = np.tile(signal()[: 2 * GROUP], (CHAINS, 1))
    lock, repeats, start_s = acquire(block, CHAINS), 500, time.process_time()
    for _ in range(repeats):
        correlate_periods(block, CHAINS, lock)
    return (time.process_time() - start_s) / (repeats * block.shape[1] / rate_hz)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10)
    parser.add_argument("--rate-hz", type=float, default=2e6)
    given = parser.parse_args()
    threadpool_limits(1)
    ours, theirs = multiprocessing.Pipe()
    sender = multiprocessing.Process(target=send, args=(theirs, given.rate_hz), daemon=True)
    sender.start()
    receiver = GnuRadioReceiver(ours.recv(), sample_rate_hz=given.rate_hz, delay_s=0.01)
    with EquipmentDevice(Unwired(), receiver):
        receiver.capture(CHAINS)
        slots, start_s, start_cpu_s = 0, time.perf_counter(), time.process_time()
        while (wall_s := time.perf_counter() - start_s) < given.seconds:
            last = receiver.capture(CHAINS)
            slots += 1
        cpu_s = time.process_time() - start_cpu_s
    ours.send("stop")
    sender.join()
    assert np.allclose(np.abs(last), np.abs(GAINS), atol=0.01)

    # Half of the periods become slots; the other half vouch for their timing.
    handled_s = 2 * slots * PILOT_LENGTH / given.rate_hz
    print(f"{CHAINS} streams of {given.rate_hz / 1e6:g} MS/s")
    print(f"handled {handled_s:.2f} s of signal in {wall_s:.2f} s, with {receiver.gaps} gaps")
    print(f"receiving, tracking, correlating  {cpu_s / handled_s:6.1%} of a core")
    print(f"correlating every period, alone   {correlation_alone(given.rate_hz):6.1%} of a core")


if __name__ == "__main__":
    main()
