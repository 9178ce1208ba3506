"""Reaching a board through libiio and pyadi-iio, with a cure for each way that this fails."""

import errno
import re
from collections.abc import Generator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ....controller.errors import BenchError, InputError

# libiio scans for a device when a URI has no address, and pyadi-iio then tries default hosts.
_URI = re.compile(r"ip:[\w\[][\w.:%\[\]-]*|usb:\d+\.\d+(\.\d+)?|serial:[^\s,]+(,\w+)*|local:")
_WITH_PORT = re.compile(r"ip:([^:]+|\[.+\]):\d+")


def require_uri(key: str, uri: object, example: str) -> None:
    if not isinstance(uri, str) or not _URI.fullmatch(uri):
        raise InputError(
            f'{key} must name one device, such as "{example}", not {uri!r}. '
            "beamloop never guesses or scans for one."
        )


def library(name: str) -> Any:
    """The module "iio" or "adi"."""
    try:
        import_module("iio")
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"This kit needs pyadi-iio ({error}). Install it: pip install 'beamloop[adi]'"
        ) from None
    except (OSError, AttributeError, TypeError) as error:  # as the binding loads the C library
        raise InputError(
            f"The C library libiio is missing, or does not match pylibiio ({error}). Install "
            "version 0.2x: `apt install libiio0`, or Analog Devices' installer for Windows or "
            "macOS, and `pip install 'pylibiio<1'`."
        ) from None


def open_context(key: str, uri: str, *, what: str, device: str = "", hint: str = "") -> Any:
    """The context at `uri`, refused unless it holds the `device` that `what` has."""
    iio = library("iio")
    major, minor, _ = iio.version
    if (major, minor) < (0, 24) and _WITH_PORT.fullmatch(uri):  # It would seek a host of that name.
        raise InputError(
            f"libiio {major}.{minor} is too old for the port in {key}, {uri}. Install version 0.24 "
            "or 0.25 of the C library, from Analog Devices or conda-forge, or give an address "
            f"that needs no port. {hint}".rstrip()
        )
    try:
        context = iio.Context(uri)
    except OSError as error:
        raise BenchError(
            f"{what} does not answer at {uri} ({error.strerror}). Check {key}, the power and the "
            f"cable; `iio_info -u {uri}` should list its devices. {hint}".rstrip()
        ) from None
    if device and context.find_device(device) is None:
        found = ", ".join(str(each.name) for each in context.devices) or "nothing"
        raise InputError(
            f"{what} is not at {uri}: that has {found}, but no {device}. Correct {key}."
        )
    return context


def set_pin(context: Any, label: str, level: int) -> bool:
    """False if there is no such pin. pyadi-iio keeps pins on a class, which boards would share."""
    for device in context.devices:
        named = device.attrs["label"].value if "label" in device.attrs else None
        if "one-bit-adc-dac" not in (device.name, device.label, named):
            continue
        for pin in device.channels:
            if "label" in pin.attrs and pin.attrs["label"].value.lower() == label:
                pin.attrs["raw"].value = str(level)
                return True
    return False


@contextmanager
def talking_to(what: str) -> Generator[None]:
    """libiio raises a bare errno. Say which board it came from."""
    try:
        yield
    except OSError as error:
        cure = "Check its power and its cable, then run again."
        if error.errno == errno.EBUSY:
            cure = "Another program is using it; close that one."
        elif error.errno == errno.EINVAL:
            cure = "It refused a setting; check that the options are within its range."
        raise BenchError(f"{what} failed: {error.strerror or error}. {cure}") from error
