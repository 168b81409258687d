"""Other ways from a Zarr array to labels, given the true count, loading included."""

from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
from distributed import wait

from .harness import Bench, ari, medians, python, report, timed
from .jobs import BLOBS, TOPICS


def run_peer(folder, data, name):
    """The finished process, and a way to score it that a timer does not see."""
    labels, script = Path(folder, f"{name}.npy"), Path(__file__).with_name("one_peer.py")
    done = python("-P", script, name, data.on_disk(folder), data.groups, labels)
    return done, lambda: ari(data.labels(), np.load(labels))


def peers(folder, repeats):
    """The slow ones, once each. KMeans would take many minutes on 200 wide groups."""
    runs = [(BLOBS._replace(d=d), "kmeans") for d in (16, 2, 4)]
    for data, name in [*runs, *((data, "mini_batches") for data in TOPICS)]:
        data.on_disk(folder)
        seconds, (done, score) = timed(partial(run_peer, folder, data, name))
        figures = f"{seconds:.3g} s, {done.peak_megabytes:,} MB, ARI {score():.3f}"
        report("{} {:,} x {}, {} groups, ".format(*data) + name, figures)


def dask_ml(folder, repeats):
    """Once, on a persisted input, and so on workers that have room for it."""
    from dask_ml.cluster import KMeans

    def peer():
        wait(X := da.from_zarr(path).persist())
        return np.asarray(KMeans(BLOBS.groups, random_state=0).fit(X).labels_)

    path = BLOBS.on_disk(folder)
    with Bench(folder, memory="4GB") as bench:
        job = medians(repeats, job=lambda: bench.job(BLOBS))[0]["job"]
        seconds, labels = timed(peer)
    report("job and dask-ml KMeans, s", f"{job:.3g}, {seconds:.3g}")
    report("its ARI", ari(BLOBS.labels(), labels))
    report("dask-ml / job", seconds / job, "at least 6")
