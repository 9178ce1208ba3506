"""One chain's recent samples, and the clock that says which sample belongs to which moment."""

import math
from collections import deque

import numpy as np

from .framing import SAMPLE_BYTES, Samples, decode_frame, has_header

# How much slower than its nominal rate, by this computer's clock, a converter may run.
_CLOCK_TOLERANCE = 200e-6
_KEEP_S = 0.5


class Stream:
    """Samples are numbered by the sink's offsets, or without tags from the first that arrived.

    A converter takes samples at a steady rate, however unevenly they then arrive. So the
    message that came soonest ties sample numbers to this computer's clock, and the tie holds
    while the pipeline stalls and its queues fill with old samples.

    Offsets count items, which are vectors if the sink's vector length is above 1. No header gives
    that length, but two messages in a row show it.

    `head`: the number of the next sample. `gaps`: how often the offsets jumped forward.
    `item_bytes`: the size of the sink's items, if its offsets have shown it.
    `keep_from`: while set, no later sample is forgotten.
    """

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._chunks: deque[tuple[int, Samples]] = deque()
        self.tagged: bool | None = None
        self._vector_length = 1
        self.item_bytes = 0.0
        self._last: tuple[int, int] | None = None  # the last message's offset and samples
        self._is_numbered = False
        self.head = 0
        self.gaps = 0
        self.restarted = False
        self.keep_from: int | None = None
        self.reset_clock()

    def reset_clock(self) -> None:
        self._lead, self._arrival_s = -math.inf, 0.0

    @property
    def has_clock(self) -> bool:
        return self._lead > -math.inf and self._is_numbered

    @property
    def oldest(self) -> int:
        return self._chunks[0][0] if self._chunks else self.head

    def index_at(self, time_s: float) -> int:
        """The sample that would have arrived at `time_s`, had the pipeline been at its quickest."""
        return math.ceil(self._lead + time_s * self._rate_hz)

    def add(self, message: bytes, now_s: float) -> None:
        if self.tagged is None:
            self.tagged = has_header(message)
        samples, offset = decode_frame(message, tagged=self.tagged)
        renumbered = offset is not None and self._learn_vector_length(offset, len(samples))
        self._is_numbered |= offset is None
        start = self.head if offset is None else offset * self._vector_length
        if start < self.head or renumbered:
            self.restarted = True
            self._chunks.clear()
            self.reset_clock()
        elif start > self.head and self._chunks:
            self.gaps += 1
        self._chunks.append((start, samples))
        self.head = start + len(samples)

        slack = _CLOCK_TOLERANCE * (now_s - self._arrival_s) * self._rate_hz
        self._lead = max(self._lead - slack, self.head - now_s * self._rate_hz)
        self._arrival_s = now_s

        horizon = self.head - self._rate_hz * _KEEP_S - 2**16
        if self.keep_from is not None:
            horizon = min(horizon, self.keep_from)
        while len(self._chunks) > 1 and self._chunks[1][0] <= horizon:
            self._chunks.popleft()

    def _learn_vector_length(self, offset: int, count: int) -> bool:
        """Whether it has changed. A gap can only make it seem shorter than it is."""
        last, self._last = self._last, (offset, count)
        if last is None or offset <= last[0]:
            return False
        self._is_numbered = True
        self.item_bytes = max(self.item_bytes, SAMPLE_BYTES * last[1] / (offset - last[0]))
        length, rest = divmod(last[1], offset - last[0])
        if rest or length <= self._vector_length:
            return False
        self._vector_length = length
        return True

    def latest(self, count: int) -> Samples:
        """The last that came, up to `count`, with any gaps closed."""
        chunks = [np.empty(0, np.complex64), *(chunk for _, chunk in self._chunks)]
        return np.concatenate(chunks)[-count:]

    def read(self, start: int, count: int) -> tuple[Samples, bool]:
        """The samples, with zeros for any that were lost, and whether all were there."""
        samples, found = np.zeros(count, np.complex64), 0
        for first, chunk in reversed(self._chunks):
            if first + len(chunk) <= start:
                break
            low, high = max(first, start), min(first + len(chunk), start + count)
            if low < high:
                samples[low - start : high - start] = chunk[low - first : high - first]
                found += high - low
        return samples, found == count
