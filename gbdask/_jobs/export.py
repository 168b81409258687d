"""Write the labels of a result as a table."""

from __future__ import annotations

from .._errors import ParameterError
from .._storage.guards import check_apart
from .._storage.stored import StoredResult
from .options import StorageOptions
from .original import original_input


def export_result(
    result: StoredResult,
    output: str,
    *,
    id_column: str | int | None = None,
    input: str | None = None,
    encoding: str | None = None,
    overwrite: bool = False,
    storage: StorageOptions | None = None,
) -> None:
    """Export to Parquet, CSV or TSV. The ids come from the result's input, or from ``input``."""
    from .._export.label_table import export_labels  # pyarrow is slow to import

    storage = storage or StorageOptions()
    if (input or encoding) and id_column is None:
        raise ParameterError("The input is read only for its ids; name them with --id-column.")
    check_apart(output, result.folder.location, "the result")
    if (location := result.provenance["input"]["location"]) is not None:
        check_apart(output, location)
    export_labels(
        result.rows.read,
        result.n_rows,
        output,
        input=None if id_column is None else original_input(result, input, storage, encoding),
        id_column=id_column,
        overwrite=overwrite,
        storage_options=storage.of(output),
    )
