"""`sample_weight=` and `--weights`."""

import os
import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from anndata import AnnData
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from gbdask import GBDPC, GBClustering, GbdaskError, GranularBalls, open_input, open_result
from gbdask._storage.model import model_arrays

from ..command_line import blobs, gbdask, save, stored

X, TRUTH = blobs([700, 600, 500])
W = np.random.default_rng(0).lognormal(0, 1.5, len(X)) * (np.arange(len(X)) % 7 > 0)
TABLE = pd.DataFrame(X, columns=list("xyz")).assign(n=W)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_same_model(first, second, but=()):
    one, other = (model_arrays(each._core.model) for each in (first, second))
    for path in {*one, *other} - {*but, "manifest/names", "manifest/stamps", "manifest/rows"}:
        assert_array_equal(one[path], other[path], err_msg=path)
    assert_array_equal(np.asarray(first.labels_), np.asarray(second.labels_))


def assert_tables_weigh(model, labels, rows=X, weights=W):
    table, labels = model.cluster_table(), np.asarray(labels)
    totals = np.bincount(labels, weights)[table.index]
    assert_array_equal(table["rows"], np.bincount(labels)[table.index])
    assert_allclose(table["weight"], totals, rtol=1e-12)
    assert_allclose(table["share"], totals / totals.sum())
    if rows is not None:
        means = [np.average(rows[labels == k], 0, weights[labels == k]) for k in table.index]
        assert_allclose(table.filter(regex="^center_"), means, atol=1e-6)


@pytest.mark.parametrize("kind", [GBClustering, GBDPC, GranularBalls])
@pytest.mark.parametrize("weight", [1, 1e6, 1 / len(X)])
def test_equal_weights_change_nothing(kind, weight):
    weighted = kind().fit(X, sample_weight=np.full(len(X), weight))
    assert_same_model(weighted, kind().fit(X), but=["balls/weights"] * (weight != 1))
    assert weighted.ball_table()["weight"].sum() == pytest.approx(weight * len(X))


def test_only_the_ratios_of_the_weights_matter():
    first, second = (GBClustering().fit(X, sample_weight=W * f) for f in (1, 2.0**-40))
    assert_same_model(first, second, but=["balls/weights"])


@pytest.mark.parametrize(
    "model",
    [
        GBClustering(),
        GBDPC(3),
        GBClustering(balls=GranularBalls(max_samples=600)),
        GBClustering(balls=GranularBalls(n_components=3, scale="standard")),
    ],
)
def test_tables_add_up_the_weights(model):
    labels = model.fit_predict(X, sample_weight=W)
    assert adjusted_rand_score(TRUTH, labels) == 1
    assert_array_equal(model.predict(X), labels)
    assert_tables_weigh(model, labels)


def test_counts_on_a_grid_show_the_groups_of_the_rows_they_count():
    random = np.random.default_rng(0)
    rows = random.normal(size=(200_000, 2)) * 4 + random.choice([[0, 0], [22, 0], [9, 20]], 200_000)
    cells, counts = np.unique(rows.round(), axis=0, return_counts=True)
    model = GBClustering().fit(cells, sample_weight=counts)
    assert model.n_clusters_ == 3
    assert_allclose(sorted(model.cluster_centers_.tolist()), [[0, 0], [9, 20], [22, 0]], atol=0.3)


@pytest.mark.parametrize("kind", [GBClustering, GBDPC])
def test_rows_of_no_weight_get_labels_and_have_no_say(kind):
    rows, balls = np.vstack([X, X[:400] * 50 + 900]), GranularBalls(scale="standard")
    model = kind(3, balls=balls).fit(rows, sample_weight=np.arange(len(rows)) < len(X))
    assert adjusted_rand_score(TRUTH, model.labels_[: len(X)]) == 1 and model.labels_.min() == 0
    assert_tables_weigh(model, model.labels_, rows, 1.0 * (np.arange(len(rows)) < len(X)))
    assert model.save("out").counts["skipped"] == 0


def test_the_least_size_is_a_weight():
    weights = np.where(TRUTH == 0, 1, 10)
    assert GBClustering(min_cluster_size=4000).fit(X, sample_weight=weights).n_clusters_ == 2
    with pytest.raises(GbdaskError, match="more than the weight of all the rows, 1\\."):
        GBClustering(min_cluster_size=5).fit(X, sample_weight=W / W.sum())


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        (np.where(np.arange(len(X)) == 17, -2, W), "weight of row 17 is -2"),
        ([*W[:-1], None], "weight of row 1799 is missing"),
        (pd.Series([1, None] * 900, dtype="Int64"), "weight of row 1 is missing"),
        (W + np.inf, "weight of row 0 is inf"),
        (0 * W, "weights are zero"),
        (W[1:], "1,799 weights for 1,800 rows"),
        (X, "one number for each row"),
        (2.0, "one number for each row"),
        (["a"] * len(X), "have to be numbers"),
        ("count", "no column 'count'"),
    ],
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(GbdaskError, match=words):
        GBClustering().fit(TABLE[list("xyz")], sample_weight=weights)


