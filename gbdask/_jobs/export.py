"""Write the labels of a result as a table, or as maps."""

from __future__ import annotations

from collections.abc import Sequence

from .._base.errors import ParameterError
from .._fitted.origin import Origin
from .._inputs.row_grid import to_dataset
from .._storage.folder import Folder
from .._storage.guards import check_beside
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult


def export_result(
    result: StoredResult,
    output: str,
    *,
    id_column: str | int | Sequence[str | int] | None = None,
    input: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
    storage: StorageOptions | None = None,
) -> str:
    """Ids and coordinates come from the result's input, or from ``input``. Returns the place."""
    from .._export.label_maps import MAP_ENDINGS, write_maps
    from .._export.label_table import export_labels  # pyarrow is slow to import
    from .._inputs.tables.id_columns import id_list

    storage, columns, rows = storage or StorageOptions(), id_list(id_column), result.rows
    origin = Origin.of_result(result, storage)
    is_map = output.rstrip("/").lower().endswith(MAP_ENDINGS)
    if is_map and (columns or encoding):
        raise ParameterError("A map has coordinates, and no ids. Export a table to get those.")
    if (input or encoding) and not (columns or is_map):
        raise ParameterError("The input is read only for its ids; name them with --id-column.")
    check_beside(result, output, input)
    if is_map:
        maps = to_dataset(origin.grid(input), {name: rows.lazy(name) for name in rows.public_names})
        write_maps(maps, output, overwrite=overwrite, storage_options=storage.of(output))
    else:
        export_labels(
            rows.read,
            result.n_rows,
            output,
            names=rows.public_names,
            input=origin.for_ids(result, input, encoding) if columns else None,
            id_column=columns,
            overwrite=overwrite,
            storage_options=storage.of(output),
        )
    return Folder(output).location
