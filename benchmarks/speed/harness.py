"""Timers, clusters and jobs that the speed benchmarks share."""

import contextlib
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import NamedTuple

import dask.array as da
import zarr
from distributed import Client, LocalCluster
from sklearn.metrics import adjusted_rand_score

from gbdask._cli import main

from .inputs import Input


def timed(action):
    began = time.perf_counter()
    value = action()
    return time.perf_counter() - began, value


def medians(repeats, **actions):
    """The median seconds and the last value of each. They take turns, to share any drift."""
    rounds = [{name: timed(action) for name, action in actions.items()} for _ in range(repeats)]
    seconds = {name: statistics.median(r[name][0] for r in rounds) for name in actions}
    return seconds, {name: value for name, (_, value) in rounds[-1].items()}


def ari(truth, labels):
    """On at most two million or so rows, evenly spaced."""
    truth, labels = (values[:: len(truth) // 2**21 + 1] for values in (truth, labels))
    return float(adjusted_rand_score(truth[truth >= 0], labels[truth >= 0]))


def report(what, value, target=""):
    shown = f"{value:.4g}" if isinstance(value, float) else value
    print(f"| {what} | {shown} | {target} |", flush=True)


def own_peak_megabytes(pid="self"):
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    status = dict(line.split(":", 1) for line in lines)
    return round(int(status["VmHWM"].split()[0]) * 1024 / 1e6)


def forget_peak():
    Path("/proc/self/clear_refs").write_text("5")


class Finished(NamedTuple):
    out: str
    err: str
    peak_megabytes: int

    @property
    def json(self):
        return json.loads(self.out)


def python(*words, **variables):
    """A process as a user would start it: with every core, and with its bytecode cached."""
    ignored = "OMP_NUM_THREADS", "OPENBLAS_", "PYTHONDONTWRITEBYTECODE"
    env = {name: value for name, value in os.environ.items() if not name.startswith(ignored)}
    env.setdefault("PYTHONPYCACHEPREFIX", str(Path(tempfile.gettempdir(), "gbdask-bytecode")))
    command, peak = [sys.executable, *map(str, words)], 0
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        process = subprocess.Popen(command, stdout=out, stderr=err, env=env | variables)
        while process.returncode is None:  # its own account would start at this process's peak
            with contextlib.suppress(OSError, KeyError, subprocess.TimeoutExpired):
                peak = own_peak_megabytes(process.pid)
                process.wait(0.05)
            process.poll()
        out.seek(0), err.seek(0)
        done = Finished(out.read(), err.read(), peak)
    if process.returncode:
        raise RuntimeError(done.err)
    return done


class Bench(contextlib.AbstractContextManager):
    """A warm local cluster of single-thread workers, and a folder of inputs."""

    def __init__(self, folder, workers=2, memory="1GB"):
        self.folder = Path(folder)
        self.output, self.scratch = self.folder / "result.zarr", self.folder / "scratch"
        self.cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        )
        self.client = Client(self.cluster)
        self.pids = self.client.run(os.getpid)
        self.job(Input("outliers", 1_000_000, 16))

    def __exit__(self, *error):
        self.client.close()
        self.cluster.close()
        shutil.rmtree(self.output, ignore_errors=True)

    def scan(self, data):
        return da.from_zarr(data.on_disk(self.folder)).sum().compute(scheduler=self.client)

    def ari(self, data):
        """Of the last job."""
        return ari(data.labels(), zarr.open_group(self.output)["labels"][:])

    def job(self, data, *options):
        """`gbdask run`, from Zarr to a published result. Returns its summary."""
        shutil.rmtree(self.output, ignore_errors=True)
        path = data if isinstance(data, Path) else data.on_disk(self.folder)
        return self._command("run", path, self.output, *options)

    def command(self, data, *options):
        """The same as a process of its own, with its imports."""
        shutil.rmtree(self.output, ignore_errors=True)
        words = "run", data.on_disk(self.folder), self.output, *options
        return python("-m", "gbdask", *self._joining(words))

    def _joining(self, words):
        words += "--scratch", self.scratch, "--json", "--scheduler", self.cluster.scheduler_address
        return list(map(str, words))

    def recut(self, *options):
        """Replace the last job's result by a re-cut of it."""
        self._command("recut", self.output, other := self.folder / "recut.zarr", *options)
        shutil.rmtree(self.output)
        other.rename(self.output)

    def busy_seconds(self):
        """That the workers have spent in tasks so far."""

        def total(dask_scheduler):
            prefixes = dask_scheduler.task_prefixes.values()
            return sum(prefix.all_durations.get("compute", 0.0) for prefix in prefixes)

        return self.client.run_on_scheduler(total)

    def _command(self, *words):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main(self._joining(words))
        if code:
            raise RuntimeError(err.getvalue())
        return json.loads(out.getvalue())

    @contextlib.contextmanager
    def watching_scratch(self):
        """Yields a list that gets the scratch folder's size twice a second."""
        sizes, stop = [0], threading.Event()

        def watch():
            while not stop.wait(0.5):
                with contextlib.suppress(OSError):
                    sizes.append(sum(p.stat().st_size for p in self.scratch.rglob("*")))

        thread = threading.Thread(target=watch)
        thread.start()
        try:
            yield sizes
        finally:
            stop.set()
            thread.join()

    def forget_peaks(self):
        self.client.run(forget_peak)
        forget_peak()

    def pauses(self):
        logs = self.client.get_events().values()
        return sum("'paused'" in str(event) for log in logs for event in log)

    def report_memory(self, client_target=""):
        limit = next(iter(self.cluster.workers.values())).memory_manager.memory_limit
        peaks = sorted(self.client.run(own_peak_megabytes).values())
        report("peak MB of each worker", peaks, f"under {0.8 * limit / 1e6:.0f}, where Dask pauses")
        report("pauses", self.pauses(), "0")
        report("workers restarted", self.client.run(os.getpid) != self.pids, "False")
        report("peak MB of the client and scheduler", own_peak_megabytes(), client_target)


def stages(summary):
    return summary["record"]["stages"]


def passes(summary):
    return float(sum(stage["passes"] for stage in stages(summary).values()))


def report_stages(summary):
    spent = (
        f"{name} {s['seconds']:.2f} s ({s['passes']:.2g})" for name, s in stages(summary).items()
    )
    report("stages (passes)", ", ".join(spent))
