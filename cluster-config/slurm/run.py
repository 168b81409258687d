"""Run a gbdask command on Slurm workers. The data must be on a shared file system or on S3.

    pip install dask-jobqueue
    python cluster-config/slurm/run.py --jobs 10 run points.zarr result.zarr --update

The size of a job is in jobqueue.yaml. Dask's environment variables override it, as in
DASK_JOBQUEUE__SLURM__QUEUE=long.
"""

import argparse
import contextlib
import getpass
import os
import signal
import subprocess
import sys
from pathlib import Path

import dask
from dask_jobqueue import SLURMCluster

HERE = Path(__file__).resolve().parent
POLL_SECONDS = 10
FALSE_STARTS = 3  # for each job, before any worker has joined


def replace_ended_jobs(cluster: SLURMCluster, wanted: int) -> int:
    """Return their number. Dask notices a job's end only if it has one worker, which joined."""
    ours = {name: job.job_id for name, job in dict(cluster.workers).items() if job.job_id}
    listing = ["squeue", "--noheader", "--format=%i", f"--user={getpass.getuser()}"]
    queue = subprocess.run(listing, capture_output=True, text=True)
    if queue.returncode:  # the controller is busy
        return 0
    ended = [name for name, job_id in ours.items() if job_id not in queue.stdout.split()]
    for name in ended:
        cluster.sync(cluster.scale_down, [name])
    cluster.scale(jobs=wanted)
    return len(ended)


def supervise(cluster: SLURMCluster, client: subprocess.Popen, wanted: int) -> int:
    ended, joined = 0, False
    while True:
        with contextlib.suppress(subprocess.TimeoutExpired):
            return client.wait(POLL_SECONDS)
        joined = joined or bool(cluster.scheduler.workers)
        ended += replace_ended_jobs(cluster, wanted)
        if ended >= FALSE_STARTS * wanted and not joined:
            logs = dask.config.get("jobqueue.slurm.log-directory")
            print(f"{ended} jobs ended and no worker joined. See {logs}.", file=sys.stderr)
            client.terminate()
            return client.wait()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=2, help="Slurm jobs to keep running")
    parser.add_argument("command", nargs=argparse.REMAINDER, help="run, recut or predict ...")
    arguments = parser.parse_args()

    files = [HERE.parent / "dask.yaml", HERE / "jobqueue.yaml"]
    dask.config.update(dask.config.config, dask.config.collect(paths=files))
    os.environ.setdefault("DASK_CONFIG", str(files[0]))  # for the workers and the client
    with SLURMCluster() as cluster:
        cluster.scale(jobs=arguments.jobs)
        command = [*arguments.command, "--scheduler", cluster.scheduler_address]
        with subprocess.Popen([sys.executable, "-m", "gbdask", *command]) as client:
            signal.signal(signal.SIGTERM, lambda *_: client.terminate())
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the client by itself
            return supervise(cluster, client, arguments.jobs)


if __name__ == "__main__":
    sys.exit(main())
