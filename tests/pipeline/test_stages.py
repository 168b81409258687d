"""What a default job reads, on an input so large that it refines on a sample."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GranularBalls, open_result
from gbdask._model import choices

from ..command_line import blobs, gbdask, save


@pytest.mark.slow
def test_a_default_job_that_samples(cluster, tmp_path):
    X, truth = blobs([200_000, 150_000, 49_000, 1000])
    X, truth = X[np.argsort(truth, kind="stable")], np.sort(truth)
    points = save(tmp_path / "points.zarr", X, 70_001)
    stages = gbdask("run", points, tmp_path / "out", "--json").json["record"]["stages"]
    passes = {name: round(stage["passes"], 2) for name, stage in stages.items()}
    assert passes.pop("links") == 0.5 and 1.5 <= passes.pop("refine") <= 4  # of every other row
    assert passes.pop("anomalies") <= 1
    whole = dict.fromkeys(["survey", "shuffle", "subtrees", "assign"], 1)
    assert {name: count for name, count in passes.items() if count} == whole

    result, fitted = open_result(tmp_path / "out"), GBClustering().fit(X)
    assert adjusted_rand_score(truth, fitted.labels_) > 0.999 and fitted.n_clusters_ == 4
    assert_array_equal(result.ball_ids, fitted.balls_.labels_)
    assert_array_equal(result.labels, fitted.labels_)
    assert_array_equal(result.outlier_scores, fitted.outlier_scores_)
    assert_array_equal(fitted.predict(X[::50]), fitted.labels_[::50])
    assert_array_equal(fitted.outlier_score(X[::50]), fitted.outlier_scores_[::50])
    means = [X[fitted.labels_ == label].mean(axis=0, dtype=float) for label in range(4)]
    np.testing.assert_allclose(fitted.cluster_centers_, means, atol=1e-9)


@pytest.mark.slow
def test_round_groups_in_a_large_input_take_one_assign_and_keep_a_rare_group_apart():
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(4), [50_000] * 3 + [40])
    centers = rng.uniform(-1, 1, (4, 30)) + np.array([[0], [0], [0], [6]])
    X = (centers[truth] + rng.normal(size=(len(truth), 30))).astype(np.float32)
    fitted = GBClustering(balls=GranularBalls(delta=0.3)).fit(X)  # so that it refines on a sample
    assert fitted._fitted.record.stages["assign"].passes == pytest.approx(1.0)
    assert fitted._fitted.model.has_borders and fitted.n_clusters_ == 4
    best = np.square(X[:, None] - centers).sum(axis=2).argmin(axis=1)
    assert adjusted_rand_score(best, fitted.labels_) > 0.98
    assert_array_equal(fitted.labels_ == fitted.labels_[-1], truth == 3)


def test_a_large_tree_of_wide_rows_is_kept_without_its_planes(monkeypatch, tmp_path):
    X = np.repeat(blobs([300, 200, 200])[0], 30, axis=1)
    X += np.random.default_rng(0).normal(100, 1, size=X.shape)
    whole = GBClustering().fit(X)
    monkeypatch.setattr(choices, "_KEPT_VALUES", 1000)
    result = (bare := GBClustering().fit(X)).save(tmp_path / "out")
    assert whole._fitted.model.tree.has_planes and not bare._fitted.model.tree.has_planes
    assert_array_equal(result.ball_ids, whole.balls_.labels_)
    assert_array_equal(bare.recut(delta=0.9).balls_.labels_, whole.recut(delta=0.9).balls_.labels_)
    assert_array_equal(GBClustering().fit(X, previous=bare).labels_, whole.labels_)
    assert_array_equal(bare.partial_fit(X[::3]).labels_, whole.labels_[::3])
