"""An input that is given again, to predict or in place of one that has moved."""

import gc
import pickle

import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_array_equal

from gbdask import GBClustering, GbdaskError, GranularBalls, open_input, open_result
from gbdask._inputs import source

from ..command_line import gbdask
from ..samples import blobs, save

pytestmark = pytest.mark.filterwarnings("error")

X, _ = blobs(1500, 4, 4)
TABLE = pd.DataFrame(X, columns=list("abcd")).assign(key=[f"k{i}" for i in range(len(X))])


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def result():
    TABLE.to_parquet("in.parquet")
    return GBClustering().fit("in.parquet").save("out")


def test_ids_in_another_order_are_refused(result, tmp_path):
    TABLE.to_parquet("moved.parquet")
    result.export("moved.csv", id_column="key", input="moved.parquet")
    TABLE[::-1].to_parquet("in.parquet", index=False)
    with pytest.raises(GbdaskError, match="in the same order"):
        result.export("wrong.csv", id_column="key", input="in.parquet")
    report = gbdask("report", "out", "wrong.html", "--id-column", "key", "--input", "in.parquet")
    assert report.code == 3 and "in the same order" in report.err
    assert not list(tmp_path.glob("wrong.*"))


@pytest.mark.parametrize(
    ("table", "why"), [(TABLE.round(2), "values differ"), (TABLE[["key", "a"]], "other columns")]
)
def test_ids_that_cannot_be_checked_come_with_a_warning(result, table, why):
    table.to_parquet("other.parquet")
    with pytest.warns(UserWarning, match=f"by position, unchecked.*{why}"):
        result.export("labels.csv", id_column="key", input="other.parquet")
    assert_array_equal(pd.read_csv("labels.csv")["key"], TABLE["key"])


def test_the_moved_input_of_a_prediction_comes_with_a_warning(result):
    assert gbdask("predict", "out", "in.parquet", "new", "--workers", 1).code == 0
    TABLE.to_parquet("moved.parquet")
    with pytest.warns(UserWarning, match="a prediction keeps no rows"):
        open_result("new").rows(cluster=0, input="moved.parquet")


def test_input_must_be_a_path(result):
    with pytest.raises(GbdaskError, match=r"got a DataFrame\. Write the rows to a file"):
        result.export("labels.csv", id_column="key", input=TABLE)


@pytest.mark.parametrize("skipped", [slice(0), slice(None, None, 3), slice(1000, 9000)])
@pytest.mark.parametrize("block_bytes", [2**11, 2**20])
def test_a_moved_input_is_checked_from_start_to_end(block_bytes, skipped, monkeypatch):
    rows = blobs(24_000, 4, 4)[0]
    rows[skipped] = np.nan
    save("x.zarr", rows, (128, 4))
    fitted = GranularBalls(missing="skip").fit("x.zarr")
    monkeypatch.setattr(source, "BLOCK_BYTES", block_bytes)
    save("moved.zarr", rows, (128, 4))
    assert_array_equal(fitted.recut(X="moved.zarr").sizes_, fitted.sizes_)
    for tail in (rows[18_000:] + 1, rows[18_000:][::-1]):
        zarr.open_array("moved.zarr")[18_000:] = tail
        if skipped == slice(0) or block_bytes > 2**11 or tail.base is None:
            with pytest.raises(GbdaskError, match="does not hold the rows"):
                fitted.recut(X="moved.zarr")


def test_an_array_outlives_the_input_that_was_opened_on_it():
    fitted = GBClustering().fit(open_input(X, nodata=-9999))
    gc.collect()
    fresh = GBClustering(balls=GranularBalls(gamma=0.5)).fit(X)
    assert_array_equal(fitted.recut(gamma=0.5).labels_, fresh.labels_)


@pytest.mark.parametrize("form", ["file", "array", "frame"])
def test_columns_that_were_only_reordered_are_reordered_again(form):
    np.save("x.npy", X)
    data = {"file": "x.npy", "array": X, "frame": TABLE[list("abcd")]}[form]
    fitted = GBClustering().fit(open_input(data, columns=[3, 2, 1, 0]))
    assert_array_equal(fitted.predict(data), fitted.labels_)
    if form == "file":
        with pytest.warns(UserWarning, match="order 3, 2, 1, 0.*as they stand"):
            assert_array_equal(fitted.predict(X[:, ::-1]), fitted.labels_)


def test_columns_are_found_by_name_when_some_are_dropped(result):
    TABLE[["key", *"dcba"]].to_parquet("new.parquet")
    words = "predict", "out", "new.parquet", "new", "--drop-columns", "key", "--workers", 1
    assert gbdask(*words).code == 0
    assert_array_equal(open_result("new").labels, result.labels)


@pytest.mark.parametrize("names", [("longitude", "latitude"), ("stop_lon", "stop_lat")])
def test_a_longitude_is_not_taken_for_a_latitude(names):
    places, balls = pd.DataFrame(X[:, :2], columns=names), GranularBalls(metric="haversine")
    with pytest.raises(GbdaskError, match="latitude, then longitude"):
        balls.fit(places)
    for right in (names[::-1], ["lat_lon[0]", "lat_lon[1]"]):
        assert balls.fit(places.set_axis(right, axis=1)).n_balls_ > 1


def test_lazy_labels_that_outlive_the_copy_of_their_input_say_so():
    TABLE.to_csv("in.csv", index=False)
    fitted = GranularBalls().fit("in.csv")
    expected, whole, lazy = fitted.labels_.compute(), *map(pickle.dumps, (fitted, fitted.labels_))
    del fitted
    gc.collect()
    with pytest.raises(GbdaskError, match="pickle the estimator"):
        pickle.loads(lazy).compute()
    assert_array_equal(pickle.loads(whole).labels_, expected)


@pytest.mark.parametrize("dtype", ["f4", "f8", "Float64", {"a": "f4"}])
def test_a_few_rows_of_a_frame_get_the_labels_that_they_were_fitted_with(dtype):
    frame = pd.DataFrame(X[:, :3], columns=list("abc")).astype(dtype)
    frame.iloc[1, 2] = np.nan
    fitted = GBClustering(balls=GranularBalls(missing="skip")).fit(frame)
    for rows in (slice(0, 1), slice(0, 3), slice(-1, None)):
        assert_array_equal(fitted.predict(frame[rows]), fitted.labels_[rows])
        assert_array_equal(fitted.outlier_score(frame[rows]), fitted.outlier_scores_[rows])
    with pytest.raises(GbdaskError, match="same order"):
        fitted.predict(frame[list("cba")])
