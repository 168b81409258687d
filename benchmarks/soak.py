"""Random schedules of faults. Each has to end with the calm run's result.

    python -m benchmarks.soak [--schedules 50] [--first-seed 0]

A job replaces an earlier result while workers are killed, late or unequal, its client is killed,
and the store fails requests. The earlier result has to be whole until the new one is. A seed fixes
the faults and the points at which they strike; what the workers are doing by then varies.
"""

import argparse
import asyncio
import contextlib
import logging
import multiprocessing
import random
import tempfile
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
import zarr
from distributed import LocalCluster, Worker

from gbdask import GbdaskError, open_result
from gbdask._base.settings import BallSettings, ClusterSettings
from gbdask._inputs import source
from gbdask._jobs.launcher import prepare_workers
from gbdask._jobs.options import ClusterOptions, JobOptions
from gbdask._jobs.run import RunRequest, run_job
from gbdask._pipeline import preparing, traffic
from gbdask._storage.folder import Folder
from gbdask._storage.secrets import StorageOptions

from .store import FAULTS, HOST, object_store

STAGES = ("survey", "upper tree", "shuffle", "subtrees", "anomalies", "refine")
STAGES += ("assign", "links", "cluster", "labels", "publish")
OUTPUTS = ("labels", "ball_ids", "outlier_scores", "probabilities")
SIZES = ((1, 10**9), (1, 6 * 10**8), (2, 3 * 10**9))  # a worker's threads and memory limit
_PATIENCE = 240  # seconds without progress


class Fault(NamedTuple):
    stage: str
    after: int  # finished tasks
    kind: str


class Schedule(NamedTuple):
    remote: bool
    regroups: bool
    workers: int  # at the start; with none, one comes late
    faults: list[Fault]

    @classmethod
    def draw(cls, dice):
        remote = dice.random() < 0.5
        kinds = ["kill a worker", "kill all workers", "add a worker", "kill the client"]
        kinds += FAULTS * remote
        stages = sorted(dice.sample(STAGES, 4), key=STAGES.index)
        faults = [Fault(stage, dice.randrange(3), dice.choice(kinds)) for stage in stages]
        return cls(remote, dice.random() < 0.5, dice.randrange(3), faults)


def points():
    """So many rows are equal that the upper tree takes passes, and some leaves are abnormal."""
    dice = np.random.default_rng(0)
    truth = dice.integers(4, size=140_000)
    X = 20 * np.eye(4, 3)[truth] + dice.normal(size=(len(truth), 3)) * (truth[:, None] > 0)
    X[::200] *= dice.uniform(2, 6, size=(700, 1))
    return X.astype(np.float32)


def _work(address, threads, limit):
    async def serve():
        quiet = {"dashboard_address": f"{HOST}:0", "silence_logs": logging.CRITICAL}
        async with Worker(address, nthreads=threads, memory_limit=limit, host=HOST, **quiet) as own:
            await own.finished()

    logging.disable()
    asyncio.run(serve())


def _run(pipe, root, n_clusters, regroups, options):
    """A client, which stands still after each report of progress until it is answered."""

    def progress(*report):
        pipe.send(report)
        pipe.recv()

    def tight_plan(*arguments, make_plan=preparing.make_plan, **named):
        plan = make_plan(*arguments, **named)
        return plan._replace(regroup_rows=plan.shuffle_rows)

    logging.disable()
    source.BLOCK_BYTES = 2**18
    if regroups:  # as for an input of a terabyte
        preparing.make_plan, traffic.Exchange.regroups = tight_plan, lambda *_, **__: True
    balls, options.progress = BallSettings(delta=0.5, anomaly="wide"), progress
    clusters = ClusterSettings(n_clusters=n_clusters)
    try:
        run_job(RunRequest(f"{root}/points.zarr", balls, clusters, subtree_rows=20_000), options)
        pipe.send("done")
    except GbdaskError as error:
        pipe.send(f"{type(error).__name__}: {error}")


