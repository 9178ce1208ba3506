"""What the protocol costs: one request beside a bare echo, and the bytes and time of a training.

    python benchmarks/wire.py [--trials 3000]

The device, or the echo, runs in another process. The two are timed in alternating blocks.
"""

import argparse
import multiprocessing
import os
import time
from contextlib import ExitStack

import numpy as np
import serial
import zmq

from beamloop.controller import train
from beamloop.drivers import DeviceServer, Endpoint, connect
from beamloop.drivers.host.connection import remote_for
from beamloop.drivers.host.remote import Request
from beamloop.drivers.protocol.greeting import decode_greeting
from beamloop.drivers.protocol.messages import OVERHEAD, Command
from beamloop.drivers.protocol.payloads import OPEN
from beamloop.drivers.server import LOOPBACK_ZMQ
from beamloop.emulator import Radio, emulate
from beamloop.emulator.devices import EmulatedDevices

ECHO_BYTES = 200
BLOCK = 100
RECORDS = b"".join(bytes([index]) + b"\x80" * 32 for index in range(ECHO_BYTES // 33))
REQUESTS = {
    "RENEW": Request(Command.RENEW),
    "SET": Request(Command.SET, bytes([1, 0, 1, 2])),
    f"LOAD ({len(RECORDS) + OVERHEAD} bytes)": Request(Command.LOAD, RECORDS),
}


def serve_device(address, urls):
    server = DeviceServer(EmulatedDevices(Radio()).bs, address)
    urls.put(server.url)
    server.serve_forever()


def serve_echo(address, urls):
    if address == "pty":
        ours, theirs = os.openpty()
        urls.put(os.ttyname(theirs))
        while True:
            os.write(ours, os.read(ours, 4096))
    router = zmq.Context().socket(zmq.ROUTER)
    router.bind(address)
    urls.put(router.getsockopt_string(zmq.LAST_ENDPOINT))
    while True:
        router.send_multipart(router.recv_multipart())


def start(stack, target, address):
    spawn = multiprocessing.get_context("spawn")
    urls = spawn.Queue()
    process = spawn.Process(target=target, args=(address, urls), daemon=True)
    process.start()
    stack.callback(process.join)
    stack.callback(process.terminate)
    return urls.get(timeout=60)


def echo_client(stack, address):
    url, data = start(stack, serve_echo, address), b"x" * ECHO_BYTES
    if address == "pty":
        port = stack.enter_context(serial.Serial(url, timeout=5))
        return lambda: (port.write(data), port.read(ECHO_BYTES))
    dealer = stack.enter_context(zmq.Context.instance().socket(zmq.DEALER))
    dealer.connect(url)
    return lambda: (dealer.send(data), dealer.recv())


def device_client(stack, address):
    remote = remote_for(
        "BS", Endpoint(start(stack, serve_device, address)), baud=10**6, timeout_s=9
    )
    stack.callback(remote.disconnect)
    _, ticket = decode_greeting(remote.call(Request(Command.HELLO)))
    remote.call(Request(Command.OPEN, OPEN.pack(ticket, 60_000, 0, 3)))
    remote.call(Request(Command.LOAD, RECORDS))
    return remote


def compare_with_echo(name, address, trials):
    with ExitStack() as stack:
        calls = {"echo": echo_client(stack, address)}
        remote = device_client(stack, address)
        calls |= {label: lambda ask=ask: remote.call(ask) for label, ask in REQUESTS.items()}
        times = {label: [] for label in calls}
        for _ in range(max(1, trials // BLOCK)):
            for label, call in calls.items():
                for _ in range(BLOCK):
                    started = time.perf_counter()
                    call()
                    times[label].append(time.perf_counter() - started)
    echo_s = np.median(times.pop("echo"))
    print(f"{name}: a bare echo of {ECHO_BYTES} bytes takes {1e6 * echo_s:.0f} µs")
    for label, samples in times.items():
        request_s = np.median(samples)
        print(f"  {label:<17}{1e6 * request_s:5.0f} µs, {request_s / echo_s:.2f} ×")


def time_training(baud, sync):
    # At this SNR the search repeats itself, so that only the first training loads the tables.
    with (
        emulate(Radio(seed=1, snr_db=100), via="serial", baud=baud) as served,
        connect(served.bs_url, served.ms_url, baud=baud, sync=sync) as link,
    ):
        runs = []
        for _ in range(6):
            before, started = link.wire_bytes, time.perf_counter()
            train(link)
            runs.append((time.perf_counter() - started, link.wire_bytes - before))
    (first_s, first_bytes), (best_s, moved) = runs[0], min(runs[1:])
    print(
        f"  {sync:<8}{baud:>10,} baud: {moved:,} bytes in {1e3 * best_s:.0f} ms "
        f"({1e4 * moved / baud:.0f} ms on the wire); "
        f"with empty tables {first_bytes:,} bytes in {1e3 * first_s:.0f} ms"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3000, help="requests of each kind")
    trials = parser.parse_args().trials
    compare_with_echo("ZMQ over loopback TCP", LOOPBACK_ZMQ, trials)
    if os.name == "posix":
        compare_with_echo("pty", "pty", trials)
    print("A default training with the tables loaded")
    for sync in ("trigger", "stepped"):
        for baud in (115_200, 3_000_000):
            time_training(baud, sync)


if __name__ == "__main__":
    main()
