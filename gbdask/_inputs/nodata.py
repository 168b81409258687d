"""A value that stands for a missing one."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.stats import drawn
from .._base.text import listed
from .._base.types import Array
from .source import Reader, Source

_ENDS_OF_TYPES = (
    -(2**15),
    1 - 2**15,
    2**15 - 1,
    2**16 - 1,
    -(2**31),
    1 - 2**31,
    2**31 - 1,
    2**32 - 1,
)
CUSTOMARY_INTEGERS = (*_ENDS_OF_TYPES, -99, -999, -9999, -99999, 999, 9999, 99999)
_IN_FLOAT16 = -10_000, -65_504, 65_504  # what it makes of -9999, and its ends
_SAMPLE_CELLS = 2**22


def masked(value: float | None, rows: Array) -> Array:
    if value is None:
        return rows
    with np.errstate(over="ignore"):
        single = np.float32(value)
    is_rounded = not value.is_integer() or abs(value) > 2**53  # as float32 holds it, if widened
    if rows.dtype == np.float32:
        is_meant = is_rounded or float(single) == value or is_customary(value)
        found = (rows == single) & bool(np.isfinite(single) and is_meant)
    else:
        found = rows == value
        if is_rounded and np.isfinite(single):
            found |= rows == float(single)
    return np.where(found, rows.dtype.type(np.nan), rows) if found.any() else rows


@dataclass(frozen=True)
class _MaskingReader:
    reader: Reader
    value: float

    def read(self, start: int, stop: int) -> Array:
        return masked(self.value, self.reader.read(start, stop))


def masked_source(rows: Source, value: float) -> Source:
    cells = min(rows.block_rows, rows.n_rows) * rows.n_columns
    return replace(
        rows,
        read_overhead=rows.read_overhead + cells * (rows.dtype.itemsize + 2),
        reader=lambda start, stop: _MaskingReader(rows.reader(start, stop), value),
    )


def warn_of_nodata(
    sample: Array, feature_names: Sequence[str] | None, unpacked: Collection[float] = ()
) -> None:
    """Warn of a value that probably stands for missing ones, in unscaled rows.

    It is the least or the greatest in a column, is repeated, lies far from all the others, and is
    a customary marker: nines, the end of an integer type, or astronomically large. ``unpacked``
    is `Source.suspects`.
    """
    sample = drawn(sample, max(2000, _SAMPLE_CELLS // sample.shape[1]))
    suspects: dict[float, list[int]] = {}
    if not len(sample):
        return
    for ends in (np.fmin.reduce(sample, axis=0), np.fmax.reduce(sample, axis=0)):
        for value in (end for end in np.unique(ends) if is_customary(end) or end in unpacked):
            columns = [
                i for i in np.flatnonzero(ends == value).tolist() if _is_apart(sample[:, i], value)
            ]
            if columns and np.count_nonzero(sample[:, columns] == value) > 1:
                suspects[value] = columns
    for value, columns in list(suspects.items())[:3]:
        shown = f"{value:.0f}" if abs(value) < 1e15 and value % 1 == 0 else str(value)
        share = np.mean(sample[:, columns] == value)
        names = listed((repr(feature_names[i]) if feature_names else str(i) for i in columns), 8)
        warnings.warn(
            f"The value {shown} fills {100 * share:.2g}% of column{'s' * (len(columns) > 1)} "
            f"{names}, far from all the other values. If it means that there is no data, give "
            f"--nodata={shown} --missing skip (nodata= in open_input, and "
            "GranularBalls(missing='skip')).",
            stacklevel=2,
        )


def is_customary(value: Any) -> bool:
    if not np.isfinite(value):
        return False
    nines = re.fullmatch(
        r"-99|-?9{3,}|-?9{2,}\.9+|-999\.25", f"{value:.10g}" if value % 1 == 0 else str(value)
    )
    return bool(nines) or value in _ENDS_OF_TYPES + _IN_FLOAT16 or abs(value) >= 2.0**63


def _is_apart(column: Array, value: Any) -> bool:
    """Whether the gap up to it is wider than the bulk of the other values."""
    others = column[np.isfinite(column) & (column != value)].astype(np.float64)
    if len(others) < 10:
        return False
    low, high = np.quantile(others, [0.01, 0.99])
    return bool(np.abs(others - float(value)).min() > high - low > 0)