class Soak(contextlib.ExitStack):
    """A scheduler, a store and a folder, with the input and the calm runs' results."""

    def __init__(self):
        super().__init__()
        self.struck, self.workers, self.dice = Counter(), [], random.Random(0)
        self.proxy = self.enter_context(object_store())
        self.processes = multiprocessing.get_context(prepare_workers())
        self.local = Folder(self.enter_context(tempfile.TemporaryDirectory()))
        self.bucket = Folder("s3://bucket/soak", self.proxy.direct)
        quiet = {"dashboard_address": f"{HOST}:0", "scheduler_kwargs": {"dashboard": False}}
        cluster = LocalCluster(n_workers=0, host=HOST, silence_logs=logging.CRITICAL, **quiet)
        self.address = self.enter_context(cluster).scheduler_address
        self.callback(self.kill_workers)
        for root in (self.local, self.bucket):
            zarr.create_array((root / "points.zarr").store(), data=points(), chunks=(20_000, 3))
        self.add_worker()
        for name, n_clusters in (("earlier", 2), ("calm", 4)):
            assert self.attempt(self.local, name, n_clusters, False, []) == "done"
        self.earlier, self.calm = self.read(self.local / "earlier"), self.read(self.local / "calm")
        assert self.earlier != self.calm

    def add_worker(self):
        size = self.dice.choice(SIZES)
        self.workers.append(self.processes.Process(target=_work, args=(self.address, *size)))
        self.workers[-1].start()

    def kill_workers(self, count=None):
        for worker in self.dice.sample(self.workers, count or len(self.workers)):
            worker.kill()
            worker.join()
            self.workers.remove(worker)

    def read(self, output):
        result = open_result(output.location, None if output.is_local else self.proxy.direct)
        arrays = (getattr(result, name).compute(scheduler="sync") for name in OUTPUTS)
        return [array.tobytes() for array in arrays]

    def strike(self, fault, client, root):
        self.struck.update([fault.stage, fault.kind])
        if fault.stage == "publish":  # which reports no progress, so the client is under way
            time.sleep(self.dice.random() * (0.05 if root.is_local else 1.0))
        else:
            assert self.read(root / "out") in (self.earlier, self.calm)
        if fault.kind == "kill the client":
            client.kill()
        elif fault.kind in FAULTS:
            self.proxy.faults = [self.dice.choice([fault.kind, None]) for _ in range(8)]
        else:
            if fault.kind != "add a worker":
                self.kill_workers(1 if fault.kind == "kill a worker" else None)
            self.add_worker()

    def attempt(self, root, name, n_clusters, regroups, faults):
        """Run the job once, taking from ``faults`` those that strike. Returns how it ended."""
        storage = StorageOptions({"s3": self.proxy.options})
        cluster = ClusterOptions(self.address)
        options = JobOptions(f"{root.location}/{name}", True, None, cluster, storage)
        pipe, theirs = self.processes.Pipe()
        client = self.processes.Process(
            target=_run, args=(theirs, root.location, n_clusters, regroups, options)
        )
        client.start()
        theirs.close()
        if not self.workers:
            time.sleep(self.dice.random())
            self.add_worker()
        try:
            while pipe.poll(_PATIENCE):
                if isinstance(report := pipe.recv(), str):
                    return report
                stage, done, total = report
                for fault in [f for f in faults if f.stage == stage]:  # links may precede assign
                    if done >= min(fault.after, total):
                        faults.remove(fault)
                        self.strike(fault, client, root)
                pipe.send(None)
                if faults and faults[0].stage == "publish" and (stage, done) == ("labels", total):
                    self.strike(faults.pop(0), client, root)
            raise AssertionError("the job hangs")
        except (EOFError, ConnectionError):
            client.join()
            assert client.exitcode == -9, "the client crashed"
            return "killed"
        finally:
            client.kill()
            client.join()

    def follow(self, seed):
        """Returns how each attempt ended."""
        self.dice = random.Random(seed)
        remote, regroups, workers, faults = Schedule.draw(self.dice)
        root, earlier = self.bucket if remote else self.local, self.local / "earlier"
        (output := root / "out").remove()
        output.map(lambda name: output.write(name, earlier.read(name)), earlier.files())
        self.kill_workers()
        for _ in range(workers):
            self.add_worker()
        may_fail, endings = any(fault.kind in FAULTS for fault in faults), []
        while "done" not in endings:
            endings.append(self.attempt(root, "out", 4, regroups, faults))
            self.proxy.faults = []
            assert len(endings) <= 5 and (may_fail or endings[-1] in ("done", "killed")), endings
            assert self.read(output) in (self.earlier, self.calm), endings
        assert self.read(output) == self.calm and not faults, (endings, faults)
        return endings


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--schedules", type=int, default=50)
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    with Soak() as soak:
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.schedules):
            print(seed, Schedule.draw(random.Random(seed)), flush=True)
            print("   ", soak.follow(seed), flush=True)
    print("Faults:", dict(soak.struck))
    print(f"{arguments.schedules} passed, 0 failed")


if __name__ == "__main__":
    main()
