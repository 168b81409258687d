"""Run a gbdask command on Slurm workers. The data must be on a shared file system or on S3.

    pip install dask-jobqueue
    python cluster-config/slurm/run.py --jobs 10 run points.zarr result.zarr --n-clusters 8

The size of a job is in jobqueue.yaml. Dask's environment variables override it, as in
DASK_JOBQUEUE__SLURM__QUEUE=long.
"""

import argparse
import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster

HERE = Path(__file__).resolve().parent


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2, help="Slurm jobs to keep running")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="run, recut or predict ...")
    arguments = parser.parse_args()

    files = [HERE.parent / "dask.yaml", HERE / "jobqueue.yaml"]
    dask.config.update(dask.config.config, dask.config.collect(paths=files))
    os.environ.setdefault("DASK_CONFIG", str(files[0]))  # for the workers and the client
    with SLURMCluster() as cluster:
        # Unlike scale(), this replaces jobs that end or are preempted.
        cluster.adapt(minimum_jobs=arguments.jobs, maximum_jobs=arguments.jobs)
        command = [*arguments.command, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "gbdask", *command]) as client:
            signal.signal(signal.SIGTERM, lambda *_: client.terminate())
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the client by itself
            return client.wait()


if __name__ == "__main__":
    sys.exit(main())
