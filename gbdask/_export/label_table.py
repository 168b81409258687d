"""The per-row arrays of a result as a table, beside id columns of the input."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .._base.parallel import ranges
from .._base.types import Array
from .._inputs import Input
from .._inputs.tables.id_columns import BATCH_ROWS, IdColumns, id_list, id_tables
from .._model.outputs import OUTPUTS
from .._storage.folder import Folder
from .._storage.guards import check_apart, check_file_target
from .writers import ENDINGS, write

_NAME, _PLACES = "cluster_name", ("map_x", "map_y")


def export_labels(
    read: Callable[[str, int, int], Array],
    n_rows: int,
    output: str | os.PathLike[str],
    *,
    names: Sequence[str] = ("labels", "ball_ids", "outlier_scores"),
    input: Input | None = None,
    id_column: IdColumns = None,
    cluster_names: Mapping[int, str] = {},
    places: Callable[[int, int], Array] | None = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write one table row for each input row.

    ``read(name, start, stop)`` gives a range of each array in ``names``. Before those come the
    ``id_column`` of ``input``, one or several and as they are stored, or else the row number.
    After them come the name of each row's cluster, if any has one, and its ``places`` on the map.
    """
    target = Folder(output, storage_options)
    if input is not None and input.location is not None:
        check_apart(target.location, input.location)
    ending = check_file_target(target, ENDINGS, overwrite)
    titles = {name: str(OUTPUTS[name].title) for name in names}
    if input is not None and (columns := id_list(id_column)):
        more = [_NAME] * bool(cluster_names) + [*_PLACES] * bool(places)
        batches = id_tables(input, columns, n_rows, [*titles.values(), *more])
    else:
        batches = (pa.table({"row": np.arange(*span)}) for span in ranges(0, n_rows, BATCH_ROWS))

    def tables() -> Iterator[pa.Table]:
        stop = 0
        for table in batches:
            start, stop = stop, stop + len(table)
            for name, title in titles.items():
                values = pa.array(read(name, start, stop), from_pandas=True)  # NaN becomes null
                table = table.append_column(title, values)
            if cluster_names:
                at = pc.index_in(table["label"], pa.array(cluster_names.keys(), pa.int32()))
                table = table.append_column(_NAME, pa.array(cluster_names.values()).take(at))
            for title, values in zip(_PLACES, places(start, stop).T, strict=True) if places else ():
                table = table.append_column(title, pa.array(values, from_pandas=True))
            yield table

    write(tables(), target, ending)
