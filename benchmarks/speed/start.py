"""A small run as a whole process, with warm and with cold compiled kernels."""

import shutil
import tempfile
from pathlib import Path

from .harness import medians, python, report, timed
from .inputs import Input

IDLE = """
import dask.array, distributed, numba, numpy, scipy, sklearn, zarr
if __name__ == "__main__":
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster, distributed.Client(cluster):
        pass
"""


def start(folder, repeats):
    path = Input("blobs", 10_000, 16).on_disk(folder)
    with tempfile.TemporaryDirectory() as temporary:
        output = Path(temporary, "result.zarr")

        def run():
            shutil.rmtree(output, ignore_errors=True)
            words = "-m", "gbdask", "run", path, output, "--workers", 2
            return python(*words, NUMBA_CACHE_DIR=temporary)

        python("-m", "gbdask", "run", path, output, "--workers", 2)  # for the bytecode
        cold, first = timed(run)
        seconds, _ = medians(2 * repeats - 1, run=run, idle=lambda: python("-c", IDLE))
    report("run and idle cluster, s", f"{seconds['run']:.3g}, {seconds['idle']:.3g}")
    report("run / idle cluster", seconds["run"] / seconds["idle"], "at most 1.5")
    report("first run's extra s", cold - seconds["run"], "under 12")
    report("notices of compiling", first.err.count("Compiling"), "1")
