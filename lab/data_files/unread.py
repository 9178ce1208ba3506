"""Formats that users have and that are not read, so that each is refused by its name."""

import re
from pathlib import Path

_REFUSAL = "is {}, which is not read. {}."
_AS_ARRAY = "save the array with numpy.save or MATLAB's save"
_AS_PATHS = "Write its paths as CSV: aod_deg, zod_deg, aoa_deg, zoa_deg, gain_db and phase_deg"
_AS_PATTERNS = "Export a CSV table with the angle and each element's dB and degrees"
# What it is, a pattern for its first bytes, one for its name, and what to do instead.
_FORMATS = (
    (
        "an HDF5 file",
        rb"\x89HDF\r\n",
        r".*\.(h5|hdf5?)",
        f"Read it with h5py or h5read, and {_AS_ARRAY}",
    ),
    (
        "a Python pickle",
        rb"\x80[\x02-\x05]|PK\x03\x04.{26}[^\0]{0,200}data\.pkl",
        r".*\.(pkl|pickle|pth?|joblib)",
        f"Loading one can run any code. If you trust it, load it yourself and {_AS_ARRAY}",
    ),
    (
        "a workbook",
        rb"\xd0\xcf\x11\xe0|PK\x03\x04.*(\[Content_Types\]|xl/|docProps/|opendocument)",
        r".*\.(xls[xmb]?|ods|numbers)",
        "Save the sheet as CSV",
    ),
    (
        "a compressed archive",
        rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|PK\x03\x04(?!.{26}[^\0]*?\.npy)",
        r"",
        "Unpack it",
    ),
    ("a Parquet or Feather table", rb"PAR1|ARROW1", r"", "Save it as CSV"),
    ("a Git LFS pointer", rb"version https://git-lfs", r"", "Fetch the file with `git lfs pull`"),
    ("a web page", rb"(?i)\s*<(!doctype html|html)", r"", "Download the raw file"),
    (
        "in Octave's own format",
        rb"# Created by Octave|Octave-1-[LB]",
        r"",
        "Save it with save('-v7', ...)",
    ),
    (
        "a Touchstone file of S-parameters",
        rb"(?i)(\s|![^\n]*\n)*+(\[version\] 2|#\s*[kmg]?hz\s+[syzgh]\s+(ri|ma|db)\b)",
        r".*\.(s\d+p|ts)",
        f"Read it with scikit-rf, take one frequency and the ports that you mean, and {_AS_ARRAY}",
    ),
    ("a Wireless InSite output", rb"(?i)#\s*<?(receiver|transmitter) set:", r".*\.p2m", _AS_PATHS),
    (
        "a NYUSIM output",
        rb"(?!)",
        r"(omnipdp|dirpdp|directionalpdp|ao[ad]lobepowerspectrum|smallscalepdp|basicparam).*",
        f"{_AS_PATHS}; or save its matrix H alone",
    ),
    ("an antenna simulator's far field", rb"// CST Farfield", r".*\.ff[dse]", _AS_PATTERNS),
)


def known_format(start: bytes) -> str | None:
    """What to say of a file that starts so, if it is of a kind that is not read."""
    start = start.removeprefix(b"\xef\xbb\xbf")
    for kind, signature, _, advice in _FORMATS:
        if re.match(signature, start, re.S):
            return _REFUSAL.format(kind, advice)
    return None


def known_name(name: str) -> str | None:
    """What to say of a file that is named so."""
    for kind, _, names, advice in _FORMATS:
        if names and re.fullmatch(names, Path(name).name, re.I):
            return _REFUSAL.format(kind, advice)
    return None
