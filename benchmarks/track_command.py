"""Memory and time of a long `beamloop track`, and of the commands that read its record.

    python benchmarks/track_command.py [--updates 100000] [flags for `beamloop track`]

The run prints JSON, records, and serves its page to a client that asks five times a second.
POSIX only. The record takes up to 600 MB in the temporary folder.
"""

import argparse
import os
import socket
import tempfile
import threading
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

from files import beamloop


def watch(port, answers):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    while True:
        time.sleep(0.2)
        with suppress(OSError), direct.open(f"http://127.0.0.1:{port}/scene.json") as reply:
            answers.append(len(reply.read()))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--updates", type=int, default=100_000, help="in the longer run")
    parser.add_argument("--read", default="replay,report,export", help="commands to measure too")
    given, flags = parser.parse_known_args()
    few = max(given.updates // 50, 500)  # enough to fill the page's history
    counts = (few, max(given.updates, 2 * few))
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    answers = []
    threading.Thread(target=watch, args=(port, answers), daemon=True).start()
    scene = ("--seed", 1, "--via", "direct", "--motion", "events", *flags)
    print(f"{counts[0]:,} and {counts[1]:,} updates")
    with tempfile.TemporaryDirectory() as folder:
        records = {count: Path(folder, str(count)) for count in counts}

        def arguments(command, count):
            if command != "track":
                return records[count], *["--json"] * (command == "replay")
            outputs = ("--json", "--view-port", port, "--out", records[count])
            return "--updates", count, *scene, *outputs

        for command in ("track", *filter(None, given.read.split(","))):
            (few_s, few_mb), (many_s, many_mb) = (
                beamloop(command, *arguments(command, count)) for count in counts
            )
            each_ms = 1e3 * (many_s - few_s) / (counts[1] - counts[0])
            memory = f"{few_mb:6.1f} and {many_mb:6.1f} MB (× {many_mb / few_mb:.2f})"
            print(f"  {command:7} {memory}, {each_ms:5.2f} ms of CPU an update", flush=True)
        for file in sorted(records[counts[1]].iterdir()):
            print(f"  {file.name:13} {file.stat().st_size / 1e6:7.1f} MB")
    print(f"  The page got {len(answers):,} answers, of at most {max(answers, default=0):,} bytes.")


if __name__ == "__main__":
    main()
