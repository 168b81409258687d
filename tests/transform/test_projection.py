"""``n_components``, and the short forms of the balls' parameters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from gbdask import GBDPC, GBClustering, GranularBalls, open_result
from gbdask._base.errors import ParameterError
from gbdask._transform import Block
from gbdask._transform.projection import Axes, Project

from ..command_line import gbdask
from ..samples import assert_same_balls, blobs, save

X, Y = blobs(3000, d=40, k=5)


def projecting(n_components=6, **options):
    return GBClustering(balls=GranularBalls(n_components=n_components, **options))


def test_the_rows_are_those_of_pca_in_any_blocks():
    (step,) = Axes(4).learn(None, X, None)
    whole = step.apply(Block(0, len(X), X), None).rows
    np.testing.assert_allclose(np.abs(whole), np.abs(PCA(4).fit_transform(X)), atol=1e-3)
    for height in (1, 7, 1000):
        with threadpool_limits(2):
            parts = [step.place(X[k : k + height]) for k in range(0, 1000, height)]
        assert np.concatenate(parts)[:1000].tobytes() == whole[:1000].tobytes()
    order = np.random.default_rng(0).permutation(40)  # the order of the sums
    assert (
        Project(step.origin[order], step.axes[order]).place(X[:, order]).tobytes()
        == whole.tobytes()
    )


def test_results_speak_of_the_columns(tmp_path):
    table = pd.DataFrame(X * np.arange(1, 41), columns=[f"{k}th" * (1 + k % 2) for k in range(40)])
    model = projecting(scale="standard").fit(table)
    assert adjusted_rand_score(Y, model.labels_) == 1
    assert model.balls_.centers_.shape[1] == 6
    means = table.groupby(model.labels_).mean()
    np.testing.assert_allclose(
        model.cluster_centers_ / table.std().values, means / table.std(), atol=0.1
    )
    for label, shifts in model.summary()["top_columns"].items():
        column, shift = next(iter(shifts.items()))
        others = table[column][model.labels_ != label].mean()
        assert shift == pytest.approx(
            (means[column][label] - others) / table[column].std(), abs=0.2
        )
    for again in (pickle.loads(pickle.dumps(model)), model.save(tmp_path / "out.zarr")):
        np.testing.assert_array_equal(again.predict(table), model.labels_)


@pytest.mark.parametrize("clusterer", [GBClustering, GBDPC])
def test_one_answer(clusterer, cluster, tmp_path, monkeypatch):
    holed = np.where(np.arange(len(X))[:, None] % 97, X, np.nan)
    balls = GranularBalls(n_components=6, missing="skip")
    expected = clusterer(5, balls=balls).fit(holed)
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 2**16)
    with Client(cluster):
        fitted = clusterer(5, balls=balls).fit(save(tmp_path / "x.zarr", holed, (170, 9)))
        assert_same_balls(fitted.balls_, expected.balls_)
    assert (expected.labels_[::97] == -1).all()


@pytest.mark.parametrize("clusterer", ["merge", "dpc"])
def test_a_job_projects_once(clusterer, cluster, points, monkeypatch):
    heights, apply = [], Project.apply
    monkeypatch.setattr(
        Project, "apply", lambda *given: heights.append(len(given[1].rows)) or apply(*given)
    )
    done = gbdask("run", points, "out.zarr", "--n-components", "6", "--clusterer", clusterer)
    assert done.code == 0, done.err
    assert sum(heights) == len(X)
    assert open_result("out.zarr").counts["columns"] == 40


def test_a_refit_on_other_axes_keeps_the_ids():
    before = projecting().fit(X[Y > 0])
    after = projecting(8).fit(X, previous=before)
    np.testing.assert_array_equal(after.labels_[Y > 0], before.labels_)
    assert (after.changes_["kept"], len(after.changes_["appeared"])) == (4, 1)


def test_a_recut_equals_a_fresh_fit():
    recut, fresh = projecting().fit(X).recut(delta=1.0), projecting(delta=1.0).fit(X)
    assert_same_balls(recut.balls_, fresh.balls_)


@pytest.mark.parametrize("rows", [X[:3], X[:200, :2], np.ones((50, 9))])
def test_more_components_than_the_rows_have(rows):
    model = GranularBalls(n_components=6).fit(rows)
    assert model.centers_.shape[1] == min(6, rows.shape[1])
    np.testing.assert_array_equal(model.predict(rows), model.labels_)


def test_short_forms():
    balls = GranularBalls(scale="standard")
    short = GBClustering(metric="cosine", balls=balls).fit(X)
    full = GBClustering(balls=GranularBalls(scale="standard", metric="cosine")).fit(X)
    assert_same_balls(short.balls_, full.balls_)
    assert balls.metric == "euclidean"
    assert short.partial_fit(X[:100]).changes_["kept"] == 5
    with pytest.raises(ParameterError, match="only one"):
        GBClustering(metric="euclidean", balls=GranularBalls(metric="cosine")).fit(X)
    with pytest.raises(ParameterError, match="not fitted with metric"):
        GBClustering(metric="cosine").fit_balls(GranularBalls().fit(X))
