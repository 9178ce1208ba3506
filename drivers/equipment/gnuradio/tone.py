"""A `ToneReceiver` fed by GNU Radio's ZMQ sinks."""

from collections.abc import Sequence

from ....controller.errors import InputError
from ....controller.numeric import require_int, require_real
from ..spectrum import MIN_SAMPLES
from ..survey import Survey
from ..tone import ToneReceiver
from .framing import Samples
from .sinks import BLOCK_ATTEMPTS, Sink, Sinks, now_s, too_many_gaps


class GnuRadioToneReceiver(ToneReceiver):
    """Hears a plain carrier in the IQ from `addresses`, one ZMQ sink for each MS chain.

    `delay_s` is waited for a change of beam to pass through the SDR and the flowgraph. `samples`
    make one slot. Several sinks must be in one flowgraph and pass tags, which align them.

    >>> from beamloop.drivers.equipment import GnuRadioToneReceiver
    >>> GnuRadioToneReceiver(["tcp://127.0.0.1:5570"], sample_rate_hz=2e6)  # doctest: +SKIP
    """

    def __init__(
        self,
        addresses: Sequence[str],
        *,
        sample_rate_hz: float,
        sink: Sink = "pub",
        delay_s: float = 0.25,
        samples: int = 4096,
        full_scale: float = 1.0,
        conjugate: bool = False,
        timeout_s: float = 3.0,
    ) -> None:
        require_real("delay_s", delay_s, 0, 10)
        require_int("samples", samples, MIN_SAMPLES, 2**16)
        super().__init__(sample_rate_hz=sample_rate_hz, full_scale=full_scale, conjugate=conjugate)
        self._delay_s, self._count = delay_s, samples
        self.slot_s = 1 + delay_s + samples / sample_rate_hz
        self._sinks = Sinks(addresses, sink, sample_rate_hz=sample_rate_hz, timeout_s=timeout_s)
        self._settled, self._used_to = False, 0
        self.flush()

    def tune(self, survey: Survey, /) -> None:
        self._sinks.require_chains(survey.chains)
        super().tune(survey)

    def flush(self) -> None:
        self._fresh_from_s = now_s() + self._delay_s

    def read(self) -> Samples:
        with self._sinks.explaining():
            return self._read()

    def close(self) -> None:
        self._sinks.close()

    def _read(self) -> Samples:
        settled, self._settled = self._settled, False  # After an error, the clocks are set anew.
        streams = self._sinks.streams
        if not settled:
            self._sinks.settle()
            self._used_to = 0
        if len(streams) > 1 and not all(stream.tagged for stream in streams):
            raise InputError("Only tags can align the chains of a tone. Switch on Pass Tags.")

        def starts() -> list[int]:
            fresh = self._sinks.indices_at(self._fresh_from_s)
            return [max(self._used_to, *fresh, *(each.oldest for each in streams))] * len(streams)

        for _ in range(BLOCK_ATTEMPTS):
            block = self._sinks.read(starts, self._count, self._fresh_from_s)
            self._used_to = block.starts[0] + self._count
            if block.intact:
                self._settled = True
                return block.samples
        raise too_many_gaps()
