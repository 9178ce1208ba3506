"""What the benchmarks share: the SVD unit, and a clock for the controller alone."""

import time

import numpy as np
from threadpoolctl import threadpool_limits


def svd_unit_s(repeats: int = 200) -> float:
    """The median time of one SVD of a complex 32 × 32 matrix. Leaves BLAS on one thread."""
    threadpool_limits(1)
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((32, 32)) + 1j * rng.standard_normal((32, 32))
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        np.linalg.svd(matrix)
        times.append(time.perf_counter() - start)
    return float(np.median(times))


class TimedLink:
    """Passes calls on to a link, and adds up the time spent inside it."""

    def __init__(self, link, clock=time.perf_counter) -> None:
        self._link, self._clock = link, clock
        self.bs, self.ms = link.bs, link.ms
        self.readback, self.noise_power = link.readback, link.noise_power
        self.inside_s = 0.0

    def sound(self, bs, ms):
        start = self._clock()
        correlations = self._link.sound(bs, ms)
        self.inside_s += self._clock() - start
        return correlations

    def apply(self, bs, ms) -> None:
        start = self._clock()
        self._link.apply(bs, ms)
        self.inside_s += self._clock() - start


def controller_time_s(link, work) -> float:
    """The time that `work(link)` spends outside the link."""
    timed = TimedLink(link)
    start = time.perf_counter()
    work(timed)
    return time.perf_counter() - start - timed.inside_s
