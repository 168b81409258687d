"""pyarrow datasets and polars lazy frames."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from ..._base.errors import InputError
from ..._base.text import listed
from ..._storage.file_access import digest
from ..read_options import Column, Options
from .table_input import MOST_BATCH_ROWS, BatchInput, Blocks
from .typed import SAMPLE_ROWS, not_data, without_128_bits


class _LazyTableInput(BatchInput):
    def __init__(self, table: Any, options: Options) -> None:
        options.allow(f"a {self.format}")
        self._table = table
        super().__init__(options)

    @abstractmethod
    def _batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]: ...

    def _blocks(self) -> Blocks:
        with self._computing():
            for rows in self._floats(self._batches(self._used_names, self._batch_rows)):
                yield "", rows

    def ids(self, column: Column) -> Iterator[Any]:
        name = str(self._columns.locate(column)[1])
        with self._computing():
            yield from (batch.column(0) for batch in self._batches([name], MOST_BATCH_ROWS))


class DatasetInput(_LazyTableInput):
    format = "pyarrow dataset"

    def _scanner(self, names: list[str] | None, batch_rows: int) -> Any:
        import pyarrow.dataset as ds

        options = {}
        if isinstance(getattr(self._table, "format", None), ds.ParquetFileFormat):
            # Otherwise a whole file's columns are read before its first batch.
            options["fragment_scan_options"] = ds.ParquetFragmentScanOptions(
                pre_buffer=False, use_buffered_stream=True, buffer_size=2**20
            )
        return self._table.scanner(
            columns=names,
            batch_size=batch_rows,
            batch_readahead=0,
            fragment_readahead=0,
            use_threads=False,
            **options,
        )

    def _head(self) -> pa.Table:
        return self._scanner(None, SAMPLE_ROWS).head(SAMPLE_ROWS)

    def _batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        return iter(self._scanner(names, batch_rows).to_batches())

    def _not_data(self, schema: pa.Schema) -> Mapping[int, str]:
        """A dataset's schema is by default that of its first file, and the keys in the paths."""
        dataset, stored, unwanted = self._table, set(), set[str]()
        if not hasattr(dataset, "files"):
            return not_data(schema)
        for path in dataset.files:
            own = dataset.format.inspect(path, dataset.filesystem)
            stored.update(own.names)
            unwanted.update(own.names[i] for i in not_data(own))
        if lost := sorted(stored.difference(schema.names, unwanted)):
            warnings.warn(
                f"Column {listed(map(repr, lost))} is in some files of the dataset, but not in its "
                "schema, and so was left out. To use it, give the dataset a schema that has it.",
                stacklevel=2,
            )
        keys = {i: "a partition key" for i, name in enumerate(schema.names) if name not in stored}
        return not_data(schema) | keys

    def fingerprint(self) -> str | None:
        if not hasattr(self._table, "files"):
            return None
        with self._computing():
            found = self._table.filesystem.get_file_info(self._table.files)
        stamps = digest({file.path: (file.size, file.mtime_ns) for file in found})
        return f"{stamps}-{self._token}"  # two datasets may filter the same files differently


class LazyFrameInput(_LazyTableInput):
    format = "polars lazy frame"

    def _head(self) -> pa.Table:
        if not hasattr(self._table, "collect_batches"):
            raise InputError(
                "This version of polars cannot stream a lazy frame. Upgrade it, or write the frame "
                "with sink_parquet and give the path."
            )
        return without_128_bits(
            self._table.head(SAMPLE_ROWS).collect(engine="streaming")
        ).to_arrow()

    def _batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        import polars as pl

        stored = self._table.collect_schema().names()  # polars takes some names for patterns
        query = self._table.select(pl.nth([stored.index(name) for name in names]))
        for frame in query.collect_batches(chunk_size=batch_rows, engine="streaming"):
            yield from without_128_bits(frame).to_arrow().to_batches()
