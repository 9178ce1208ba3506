"""Keys above the first table: the link between the two sides."""

from typing import Annotated, Literal

from .devices import DeviceKeys
from .fields import File, Table, Word, setting


class LinkKeys(Table):
    title = DeviceKeys.title

    sync: Annotated[Literal["auto", "trigger", "stepped"], Word] = setting(
        "auto", "How the two sides keep in step.", "MODE"
    )
    timeout_s: float = setting(2.0, "How long a reply may be overdue.", "S", ge=0.01, le=3600)
    lease_s: float = setting(
        3.0,
        "How long the BS transmits after it last heard from the host.",
        flag=False,
        ge=0.05,
        le=300,
    )


class CalibrationKeys(Table):
    title = DeviceKeys.title

    calibration: File | None = setting(None, "A file from `beamloop calibrate`.", "FILE")
