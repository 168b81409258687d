"""Data, clusters and a command line for the tests of batch jobs."""

import contextlib
import io
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask
import numpy as np
import zarr
from distributed import LocalCluster

from gbdask._cli import main, progress_bars

ROOT = Path(__file__).resolve().parents[1]
CENTERS = np.array([[0, 0, 0], [20, 0, 0], [0, 20, 0], [0, 0, 20], [20, 20, 20], [-30, -30, 5]])


def blobs(sizes, seed=0):
    """Shuffled rows around the first few centres, and the centre of each."""
    random = np.random.default_rng(seed)
    truth = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return (CENTERS[truth] + random.normal(size=(len(truth), 3))).astype("float32"), truth


def save(path, X, chunk_rows=500):
    zarr.create_array(path, data=X, chunks=(chunk_rows, *X.shape[1:]), overwrite=True)
    return path


def stored(path, name="labels"):
    return zarr.open_group(path, mode="r")[name][:]


def assert_same_rows(first, second):
    for name in ("labels", "ball_ids", "outlier_scores"):
        np.testing.assert_array_equal(stored(first, name), stored(second, name))


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


class Finished(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


def gbdask(*words, watch=None):
    """Run the command line in this process. ``watch`` gets each report of progress."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), watching(watch):
        code = main([str(word) for word in words])
    return Finished(code, out.getvalue(), err.getvalue())


def watching(watch):
    show = progress_bars._Lines.__call__

    def show_and_watch(self, *report):
        show(self, *report)
        if watch is not None:
            watch(*report)

    return mock.patch.object(progress_bars._Lines, "__call__", show_and_watch)


def once_in(stage, action):
    """A watcher that acts when the first task of a stage has finished."""
    pending = [action]

    def watch(name, done, total):
        if name == stage and done and pending:
            pending.pop()()

    return watch


@contextlib.contextmanager
def threaded_cluster():
    """A scheduler and a worker in this process, which Dask's configuration names."""
    cluster = LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        memory_limit=None,
        processes=False,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, dask.config.set({"scheduler-address": cluster.scheduler_address}):
        yield cluster


def environment(**variables):
    paths = filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])
    fixed = {"PYTHONPATH": os.pathsep.join(paths), "AWS_EC2_METADATA_DISABLED": "true"}
    return os.environ | fixed | variables


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)


class SeparateCluster(contextlib.ExitStack):
    """`dask scheduler` and `dask worker` on loopback, each in a working folder of its own."""

    def __init__(self, folder, scheme="tcp", prepare=lambda folder: None, **variables):
        super().__init__()
        self._folder, self._prepare, self._variables = folder, prepare, variables
        self._file = folder / "scheduler.json"
        self._count = 0
        self.workers = []
        self.scheduler = self._start("scheduler", "--host", f"{scheme}://127.0.0.1", "--port", "0")

    def _start(self, *words):
        self._count += 1
        home = self._folder / f"{words[0]}-{self._count}"
        home.mkdir()
        self._prepare(home)
        quiet = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with open(home / "log", "w") as log:
            process = subprocess.Popen(
                [sys.executable, "-m", "dask", *words, *quiet, "--scheduler-file", self._file],
                cwd=home,
                env=environment(**self._variables),
                stdout=log,
                stderr=log,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def add_worker(self):
        words = ["--no-nanny", "--nthreads", "1", "--memory-limit", "1GB", "--host", "127.0.0.1"]
        self.workers.append(self._start("worker", *words, "--local-directory", "."))

    def kill_workers(self):
        while self.workers:
            self.workers[-1].kill()
            self.workers.pop().wait()

    @property
    def address(self):
        wait_until(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        return json.loads(self._file.read_text())["address"]
