"""The errors that beamloop raises on purpose. Each message names the cause and what to do."""


class BeamloopError(Exception):
    """Base of every expected error."""


class InputError(BeamloopError, ValueError):
    """The caller asked for something impossible, or gave a bad file. Exit status 2.

    >>> from beamloop.controller import ArraySpec
    >>> try:
    ...     ArraySpec(elements=0)
    ... except InputError as error:
    ...     print(error)
    elements must be a whole number from 1 to 1024, not 0.
    """


class BenchError(BeamloopError, RuntimeError):
    """The request was sound, but a device, a wire or a measurement failed. Exit status 1."""
