"""Other ways from a Zarr array to labels, given the true count, loading included."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import dask.array as da
import numpy as np
import zarr
from distributed import wait
from sklearn.cluster import KMeans, MiniBatchKMeans

from .harness import Bench, ari, medians, own_peak_megabytes, report, timed
from .jobs import BLOBS, TOPICS


def by_faiss(array, k):
    import faiss

    model, X = faiss.Kmeans(array.shape[1], k, seed=0), array[:]
    model.train(X)
    return model.assign(X)[1]


def by_kmeans(array, k):
    return KMeans(k, random_state=0).fit_predict(array[:])


def by_mini_batches(array, k):
    return MiniBatchKMeans(k, batch_size=4096, random_state=0).fit_predict(array[:])


def _measure(peer, data, path):
    seconds, labels = timed(lambda: peer(zarr.open_array(path), data.groups))
    peak = own_peak_megabytes()
    return f"{seconds:.3g} s, {peak:,} MB, ARI {ari(data.labels(), labels):.3f}"


def peers(folder, repeats):
    """Each runs once, in its own process. KMeans would take many minutes on 200 wide groups."""
    overlapping = BLOBS._replace(d=2), BLOBS._replace(d=4)
    runs = [(BLOBS, peer) for peer in (by_faiss, by_kmeans, by_mini_batches)]
    runs += [(data, peer) for data in TOPICS for peer in (by_faiss, by_mini_batches)]
    for data, peer in [*runs, *((data, by_kmeans) for data in overlapping)]:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            figures = process.submit(_measure, peer, data, data.on_disk(folder)).result()
        report("{} {:,} x {}, {} groups, ".format(*data) + peer.__name__, figures)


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
