"""xarray objects, which are recognised without importing xarray."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._errors import InputError
from .._text import listed
from .input_base import Input
from .numpy_arrays import ArrayInput
from .read_options import Options
from .source import rows_per_block
from .values import check_rank, check_size, is_sparse, sparse_error


def open_xarray(data: Any, options: Options) -> Input:
    if hasattr(data, "data_vars"):
        data, options = _variable(data, options.array), replace(options, array=None)
    check_rank(data.shape, "the xarray array")
    across = data.dims[1]
    names = data[across].values.tolist() if across in getattr(data, "coords", ()) else None
    if names is not None and not all(isinstance(name, str) for name in names):
        names = None
    if data.chunks is None and not getattr(data, "_in_memory", True):  # still in its file
        check_size(data.shape[0], data.shape[1], "the xarray array")
        data = data.chunk({data.dims[0]: rows_per_block(8 * data.shape[1]), across: -1})
    if data.chunks is not None:
        from .dask_arrays import DaskArrayInput

        return DaskArrayInput(data.data, options, names)
    if is_sparse(data.data):
        raise sparse_error("The xarray array")
    return ArrayInput(data.values, options, names)


def _variable(dataset: Any, wanted: str | None) -> Any:
    tables = [name for name, variable in dataset.data_vars.items() if variable.ndim == 2]
    if wanted in dataset.data_vars or (wanted is None and len(tables) == 1):
        return dataset[wanted or tables[0]]
    if not tables:
        raise InputError(
            "The xarray dataset has no variable with two dimensions. If each variable is a "
            "column, pass dataset.to_dataarray().T."
        )
    raise InputError(
        f"Choose a variable of the xarray dataset with array=: {listed(map(repr, tables))}."
    )
