"""Write the labels of a result as a table, or as maps."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._base.errors import ParameterError
from .._base.parallel import ranges
from .._base.types import Array
from .._fitted.origin import Origin
from .._inputs.row_grid import name_labels, to_dataset
from .._model.outputs import OF_BALLS
from .._pipeline.guard import GuardedInput
from .._storage.folder import Folder
from .._storage.guards import check_beside
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult


def _places(result: StoredResult, data: GuardedInput, moved: bool) -> Callable[[int, int], Array]:
    from .._pipeline.label import Known
    from .._pipeline.same_rows import check_same_rows  # which imports the compiler
    from .._views.embedding import RowPlacer

    model, source = result.model, data.source()
    if moved:
        check_same_rows(model, source, known=Known.of(result.rows, *OF_BALLS))
    place = RowPlacer(model)

    def places(start: int, stop: int) -> Array:
        found = [
            place(source.reader(*span).read(*span), span[0], result.rows.read("ball_ids", *span))
            for span in ranges(start, stop, source.block_rows)
        ]
        data.check()
        return np.concatenate(found)

    return places


def export_result(
    result: StoredResult,
    output: str,
    *,
    id_column: str | int | Sequence[str | int] | None = None,
    embed: bool = False,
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
    if is_map and embed:
        raise ParameterError("The places of --embed go into a table, such as a .parquet file.")
    if (encoding or (input and not embed)) and not (columns or is_map):
        raise ParameterError("The input is read only for its ids; name them with --id-column.")
    check_beside(result, output, input)
    if is_map:
        maps = to_dataset(origin.grid(input), {name: rows.lazy(name) for name in rows.public_names})
        name_labels(maps, result.names)
        write_maps(maps, output, overwrite=overwrite, storage_options=storage.of(output))
    else:
        export_labels(
            rows.read,
            result.n_rows,
            output,
            names=rows.public_names,
            input=origin.for_ids(result, input, encoding) if columns else None,
            id_column=columns,
            cluster_names=result.names,
            places=_places(result, origin.reopen(input), moved=input is not None)
            if embed
            else None,
            overwrite=overwrite,
            storage_options=storage.of(output),
        )
    return Folder(output).location
