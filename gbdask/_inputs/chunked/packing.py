"""Decode the scale, offset and missing values that are stored beside an array (CF packing).

xarray applies neither valid ranges nor NetCDF's default fill value, and netCDF4 decodes only the
files that it opens itself. These rules serve Zarr and HDF5 too, a piece at a time.
"""

from __future__ import annotations

import base64
import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.types import Array
from ..nodata import CUSTOMARY_INTEGERS, is_customary
from ..values import as_floats, is_hidden_by_conversion, working_dtype

RANGE_ATTRIBUTES = ("valid_range", "valid_min", "valid_max")
PACKING_ATTRIBUTES = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
UNBOUNDED = (-math.inf, math.inf)

NETCDF_FILLS = {
    "i2": 1 - 2**15,
    "u2": 2**16 - 1,
    "i4": 1 - 2**31,
    "u4": 2**32 - 1,
    "i8": 2 - 2**63,
    "u8": 2**64 - 2,
    "f4": 15 * 2.0**119,
    "f8": 15 * 2.0**119,
}
"""What NetCDF puts in cells that were never written. Every value of a byte may be meant."""


@dataclass(frozen=True)
class Packing:
    """How stored values become the floats that they stand for."""

    dtype: np.dtype[Any]
    scale: float | None = None
    offset: float | None = None
    missing: tuple[float, ...] = ()
    integer_kind: str | None = None  # "u" or "i" if the stored integers have the other signedness
    valid: tuple[float, float] = UNBOUNDED  # of the stored values
    nodata: float | None = None

    @property
    def is_plain(self) -> bool:
        return self == Packing(self.dtype)

    def decode(self, values: Array, first_row: int | None, columns: Sequence[object]) -> Array:
        if self.is_plain:
            return as_floats(values, self.dtype, first_row, columns)
        mask = self._is_marker(values)
        if self.integer_kind:
            values = values.astype(f"{self.integer_kind}{values.dtype.itemsize}")
            mask |= self._is_marker(values)  # a marker may be written with either signedness
        if self.valid != UNBOUNDED:
            with np.errstate(over="ignore"):
                mask |= (values < self.valid[0]) | (values > self.valid[1])
        values = np.ma.masked_array(values, mask)
        return self.unpacked(as_floats(values, self.dtype, first_row, columns, self.nodata))

    def unpacked(self, floats: Array) -> Array:
        """Apply the scale and the offset, in place."""
        if self.scale is not None:
            floats *= self.scale
        if self.offset is not None:
            floats += self.offset
        return floats

    def suspects(self) -> list[float]:
        """What the scale and the offset make of the customary markers of missing values."""
        if self.scale is None and self.offset is None:
            return []
        return self.unpacked(np.array(CUSTOMARY_INTEGERS, self.dtype)).tolist()

    def _is_marker(self, values: Array) -> Array:
        mask = np.zeros(values.shape, dtype=bool)
        with np.errstate(over="ignore"):
            for marker in self.missing:
                mask |= values == marker
        return mask


def packing_of(
    attributes: Mapping[str, Any],
    stored: np.dtype[Any],
    what: str,
    is_netcdf: bool = False,
    nodata: float | None = None,
) -> Packing:
    """A customary ``nodata``, such as -9999, is also compared with the values as stored."""
    dtype = working_dtype(stored, what)
    flip = {("i", "true"): "u", ("u", "false"): "i"}
    kind = flip.get((stored.kind, str(attributes.get("_Unsigned")).lower()))
    try:
        scale, offset = (_number(attributes.get(key)) for key in ("scale_factor", "add_offset"))
        missing = [m for key in ("_FillValue", "missing_value") for m in _markers(attributes, key)]
    except (TypeError, ValueError, struct.error):
        raise InputError(
            f"The scale_factor, add_offset, _FillValue or missing_value attribute of {what} is not "
            "a number. Correct it, or decode the array with xarray and pass that."
        ) from None
    if is_netcdf and not kind and "_FillValue" not in attributes and stored.str[1:] in NETCDF_FILLS:
        missing.append(NETCDF_FILLS[stored.str[1:]])
    if scale is not None or offset is not None:
        dtype = np.dtype(np.float64)
        missing += [nodata] if nodata is not None and is_customary(nodata) else []
    valid = _valid_range(attributes, stored, kind, scale, offset)
    markers = tuple(m for m in missing if m == m)
    nodata = nodata if is_hidden_by_conversion(nodata, stored) else None
    return Packing(dtype, scale, offset, markers, kind, valid, nodata)


def _valid_range(
    attributes: Mapping[str, Any],
    stored: np.dtype[Any],
    kind: str | None,
    scale: float | None,
    offset: float | None,
) -> tuple[float, float]:
    """In stored units. A range that is no pair of numbers, or that is empty, says nothing."""
    try:
        both, least, most = (_markers(attributes, key) for key in RANGE_ATTRIBUTES)
        low, high = both or [*(least or UNBOUNDED[:1]), *(most or UNBOUNDED[1:])]
    except (TypeError, ValueError, struct.error):
        return UNBOUNDED
    ends: list[Any] = [low, high]
    are_floats = any(isinstance(end, float) and math.isfinite(end) for end in ends)
    if are_floats and stored.kind in "iu" and (scale or offset):  # then they are unpacked values
        first, last = sorted((end - (offset or 0)) / (scale or 1) for end in ends)
        if not _are_stored_units(ends, (first, last), stored):
            return (first - 0.5, last + 0.5) if ends[0] < ends[1] else UNBOUNDED
    if kind:
        start = int(np.iinfo(f"{kind}{stored.itemsize}").min)
        wrapped = ((end - start) % 256**stored.itemsize + start for end in ends)
        ends = [
            new if isinstance(old, int) else old for old, new in zip(ends, wrapped, strict=True)
        ]
    return (ends[0], ends[1]) if ends[0] < ends[1] else UNBOUNDED


def _are_stored_units(ends: list[float], packed: tuple[float, float], stored: Any) -> bool:
    """Some writers give stored units as floats. Packed once more, those would miss the type."""
    limits = np.iinfo(stored)
    are_whole = all(math.isinf(end) or end % 1 == 0 for end in ends)
    return are_whole and (packed[0] > limits.max or packed[1] < limits.min)


def unpacked_range(
    attributes: Mapping[str, Any], encoding: Mapping[str, Any]
) -> tuple[float, float]:
    """The valid range of a variable that xarray has decoded, in the units that it now has."""
    packing = packing_of({**attributes, **encoding}, np.dtype(encoding["dtype"]), "the variable")
    if packing.scale is None and packing.offset is None:
        return packing.valid
    low, high = packing.valid
    margin = 0.5 * (np.dtype(encoding["dtype"]).kind in "iu")  # xarray may round to float32
    ends = np.array([np.ceil(low), np.floor(high)] if margin else [low, high], np.float64)
    low, high = sorted(packing.unpacked(ends + np.array([-margin, margin])).tolist())
    return low, high


def _number(value: Any) -> float | None:
    return None if value is None else float(np.asarray(value).item())


def _markers(attributes: Mapping[str, Any], key: str) -> list[float]:
    value = attributes.get(key)
    if value is None:
        return []
    if isinstance(value, str) and value.endswith("="):  # a float in format 3
        return list(struct.unpack("<d", base64.b64decode(value)))
    return [item if isinstance(item, int) else float(item) for item in np.ravel(value).tolist()]
