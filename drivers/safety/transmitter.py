"""A transmitter that Python switches. No firmware's lease stands behind it."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import ClassVar

from ...controller.errors import BeamloopError
from . import endings, outputs


class Transmitter:
    """Guards the program's endings until `close`. `switch` raises unless it is sure that it acted.

    `in_doubt`: the latest switch-off in this process failed, or was given up.
    """

    in_doubt: ClassVar[bool] = False

    def __init__(self, switch: Callable[[bool], object]) -> None:
        self._switch = switch
        self._may_be_on = self._has_said_so = False
        self._token, guard = object(), ExitStack()
        guard.enter_context(endings.guarding())
        guard.callback(endings.note_off, self._token)
        self._unguard = weakref.finalize(self, guard.close)

    def switch(self, on: bool) -> None:
        self._may_be_on = True  # until a switch-off is known to have worked
        if on:
            endings.note_on(self._token)
            self._switch(True)
        else:
            self._switch_off()

    def close(self) -> None:
        try:
            if self._may_be_on:
                with suppress(BeamloopError):  # The alarm has said why.
                    self._switch_off()
        finally:
            self._unguard()

    def _switch_off(self) -> None:
        with endings.switching_off():
            try:
                self._try_twice()
            except BaseException as error:
                Transmitter.in_doubt = True
                if not self._has_said_so:  # The lease's thread tries again and again.
                    self._has_said_so = True
                    cause = str(error).rstrip(".") or "Switching it off was interrupted"
                    outputs.alarm(f"The transmitter may still be on: check it by hand. {cause}.")
                raise
            if self._has_said_so:
                outputs.alarm("The transmitter is now off.")
            Transmitter.in_doubt = self._may_be_on = self._has_said_so = False
            endings.note_off(self._token)

    def _try_twice(self) -> None:
        """The second time nothing is printed, in case printing was what failed or would block."""
        try:
            if not outputs.are_full():
                self._switch(False)
                return
        except BeamloopError as error:
            if not isinstance(error.__cause__, OSError | ValueError):  # what `print` can raise
                raise
        with outputs.set_aside():
            self._switch(False)
