"""The calibration file: versioned JSON that names the devices it was measured on."""

import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from ..controller.arrays.spec import MAX_CHAINS, MAX_ELEMENTS
from ..controller.errors import InputError
from ..controller.numeric import Complexes
from ..controller.sounding.calibration import Calibration, is_sub_connected
from .calibration_table import import_calibration
from .results.devices import DeviceInfo
from .results.kept import CalibrationFigures
from .system.atomic import replaced_whole
from .system.terminal import as_typed
from .system.textfiles import MEGABYTE, read_text

FORMAT = "beamloop-calibration"
VERSION = 2  # written only where a reader of version 1 would be misled
__all__ = ["import_calibration", "load_calibration", "save_calibration"]

MAX_BYTES = 8 * MEGABYTE  # the largest arrays need under 2
_REMEDY = "Restore the file, or make a new one with `beamloop calibrate`."
_NUMBER_LIST = re.compile(r"\[\n[-+.,e0-9\s]+\]")

Devices = Mapping[str, DeviceInfo]
_Row = Annotated[
    list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=1, max_length=MAX_ELEMENTS)
]
_Rows = Annotated[list[_Row], Field(min_length=1, max_length=MAX_CHAINS)]


class _Object(BaseModel):
    """Unknown keys pass, so that users can keep notes in the file."""

    model_config = ConfigDict(strict=True, frozen=True, allow_inf_nan=False)


class _Device(_Object):
    vendor: str
    model: str
    serial: str
    firmware: str = ""

    @classmethod
    def of(cls, device: DeviceInfo) -> Self:
        return cls.model_validate(device, from_attributes=True)

    @property
    def identity(self) -> tuple[str, str, str]:
        """A firmware update or another port leaves the array as it was."""
        return self.vendor, self.model, self.serial

    def __str__(self) -> str:
        return f'"{" ".join(filter(None, self.identity))}"'


class _Array(_Object):
    device: _Device
    error_deg: Annotated[float, Field(ge=0)] | None = None
    real: _Rows
    imag: _Rows

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        if len(self.real) != len(self.imag) or len(set(map(len, self.real + self.imag))) > 1:
            raise ValueError("real and imag must have one row a chain and one number an element")
        if not self.response.any():
            raise ValueError("every element is marked dead")
        return self

    @property
    def response(self) -> Complexes:
        return np.array(self.real) + 1j * np.array(self.imag)


class _File(CalibrationFigures, _Object):
    format: Literal["beamloop-calibration"] = FORMAT
    version: Literal[1, 2]
    bs: _Array
    ms: _Array


