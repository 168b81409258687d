"""What gbdask learns from the program and the machine around it."""

import dask
import joblib
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_array_equal

from gbdask import GBClustering
from gbdask._base import memory
from gbdask._inputs import npy
from gbdask._storage.folder import Folder

from .command_line import blobs, gbdask, save
from .object_store import s3_server

X, _ = blobs([300, 300, 300])


def fit_as_if_large(rows):
    assert isinstance(rows, np.memmap)
    npy.SMALL_MAP_BYTES = 0
    return GBClustering(3).fit(rows)


@pytest.mark.slow
def test_a_model_outlives_the_memory_map_that_joblib_made():
    jobs = [joblib.delayed(fit_as_if_large)(X)]
    (model,) = joblib.Parallel(2, backend="loky", max_nbytes=0)(jobs)
    joblib.externals.loky.get_reusable_executor().shutdown()
    assert isinstance(model.labels_, np.ndarray)
    assert_array_equal(model.labels_, GBClustering(3).fit_predict(X))


@pytest.mark.parametrize("how", ["client", "get", "current"])
def test_a_client_that_is_not_the_default_does_the_work(how, cluster, tmp_path):
    tally = cluster.workers[0].state
    before = tally.executed_count
    with Client(cluster, set_as_default=False) as client:
        scheduler = {"client": client, "get": client.get}.get(how)
        with dask.config.set(scheduler=scheduler) if scheduler else client.as_current():
            GBClustering(3).fit(save(tmp_path / "x.zarr", X))
    assert tally.executed_count > before


@pytest.mark.parametrize(
    ("line", "files", "expected"),
    [
        ("0::/a.slice/job", {"a.slice/job/memory.max": 5000, "a.slice/memory.max": "max"}, (5000,)),
        ("0::/a.slice/job", {"a.slice/job/memory.max": "max", "a.slice/memory.high": 70}, (70,)),
        ("4:memory:/job\n3:cpu:/", {"memory/job/memory.limit_in_bytes": 300}, (300,)),
        ("0::/job", {"other/memory.max": 1}, ()),
    ],
)
def test_the_memory_limit_of_a_service_is_seen(line, files, expected, tmp_path):
    Folder(tmp_path).write("proc/self/cgroup", f"{line}\n".encode())
    for name, value in files.items():
        Folder(tmp_path).write(f"sys/fs/cgroup/{name}", f"{value}\n".encode())
    assert memory._cgroup_limits(tmp_path) == expected


def test_the_least_limit_counts(monkeypatch):
    monkeypatch.setattr(memory, "_cgroup_limits", lambda: (2**29, 2**28))
    assert memory.memory_limit() == 2**28


def test_a_dry_run_notices_a_missing_bucket(tmp_path):
    with s3_server() as options:
        settings = "".join(f'{key} = "{value}"\n' for key, value in options.items())
        (tmp_path / "job.toml").write_text(f"[storage.s3]\n{settings}")
        words = save(tmp_path / "x.zarr", X), "s3://absent/out", "--config", tmp_path / "job.toml"
        finished = gbdask("run", *words, "--dry-run")
    assert finished.code == 4 and "bucket does not exist" in finished.err
