"""From shards of embeddings to exported labels, on a worker in another process."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow.dataset as ds
import pytest
from distributed import Client
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, open_input, open_result
from gbdask._export.label_table import export_labels

from ...command_line import SeparateCluster, blobs, gbdask

X, TRUTH = blobs([200, 200, 200])
TABLE = pd.DataFrame({"doc": [f"doc {i}" for i in range(len(X))], "embedding": list(X)})
YEARS = [2023] * 250 + [2024] * 350


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with SeparateCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker()
        yield cluster.address


def shards(root, ending):
    for year, part in TABLE.groupby(np.array(YEARS)):
        (root / f"year={year}").mkdir(parents=True)
        getattr(part, f"to_{ending}")(root / f"year={year}" / f"0.{ending}", index=False)
    return root


def assert_exported(path):
    table = pd.read_parquet(path)
    assert (list(table["doc"]), list(table["year"])) == (list(TABLE["doc"]), YEARS)
    assert adjusted_rand_score(TRUTH, table["label"]) == 1


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_folder(ending, address, tmp_path):
    root, result = shards(tmp_path / "shards", ending), tmp_path / "result"
    ran = gbdask("run", root, result, "--n-clusters", 3, "--scheduler", address)
    assert ran.code == 0, ran.err
    open_result(result).export(tmp_path / "labels.parquet", id_column=("doc", "year"))
    assert_exported(tmp_path / "labels.parquet")


@pytest.mark.slow
@pytest.mark.parametrize(
    "scan",
    [
        lambda root: open_input(ds.dataset(root, partitioning="hive")),
        lambda root: open_input(pl.scan_parquet(root, hive_partitioning=True), columns="embedding"),
    ],
    ids=["dataset", "lazy frame"],
)
def test_a_lazy_table(scan, address, tmp_path):
    opened, output = scan(shards(tmp_path / "shards", "parquet")), tmp_path / "labels.parquet"
    assert not opened.in_memory
    with Client(address):
        labels = np.asarray(GBClustering(3).fit(opened).labels_)
    options = {"names": ["labels"], "input": opened, "id_column": ("doc", "year")}
    export_labels(lambda _, start, stop: labels[start:stop], len(X), output, **options)
    assert_exported(output)
