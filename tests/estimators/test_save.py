"""A fit in Python becomes a result like any other."""

import gc
import os
import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import zarr
from numpy.testing import assert_array_equal

from gbdask import GBDPC, GBSC, GBClustering, GbdaskError, GranularBalls, open_result

from ..command_line import blobs, gbdask, save, stored, threaded_cluster
from ..object_store import new_bucket, s3_server

X = blobs([300, 200, 200])[0].astype(float)
FRAME = pd.DataFrame(X, columns=list("abc"))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """No test here may leave a temporary folder behind."""
    monkeypatch.chdir(tmp_path)
    save("x.zarr", X)
    FRAME.to_csv("x.csv", index=False)
    os.mkdir("scratch")
    with dask.config.set({"gbdask.scratch": str(tmp_path / "scratch")}):
        yield
    gc.collect()
    assert os.listdir("scratch") == []


FORMS = {
    "array": lambda: X.copy(),
    "frame": FRAME.copy,
    "zarr": lambda: "x.zarr",
    "csv": lambda: "x.csv",
    "dask array": lambda: da.from_array(X, 250),
    "dask frame": lambda: dd.from_pandas(FRAME, 3),
}


@pytest.mark.parametrize("kind", [GBClustering, GBDPC, GBSC])
@pytest.mark.parametrize("form", FORMS)
def test_a_saved_fit_holds_what_the_estimator_does(kind, form):
    fitted = kind(3).fit(FORMS[form]())
    result = fitted.save("saved")
    kept_outputs = kind is GBClustering and form not in ("array", "frame")
    assert len(os.listdir("scratch")) == (form == "csv") + kept_outputs
    for name in ("labels", "outlier_scores", "probabilities"):
        assert_array_equal(getattr(result, name), getattr(fitted, name + "_"))
    assert_array_equal(result.labels, kind(3).fit_predict(X))
    assert_array_equal(result.predict(FORMS[form]()), result.labels)
    pd.testing.assert_frame_equal(result.cluster_table(), fitted.cluster_table())
    assert gbdask("export", "saved", "labels.csv").code == 0
    assert_array_equal(pd.read_csv("labels.csv")["label"], result.labels)
    assert "700" in gbdask("info", "saved").out and "700" in result._repr_html_()


@pytest.mark.parametrize("form", ["array", "zarr", "dask frame"])
def test_balls_are_saved_unclustered(form):
    balls = GranularBalls(delta=0.5).fit(FORMS[form]())
    result = balls.save("saved")
    assert_array_equal(result.ball_ids, balls.labels_)
    assert gbdask("info", "saved").code == 0 and "700" in result._repr_html_()
    assert gbdask("info", "saved", "--json").json["counts"]["clusters"] is None
    result.export("balls.csv")
    assert list(pd.read_csv("balls.csv")) == ["row", "ball_id", "outlier_score"]
    assert len(result.ball_table()) == balls.n_balls_ and "balls" in repr(result)
    for use in (lambda: result.labels, lambda: result.predict(X), result.cluster_table):
        with pytest.raises(GbdaskError, match="not been clustered"):
            use()
    clustered = result.recut("clustered", n_clusters=3)
    assert_array_equal(clustered.labels, GBClustering(3).fit_balls(balls).labels_)


def test_the_nightly_job_carries_on_from_a_saved_fit():
    labels = GBClustering(3).fit(X[::-1]).save("notebook").labels.compute()[::-1]
    GBClustering(3).fit("x.zarr").save("same")
    assert gbdask("run", "x.zarr", "same", "--n-clusters", 3, "--json").json["status"] == "current"
    with threaded_cluster():
        assert gbdask("predict", "notebook", "x.zarr", "predicted").code == 0
        words = ["run", "x.zarr", "notebook", "--n-clusters", 3, "--previous", "notebook"]
        assert gbdask(*words).code == 4
        assert gbdask(*words, "--overwrite", "--json").json["changes"]["kept"] == 3
    for name in ("predicted", "notebook"):
        assert_array_equal(stored(name), labels)


def test_rows_that_were_in_memory_can_be_given_as_a_file():
    result = GBClustering(3).fit(FRAME).save("saved")
    with pytest.raises(GbdaskError, match=r"not a file.*--input"):
        result.rows(cluster=0)
    assert len(result.rows(cluster=0, input="x.csv")) == (result.labels == 0).sum()
    result.export("labels.csv", id_column="a", input="x.csv")
    assert len(pd.read_csv("labels.csv")) == 700


def test_nothing_is_replaced_unasked():
    fitted = GBClustering(3).fit("x.zarr")
    fitted.save("saved")
    with pytest.raises(GbdaskError, match="overwrite"):
        fitted.save("saved")
    with pytest.raises(GbdaskError, match="is the input"):
        fitted.save("x.zarr", overwrite=True)
    assert fitted.recut(n_clusters=2).save("saved", overwrite=True).counts["clusters"] == 2
    with pytest.raises(ValueError, match="not fitted"):
        GBClustering().save("unfitted")


@pytest.mark.parametrize("opened", [str, da.from_zarr], ids=["path", "dask"])
def test_an_input_that_changed_after_the_fit_gives_no_labels(opened):
    fitted = (GBClustering if opened is str else GBDPC)(3).fit(opened("x.zarr"))
    zarr.open_array("x.zarr")[:] = X[::-1]
    for use in (fitted.labels_.compute, lambda: fitted.save("saved")):
        with pytest.raises(GbdaskError, match="changed"):
            use()
    assert not os.path.exists("saved")


def test_an_input_with_no_listing_is_known_by_its_rows():
    pickled = pickle.dumps(GBClustering(3).fit(pl.scan_csv("x.csv")))
    assert_array_equal(pickle.loads(pickled).labels_, GBClustering(3).fit_predict(X))
    FRAME[::-1].to_csv("x.csv", index=False)
    with pytest.raises(GbdaskError, match="does not hold the rows"):
        pickle.loads(pickled).labels_.compute()


def test_on_an_object_store():
    fitted = GBClustering(3).fit(X)
    with s3_server() as options:
        url = f"{new_bucket(options)}/saved.zarr"
        fitted.save(url, storage_options=options)
        assert_array_equal(open_result(url, options).labels, fitted.labels_)


@pytest.mark.parametrize("seed", [None, np.random.RandomState(0)])
def test_a_seed_that_was_drawn_is_kept(seed):
    balls = GranularBalls(method="cheng", random_state=seed)
    fitted = GBSC(3, balls=balls, random_state=seed).fit(X)
    assert fitted.random_state is seed
    assert_array_equal(fitted.recut().labels_, fitted.labels_)
    assert_array_equal(fitted.save("saved").recut("again").labels, fitted.labels_)
