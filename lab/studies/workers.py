"""Running trials here, on this machine's cores, or on a Dask cluster. Each comes back as it ends.

Only a few trials are in flight at a time, so memory does not depend on how many there are.
"""

# joblib and Dask are only partly typed.
# pyright: reportMissingTypeStubs=false, reportUnknownMemberType=false
# pyright: reportUnknownVariableType=false, reportUnknownArgumentType=false

import logging
import os
import re
import signal
import threading
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from itertools import islice
from multiprocessing import Pipe
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ...controller.errors import BenchError, InputError
from ...drivers.safety.suspension import on_main_thread
from .study import Sample, Trial

Finished = tuple[int, list[Sample]]
Work = Callable[[int], Finished]

_CONNECT_TIMEOUT_S = 5.0
_WORKER_TIMEOUT_S = 60.0


def run_trial(trial: Callable[[Trial], Iterable[Sample]], seed: int, number: int) -> Finished:
    trial_seed = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
    return number, [_plain(sample) for sample in trial(Trial(number, int(trial_seed[0] >> 1)))]


def _plain(sample: Sample) -> Sample:
    """With an `x` that JSON can store, whatever kind of number the study used."""
    x = sample.point.x
    return sample._replace(point=sample.point._replace(x=x if isinstance(x, str) else float(x)))


def in_process(work: Work, numbers: Iterator[int]) -> Generator[Finished]:
    # Workers have one BLAS thread each; more here could round differently.
    with threadpool_limits(1):
        yield from map(work, numbers)


def on_cores(work: Work, numbers: Iterator[int], jobs: int) -> Generator[Finished]:
    from joblib import Parallel, delayed, parallel_config

    start = {"initializer": _follow_parent, "initargs": _lifeline()[:1]}
    with parallel_config("loky", inner_max_num_threads=1, **start):  # pyright: ignore[reportArgumentType]
        parallel = Parallel(jobs, return_as="generator_unordered", batch_size=1)  # pyright: ignore[reportArgumentType]
        # Workers started here inherit this, so Ctrl-C cannot break into their imports.
        with _ignoring_ctrl_c():
            finished: Any = parallel(delayed(work)(number) for number in numbers)
    try:
        for result in finished:  # noqa: UP028, since `yield from` would close it, and warn
            yield result
    finally:
        with warnings.catch_warnings(action="ignore"):
            finished.close()


@contextmanager
def _ignoring_ctrl_c() -> Generator[None]:
    if not on_main_thread():  # Python allows no change there.
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


@cache
def _lifeline() -> tuple[Any, Any]:
    """A pipe that nothing is written to. Every system closes it when this process ends."""
    return Pipe(duplex=False)


def _follow_parent(lifeline: Any) -> None:
    """Leave Ctrl-C to the parent, and go when it does: it cannot stop its workers if killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def on_cluster(work: Work, numbers: Iterator[int], address: str) -> Generator[Finished]:
    # Dask logs a traceback for a malformed address, and then hangs.
    well_formed = re.fullmatch(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[\w:%.]+\]):(\d{1,5})", address)
    if not well_formed or not 0 < int(well_formed[1]) < 2**16:
        raise InputError(f"{address!r} is not a scheduler's address. Give tcp://HOST:PORT.")
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise InputError("A scheduler needs Dask: pip install 'beamloop[dask]'.") from error

    try:
        client: Any = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise BenchError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, and its "
            "workers with `dask worker ADDRESS`."
        ) from error
    with _without_logged_tracebacks(), client:
        _check_workers(client, address)
        running: Any = as_completed(loop=client.loop)
        try:
            while True:
                # Asked each time, so that workers which join later are kept busy too.
                room = 3 * max(1, sum(client.nthreads().values())) - running.count()
                for number in islice(numbers, max(room, 0)):
                    running.add(client.submit(work, number, pure=False))
                if running.is_empty():
                    return
                for future in running.next_batch():
                    yield future.result()
        except (CancelledError, KilledWorker, OSError) as error:
            raise BenchError(
                f"The cluster at {address} failed ({type(error).__name__}). Start it again, "
                "then run the same study to resume."
            ) from error


@contextmanager
def _without_logged_tracebacks() -> Generator[None]:
    """Dask's client logs one for a lost scheduler, which gets a plain error here."""
    logger = logging.getLogger("distributed.client")

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_TIMEOUT_S)
    except TimeoutError as error:
        raise BenchError(
            f"The scheduler at {address} has no workers. Start `dask worker {address}`."
        ) from error
    ours = version("beamloop")
    for worker, theirs in client.run(version, "beamloop", on_error="return").items():
        if theirs != ours:
            raise BenchError(f"The worker at {worker} needs beamloop {ours}. Install it there.")
