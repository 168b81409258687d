"""Making balls from an array, against the other ways to make as many groups."""

import itertools

import faiss
import numpy as np
from sklearn.cluster import BisectingKMeans

from gbdask import GranularBalls

from . import inputs
from .harness import medians, report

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
    X = inputs.in_memory("blobs", 1_000_000, 16)[0]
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
    X = inputs.in_memory("blobs", 1_000_000, 16)[0]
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
