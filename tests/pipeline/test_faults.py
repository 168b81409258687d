"""Real workers, clients and schedulers are killed, and the labels stay the same."""

import itertools
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from distributed import get_client

from gbdask._inputs import source
from gbdask._jobs.launcher import prepare_workers

from ..command_line import (
    SeparateCluster,
    assert_same_rows,
    blobs,
    environment,
    gbdask,
    once_in,
    save,
    threaded_cluster,
    wait_until,
)
from .doomed_client import BLOCK_BYTES, run_doomed

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals"),
]

STAGES = (
    "survey",
    "upper tree",
    "shuffle",
    "subtrees",
    "anomalies",
    "refine",
    "assign",
    "links",
    "cluster",
    "labels",
)
SETTINGS = ["--n-clusters", "4", "--delta", "0.5", "--anomaly", "wide", "--subtree-rows", "50000"]
RUN = ["run", "points.zarr", "out", *SETTINGS, "--json"]


@pytest.fixture(scope="module")
def small_blocks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "BLOCK_BYTES", BLOCK_BYTES)
        yield


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, small_blocks):
    folder = tmp_path_factory.mktemp("undisturbed")
    X, truth = blobs([100_000, 100_000, 60_000, 40_000])
    X[truth == 2] = X[truth == 2][0]  # too many for a sampled leaf, so the upper tree takes passes
    save(folder / "points.zarr", X, 20_000)
    with threaded_cluster():
        summary = gbdask("run", folder / "points.zarr", folder / "out", *SETTINGS, "--json").json
    stages = summary["record"]["stages"]
    assert tuple(stages) == STAGES
    assert all(stages[name]["tasks"] > 1 for name in STAGES if name != "cluster"), stages
    return folder / "out"


@pytest.fixture(autouse=True)
def points(undisturbed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(undisturbed.parent / "points.zarr", "points.zarr")


@pytest.fixture(scope="module")
def separate(tmp_path_factory):
    with SeparateCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker()
        yield cluster


def assert_skipped(record, stage):
    """A run skipped all that the one before it finished, which was killed in ``stage``."""
    stages = record["stages"]
    for name in set(STAGES[: STAGES.index(stage)]) - {"cluster"}:
        assert stages[name]["tasks_resumed"] and not stages[name]["tasks"], name
    if stage not in ("survey", "upper tree", "refine", "links", "cluster"):  # whole passes only
        assert stages[stage]["tasks_resumed"]


def listening_hosts():
    pids = [os.getpid(), *get_client().run(os.getpid).values()]
    connections = [c for pid in pids for c in psutil.Process(pid).net_connections()]
    return {c.laddr.ip for c in connections if c.status == psutil.CONN_LISTEN}


def test_a_worker_is_killed_in_each_stage(undisturbed):
    killed, hosts = {}, set()

    def kill_the_busiest(stage, done, total):
        if stage in killed or not done:
            return
        client = get_client()
        wait_until(lambda: client.run(os.getpid, on_error="ignore"))
        hosts.update(() if killed else listening_hosts())
        busy, pids = client.processing(), client.run(os.getpid, on_error="ignore")
        killed[stage] = pids[max(pids, key=lambda worker: len(busy.get(worker, ())))]
        os.kill(killed[stage], signal.SIGKILL)
        wait_until(lambda: not psutil.pid_exists(killed[stage]))

    summary = gbdask(*RUN, "--workers", 2, watch=kill_the_busiest).json
    assert tuple(killed) == STAGES and len(set(killed.values())) == len(STAGES)
    assert summary["status"] == "written" and hosts == {"127.0.0.1"}
    assert_same_rows("out", undisturbed)


def exit_code_after(stage, name, words):
    """Signal a client that is forked, like a local worker, with its imports done."""
    context = multiprocessing.get_context(prepare_workers())
    client = context.Process(target=run_doomed, args=(stage, name, words))
    client.start()
    client.join()
    return client.exitcode


def test_the_client_is_killed_in_each_stage_and_the_command_resumes(separate, undisturbed):
    """The paths are relative, and a killed client's tasks live on in the shared cluster."""
    words = [*RUN, "--scheduler", separate.address]
    for before, stage in itertools.pairwise([None, *STAGES]):
        assert exit_code_after(stage, "SIGKILL", words) == -signal.SIGKILL, stage
        assert "unfinished" in gbdask("info", "out").err
        if before:
            assert_skipped(json.loads(Path("record").read_text()), before)
    assert_skipped(gbdask(*words).json["record"], "labels")
    assert_same_rows("out", undisturbed)
    assert not os.path.exists("out/.gbdask")


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_signals_leave_checkpoints_and_no_local_workers(separate, undisturbed):
    for stage, name, code in [("upper tree", "SIGKILL", -9), ("shuffle", "SIGINT", 130)]:
        command = [sys.executable, "-m", run_doomed.__module__, stage, name, *RUN, "--workers", "1"]
        run = subprocess.run(
            command, env=environment(), capture_output=True, text=True, timeout=300
        )
        assert run.returncode == code and "Traceback" not in run.stderr, run.stderr
        said = "command to resume" in run.stderr and run.stderr.endswith(f"Stopped by {name}.\n")
        assert name == "SIGKILL" or said
        children = list(map(int, Path("children").read_text().split()))
        assert children
        wait_until(lambda pids=children: all(map(is_gone, pids)), 20)
    words = [*RUN, "--scheduler", separate.address]
    assert exit_code_after("subtrees", "SIGTERM", words) == 143
    assert_skipped(gbdask(*words).json["record"], "subtrees")
    assert_same_rows("out", undisturbed)


def test_workers_join_late_and_scale_to_zero_and_back(separate, undisturbed):
    def replace_all():
        separate.kill_workers()
        wait_until(lambda: not get_client().nthreads())
        separate.add_worker()

    separate.kill_workers()
    separate.add_worker()
    run = gbdask(*RUN, "--scheduler", separate.address, watch=once_in("shuffle", replace_all))
    assert run.code == 0 and "Waiting for a Dask worker" in run.err
    assert_same_rows("out", undisturbed)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
@pytest.mark.parametrize("hidden", ["output", "scratch"])
def test_workers_that_see_another_folder_are_refused(separate, hidden):
    """This path means another folder to each process, like a disk that is not shared."""
    places = {"output": "out", "scratch": "scratch"}
    places[hidden] = f"/proc/self/cwd/{hidden}"
    save("points.zarr", blobs([100])[0])
    words = [places["output"], "--scratch", places["scratch"], "--scheduler", separate.address]
    run = gbdask("run", "points.zarr", *words)
    assert run.code == 6 and "cannot see" in run.err


def test_the_scheduler_is_killed_and_the_command_resumes(separate, undisturbed):
    """The last test to use this cluster."""
    words = [*RUN, "--scheduler", separate.address]
    run = gbdask(*words, watch=once_in("subtrees", separate.scheduler.kill))
    assert run.code == 6 and "scheduler went away" in run.err and "Traceback" not in run.err
    with threaded_cluster():
        assert_skipped(gbdask(*RUN).json["record"], "subtrees")
    assert_same_rows("out", undisturbed)
