"""One answer: worker processes give what is found in memory."""

import contextlib
import functools

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

from gbdask import GBDPC, GBClustering, GranularBalls
from gbdask._jobs.launcher import prepare_workers

from ..samples import assert_same_balls, awkward, blobs, save


@pytest.fixture(scope="module")
def cluster_of():
    """Gives a running cluster with that many worker processes."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    method = {"distributed.worker.multiprocessing-method": prepare_workers()}
    with dask.config.set(method), contextlib.ExitStack() as stack:
        yield functools.cache(lambda n: stack.enter_context(LocalCluster(n_workers=n, **options)))


@pytest.fixture
def client(cluster_of):
    with Client(cluster_of(2)) as connected:
        yield connected


@pytest.fixture
def small_blocks(monkeypatch):
    """Several blocks, as in an input of a realistic size."""
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 2**19)


@pytest.mark.parametrize(
    ("workers", "chunks", "subtree_rows"),
    [(1, (20_000, 16), 4000), (3, (3_333, 16), 3000), (2, (9_000, 5), 5000)],
)
def test_worker_processes_give_the_in_memory_result(
    workers, chunks, subtree_rows, cluster_of, tmp_path, small_blocks
):
    X = blobs(80_000)[0]
    X[::1000] *= 5
    path = save(tmp_path / "x.zarr", X, chunks)
    parameters = {"gamma": 1, "delta": 0.3, "anomaly": "wide"}
    expected = GBDPC(20, balls=GranularBalls(**parameters)).fit(X)
    balls = GranularBalls(subtree_rows=subtree_rows, **parameters)
    with Client(cluster_of(workers)):
        fitted = GBDPC(20, balls=balls).fit(path)
        assert_same_balls(fitted.balls_, expected.balls_)
        np.testing.assert_array_equal(fitted.labels_, expected.labels_)
    assert fitted.balls_._fitted.record.upper_levels >= 5
    assert fitted.balls_._fitted.record.stages["anomalies"].tasks > 0
    assert isinstance(fitted.labels_, da.Array)


@pytest.mark.parametrize("method", ["pojg", "cheng", "xie"])
def test_each_generator_on_worker_processes(method, client, tmp_path, small_blocks):
    X = blobs(12_000)[0]
    path = save(tmp_path / "x.zarr", X, (4000, 16))
    fitted = GranularBalls(method=method, subtree_rows=900).fit(path)
    assert fitted._fitted.record.upper_levels >= 5
    assert_same_balls(fitted, GranularBalls(method=method).fit(X))


def test_a_persisted_dask_array(client):
    X = blobs(5000)[0]
    lazy = da.from_array(X, chunks=(900, 7)).persist()
    fitted = GBClustering(20, balls=GranularBalls(subtree_rows=400)).fit(lazy)
    np.testing.assert_array_equal(fitted.labels_, GBClustering(20).fit_predict(X))
    np.testing.assert_array_equal(fitted.predict(lazy), fitted.labels_)


def test_an_error_in_a_worker_reaches_the_caller_as_it_is(client, tmp_path, small_blocks):
    X = blobs(20_000)[0]
    X[17_123, 4] = np.inf
    with pytest.raises(ValueError, match="inf at row 17123, column 4"):
        GranularBalls().fit(save(tmp_path / "x.zarr", X, (1000, 16)))


def with_gaps():
    X = blobs(9000, 6)[0]
    X[::7, 1] = X[2000:4500] = np.nan
    return X


REFINED = {
    "sampled": (lambda: blobs(140_000, 4)[0], {"delta": 1}),
    "skipped": (with_gaps, {"missing": "skip", "scale": "standard"}),
    "mostly one row": (lambda: awkward("mostly one row", 20_000, 5), {}),
    "wide": (lambda: blobs(4000, 96)[0], {}),
}


def assert_same_clusters(fitted, expected):
    assert_same_balls(fitted.balls_, expected.balls_)
    for name in ("ball_labels_", "labels_", "outlier_scores_", "probabilities_"):
        np.testing.assert_array_equal(getattr(fitted, name), getattr(expected, name), err_msg=name)


@pytest.mark.parametrize("kind", REFINED)
def test_refined_results_are_those_found_in_memory(kind, cluster_of, tmp_path, monkeypatch):
    make, parameters = REFINED[kind]
    X = make()
    expected = GBClustering(balls=GranularBalls(**parameters)).fit(X)
    assert expected.balls_.split_ == "means" and expected._fitted.model.codebook is not None
    n, d = X.shape
    for workers, chunks, subtree_rows in [(1, (n // 3 + 1, d), None), (3, (n // 11, 3), 500)]:
        monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", X[: chunks[0]].nbytes)
        path = save(tmp_path / f"{workers}.zarr", X, chunks)
        fitted = GBClustering(balls=GranularBalls(subtree_rows=subtree_rows, **parameters))
        with Client(cluster_of(workers)):
            assert_same_clusters(fitted.fit(path), expected)
        stages = fitted._fitted.record.stages
        assert stages["refine"].tasks > 3
    assert bool(stages["upper tree"].tasks) == (kind == "mostly one row")
