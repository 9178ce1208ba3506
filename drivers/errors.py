"""The ways in which a device, or the wire to it, can fail."""

from ..controller.errors import BenchError, InputError


class DeviceError(BenchError):
    """`device` names the device, such as "BS at COM3"; `cause` says what happened to it.

    >>> from beamloop.drivers import connect
    >>> from beamloop.emulator import Radio, emulate
    >>> with emulate(Radio()) as served, connect(served.bs_url, served.ms_url):
    ...     try:
    ...         connect(served.bs_url, served.ms_url)
    ...     except DeviceError as error:
    ...         print(error.device, error.cause)
    BS at ... is busy with another host...
    """

    def __init__(self, device: str, cause: str) -> None:
        super().__init__(device, cause)
        self.device = device
        self.cause = cause

    def __str__(self) -> str:
        return f"The {self.device} {self.cause}"


class UnreachableError(DeviceError):
    """The port could not be opened, or went away."""


class MissingPortError(UnreachableError, InputError):
    """No port has that name, which is bad input as much as a failed bench."""


class NoReplyError(DeviceError):
    """A request and all its repeats went unanswered."""


class BusyError(DeviceError):
    """Another host has the device."""


class ResetError(DeviceError):
    """The device no longer knows this host: it rebooted, or was taken over."""


class LeaseError(DeviceError):
    """The lease ran out when the transmitter had to stay on."""


class TriggerError(DeviceError):
    """The MS did not see one trigger pulse for each slot."""


class HardwareError(DeviceError):
    """The board behind the protocol failed."""


class ProtocolError(DeviceError):
    """The device broke the protocol, or refused a request that the protocol allows."""
