"""Arrays in memory, against the other ways to make as many groups or clusters."""

import itertools

import faiss
import numpy as np
from sklearn.cluster import BisectingKMeans, KMeans
from sklearn.metrics import adjusted_mutual_info_score

from gbdask import GBClustering, GranularBalls

from ..quality.sets import DATA
from .harness import ari, medians, report
from .inputs import Input

PAPER = {"gamma": 1, "delta": 0.3, "split": "diameter"}


def _faiss(X, k):
    model = faiss.Kmeans(X.shape[1], k, niter=10, seed=0)
    model.train(X)
    return model.centroids, model.assign(X)[1]


def _bisecting(X, k):
    model = BisectingKMeans(k, random_state=0).fit(X)
    return model.cluster_centers_, model.labels_


def _balls(X):
    model = GranularBalls(**PAPER).fit(X)
    return model.centers_, model.labels_


def groups(folder, repeats):
    X = Input("blobs", 1_000_000, 16).rows()
    k = len(_balls(X)[0])
    seconds, found = medians(
        repeats,
        gbdask=lambda: _balls(X),
        faiss=lambda: _faiss(X, k),
        BisectingKMeans=lambda: _bisecting(X, k),
    )
    report("groups", k)
    for name, (centers, labels) in found.items():
        error = float(np.mean(((X - centers[labels]) ** 2).sum(axis=1)))
        report(name, f"{seconds[name]:.3g} s, mean squared error {error:.4g}")
    report("faiss / gbdask", seconds["faiss"] / seconds["gbdask"], "at least 6")
    report(
        "BisectingKMeans / gbdask", seconds["BisectingKMeans"] / seconds["gbdask"], "at least 25"
    )


def recut(folder, repeats):
    X = Input("blobs", 1_000_000, 16).rows()
    fresh = GranularBalls(**PAPER, anomaly="off")
    fitted = fresh.fit(X).recut()
    grid = list(itertools.product(np.geomspace(0.1, 100, 10), np.linspace(0.3, 1, 10)))
    seconds, _ = medians(
        repeats,
        fresh=lambda: fresh.fit(X),
        grid=lambda: [fitted.recut(gamma=g, delta=d).labels_.shape for g, d in grid],
    )
    report("fresh fit, s", seconds["fresh"])
    report("100 re-cuts with labels, in fresh fits", seconds["grid"] / seconds["fresh"], "under 3")


def _race(X, truth, repeats, **makers):
    """Ours first, and then the peer. Both are warmed on a few rows."""
    for make in makers.values():
        make().fit(X[:5000])
    actions = {name: lambda make=make: make().fit_predict(X) for name, make in makers.items()}
    seconds, found = medians(repeats, **actions)
    for name, labels in found.items():
        report(name, f"{seconds[name]:.3g} s, ARI {ari(truth, labels):.3f}")
    ours, theirs = seconds.values()
    report("peer / gbdask", theirs / ours, "at least 2")


def kmeans(folder, repeats):
    data = Input("blobs", 10_000_000, 16)
    makers = {"gbdask": lambda: GBClustering(20), "KMeans": lambda: KMeans(20, random_state=0)}
    _race(data.rows(), data.labels(), repeats, **makers)


def evoc(folder, repeats):
    from evoc import EVoC

    with np.load(DATA / "real" / "mnist_raw.npz") as file:
        _race(file["X"].astype(np.float32), file["y"], repeats, gbdask=GBClustering, EVoC=EVoC)


def samples(folder, repeats):
    """What balls from a sample cost in quality, on real sets. Each fit runs once."""
    sizes = {"cytof_multicenter": 100_000, "kdd99": 50_000, "activity_raw": 50_000}
    for name, size in (sizes | {"text_stackoverflow": 10_000}).items():
        with np.load(DATA / "real" / f"{name}.npz") as file:
            X, y = file["X"].astype(np.float32), file["y"]
        fits = (GBClustering(balls=GranularBalls(max_samples=m)) for m in (None, size))
        scores = [adjusted_mutual_info_score(y[y >= 0], f.fit_predict(X)[y >= 0]) for f in fits]
        report(f"{name}, {len(X):,} rows and {size:,}", "AMI {:.2f} and {:.2f}".format(*scores))
