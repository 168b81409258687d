"""The benchmark inputs: float32, seeded, made block by block."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zarr

CHUNK_BYTES = 32_000_000


class Input(NamedTuple):
    kind: str  # blobs, heavy, topics, sorted, duplicates, one-row, outliers or rare ...
    n: int
    d: int
    groups: int = 20

    @property
    def chunk_rows(self):
        return min(self.n, CHUNK_BYTES // (4 * self.d))

    def _rng(self, start, size):
        """The generator for the rows from ``start`` on, and their groups, which it draws first."""
        rng = np.random.default_rng([1, start])
        if self.kind == "sorted":
            return rng, np.arange(start, start + size) * self.groups // self.n
        y = rng.integers(self.groups, size=size)
        if self.kind.startswith("rare"):  # the last 0.01% of the rows are one more group
            y[max(0, self.n - self.n // 10_000 - start) :] = self.groups
        return rng, y

    def block(self, start, stop):
        """Rows ``start`` to ``stop``, and their true labels (-1: none)."""
        kind, (_, n, d, groups) = self.kind.removeprefix("rare "), self
        rng, y = self._rng(start, size := stop - start)
        if kind == "heavy":
            return rng.standard_cauchy((size, d)).astype(np.float32), np.full(size, -1)
        if kind == "duplicates":  # a tenth as many distinct rows, each ten times, far apart
            X, y = self._replace(kind="blobs").block(0, n // 10)
            rows = np.arange(start, stop) * 7919 % len(X)
            return X[rows], y[rows]
        centers = np.random.default_rng(0).uniform(-10, 10, (groups + 1, d)).astype(np.float32)
        X = rng.standard_normal((size, d), dtype=np.float32)
        if kind == "topics":
            X *= 8 if d >= 768 else 6 if d >= 128 else 2
        X += centers[y]
        if kind == "topics":
            X /= np.linalg.norm(X, axis=1, keepdims=True)
        if kind == "one-row":  # nine rows in ten are the same row
            same = rng.random(size) < 0.9
            X[same], y[same] = centers[0], 0
        if kind == "outliers":
            far = np.flatnonzero(rng.random(size) < 0.001)
            X[far], y[far] = rng.uniform(-100, 100, (len(far), d)), -1
        return X, y

    def _spans(self):
        step = self.chunk_rows
        return [(start, min(self.n, start + step)) for start in range(0, self.n, step)]

    def rows(self):
        return np.concatenate([self.block(*span)[0] for span in self._spans()])

    def labels(self):
        if self.kind.endswith(("blobs", "topics")):
            return np.concatenate([self._rng(a, b - a)[1] for a, b in self._spans()])
        return np.concatenate([self.block(*span)[1] for span in self._spans()])

    def on_disk(self, folder):
        """The path of a Zarr array with default compression, which is written if need be."""
        path = Path(folder, "{}-{}x{}-{}.zarr".format(*self))
        if not path.exists():
            draft, chunks = path.with_suffix(".partial"), (self.chunk_rows, self.d)
            array = zarr.create_array(
                draft, shape=(self.n, self.d), chunks=chunks, dtype="f4", overwrite=True
            )

            def write(span):
                array[slice(*span)] = self.block(*span)[0]

            with ThreadPoolExecutor(2) as pool:
                list(pool.map(write, self._spans()))
            draft.rename(path)
        return str(path)
