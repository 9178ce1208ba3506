"""Arrays inside JSON, bit for bit."""

import base64
import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ...controller.arrays.codewords import Codewords
from ...controller.arrays.spec import ArraySpec
from ...controller.numeric import Complexes, Floats

DataType = Literal["u1", "<u2", "<f8", "<c16"]


class Model(BaseModel):
    """Unknown keys are ignored, so that a later writer may add some without a new version."""

    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False, defer_build=True)

    def arrays(self) -> dict[str, Any]:
        """The fields that hold an array, unpacked."""
        return {name: value.values() for name, value in self if isinstance(value, Packed)}


class Packed(Model):
    """Row-major and little-endian. It is checked when read, but decoded only when used."""

    dtype: DataType
    shape: Annotated[tuple[Annotated[int, Field(ge=0, lt=2**31)], ...], Field(max_length=3)]
    base64: Annotated[str, Field(pattern="^[A-Za-z0-9+/]*={0,2}$")]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        size = len(self.base64) * 3 // 4 - self.base64[-2:].count("=")
        if len(self.base64) % 4 or size != math.prod(self.shape) * np.dtype(self.dtype).itemsize:
            raise ValueError("the data does not fill the shape")
        return self

    @classmethod
    def of(cls, values: NDArray[Any], dtype: DataType | None = None) -> Self:
        dtype = dtype or ("<c16" if np.iscomplexobj(values) else "<f8")
        data = base64.b64encode(np.asarray(values).astype(dtype).tobytes())
        return cls(dtype=dtype, shape=np.shape(values), base64=data.decode("ascii"))

    @classmethod
    def fields_of(cls, thing: object) -> dict[str, Any]:
        """The fields of `thing` that hold an array, packed."""
        fields = vars(thing)
        return {name: cls.of(fields[name]) for name in fields if type(fields[name]) is np.ndarray}

    @classmethod
    def of_codewords(cls, codewords: Codewords, spec: ArraySpec) -> Self:
        """One integer an element: the code, plus the type's top bit if the element is on."""
        dtype = "u1" if spec.phase_bits < 8 else "<u2"
        return cls.of(codewords.codes + codewords.on * _top_bit(dtype), dtype)

    def values(self) -> NDArray[Any]:
        return np.frombuffer(base64.b64decode(self.base64), self.dtype).reshape(self.shape)

    def complexes(self) -> Complexes:
        return self.values().astype(np.complex128)

    def floats(self) -> Floats:
        return self.complexes().real.copy()

    def codewords(self) -> Codewords:
        values, top_bit = self.values(), _top_bit(self.dtype)
        return Codewords(values & (top_bit - 1), values >= top_bit)

    def holds_codewords(self, spec: ArraySpec, slots: int) -> bool:
        return (
            self.dtype in ("u1", "<u2")
            and self.shape == (slots, spec.chains, spec.elements)
            and int((self.values() & (_top_bit(self.dtype) - 1)).max(initial=0))
            < 2**spec.phase_bits
        )


def _top_bit(dtype: DataType) -> int:
    return 0x80 if dtype == "u1" else 0x8000
