"""Keys under [emulator]: the channel, from a random model or from a file."""

from typing import Annotated, Literal

from pydantic import Field

from .fields import File, Pair, Table, Word, listing, setting

_Model = Literal["paper", "line-of-sight", "clustered", "cdl-a", "cdl-b", "cdl-c", "cdl-d", "cdl-e"]
_Rotation = Annotated[
    list[float],
    Field(min_length=3, max_length=3),
    listing("the bearing, downtilt and slant in degrees, such as 30,10,0"),
]


class ModelKeys(Table):
    title = "Emulated channel"

    model: Annotated[_Model, Word] = setting(
        "paper", "The random channel; the CDL ones are those of 3GPP TR 38.901.", "NAME"
    )
    paths: int = setting(4, "Paths, or clusters, of the model.", "N", ge=0, le=1000)
    spread_deg: float = setting(3.0, "The rms spread of a cluster.", "DEG", ge=0, le=90)


class ChannelFileKeys(Table):
    title = "Emulated channel from a file"

    channel: File | None = setting(
        None, "A path list, matrices (.npy, .npz, .mat, CSV) or a NIST Q-D ray trace.", "FILE"
    )
    step: int = setting(0, "The time step to start at.", "N", ge=0)
    link: Pair | None = setting(None, "Q-D: the two nodes.", "TX,RX")
    node_arrays: Pair | None = setting(None, "Q-D: which array of each node.", "TX,RX")
    carrier_hz: float = setting(60e9, "The carrier at which delays turn phases.", "HZ", gt=0)
    delays: Annotated[Literal["apply", "in-phase"], Word] | None = setting(
        None, "Whether the rays' phases still lack their delays, or hold them.", "HOW"
    )
    bs_axis: Annotated[str, Word] = setting(
        "x",
        "The scene's axis that the BS lies along, such as x or -y, and for a plane the one across "
        "it, as in xy. CDL models take it too, and have y unless it is given.",
        "AXIS",
    )
    ms_axis: Annotated[str, Word] = setting("x", "The same for the MS.", "AXIS")
    bs_rotation_deg: _Rotation | None = setting(
        None, "Then turn the BS by a bearing, a downtilt and a slant.", "B,D,S"
    )
    ms_rotation_deg: _Rotation | None = setting(None, "The same for the MS.", "B,D,S")
    variable: str | None = setting(None, "Matrices: the array, if there are several.", "NAME")
    axes: str | None = setting(None, "Matrices: what each axis is, as in step,ms,bs.", "LIST")
    where: dict[str, str | int | float | bool] | None = setting(
        None, "Path lists: keep the rows with this value, as in rx=2.", "COLUMN=VALUE"
    )
    step_by: str | None = setting(None, "Path lists: the column of time steps.", "COLUMN")
    azimuth_from: Annotated[Literal["axis", "broadside"], Word] | None = setting(
        None, "Path lists: where an azimuth is 0.", "WHERE"
    )
    elevation_from: Annotated[Literal["horizon", "zenith"], Word] | None = setting(
        None, "Path lists: where an elevation is 0.", "WHERE"
    )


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


ORIENTATION_KEYS = frozenset({"bs_axis", "ms_axis", "bs_rotation_deg", "ms_rotation_deg"})
MODEL_KEYS = frozenset(ModelKeys.model_fields)
# Those that say how to read the file.
CHANNEL_FILE_KEYS = frozenset(ChannelFileKeys.model_fields) - {"channel", "step"}
