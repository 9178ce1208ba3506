"""The text protocol of iiod, the daemon through which libiio 0.x reaches a board.

A client asks for an XML description of the board's devices, then reads and writes their
attributes, which are all text, and reads buffers of samples. Each reply opens with a line that
holds a length, or an errno below zero.
"""

import errno
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, contextmanager
from io import BufferedIOBase
from xml.etree.ElementTree import Element, SubElement, tostring

from .serving import HOST, serving

# Where an attribute is: DEVICE, DEBUG, or a channel such as "INPUT voltage0".
DEVICE, DEBUG = "", "DEBUG"

# libiio validates the description against the definition that comes with it.
_PROLOGUE = """<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [
<!ELEMENT context (context-attribute | device)*> <!ATTLIST context name CDATA #REQUIRED>
<!ELEMENT context-attribute EMPTY>
<!ATTLIST context-attribute name CDATA #REQUIRED value CDATA #REQUIRED>
<!ELEMENT device (attribute | debug-attribute | channel)*>
<!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED label CDATA #IMPLIED>
<!ELEMENT channel (scan-element | attribute)*>
<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED>
<!ELEMENT scan-element EMPTY> <!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>
<!ELEMENT attribute EMPTY> <!ATTLIST attribute name CDATA #REQUIRED>
<!ELEMENT debug-attribute EMPTY> <!ATTLIST debug-attribute name CDATA #REQUIRED>
]>"""


class IioDevice:
    """`attributes[place][name]` is an attribute's text. `streams` are the places with samples.

    `writes` holds the latest (place, name, text), and `buffers_read` counts.
    """

    def __init__(
        self,
        name: str,
        attributes: dict[str, dict[str, str]],
        *,
        label: str = "",
        streams: Sequence[str] = (),
    ) -> None:
        self.name, self.label, self.attributes, self.streams = name, label, attributes, streams
        self.writes: deque[tuple[str, str, str]] = deque(maxlen=10_000)
        self.buffers_read = 0

    def number(self, place: str, name: str) -> float:
        return float(self.attributes[place][name].split()[0])

    def write(self, place: str, name: str, text: str) -> None:
        """Raise `ValueError` to refuse, as a kernel's driver does with EINVAL."""
        self.attributes[place][name] = text

    def set_buffer_count(self, count: int) -> None:
        raise ValueError

    def open(self, samples: int, mask: int) -> None:
        raise ValueError

    def read_buffer(self) -> bytes:
        raise ValueError

    def close(self) -> None:
        pass


def defaults(names: str, text: str = "0") -> dict[str, str]:
    """Attributes, from their names with spaces between."""
    return dict.fromkeys(names.split(), text)


@contextmanager
def serve_iiod(
    devices: Sequence[IioDevice],
    *,
    serial: str = "",
    port: int = 0,
    lock: AbstractContextManager[object] | None = None,
) -> Generator[str]:
    """Gives the URI. Servers whose devices affect one another share a `lock`."""
    by_id = {f"iio:device{index}": device for index, device in enumerate(devices)}
    description, lock = _describe(by_id, serial), lock or threading.Lock()

    def converse(stream: BufferedIOBase, send: Callable[[bytes], object]) -> None:
        client = _Client(by_id, description)
        try:
            while (words := stream.readline(4096).decode(errors="replace").split(" ")) != [""]:
                command, *arguments = (word.strip() for word in words)
                if command == "EXIT":
                    return
                if command:
                    is_write = command == "WRITE" and words[-1].strip().isdecimal()
                    value = stream.read(min(int(arguments.pop()), 2**16)) if is_write else b""
                    with lock:
                        reply = client.answer(command, arguments, value)
                    send(reply)
        finally:
            with lock:
                client.close()

    with serving(converse, port) as bound:
        yield f"ip:{HOST}:{bound}"


class _Client:
    def __init__(self, devices: dict[str, IioDevice], description: bytes) -> None:
        self._devices, self._description = devices, description
        self._opened: IioDevice | None = None
        self._mask = ""

    def answer(self, command: str, arguments: list[str], value: bytes) -> bytes:
        try:
            return self._run(command, arguments, value)
        except KeyError:
            return b"%d\n" % -errno.ENOENT
        except (ValueError, IndexError):
            return b"%d\n" % -errno.EINVAL
        except OSError as error:
            return b"%d\n" % -(error.errno or errno.EIO)

    def close(self) -> None:
        if self._opened:
            self._opened.close()
        self._opened = None

    def _run(self, command: str, arguments: list[str], value: bytes) -> bytes:
        match command, arguments:
            case "VERSION", []:
                return b"0.24.v0.24  \n"
            case "PRINT", []:
                return _with_length(self._description)
            case "READ", [device, *place, name]:
                return _with_length(
                    self._devices[device].attributes[" ".join(place)][name].encode()
                )
            case "WRITE", [device, *place, name]:
                self._write(self._devices[device], " ".join(place), name, value)
                return b"%d\n" % len(value)
            case "READBUF", [_, _] if self._opened:
                self._opened.buffers_read += 1
                data = self._opened.read_buffer()
                return b"%d\n%s\n%s" % (len(data), self._mask.encode(), data)
            case "SET", [device, "BUFFERS_COUNT", count]:
                self._devices[device].set_buffer_count(int(count))
            case "OPEN", [device, samples, mask]:
                self._devices[device].open(int(samples), int(mask, 16))
                self._opened, self._mask = self._devices[device], mask
            case "CLOSE", [_]:
                self.close()
            case "TIMEOUT", [_]:
                pass
            case _:  # Among these is ZPRINT, after which a client asks for the plain text.
                raise ValueError
        return b"0\n"

    @staticmethod
    def _write(device: IioDevice, place: str, name: str, value: bytes) -> None:
        if name not in device.attributes[place]:
            raise KeyError(name)
        text = value.rstrip(b"\0").decode()
        device.write(place, name, text)
        device.writes.append((place, name, text))


def _with_length(data: bytes) -> bytes:
    return b"%d\n%s\n" % (len(data), data)


def _describe(devices: dict[str, IioDevice], serial: str) -> bytes:
    context = Element("context", name="network")
    if serial:
        SubElement(context, "context-attribute", name="hw_serial", value=serial)
    for identifier, device in devices.items():
        node = SubElement(context, "device", id=identifier, name=device.name)
        if device.label:
            node.set("label", device.label)
        for place, attributes in device.attributes.items():
            parent = node
            if place not in (DEVICE, DEBUG):
                direction, channel = place.split()
                parent = SubElement(node, "channel", id=channel, type=direction.lower())
            if place in device.streams:
                index = str(device.streams.index(place))
                SubElement(parent, "scan-element", index=index, format="le:S12/16>>0")
            for name in attributes:
                SubElement(parent, "debug-attribute" if place == DEBUG else "attribute", name=name)
    return (_PROLOGUE + tostring(context, encoding="unicode")).encode()