def save_calibration(
    path: str | os.PathLike[str],
    calibration: Calibration,
    devices: Devices,
    *,
    overwrite: bool = False,
    keep_notes: bool = False,
) -> None:
    """Write the file whole or not at all. `devices` has a `DeviceInfo` for "bs" and for "ms".

    `keep_notes` carries over the user's own keys from the file that is overwritten.
    """
    content = _to_dict(calibration, devices)
    if keep_notes:
        content = _laid_over(_read(path), content)
    text = json.dumps(content, indent=2)
    text = _NUMBER_LIST.sub(lambda row: json.dumps(json.loads(row[0])), text)  # a line a chain
    check_destination(path, overwrite=overwrite)
    try:
        with replaced_whole(Path(path).resolve()) as file:
            file.write(f"{text}\n".encode())
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def check_destination(path: str | os.PathLike[str], *, overwrite: bool) -> None:
    """Refuse a place that `save_calibration` would refuse, before any time goes into measuring."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path} is not a file. Name one, such as calibration.json.")
    if target.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or add --overwrite.")
    if not target.parent.is_dir():
        raise InputError(f"{path} cannot be written: its folder does not exist.")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise InputError(f"{path} cannot be written: permission denied.")


def load_calibration(path: str | os.PathLike[str], devices: Devices | None = None) -> Calibration:
    """Read a file. Given `devices`, refuse one that was measured on others.

    >>> from beamloop.lab.bench import DeviceInfo
    >>> kit = DeviceInfo(vendor="Example", model="A4", serial="17", firmware="1", url="COM3")
    >>> made = Calibration(bs_response=np.ones((1, 4)), ms_response=np.array([[1, 1j, 0, 1]]))
    >>> save_calibration("cal.json", made, {"bs": kit, "ms": kit})
    >>> load_calibration("cal.json", {"bs": kit, "ms": kit}).ms_dead
    (2,)
    """
    file = _validated(_read(path), str(path))
    if devices is not None:
        _check_devices(file, devices, str(path))
    return file.calibration(
        bs_response=file.bs.response,
        ms_response=file.ms.response,
        bs_error_deg=file.bs.error_deg,
        ms_error_deg=file.ms.error_deg,
    )


def _laid_over(old: Any, new: Any) -> Any:
    match old, new:
        case {**kept}, {**changed}:
            return kept | {key: _laid_over(kept.get(key), changed[key]) for key in changed}
        case _:
            return new


def _read(path: str | os.PathLike[str]) -> object:
    is_array = Path(path).suffix.lower() in (".mat", ".npy", ".npz", ".xlsx")
    text = "" if is_array else read_text(path, max_bytes=MAX_BYTES)
    if is_array or (text.strip() and "{" not in text and "}" not in text):
        raise InputError(
            f"{path} is not a calibration file, which is JSON. If it is a table of element, gain "
            f"and phase, import it: `beamloop calibrate --import-bs {as_typed(path)} --holds "
            "errors` (or --import-ms, or --holds corrections)."
        )
    if not text.strip():
        raise InputError(f"{path} is empty. {_REMEDY}")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: this is not valid JSON "
            f"({error.msg}). {_REMEDY}"
        ) from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a calibration. {_REMEDY}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}. {_REMEDY}") from None


def _to_dict(calibration: Calibration, devices: Devices) -> dict[str, Any]:
    """The file's content. Numbers keep every bit."""
    content: dict[str, Any] = {"format": FORMAT, "version": _version_for(calibration)}
    content |= _File.figures_of(calibration)
    for role, response, error_deg in (
        ("bs", calibration.bs_response, calibration.bs_error_deg),
        ("ms", calibration.ms_response, calibration.ms_error_deg),
    ):
        content[role] = {
            "device": _Device.of(devices[role]).model_dump(),
            "error_deg": error_deg,
            "real": response.real.tolist(),
            "imag": response.imag.tolist(),
        }
    _validated(content, "The calibration")  # never write what could not be read back
    return content


def _version_for(calibration: Calibration) -> int:
    """Version 1 has no elevation, and takes every response of zero for a dead element."""
    elevated = calibration.aod_cross_cos or calibration.aoa_cross_cos
    responses = calibration.bs_response, calibration.ms_response
    return 2 if elevated or any(map(is_sub_connected, responses)) else 1


def _validated(content: Any, source: str) -> _File:
    match content:
        case {"format": "beamloop-calibration", "version": int() as version} if version > VERSION:
            raise InputError(
                f"{source} has format version {version}, and this beamloop reads up to "
                f"{VERSION}. Upgrade beamloop, or calibrate again."
            )
        case {"format": "beamloop-calibration"}:
            pass
        case _:
            raise InputError(
                f'{source} is not a calibration file: it lacks "format": "{FORMAT}". '
                "Make one with `beamloop calibrate --out FILE`."
            )
    try:
        return _File.model_validate(content)
    except ValidationError as error:
        problem = error.errors()[0]
        place = "".join(f"[{at}]" if isinstance(at, int) else f".{at}" for at in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ").replace("Field required", "missing")
        if isinstance(problem["input"], str | float | int | None):
            cause += f", not {json.dumps(problem['input'])[:40]}"
        raise InputError(f"{source}, {place[1:]}: {cause}. {_REMEDY}") from None


def _check_devices(file: _File, devices: Devices, source: str) -> None:
    wrong = [
        f"the {role.upper()} {measured}, but this {role.upper()} is {present}"
        for role, measured in (("bs", file.bs.device), ("ms", file.ms.device))
        if measured.identity != (present := _Device.of(devices[role])).identity
    ]
    if wrong:
        raise InputError(
            f"{source} is for other devices: {'; and '.join(wrong)}. Use their own file, or "
            "make one with `beamloop calibrate`."
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        if key in content:
            raise ValueError(f"the key {json.dumps(key)[:40]} appears twice in one object")
        content[key] = value
    return content
