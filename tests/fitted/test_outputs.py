"""Per-row outputs are the same by every route."""

import shutil
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GbdaskError, GranularBalls, open_input, open_result

from ..command_line import blobs, gbdask, save, threaded_cluster

OUTPUTS = {"labels": "label", "outlier_scores": "outlier_score", "probabilities": "probability"}
STRAYS = np.random.default_rng(0).uniform(-15, 35, (60, 3)).astype("f4")
X, TRUTH = blobs([500, 400, 300, 0, 0, 25])
X = np.insert(np.r_[X, STRAYS], [0, 700, 700], np.nan, axis=0)
SKIPPED = np.isnan(X[:, 0])


@pytest.fixture(scope="module", autouse=True)
def cluster():
    with threaded_cluster():
        yield


@pytest.fixture(autouse=True)
def points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("x.zarr", X)


def run(*words):
    finished = gbdask(*words)
    assert finished.code == 0, finished.err
    return open_result(words[3 if words[0] == "predict" else 2])


def assert_same_outputs(result, fitted):
    result.export("labels.parquet", overwrite=True)
    table, maps = pd.read_parquet("labels.parquet"), result.to_xarray()
    for name, title in OUTPUTS.items():
        for found in (getattr(result, name), table[title], maps[name]):
            assert_array_equal(found, getattr(fitted, name + "_"), err_msg=name)


@pytest.mark.parametrize(
    ("parameters", "flags", "config"),
    [
        ({}, "", ""),
        ({"noise": True}, "--noise", "noise = true"),
        ({"min_cluster_size": 100}, "--min-cluster-size 100", "min-cluster-size = 100"),
        (
            {"noise": True, "min_cluster_size": 100, "balls__refine": False},
            "--noise --min-cluster-size 100 --no-refine",
            "noise = true\nmin_cluster_size = 100\nrefine = false",
        ),
        ({"balls__metric": "cosine"}, "--metric cosine", "metric = 'cosine'"),
    ],
    ids=["plain", "noise", "size", "unrefined", "cosine"],
)
def test_every_route_agrees(parameters, flags, config):
    fitted = GBClustering(3).set_params(balls__missing="skip", **parameters).fit(X)
    labels, probabilities = fitted.labels_, fitted.probabilities_
    noise = (labels == -1) & ~SKIPPED
    assert noise.any() == fitted.noise and (labels[SKIPPED] == -1).all()
    assert_array_equal(np.isnan(probabilities), SKIPPED)
    assert (probabilities[noise] == 0).all() and np.nanmax(probabilities) <= 1
    assert_array_equal(fitted.cluster_table()["rows"], np.bincount(labels[labels >= 0]))
    assert_array_equal(fitted.predict(X), labels)

    words = ["run", "x.zarr", "out", "--n-clusters", 3, "--missing", "skip"]
    result, lazy = run(*words, *flags.split()), clone(fitted).fit(da.from_array(X, 450))
    Path("job.toml").write_text(config)
    assert gbdask(*words, "--config", "job.toml", "--json").json["status"] == "current"
    predicted, saved = run("predict", "out", "x.zarr", "predicted"), fitted.save("saved")
    for other in (result, predicted, saved):
        assert_same_outputs(other, fitted)
        assert (other.counts.get("noise", 0), other.counts["skipped"]) == (noise.sum(), 3)
    assert_same_outputs(result, lazy)
    assert_array_equal(result.predict("x.zarr"), labels)
    assert_array_equal(lazy.cluster_centers_, fitted.cluster_centers_)
    for table in (lazy.cluster_table(), result.cluster_table(), saved.cluster_table()):
        pd.testing.assert_frame_equal(table, fitted.cluster_table())
    for levels in (lazy.levels_, result.levels, saved.levels):
        np.testing.assert_equal(levels, fitted.levels_)

    shutil.rmtree("x.zarr")
    two = clone(fitted).set_params(n_clusters=2).fit(X)
    for other in (fitted.recut(n_clusters=2), two):
        assert_same_outputs(run("recut", "out", "two", "--n-clusters", 2), other)
        pd.testing.assert_frame_equal(open_result("two").cluster_table(), other.cluster_table())


