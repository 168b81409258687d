"""Write the labels of a result as a table."""

from __future__ import annotations

from collections.abc import Sequence

from .._errors import ParameterError
from .._storage.guards import check_apart
from .._storage.stored import StoredResult
from .options import StorageOptions
from .original import original_input


def export_result(
    result: StoredResult,
    output: str,
    *,
    id_column: str | int | Sequence[str | int] | None = None,
    input: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
    storage: StorageOptions | None = None,
) -> None:
    """Export to Parquet, CSV or TSV. The ids come from the result's input, or from ``input``."""
    from .._export.label_table import export_labels  # pyarrow is slow to import
    from .._inputs.tables.id_columns import id_list

    storage, columns = storage or StorageOptions(), id_list(id_column)
    if (input or encoding) and not columns:
        raise ParameterError("The input is read only for its ids; name them with --id-column.")
    check_apart(output, result.folder.location, "the result")
    if (location := result.provenance["input"]["location"]) is not None:
        check_apart(output, location)
    export_labels(
        result.rows.read,
        result.n_rows,
        output,
        names=[name for name in result.rows.names if name != "leaf_ids"],
        input=original_input(result, input, storage, encoding) if columns else None,
        id_column=columns,
        overwrite=overwrite,
        storage_options=storage.of(output),
    )
