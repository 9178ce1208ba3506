"""Reading users' files: the one place that knows how text is encoded."""

import codecs
import locale
import os
import sys
from pathlib import Path

from ...controller.errors import InputError

MEGABYTE = 1_000_000
# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CHUNK_BYTES = 2**20


def read_text(path: str | os.PathLike[str], *, max_bytes: int = 16 * MEGABYTE) -> str:
    """The file's text with "\\n" line ends and no byte-order mark, however it was saved."""
    return decode(read_bytes(path, max_bytes=max_bytes), path)


def read_bytes(path: str | os.PathLike[str], *, max_bytes: int) -> bytes:
    """The file's content; `InputError` if it is missing, unreadable or too large."""
    too_large = InputError(f"{path} is larger than the limit of {max_bytes / MEGABYTE:g} MB.")
    chunks: list[bytes] = []
    try:
        if Path(path).is_dir():
            raise InputError(f"{path} is a folder. Name a file.")
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > max_bytes:
                raise too_large
            size = 0
            while chunk := file.read(_CHUNK_BYTES):  # a pipe does not tell its size
                size += len(chunk)
                if size > max_bytes:
                    raise too_large
                chunks.append(chunk)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None
    return b"".join(chunks)


def decode(data: bytes, path: str | os.PathLike[str]) -> str:
    """`data` as text; `path` names it in errors."""
    encoding = _unmarked_utf16(data)
    for mark, marked in _MARKS:
        if data.startswith(mark):
            data, encoding = data[len(mark) :], marked
            break
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].decode(encoding).count("\n") + 1
            raise InputError(
                f"{path}, line {line}: the text is not valid {encoding.upper()}, though it "
                "starts that way. Save the file again as UTF-8."
            ) from None
        text = data.decode(_code_page(), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain text, in UTF-8.")
    if "\r" in text:
        # "\r\r\n" is what Python's csv module writes on Windows to a file opened carelessly.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly-ASCII text in UTF-16 has a zero in every other byte."""
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) <= 4 * min(even, odd) or max(even, odd) < min(len(data), 4096) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page() -> str:
    """Digits, keys and the degree sign are alike in the Windows-125x pages; only prose differs."""
    local = locale.getencoding() if sys.platform == "win32" else "utf-8"
    return "cp1252" if codecs.lookup(local).name in ("utf-8", "cp65001") else local