def test_noise_and_the_least_size_come_and_go_without_the_input():
    balls = GranularBalls(missing="skip")
    plain = run("run", "x.zarr", "plain", "--missing", "skip")
    shutil.rmtree("x.zarr")
    strict = plain.recut("strict", noise=True, min_cluster_size=100)
    assert_same_outputs(strict, GBClustering(balls=balls, noise=True, min_cluster_size=100).fit(X))
    assert (strict.labels[-60:] == -1).mean() > 0.8
    lenient = run("recut", "strict", "lenient", "--no-noise")
    assert_same_outputs(lenient, GBClustering(balls=balls, min_cluster_size=100).fit(X))
    assert "noise" not in lenient.counts and lenient.cluster_table()["rows"].min() >= 100
    with pytest.raises(GbdaskError, match="needs the result's input"):
        strict.recut("rough", gamma=1)
    with pytest.raises(ValueError, match="noise belongs to the merge clusterer"):
        plain.recut("peaks", clusterer="dpc", noise=True)


def test_levels_nest_and_centres_are_means_in_the_users_units():
    rows = X[~SKIPPED][:-60]
    fitted = GBClustering(balls=GranularBalls(scale="standard")).fit(rows)
    means = pd.DataFrame(rows, dtype=float).groupby(fitted.labels_).mean()
    assert_allclose(fitted.cluster_centers_, means, atol=1e-9)
    assert fitted.n_clusters_ in fitted.levels_
    coarser = np.zeros(len(rows), int)
    for count, parents in fitted.levels_.items():
        labels = fitted.recut(n_clusters=count).labels_
        assert_array_equal(parents[labels], coarser)
        coarser = labels


def test_cosine_ignores_lengths():
    rng, truth = np.random.default_rng(0), np.arange(900) % 3
    rows = (np.eye(3)[truth] + rng.normal(0, 0.03, (900, 3))) * rng.lognormal(0, 2, (900, 1))
    result = run("run", save("lengths.zarr", rows), "out", "--metric", "cosine", "--n-clusters", 3)
    assert adjusted_rand_score(truth, result.labels.compute()) == 1
    assert_array_equal(result.predict(4 * rows), result.labels)


def test_a_cluster_on_the_date_line_stays_whole():
    places, truth = np.array([[-17, 180], [50, 10], [-30, 150]]), np.arange(900) % 3
    degrees = places[truth] + np.random.default_rng(0).normal(size=(900, 2))
    frame = pd.DataFrame({"lat": degrees[:, 0], "lon": (degrees[:, 1] + 180) % 360 - 180})
    frame.to_parquet("places.parquet")
    words = ["places.parquet", "out", "--metric", "haversine", "--n-clusters", 3]
    result, fitted = run("run", *words), GBClustering(3).set_params(balls__metric="haversine")
    assert_same_outputs(result, fitted.fit(frame))
    assert_same_outputs(run("predict", "out", "places.parquet", "predicted"), fitted)
    assert_same_outputs(result.recut("coarse", delta=0.6), fitted.recut(delta=0.6))
    assert adjusted_rand_score(truth, fitted.labels_) == 1
    assert_allclose(np.abs(fitted.cluster_centers_[fitted.labels_[:3]]), np.abs(places), atol=0.3)
    assert list(result.cluster_table())[-2:] == ["center_lat", "center_lon"]
    assert_array_equal(result.rows(cluster=0).compute(), frame[fitted.labels_ == 0])
    assert_array_equal(
        run("run", words[0], "next", *words[2:], "--previous", "out").labels, result.labels
    )
    with pytest.raises(GbdaskError, match="is no latitude"):
        fitted.predict(frame.assign(lat=frame["lon"]))
    with pytest.raises(GbdaskError, match="two columns"):
        fitted.fit(STRAYS)


