"""What latency costs a job whose input, scratch and output are all in an object store.

python -m benchmarks.latency [--rows 5000000] [--repeats 3]
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import zarr

from gbdask._storage.folder import Folder

from .speed.harness import report
from .speed.inputs import Input
from .store import object_store

COLUMNS = 16
DELAY = 0.03


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    with object_store() as proxy, tempfile.TemporaryDirectory() as folder:
        bucket, X = (
            Folder("s3://bucket", proxy.direct),
            (data := Input("blobs", arguments.rows, COLUMNS)).rows(),
        )
        chunks = (data.chunk_rows, COLUMNS)
        zarr.create_array((bucket / "points.zarr").store(), data=X, chunks=chunks)
        entries = "".join(f'{name} = "{value}"\n' for name, value in proxy.options.items())
        (config := Path(folder, "job.toml")).write_text(f"[storage.s3]\n{entries}")

        def job(*more):
            words = ["run", "s3://bucket/points.zarr", "s3://bucket/out", "--config", config]
            words += ["--n-clusters", "20", "--workers", "2", "--memory-limit", "1GB", "--json"]
            command = [sys.executable, "-m", "gbdask", *words, *more]
            run = subprocess.run(command, capture_output=True, text=True)
            assert run.returncode == 0, run.stderr
            return json.loads(run.stdout)

        planned = job("--dry-run")["plan"]["object_store_requests"]
        seconds, last = {0.0: [], DELAY: []}, {}
        for delay in [0.0, DELAY] * arguments.repeats:
            proxy.delay, proxy.requests, began = delay, [], time.perf_counter()
            last[delay] = job()["record"]
            seconds[delay].append(time.perf_counter() - began)
            (bucket / "out").remove()
    calm, slow = map(statistics.median, seconds.values())
    report("subtrees", last[DELAY]["subtrees"], "30 or more")
    report("requests, made and planned", f"{len(proxy.requests):,} and {planned:,}")
    for name in last[DELAY]["stages"]:
        report(
            name,
            "{:.1f} s, {:.1f} s".format(*(r["stages"][name]["seconds"] for r in last.values())),
        )
    report("whole job, without and with 30 ms", f"{calm:.1f} s, {slow:.1f} s")
    report("ratio", f"{slow / calm:.2f}", "1.5 or less")


if __name__ == "__main__":
    main()
