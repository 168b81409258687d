"""Write the page that explains a result."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from .._base.errors import ParameterError
from .._base.text import printable
from .._base.types import Array
from .._fitted.origin import Origin
from .._inputs import Input
from .._inputs.read_options import Column
from .._inputs.row_grid import RowGrid
from .._inputs.tables.id_columns import IdColumns, id_list, id_tables
from .._pipeline.guard import GuardedInput
from .._storage.folder import Folder
from .._storage.guards import check_beside, check_file_target
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult
from .._views.cube_plot import cell_name
from .._views.pages import HTML_ENDINGS
from .._views.plots import cube_of
from .._views.report_page import Contents, report_page

_LONGEST_ID = 160


def _by_place(grid: RowGrid | None, rows: Array) -> list[str]:
    return [cell_name(grid, row) if grid else f"row {row}" for row in rows.tolist()]


def _by_id(input: Input, columns: list[Column], n_rows: int, rows: Array) -> list[str]:
    names, start = [], 0
    for table in id_tables(input, columns, n_rows, ()):
        inside = rows[slice(*np.searchsorted(rows, [start, start + len(table)]))]
        for row, ids in zip(inside, table.take(inside - start).to_pylist(), strict=True):
            given = [
                printable(each, _LONGEST_ID) for each in ids.values() if each not in (None, "")
            ]
            names.append(" · ".join(given) or f"row {row}")
        start += len(table)
    return names


def write_report(
    result: StoredResult,
    output: str,
    *,
    id_column: IdColumns = None,
    text: str | None = None,
    by: Sequence[str] = (),
    interactive: bool = False,
    input: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
    storage: StorageOptions | None = None,
    credit: str = "",
) -> str:
    """Columns and coordinates come from the result's input, or ``input``. Returns the place."""
    storage, columns = storage or StorageOptions(), id_list(id_column)
    origin = Origin.of_result(result, storage)
    reads_columns = bool(columns or by) or text is not None
    if not reads_columns and (encoding or (input and "dimensions" not in origin.description)):
        raise ParameterError(
            "The input is read only for its columns; name them with --id-column, --text or --by."
        )
    check_beside(result, output, input)
    check_file_target(target := Folder(output, storage.of(output)), HTML_ENDINGS, overwrite)
    if interactive:
        from .._views.explorer import need_bokeh

        need_bokeh()
    data = origin.for_ids(result, input, encoding) if reads_columns else None
    grid = data.grid() if data else origin.grid(input)
    contents = Contents(
        cube_of(result, grid),
        partial(_by_id, data, columns, result.n_rows)
        if data and columns
        else partial(_by_place, grid),
        partial(GuardedInput, data) if data else origin.reopen,
        text,
        {str(name).removeprefix("obs/"): name for name in by} or None,
        bool(columns),
        interactive,
        credit,
    )
    target.write("", report_page(result, contents).encode())
    return target.location