def test_a_cube_gives_maps():
    values, coordinates = (
        X[:1200].T.reshape(3, 30, 40),
        {"y": np.arange(30.0), "x": np.arange(40.0) / 2},
    )
    cube = xr.Dataset({"scene": (("band", "y", "x"), values)}, coordinates)
    cube.to_zarr("cube.zarr", consolidated=False)
    fitted = GBClustering(3).set_params(balls__missing="skip")
    expected = fitted.fit(open_input(cube, feature_dims="band")).to_xarray()
    assert expected.labels.dims == ("y", "x") and expected.x.equals(cube.x)
    assert_array_equal(expected.labels.values.ravel(), clone(fitted).fit_predict(X[:1200]))
    words = ["--feature-dims", "band", "--n-clusters", 3, "--missing", "skip"]
    result = run("run", "cube.zarr", "out", *words)
    result.export("map.zarr")
    assert gbdask("export", "out", "map.nc").code == 0
    for maps in (
        clone(fitted).fit(open_input("cube.zarr", feature_dims="band")).to_xarray(),
        result.to_xarray(),
        run("predict", "out", "cube.zarr", "predicted").to_xarray(),
        xr.open_zarr("map.zarr"),
        xr.load_dataset("map.nc"),
    ):
        xr.testing.assert_equal(maps.compute(), expected)

    shutil.move("cube.zarr", "moved.zarr")
    for without_input in (result, fitted.save("saved")):
        with pytest.warns(UserWarning, match="no coordinates"):
            assert_array_equal(without_input.to_xarray().labels, expected.labels)
    result.export("moved.nc", input="moved.zarr")
    xr.testing.assert_equal(xr.load_dataset("moved.nc"), expected)
    cube.isel(y=slice(15)).to_zarr("half.zarr", consolidated=False)
    cube.transpose("band", "x", "y").to_zarr("turned.zarr", consolidated=False)
    for other in ("half.zarr", "turned.zarr"):
        with pytest.raises(GbdaskError, match="same rows"):
            result.export("wrong.nc", input=other)


def test_several_ids_come_along_and_no_export_lands_among_the_shards():
    frame = pd.DataFrame(X[~SKIPPED], columns=list("abc"))
    frame = frame.assign(name=[f"r{i}" for i in frame.index], site=np.where(frame.a > 5, "e", "w"))
    frame[:600].to_parquet("part-0.parquet", index=False)
    frame[600:].to_parquet("part-1.parquet", index=False)
    result, before = run("run", "part-*.parquet", "out"), Path("part-0.parquet").read_bytes()
    assert gbdask("export", "out", "l.csv", "--id-column", "name", "--id-column", "site").code == 0
    assert_array_equal(pd.read_csv("l.csv").iloc[:, :2], frame[["name", "site"]])
    rows = result.rows(cluster=0, id_column=["site", "name"]).compute()
    assert_array_equal(rows, frame[result.labels.compute() == 0][["site", "name", *"abc"]])

    Path("link.parquet").symlink_to("part-0.parquet")
    Path("here").symlink_to(".")
    for name in ("part-0.parquet", "part-new.parquet", "link.parquet", "here/part-0.parquet"):
        with pytest.raises(GbdaskError, match="apart from it"):
            result.export(name, overwrite=True)
    linked = run("run", "here/part-*.parquet", "linked")
    with pytest.raises(GbdaskError, match="apart from it"):
        linked.export("part-0.parquet", overwrite=True)
    Path("alias-0.parquet").symlink_to("part-0.parquet")
    with pytest.raises(GbdaskError, match="apart from it"):
        run("run", "alias-*.parquet", "aliased").export("part-0.parquet", overwrite=True)
    assert Path("part-0.parquet").read_bytes() == before


@pytest.mark.parametrize(
    "balls", [{}, {"scale": "standard"}, {"scale": "unit"}, {"metric": "cosine"}]
)
def test_a_probable_no_data_value_is_named(balls):
    rows = X[~SKIPPED].copy()
    rows[::50] = -9999
    with pytest.warns(UserWarning, match="--nodata=-9999") as caught:
        GranularBalls(**balls).fit(rows)
    assert len(caught) == 1
    fitted = GranularBalls(missing="skip", **balls).fit(open_input(rows, nodata=-9999))
    assert_array_equal(fitted.predict(rows) == -1, rows[:, 0] == -9999)
