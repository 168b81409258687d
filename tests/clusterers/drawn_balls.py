"""Balls drawn directly, without a tree, for the tests of GBDPC and GBSC."""

import numpy as np

from gbdask._base.types import Balls


def make_balls(centers, radii, sizes=10):
    centers = np.asarray(centers, dtype=float)
    n = len(centers)
    radii, sizes = np.full(n, radii, dtype=float), np.full(n, sizes)
    return Balls(np.arange(n), sizes, centers, 0.75 * radii, radii, np.zeros(n, bool))


def scaled(balls, factor):
    return make_balls(balls.centers * factor, balls.max_radii * factor, balls.sizes)


def blobs(n, count, spacing=30.0, columns=2):
    """Gaussian groups along a line, with smaller balls in their middles, and each ball's group."""
    rng = np.random.default_rng(0)
    truth = np.arange(n) % count
    centers = rng.normal(size=(n, columns))
    radii = 0.2 + 0.05 * np.linalg.norm(centers, axis=1)
    centers[:, 0] += spacing * truth
    return make_balls(centers, radii), truth


def same_partition(first, second):
    return len(set(zip(first, second, strict=True))) == len(set(first)) == len(set(second))


def assert_sound(clustering, n, n_clusters):
    labels, (counts, scores) = clustering.labels, clustering.evidence
    if n_clusters == "auto":
        n_clusters = counts[scores.argmax()]
    assert labels.shape == (n,)
    assert labels.dtype == np.int32
    assert np.unique(labels).tolist() == list(range(n_clusters))
    assert n_clusters in counts
    assert scores.shape == counts.shape
    assert np.isfinite(scores).all()


_POINTS = np.random.default_rng(0).normal(size=(40, 3))
AWKWARD = {
    "one": make_balls([[1.0]], 0.0),
    "two": make_balls([[0.0], [1.0]], 1.0),
    "no radii": make_balls(_POINTS, 0.0),
    "one centre": make_balls(np.ones((40, 2)), np.arange(40)),
    "one point": make_balls(np.zeros((40, 2)), 0.0),
    "two centres": make_balls(_POINTS[:, :1] > 0, 0.1),
    "one holds all": make_balls(_POINTS, [1e6] + [0.1] * 39),
    "tiny": make_balls(_POINTS * 1e-300, 1e-301),
    "huge": make_balls(_POINTS * 1e300, 1e299),
    "offset": make_balls(_POINTS + 1e15, 0.5),
    "heavy tails": make_balls(_POINTS**-9, np.abs(_POINTS[:, 0]) ** -9),
    "doubling": make_balls(2.0 ** np.arange(40)[:, None], 0.1),
}
