"""Opening a file of numbers, whichever way it was saved."""

from collections.abc import Generator
from contextlib import contextmanager

from ...controller.errors import InputError
from ..system.textfiles import MEGABYTE, decode, read_bytes
from .account import Account
from .table import NoHeaderError
from .unread import known_format, known_name
from .variables import Variables, read_variables

MAX_FILE_BYTES = 256 * MEGABYTE


@contextmanager
def opened(account: Account) -> Generator[Variables | str]:
    """The file's arrays, or else its text. If it is then refused, a known format is named."""
    name = account.name
    data = read_bytes(name, max_bytes=MAX_FILE_BYTES)
    if not data:
        raise InputError(f"{name} is empty.")
    start, content = data[:4096], None
    if refusal := known_format(start):
        named = start.startswith(b"PK") and known_name(name)  # many formats are zip archives
        raise InputError(f"{name} {named or refusal}")
    try:
        content = read_variables(data, account) or decode(data, name)
        del data  # it may be hundreds of megabytes
        yield content
    except MemoryError:
        raise InputError(f"{name} is too large for the memory. Save a part of it.") from None
    except InputError as error:
        # A name proves little, so it counts only for a file in which nothing was recognized.
        unrecognized = content is None or isinstance(error, NoHeaderError)
        if unrecognized and (refusal := known_name(name)):
            raise InputError(f"{name} {refusal}") from None
        raise
