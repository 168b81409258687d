"""Seeded inputs that are awkward in different ways."""

import numpy as np
import zarr


def blobs(n, d=16, k=20, seed=0):
    rng = np.random.default_rng(seed)
    centers, y = rng.uniform(-10, 10, (k, d)), rng.integers(k, size=n)
    return (centers[y] + rng.standard_normal((n, d))).astype(np.float32), y


def _ring(rng, n, d):
    X = rng.standard_normal((n, max(d, 2)))
    return X / np.linalg.norm(X, axis=1, keepdims=True)


KINDS = {
    "gaussian": lambda rng, n, d: rng.standard_normal((n, d)),
    "float32 blobs": lambda rng, n, d: blobs(n, d, 5, rng.integers(1000))[0],
    "binary": lambda rng, n, d: rng.integers(2, size=(n, d), dtype=np.uint8),
    "integer grid": lambda rng, n, d: rng.integers(-3, 4, size=(n, d)),
    "decimals": lambda rng, n, d: rng.integers(8, size=(n, d)) / 10,
    "duplicates": lambda rng, n, d: rng.standard_normal((n // 10 + 1, d))[
        rng.integers(n // 10 + 1, size=n)
    ],
    "mostly one row": lambda rng, n, d: np.where(
        rng.random((n, 1)) < 0.9, 0.1, rng.standard_normal((n, d))
    ),
    "constant columns": lambda rng, n, d: np.c_[np.full(n, 0.1), rng.random((n, d)), np.zeros(n)],
    "heavy tails": lambda rng, n, d: rng.standard_cauchy((n, d)).astype(np.float32),
    "large offset": lambda rng, n, d: 1e9 + rng.standard_normal((n, d)),
    "huge constant column": lambda rng, n, d: np.c_[np.full(n, -3.4e38), rng.random((n, d))].astype(
        np.float32
    ),
    "sphere": _ring,
}


def awkward(kind, n, d, seed=0):
    return KINDS[kind](np.random.default_rng(seed), n, d)


def save(path, X, chunks):
    zarr.create_array(path, data=X, chunks=chunks)
    return path


def assert_same_balls(first, second):
    """The whole tree, bit for bit, and every per-row array."""
    for part in ("tree", "balls"):
        for name, value in getattr(first._fitted.model, part)._asdict().items():
            other = getattr(getattr(second._fitted.model, part), name)
            np.testing.assert_array_equal(value, other, err_msg=f"{part}.{name}")
    assert (first.gamma_, first.delta_, first.split_) == (
        second.gamma_,
        second.delta_,
        second.split_,
    )
    np.testing.assert_array_equal(np.asarray(first.labels_), np.asarray(second.labels_))
    np.testing.assert_array_equal(
        np.asarray(first.outlier_scores_), np.asarray(second.outlier_scores_)
    )
