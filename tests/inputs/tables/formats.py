"""One pandas frame in every table format."""

import dask
import dask.dataframe as dd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds

from ..forms import arrow, orc, parquet, records, text, workbook


def dask_objects(frame, _):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, npartitions=2).persist()


TYPED = {
    "pandas": lambda frame, _: frame,
    "arrow": lambda frame, _: pa.table(frame),
    "polars": lambda frame, _: pl.from_arrow(pa.table(frame)),
    "dask": dask_objects,
    "dask from parquet": lambda frame, path: dd.read_parquet(parquet(frame)(path)),
    "parquet": lambda frame, path: parquet(frame, row_group_size=25)(path),
    "feather": lambda frame, path: arrow(frame)(path),
    "orc": lambda frame, path: orc(frame)(path),
    "dataset": lambda frame, path: ds.dataset(parquet(frame)(path)),
    "lazy frame": lambda frame, path: pl.scan_parquet(parquet(frame)(path)),
}
FORMATS = TYPED | {
    "dask strings": lambda frame, _: dd.from_pandas(frame, npartitions=2),
    "json": lambda frame, path: records(frame, lines=True)(path),
    "xlsx": lambda frame, path: workbook(frame)(path),
    "csv": lambda frame, path: text(frame=frame)(path),
}