def _written(path):
    TABLE.to_parquet(path) if path.endswith("parquet") else TABLE.astype(float).to_csv(path)
    return path


FORMS = {
    "frame": lambda: (TABLE, "n"),
    "series": lambda: (TABLE[list("xyz")], TABLE["n"]),
    "open": lambda: (open_input(_written("t.parquet")), "n"),
    "csv": lambda: (_written("t.csv"), "n"),
    "position": lambda: (save("x.zarr", TABLE.to_numpy()), "3"),
    "dask": lambda: (da.from_array(X, 400), da.from_array(W, 333)),
    "dask frame": lambda: (dd.from_pandas(TABLE, 3), "n"),
    "zarr": lambda: (save("x.zarr", X), zarr.open_array(save("w.zarr", W, 77))),
    "obs": lambda: (AnnData(X, pd.DataFrame({"n": W}).rename(str)), "n"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_one_answer_and_keeps_its_weights(form):
    data, weights = FORMS[form]()
    model = GBClustering().fit(data, sample_weight=weights)
    assert_same_model(model, GBClustering().fit(X, sample_weight=W))
    assert_array_equal(model.predict(data), model.labels_)
    copy = pickle.loads(pickle.dumps(model))
    copy.save("out")
    assert_array_equal(stored("out", "weights"), W)
    coarse = copy.recut(delta=0.9, X=data if copy._core.in_memory else None)
    assert_tables_weigh(coarse, coarse.labels_)


@pytest.mark.slow
def test_workers_give_the_answer_of_one_process_when_heavy_rows_are_sampled():
    rows = blobs([9000, 7000, 4000])[0]
    weights = np.random.default_rng(1).pareto(0.8, len(rows)).round()
    model = GBClustering(balls=GranularBalls(delta=1.0))
    here = pickle.loads(pickle.dumps(model)).fit(rows, sample_weight=weights)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        model.set_params(balls__subtree_rows=3000)
        model.fit(save("x.zarr", rows, 1234), sample_weight=da.from_array(weights, 999))
        assert_same_model(model, here)
    assert_tables_weigh(here, here.labels_, rows, weights)


def test_recuts_and_edits_of_a_result_use_the_weights_that_it_keeps():
    result = GBClustering(3).fit(save("x.zarr", X), sample_weight=W).save("out")
    assert "made with sample_weight" in gbdask("run", "x.zarr", "out", "--n-clusters", "3").err
    coarse = result.recut("coarse", delta=0.9)
    fresh = GBClustering(3, balls=GranularBalls(delta=0.9)).fit(X, sample_weight=W)
    assert_array_equal(coarse.labels, fresh.labels_)
    parts = coarse.split("parts", 0, 4)
    assert parts.counts["balls"] > coarse.counts["balls"]
    for each in (result, coarse, parts, result.merge("merged", [0, 1])):
        assert_tables_weigh(each, each.labels)
    with pytest.raises(GbdaskError, match="have to be weighed"):
        GBClustering().fit(X.copy(), sample_weight=W).recut(delta=0.9)


@pytest.mark.parametrize("has_weights", [(True, True), (True, False), (False, True)])
def test_batches_add_their_weights(has_weights):
    model, labels, weights = GBClustering(), [], np.where(np.repeat(has_weights, 900), W, 1.0)
    for part, has in zip((slice(900), slice(900, None)), has_weights, strict=True):
        labels += model.partial_fit(
            X[part], sample_weight=W[part] if has else None
        ).labels_.tolist()
    assert_tables_weigh(model, labels, None, weights)


@pytest.mark.usefixtures("cluster")
def test_an_update_follows_added_removed_and_reweighted_rows():
    def update(**files):
        for name, table in files.items():
            table.to_parquet(f"rows/{name}.parquet", index=False)
        return gbdask("run", "rows", "out", "--update", "--weights", "n", "--json")

    os.mkdir("rows")
    assert update(a=TABLE[:1000], b=TABLE[1000:1200]).json["counts"]["columns"] == 3
    os.remove("rows/b.parquet")
    update(c=TABLE[1200:1500], d=TABLE[1500:])
    changes = update(c=TABLE[1200:1500].assign(n=5.0)).json["changes"]
    assert changes["rows"] == {"kept": 1300, "added": 300, "removed": 300}
    weights = np.concatenate([W[:1000], np.full(300, 5.0), W[1500:]])
    assert_array_equal(stored("out", "weights"), weights)
    assert_tables_weigh(open_result("out"), stored("out"), None, weights)
    assert "weight of row 1601 is -1" in update(e=TABLE[:2].assign(n=[1, -1])).err
    assert gbdask("run", "rows", "out", "--update", "--drop-columns", "n").code == 2
