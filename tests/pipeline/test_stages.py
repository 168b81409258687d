"""What a default job reads, on an input so large that it refines on a sample."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, open_result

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
