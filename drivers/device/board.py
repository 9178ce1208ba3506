"""What the hardware behind a `Device` must supply."""

from typing import NamedTuple, Protocol, runtime_checkable

from ...controller.arrays.codewords import Codewords
from ...controller.numeric import Complexes, Floats
from ..protocol.greeting import Greeting


class Reading(NamedTuple):
    """One slot: `correlations` [MS chains, BS chains], or magnitudes. Idle rows are ignored."""

    correlations: Complexes | Floats
    clipped: bool = False


class Board(Protocol):
    """One array. Any method may raise: the host gets the text, and the transmitter goes off."""

    def describe(self) -> Greeting:
        """Called once."""
        ...

    def set_codewords(self, codewords: Codewords) -> None:
        """Put one slot, [1, chains, elements], in force, and return when it has settled."""
        ...

    def set_transmitter(self, on: bool) -> None:
        """Called on a BS only."""
        ...

    def capture(self, bs_chains: int) -> Reading:
        """Correlate samples taken after this call began. Called on an MS only."""
        ...


@runtime_checkable
class TriggerOutput(Protocol):
    """What the board of a BS with a trigger line supplies as well."""

    def pulse(self, dwell_s: float) -> None:
        """Send one pulse, and return after `dwell_s`, when the MS is ready for the next."""
        ...
