"""Stream tables into a Parquet, CSV or TSV file that appears whole or not at all."""

from __future__ import annotations

import gzip
import itertools
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from .._base.errors import InputError
from .._storage.folder import Folder
from .._storage.temporary import replacing

ENDINGS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")
_FORMULA = r"^(\s*[-+=@]|[\t\r])"
_NUMBER = r"^\s*[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?\s*$"


def write(tables: Iterator[pa.Table], target: Folder, ending: str) -> None:
    first = next(tables)  # a wrong id column is reported before anything is created
    tables = itertools.chain([first], tables)
    with replacing(target) as draft, open(draft, "wb") as file:
        if ending == ".parquet":
            with pq.ParquetWriter(file, first.schema) as writer:
                for table in tables:
                    writer.write_table(table)
        elif ending.endswith(".gz"):
            with gzip.GzipFile("", "wb", 4, file) as packed:
                _write_text(tables, packed, ending)
        else:
            _write_text(tables, file, ending)


def _write_text(tables: Iterable[pa.Table], file: Any, ending: str) -> None:
    escaped = 0
    for number, table in enumerate(tables):
        titles, in_titles = _without_formulas(pa.array(table.column_names))
        columns, counts = zip(*map(_without_formulas, table.columns), strict=True)
        escaped += sum(counts) + (in_titles if number == 0 else 0)
        options = pyarrow.csv.WriteOptions(
            include_header=number == 0, delimiter="\t" if ".tsv" in ending else ","
        )
        pyarrow.csv.write_csv(pa.table(list(columns), names=titles.to_pylist()), file, options)
    if escaped:
        warnings.warn(
            f"{escaped:,} id(s) begin with =, +, - or @, which a spreadsheet would run as a "
            "formula, so an apostrophe was put before each. Export to Parquet to keep them as "
            "they are.",
            stacklevel=2,
        )


def _without_formulas(ids: Any) -> tuple[Any, int]:
    """Return ids that a spreadsheet takes for text or numbers, and how many had to change."""
    if pa.types.is_primitive(ids.type) or pa.types.is_decimal(ids.type):
        return ids, 0
    try:
        ids = ids.cast(pa.string())
    except pa.ArrowException:
        raise InputError(f"Ids of type {ids.type} do not fit a text table; use Parquet.") from None
    risky = pc.and_not(*(pc.match_substring_regex(ids, form) for form in (_FORMULA, _NUMBER)))
    count = pc.sum(risky).as_py() or 0
    if count:
        ids = pc.if_else(risky, pc.binary_join_element_wise("'", ids, ""), ids)
    return ids, count
