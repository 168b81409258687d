"""The cache of compiled kernels, on a home folder that many machines share."""

import errno
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.array as da
import numba
import numpy as np
import pytest
from distributed import Client

from gbdask import GranularBalls
from gbdask._kernels import jit
from gbdask._pipeline import warmup
from gbdask._storage import lock
from gbdask._storage.folder import Folder

from ..command_line import environment


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (numba.config, "CPU_NAME", "generic"),
        (numba.config, "CPU_FEATURES", "+sse2"),
        (sys.implementation, "cache_tag", "cpython-399"),
    ],
    ids=["CPU", "features", "Python"],
)
def test_each_kind_of_worker_has_its_own_cache(owner, name, value, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    find = jit.cache_folder.__wrapped__
    ours = find()
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        theirs = find()
    assert theirs != ours == find()


@pytest.fixture
def without_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


def test_without_flock_only_the_first_compiles(without_flock, tmp_path, monkeypatch):
    compiled, together = [], threading.Barrier(3)

    def compile_slowly(X):
        compiled.append(X.dtype)
        threading.Event().wait(0.1)

    def start(_):
        together.wait()
        warmup._Warmup("float32", ["routes"])()

    monkeypatch.setattr(warmup, "cache_folder", lambda: tmp_path)
    monkeypatch.setitem(warmup._EXERCISES, "routes", compile_slowly)
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(start, range(3)))
    assert compiled == ["float32"] and not list(tmp_path.rglob("*.claim"))


def test_a_killed_compiler_s_claim_is_broken(without_flock, tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.1)
    monkeypatch.setattr(warmup, "cache_folder", lambda: tmp_path)
    Folder(tmp_path).write("work/lock/silent.claim", b'{"host": "elsewhere", "pid": 1}')
    warmup._Warmup("float32", ["routes"])()
    assert (tmp_path / "ready-float32-routes").exists() and not list(tmp_path.rglob("*.claim"))


def test_workers_are_asked_to_compile_the_split_that_the_probe_picks(monkeypatch):
    called = []
    monkeypatch.setattr(warmup._Warmup, "__call__", lambda self: called.append(self.parts))
    X = np.random.default_rng(0).normal(size=(51_000, 40)).astype("f4")
    quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with Client(processes=False, n_workers=1, **quiet):
        balls = GranularBalls(delta=1.0, subtree_rows=20_000).fit(da.from_array(X))
    assert balls.split_ == "means"
    assert sum("means" in parts for parts in called) >= 2  # here, and on the worker


@pytest.mark.slow
def test_kernels_compile_without_numba_s_private_parts(tmp_path):
    script = tmp_path / "later_numba.py"
    script.write_text(
        """
import sys
from unittest import mock

import numpy as np
from numba.core import cpu, registry

del cpu.CPUTargetOptions
from gbdask._kernels import jit
from gbdask._kernels.walks import raise_by_group

with mock.patch.dict(sys.modules, {"numba.core.registry": None}):
    jit.ready_compiler()
twice, largest = jit.helper(lambda x: 2 * x), np.zeros(2)
raise_by_group(np.arange(3.0), np.array([0, 1, 0]), largest)
print(twice(largest).tolist(), "_nrt" in raise_by_group.targetoptions)
"""
    )
    variables = environment() | {"NUMBA_CACHE_DIR": str(tmp_path)}
    run = subprocess.run([sys.executable, script], env=variables, capture_output=True, text=True)
    assert run.stdout == "[4.0, 2.0] False\n", run.stderr
