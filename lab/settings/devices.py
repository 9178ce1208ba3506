"""Keys under [bs] and [ms]: how to reach a device that speaks the protocol."""

from .fields import File, Table, setting


class DeviceKeys(Table):
    title = "Devices (with none named, the emulator starts)"

    url: str | None = setting(
        None, "A serial port or a ZMQ endpoint.", "URL", flag="", min_length=1
    )
    baud: int = setting(115_200, "The speed of a serial port.", "N", ge=300, le=100_000_000)
    dtr: bool = setting(False, "Raise DTR, which some USB boards wait for.", flag=False)
    server_key: File | None = setting(None, "CURVE: the device's public key.", flag=False)
    client_key: File | None = setting(None, "CURVE: this host's secret key.", flag=False)
