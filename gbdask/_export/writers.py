"""Stream tables into a Parquet, CSV or TSV file that appears whole or not at all."""

from __future__ import annotations

import contextlib
import gzip
import itertools
import os
import tempfile
import uuid
import warnings
from collections.abc import Iterable, Iterator
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from fsspec.core import url_to_fs

from .._errors import GbdaskError, InputError, OutputError
from .._storage.folder import PARTIAL
from .._storage.secrets import scrub

ENDINGS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")
_FORMULA = r"^(\s*[-+=@]|[\t\r])"
_NUMBER = r"^\s*[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?\s*$"


def write(
    tables: Iterator[pa.Table], location: str, ending: str, storage_options: dict[str, Any]
) -> None:
    first = next(tables)  # a wrong id column is reported before anything is created
    tables = itertools.chain([first], tables)
    try:
        with _replacing(location, storage_options) as file:
            if ending == ".parquet":
                with pq.ParquetWriter(file, first.schema) as writer:
                    for table in tables:
                        writer.write_table(table)
            elif ending.endswith(".gz"):
                with gzip.GzipFile("", "wb", 4, file) as packed:
                    _write_text(tables, packed, ending)
            else:
                _write_text(tables, file, ending)
    except (GbdaskError, Warning):
        raise
    except Exception as error:  # each object store's client has its own exceptions
        cause = getattr(error, "strerror", None) or error
        message = f"Cannot write {location} ({cause}). Check the free space and the permissions."
        raise OutputError(scrub(message, storage_options)) from None


@contextlib.contextmanager
def _replacing(location: str, storage_options: dict[str, Any]) -> Iterator[IO[bytes]]:
    is_local = "://" not in location
    folder = os.path.dirname(location) if is_local else tempfile.gettempdir()
    os.makedirs(folder, exist_ok=True)
    draft = os.path.join(folder, f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if is_local:
            os.replace(draft, location)
        else:
            system, path = url_to_fs(location, **storage_options)
            system.put_file(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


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
