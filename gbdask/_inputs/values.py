"""Which shapes and values can be clustered, and how they become floats."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.types import Array

MAX_COLUMNS = 100_000
_EXACT_INTEGERS = 2**53


class NoRowsError(InputError):
    """The input is empty, or has only a header."""


class InputTypeError(InputError, TypeError):
    """The input, or a value in it, is of a type that cannot become numbers."""


def is_a(data: Any, module: str, *classes: str) -> bool:
    """An object cannot be of a class whose library has not been imported."""
    library = sys.modules.get(module)
    return isinstance(data, tuple(getattr(library, name, ()) for name in classes))


def with_known_shape(values: Any) -> Any:
    """A Dask array whose chunks are of unknown size is counted through. The given one stays so."""
    return values.copy().compute_chunk_sizes() if np.isnan(values.size) else values


def is_sparse(data: Any) -> bool:
    return hasattr(type(data), "nnz") or getattr(data, "is_sparse", False) is True


def sparse_error(what: str) -> InputError:
    return InputTypeError(
        f"{what} is sparse in a way that gbdask does not read. Pass a SciPy sparse matrix or a "
        "Dask array whose meta is one, or make it dense if it is small."
    )


def check_rank(shape: tuple[Any, ...], what: str, dims: Sequence[str] | None = None) -> None:
    if len(shape) == 2:
        return
    remedy = (
        "Reshape your data with array.reshape(-1, 1) if it is one column, or array.reshape(1, -1) "
        "if it is one row."
    )
    if len(shape) > 2:
        choices = ", ".join(dims or map(str, range(len(shape))))
        remedy = (
            "Say which dimensions make the columns, such as the bands or the time, with "
            f"--feature-dims (feature_dims= in open_input): one or more of {choices}. Each cell of "
            "the others is then a row."
        )
    raise InputError(
        f"Expected a 2D array of rows by columns, but {what} has {len(shape)} dimension(s), "
        f"with shape {shape}. {remedy}"
    )


def check_size(n_rows: float | None, n_columns: int, what: str, most: int = MAX_COLUMNS) -> None:
    """Refuse an empty table, or one that is too wide. ``n_rows`` may be unknown."""
    found = f"(shape={(n_rows, n_columns)}) while a minimum of 1 is required."
    if n_rows == 0:
        raise NoRowsError(f"There are no rows in {what}: found 0 sample(s) {found}")
    if n_columns == 0:
        raise InputError(f"There are no columns in {what}: found 0 feature(s) {found}")
    if n_columns > most:
        raise InputError(
            f"There are {n_columns:,} columns in {what}, and the limit is {most:,}. "
            "Transpose it if its columns are the items to cluster; otherwise choose some with "
            "--columns, or reduce it first (with PCA)."
        )


def working_dtype(dtype: np.dtype[Any], what: str) -> np.dtype[Any]:
    """Return float32 if that holds every value of ``dtype`` exactly, else float64."""
    if dtype.kind == "c":
        raise InputError(
            f"Complex data not supported: {what} has dtype {dtype}. "
            "Give the real and the imaginary parts as separate columns."
        )
    if dtype.kind not in "biuf":
        raise InputError(
            f"The values in {what} are not numeric: their dtype is {dtype}. "
            "Only integers, floats and booleans can be clustered; convert or encode them first."
        )
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def inexact_integer_error(value: object, where: str) -> InputError:
    return InputError(
        f"The integer {value} {where} is too large for a 64-bit float to hold exactly, so distinct "
        "values could merge. If the column is an id, leave it out with --drop-columns; otherwise "
        "subtract an offset from it, or convert it to floats yourself."
    )


def first_inexact(values: Array) -> int | None:
    """Find, in C order, the first 64-bit integer that would be rounded on its way to float64."""
    if values.dtype.kind not in "iu" or values.dtype.itemsize < 8 or not values.size:
        return None
    if int(values.min()) >= -_EXACT_INTEGERS and int(values.max()) <= _EXACT_INTEGERS:
        return None
    below_overflow = np.nextafter(float(np.iinfo(values.dtype).max), 0.0)
    inexact = np.minimum(values, below_overflow).astype(values.dtype) != values
    return int(inexact.argmax()) if inexact.any() else None


def is_hidden_by_conversion(nodata: float | None, stored: np.dtype[Any]) -> bool:
    """Whether ``nodata`` has to be found before the values become floats.

    float16 rounds -9999 to -10000, and a huge integer would be refused as inexact.
    """
    if nodata is None:
        return False
    is_half = stored.kind == "f" and stored.itemsize == 2 and abs(nodata) <= 65_504
    return is_half or (stored.kind in "iu" and abs(nodata) >= _EXACT_INTEGERS)


def as_floats(
    values: Array,
    dtype: np.dtype[Any],
    first_row: int | None,
    columns: Sequence[object],
    nodata: float | None = None,
) -> Array:
    """Make a C-contiguous array of ``dtype``, with no copy if it is one. Masked values are NaN."""
    if is_hidden_by_conversion(nodata, values.dtype):
        values = np.ma.masked_where(np.ma.getdata(values) == nodata, values)
    if isinstance(values, np.ma.MaskedArray):
        floats = as_floats(values.filled(0), dtype, first_row, columns)
        return np.ascontiguousarray(np.where(np.ma.getmaskarray(values), np.nan, floats), dtype)
    if (index := first_inexact(values)) is not None:
        row, column = divmod(index, values.shape[1])
        place = "" if first_row is None else f"row {first_row + row}, "
        raise inexact_integer_error(values[row, column], f"in {place}column {columns[column]!r},")
    with np.errstate(over="ignore"):  # a long double may become infinite, which is reported later
        return np.require(values, dtype, ["C", "A", "E"])
