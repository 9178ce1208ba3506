"""Keys under [emulator]: the channel, from a random model or from a file."""

from typing import Annotated, Literal

from .fields import File, Pair, Table, Word, setting

Axis = Annotated[Literal["x", "y", "z"], Word]


class ModelKeys(Table):
    title = "Emulated channel"

    model: Annotated[Literal["paper", "line-of-sight", "clustered"], Word] = setting(
        "paper", "The random channel.", "NAME"
    )
    paths: int = setting(4, "Paths, or clusters, of the model.", "N", ge=0, le=1000)
    spread_deg: float = setting(3.0, "The rms spread of a cluster.", "DEG", ge=0, le=90)


class ChannelFileKeys(Table):
    title = "Emulated channel from a file"

    channel: File | None = setting(
        None, "A path list (CSV), a matrix (.npy, .mat) or a NIST Q-D ray trace.", "FILE"
    )
    step: int = setting(0, "The time step to start at.", "N", ge=0)
    link: Pair | None = setting(None, "Q-D: the two nodes.", "TX,RX")
    node_arrays: Pair | None = setting(None, "Q-D: which array of each node.", "TX,RX")
    carrier_hz: float = setting(60e9, "Q-D: the carrier.", "HZ", gt=0)
    bs_axis: Axis = setting("x", "Q-D: the axis that the BS array lies along.", "AXIS")
    ms_axis: Axis = setting("x", "Q-D: the same for the MS.", "AXIS")
    variable: str | None = setting(None, ".mat: the matrix, if there are several.", "NAME")


class MotionKeys(Table):
    title = "Emulated motion"

    motion: Annotated[Literal["none", "drift", "events"], Word] = setting(
        "none",
        "With drift, paths move and turn in phase, from slot to slot; a ray trace's move as it "
        "says. With events, they are also blocked and appear.",
        "KIND",
    )
    speed: float = setting(
        0.25, "The fastest drift, in beam widths a step.", "WIDTHS", ge=0, le=100
    )
    slots_per_step: int = setting(
        200, "How many slots pass in a step. Each update or training starts a step.", "N", ge=1
    )


MODEL_KEYS = frozenset(ModelKeys.model_fields)
# Those that say how to read the file.
CHANNEL_FILE_KEYS = frozenset(ChannelFileKeys.model_fields) - {"channel", "step"}
