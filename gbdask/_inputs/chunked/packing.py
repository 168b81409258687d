"""Decode the scale, offset and missing values that xarray stores beside an array (CF packing)."""

from __future__ import annotations

import base64
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.types import Array
from ..values import as_floats, working_dtype

PACKING_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


@dataclass(frozen=True)
class Packing:
    """How stored values become the floats that they stand for."""

    dtype: np.dtype[Any]
    scale: float | None = None
    offset: float | None = None
    missing: tuple[float, ...] = ()
    integer_kind: str | None = None  # "u" or "i" if the stored integers have the other signedness

    @property
    def is_plain(self) -> bool:
        return self == Packing(self.dtype)

    def decode(self, values: Array, first_row: int | None, columns: Sequence[object]) -> Array:
        if self.is_plain:
            return as_floats(values, self.dtype, first_row, columns)
        mask = self._is_missing(values)
        if self.integer_kind:
            values = values.astype(f"{self.integer_kind}{values.dtype.itemsize}")
            mask |= self._is_missing(values)  # a marker may be written with either signedness
        floats = as_floats(np.ma.masked_array(values, mask), self.dtype, first_row, columns)
        if self.scale is not None:
            floats *= self.scale
        if self.offset is not None:
            floats += self.offset
        return floats

    def _is_missing(self, values: Array) -> Array:
        mask = np.zeros(values.shape, dtype=bool)
        with np.errstate(over="ignore"):
            for marker in self.missing:
                mask |= values == marker
        return mask


def packing_of(attributes: Mapping[str, Any], stored: np.dtype[Any], what: str) -> Packing:
    dtype = working_dtype(stored, what)
    try:
        scale, offset = (_number(attributes.get(key)) for key in ("scale_factor", "add_offset"))
        missing = [m for key in ("_FillValue", "missing_value") for m in _markers(attributes, key)]
    except (TypeError, ValueError, struct.error):
        raise InputError(
            f"The scale_factor, add_offset, _FillValue or missing_value attribute of {what} is not "
            "a number. Correct it, or decode the array with xarray and pass that."
        ) from None
    if scale is not None or offset is not None:
        dtype = np.dtype(np.float64)
    flip = {("i", "true"): "u", ("u", "false"): "i"}
    kind = flip.get((stored.kind, str(attributes.get("_Unsigned")).lower()))
    return Packing(dtype, scale, offset, tuple(m for m in missing if m == m), kind)


def _number(value: Any) -> float | None:
    return None if value is None else float(np.asarray(value).item())


def _markers(attributes: Mapping[str, Any], key: str) -> list[float]:
    value = attributes.get(key)
    if value is None:
        return []
    if isinstance(value, str) and value.endswith("="):  # a float in format 3
        return list(struct.unpack("<d", base64.b64decode(value)))
    return [item if isinstance(item, int) else float(item) for item in np.ravel(value).tolist()]
