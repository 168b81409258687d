"""One answer: worker processes give what is found in memory."""

import contextlib
import functools
import operator
import os
import sys

import dask
import dask.array as da
import distributed.system
import numpy as np
import pytest
from distributed import Client, LocalCluster, worker_client

from gbdask import GBDPC, GBClustering, GbdaskError, GranularBalls
from gbdask._jobs.launcher import prepare_workers
from gbdask._pipeline.plan import Capacity
from gbdask._pipeline.tasks import Merge, Task
from gbdask._pipeline.workers import Workers

from ..command_line import gbdask
from ..samples import assert_same_balls, awkward, blobs, save


@contextlib.contextmanager
def start_cluster(n_workers, **options):
    options |= {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    options |= {"scheduler_kwargs": {"dashboard": False}}
    method = {"distributed.worker.multiprocessing-method": prepare_workers()}
    with dask.config.set(method), LocalCluster(n_workers=n_workers, **options) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def cluster_of():
    """Gives a running cluster with that many worker processes."""
    with contextlib.ExitStack() as stack:
        yield functools.cache(lambda n: stack.enter_context(start_cluster(n)))


@pytest.fixture
def client(cluster_of):
    with Client(cluster_of(2)) as connected:
        yield connected


@pytest.fixture
def small_blocks(monkeypatch):
    """Several blocks, as in an input of a realistic size."""
    monkeypatch.setattr("gbdask._inputs.source.BLOCK_BYTES", 2**19)


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_fit_within_a_task_does_not_wait_for_its_own_thread(cluster_of, tmp_path):
    X = blobs(500)[0]
    path = save(tmp_path / "x.zarr", X, (100, 16))

    def fit():
        return GranularBalls().fit(path).sizes_

    def fit_seceded():
        with worker_client():
            return fit()

    def count_tasks(dask_worker):
        return dask_worker.state.executed_count

    with Client(cluster_of(1)) as client:
        executed = [sum(client.run(count_tasks).values())]
        for task in (fit_seceded, fit):
            sizes = client.submit(task).result(timeout=120)
            np.testing.assert_array_equal(sizes, GranularBalls().fit(X).sizes_)
            executed.append(sum(client.run(count_tasks).values()))
    assert executed[1] > executed[0] + 1 and executed[2] == executed[1] + 1


def test_workers_without_a_limit_share_their_own_machine(monkeypatch):
    monkeypatch.setattr("gbdask._base.memory._cgroup_limits", lambda: [10**6])  # the client's alone
    with start_cluster(2, memory_limit=0) as cluster, Client(cluster) as client:
        theirs = client.submit(distributed.system.memory_limit).result()
        assert Workers(client).capacity() == Capacity.of_workers([(1, theirs // 2)] * 2)


@pytest.mark.parametrize("case", ["present", "late", "late, and cannot unpickle"])
def test_a_worker_with_another_version_is_refused(case):
    def downgrade():
        from gbdask import _version
        from gbdask._pipeline import workers

        _version.__version__ = workers.__version__ = "0.0.1"
        if "unpickle" in case:
            del workers._HasVersion

    with start_cluster(1) as cluster, Client(cluster) as client:
        workers = Workers(client)
        if case != "present":
            workers.capacity()
        client.run(downgrade)
        task = Task(operator.add, 1, 2, None)
        with pytest.raises(GbdaskError, match=r"has gbdask 0\.0\.1, .*Install the same version"):
            workers.capacity() if case == "present" else workers.run([task], None, print)


def test_a_worker_without_gbdask_is_refused():
    def uninstall():
        sys.modules["gbdask"] = sys.modules["gbdask._version"] = None

    with start_cluster(1) as cluster, Client(cluster) as client:
        client.run(uninstall)
        with pytest.raises(GbdaskError, match="A worker has no gbdask"):
            Workers(client).capacity()


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_dask_array_is_not_computed_for_scratch_that_is_not_shared(client, tmp_path, monkeypatch):
    """This path means another folder to each process, like a disk that is not shared."""

    def noted(block):
        (tmp_path / "computed").touch()
        return block

    for name in ("ours", "theirs"):
        (tmp_path / name).mkdir()
    lazy = da.ones((100, 2), chunks=10).map_blocks(noted, meta=np.empty((0, 0)))
    client.run(os.chdir, tmp_path / "theirs")
    monkeypatch.chdir(tmp_path / "ours")
    unshared = dask.config.set({"gbdask.scratch": "/proc/self/cwd"})
    with unshared, pytest.raises(GbdaskError, match=r"cannot see .*gbdask\.scratch"):
        GranularBalls().fit(lazy)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["ours", "theirs"]


def test_a_job_s_workers_unpack_its_input(cluster_of, tmp_path, monkeypatch):
    monkeypatch.setattr("gbdask._inputs.source.LARGEST_PIECE", 2**16)
    path = save(tmp_path / "x.zarr", blobs(500, 64)[0], (500, 1))
    address = cluster_of(1).scheduler_address
    assert gbdask("run", path, tmp_path / "out", "--scheduler", address).code == 0
    assert "gbdask-copy" in cluster_of(1).scheduler.task_prefixes


MADE = {}


def _kept_ones(item, _):
    return MADE.setdefault(item, np.ones(3))


def test_a_merge_may_use_up_its_first_value_but_not_one_that_dask_holds():
    def add_in_place(first, second):
        first += second
        return first

    with start_cluster(1, processes=False, protocol="tcp") as cluster, Client(cluster) as client:
        tasks = [Task(_kept_ones, item, None, None) for item in range(5)]
        merge = Merge(add_in_place, 3)
        total = merge(*Workers(client).run(tasks, merge, lambda done: None)).value
    assert total.tolist() == [5, 5, 5] and np.array_equal(list(MADE.values()), np.ones((5, 3)))
