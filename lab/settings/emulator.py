"""Keys under [emulator]: the radio and its wires."""

from typing import Annotated, Literal

from .fields import Table, Word, setting


class RadioKeys(Table):
    title = "Emulator"

    via: Annotated[Literal["zmq", "serial", "direct"], Word] = setting(
        "zmq", "The wire to the emulated devices; direct has none.", "WIRE"
    )
    seed: int | None = setting(
        None, "Picks the channel and the noise. Drawn and shown if left out.", "N", ge=0
    )
    snr_db: float = setting(10.0, "Pilot SNR before array gain.", "DB", ge=-200, le=200)
    readback: Annotated[Literal["coherent", "per-slot", "power"], Word] | None = setting(
        None, "What the receiver gives: coherent, unless a flaw makes the phase drift.", "KIND"
    )
    flaws: str = setting("none", "Hardware flaws, such as typical or typical,bs.dead=3+7.", "LIST")
    faults: str | None = setting(None, "Wire faults, such as lost=0.05,banner.", "LIST")
    sample_level: bool = setting(
        False, "Send and correlate real pilots, rather than draw noise of the same statistics."
    )
