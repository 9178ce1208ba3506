"""`beamloop ports`"""

from ...system.terminal import print_json, printable
from ..options import AsJson


def ports(as_json: AsJson = False) -> None:
    """List this computer's serial ports."""
    from serial.tools.list_ports import comports

    found = [
        {"url": port.device, "description": port.description, "hardware": port.hwid}
        for port in sorted(comports(), key=lambda port: port.device)
    ]
    if as_json:
        print_json({"ports": found})
    elif not found:
        print("No serial ports found. Check the cable and the adapter's driver.")
    else:
        for port in found:
            print(printable("{url:<16} {description}  ({hardware})".format(**port)))
