"""Write the per-row arrays of a result as a table, beside an id column of the input."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from typing import Any

from .._errors import ParameterError
from .._storage.folder import Folder
from .._storage.guards import check_apart, check_file_target
from .._types import Array
from .base import Input, heavy
from .options import Column

ENDINGS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")


def export_labels(
    read: Callable[[str, int, int], Array],
    n_rows: int,
    output: str | os.PathLike[str],
    *,
    names: Sequence[str] = ("labels", "ball_ids", "outlier_scores"),
    input: Input | None = None,
    id_column: Column | None = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Stream one table row for each input row to a file that appears whole or not at all.

    ``read(name, start, stop)`` gives a range of each array in ``names``. The first column is
    ``id_column`` of ``input``, as it is stored, or else the row number.
    """
    target = Folder(output, storage_options)
    if id_column is not None and input is None:
        raise ParameterError("The id column is read from the input; give the input too.")
    if input is not None and input.location is not None:
        check_apart(target.location, input.location)
    ending = check_file_target(target, ENDINGS, overwrite)
    tables = heavy("export_tables")
    if input is not None and id_column is not None:
        rows = tables.with_ids(read, n_rows, names, input, id_column)
    else:
        rows = tables.with_row_numbers(read, n_rows, names)
    location = target.location if target.is_local else os.fspath(output)
    tables.write(rows, location, ending, storage_options or {})
