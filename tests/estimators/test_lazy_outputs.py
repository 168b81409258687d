"""A fit of rows that are not in memory keeps what it found, so its lazy arrays search no more."""

import gc
import pickle
import shutil

import dask
import dask.array as da
import dask.dataframe as dd
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_array_equal

from gbdask import GBClustering, GbdaskError
from gbdask._refinement.search import Index

from ..command_line import blobs

X = blobs([300, 200, 200])[0].astype(float)
NAMES = "labels_", "probabilities_", "outlier_scores_"


@pytest.fixture(autouse=True)
def scratch(tmp_path):
    with dask.config.set({"gbdask.scratch": str(tmp_path)}):
        yield


def test_they_have_the_chunks_of_the_input_and_need_no_search(monkeypatch):
    chunks, expected = (250, 0, 1, 449), GBClustering().fit(X)
    fitted = GBClustering().fit(da.from_array(X, (chunks, 3)))
    pairs = (fitted, expected), (fitted.recut(n_clusters=2), expected.recut(n_clusters=2))
    arrays = [[getattr(model, name) for model in pair] for pair in pairs for name in NAMES]
    monkeypatch.delattr(Index, "_search")
    for lazy, values in arrays:
        assert lazy.chunks == (chunks,)
        assert_array_equal(lazy.compute(), values)


def test_labels_line_up_with_the_partitions_of_a_frame():
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abc")), 3).query("a > 0")
    frame["label"] = GBClustering(2).fit(frame).labels_
    table = frame.compute()
    assert_array_equal(table["label"], GBClustering(2).fit_predict(table[list("abc")]))


def test_what_was_kept_may_go(tmp_path):
    expected, fitted = GBClustering().fit(X), GBClustering().fit(da.from_array(X, 250))
    labels, copy = fitted.labels_, pickle.dumps(fitted)
    (folder,) = tmp_path.iterdir()
    shutil.rmtree(folder)
    with pytest.raises(GbdaskError, match="Use predict"):
        labels.compute()
    assert_array_equal(fitted.outlier_scores_, expected.outlier_scores_)
    assert_array_equal(pickle.loads(copy).labels_, expected.labels_)


def test_workers_can_finish_an_array_whose_estimator_was_dropped(cluster):
    with Client(cluster.scheduler_address) as client:
        labels = client.persist(GBClustering().fit_predict(da.from_array(X, 250)))
        gc.collect()
        assert_array_equal(labels.compute(), GBClustering().fit_predict(X))
