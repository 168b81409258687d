"""The benchmark inputs: float32, seeded, made block by block."""

from pathlib import Path

import numpy as np
import zarr

CHUNK_BYTES = 32_000_000
N_BLOBS = 20
KINDS = ("blobs", "heavy", "embeddings", "sorted", "duplicates", "one-row", "outliers")


def block(kind, n, d, start, stop):
    """Rows ``start`` to ``stop`` of an input of ``n`` rows, and their true labels (-1: none)."""
    rng, size = np.random.default_rng([1, start]), stop - start
    if kind == "heavy":
        return rng.standard_cauchy((size, d)).astype(np.float32), np.full(size, -1)
    if kind == "duplicates":  # a tenth as many distinct rows, each ten times, far apart
        X, y = block("blobs", n, d, 0, n // 10)
        rows = np.arange(start, stop) * 7919 % len(X)
        return X[rows], y[rows]
    centers = np.random.default_rng(0).uniform(-10, 10, (N_BLOBS, d)).astype(np.float32)
    y = (
        np.arange(start, stop) * N_BLOBS // n
        if kind == "sorted"
        else rng.integers(N_BLOBS, size=size)
    )
    X = rng.standard_normal((size, d), dtype=np.float32)
    X *= 4 if kind == "embeddings" else 1
    X += centers[y]
    if kind == "embeddings":
        X /= np.linalg.norm(X, axis=1, keepdims=True)
    if kind == "one-row":  # nine rows in ten are the same row
        same = rng.random(size) < 0.9
        X[same], y[same] = centers[0], 0
    if kind == "outliers":
        far = np.flatnonzero(rng.random(size) < 0.001)
        X[far], y[far] = rng.uniform(-100, 100, (len(far), d)), -1
    return X, y


def chunk_rows(d):
    return CHUNK_BYTES // (4 * d)


def blocks(kind, n, d):
    for start in range(0, n, chunk_rows(d)):
        yield start, *block(kind, n, d, start, min(n, start + chunk_rows(d)))


def in_memory(kind, n, d):
    _, rows, labels = zip(*blocks(kind, n, d), strict=True)
    return np.concatenate(rows), np.concatenate(labels)


def true_labels(kind, n, d):
    return np.concatenate([y.astype(np.int8) for _, _, y in blocks(kind, n, d)])


def on_disk(folder, kind, n, d):
    """The path of a Zarr array with default compression, which is written if it is not there."""
    path = Path(folder, f"{kind}-{n}x{d}.zarr")
    if not path.exists():
        draft = path.with_suffix(".partial")
        shape, chunks = (n, d), (min(n, chunk_rows(d)), d)
        array = zarr.create_array(draft, shape=shape, chunks=chunks, dtype="f4", overwrite=True)
        for start, X, _ in blocks(kind, n, d):
            array[start : start + len(X)] = X
        draft.rename(path)
    return str(path)
