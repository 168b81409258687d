"""Labelled data. The label -1 marks noise, which is left out of scores."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn import datasets

DATA = Path(os.environ.get("GBDASK_DATA", Path(__file__).resolve().parents[3] / "shared" / "data"))
Labelled = tuple[np.ndarray, np.ndarray]
Sets = Iterator[tuple[str, Labelled]]


def stored(folder: Path) -> Sets:
    """Read the ``.npz`` files in a folder that hold ``X`` and ``y``."""
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as file:
            if "y" in file:
                yield path.stem, (file["X"], file["y"].astype(np.int64))


def real(data: Path) -> Sets:
    return ((name, (X.astype(np.float32), y)) for name, (X, y) in stored(data / "real"))


def pieces(data: Path) -> Sets:
    """Of each real set: 1,500 rows, and up to 12,000 rows of a third of its classes."""
    rng = np.random.default_rng(0)
    for name, (X, y) in real(data):
        rows = rng.permutation(len(X))[:1500]
        yield f"{name}, few rows", (X[rows], y[rows])
        if len(classes := np.flatnonzero(np.bincount(y[y >= 0]) >= 50)) > 3:
            classes = rng.choice(classes, max(2, len(classes) // 3), replace=False)
            rows = rng.permutation(np.flatnonzero(np.isin(y, classes)))[:12_000]
            yield f"{name}, few classes", (X[rows], y[rows])


def tables(data: Path) -> Sets:
    """The paper's UCI sets, unscaled, and scikit-learn's digits. Pendigits is in the suite."""
    yield from (both for both in stored(data / "paper") if both[0] != "pendigits")
    yield "digits", datasets.load_digits(return_X_y=True)


def stack(parts: list[np.ndarray], noise: np.ndarray | None = None) -> Labelled:
    """Make each part a cluster, and shuffle the rows."""
    y = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    X = np.vstack(parts)
    if noise is not None:
        X, y = np.vstack([X, noise]), np.append(y, np.full(len(noise), -1))
    order = np.random.default_rng(0).permutation(len(y))
    return X[order], y[order]


def blobs(n_rows: int, n_columns: int) -> Labelled:
    """Twenty Gaussians with centres uniform in [-10, 10] in every column."""
    rng = np.random.default_rng(0)
    centers = rng.uniform(-10, 10, (20, n_columns)).astype(np.float32)
    y = rng.integers(20, size=n_rows)
    X = rng.standard_normal((n_rows, n_columns), dtype=np.float32)
    X += centers[y]
    return X, y


def _mixture(rng: np.random.Generator, sizes: list[int], columns: int, room: float) -> list:
    """Stretched and turned Gaussians whose centres are at least ``room`` apart."""
    centers: list[np.ndarray] = []
    side = room
    while len(centers) < len(sizes):
        center, side = rng.uniform(0, side, columns), side * 1.001
        if all(np.linalg.norm(center - other) >= room for other in centers):
            centers.append(center)
    parts = []
    for size, center in zip(sizes, centers, strict=True):
        turn = np.linalg.qr(rng.normal(size=(columns, columns)))[0]
        parts.append(rng.normal(0, rng.uniform(0.5, 1.3, columns), (size, columns)) @ turn + center)
    return parts


def _arc(rng: np.random.Generator, size: int, radii: tuple, angles: tuple, width: float):
    """An arc, or a spiral if its two radii differ."""
    along = rng.uniform(size=size)
    radius, angle = np.interp(along, (0, 1), radii), np.interp(along, (0, 1), angles)
    curve = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return curve + rng.normal(0, width, (size, 2))


def _chain(rng: np.random.Generator, size: int, columns: int, width: float) -> np.ndarray:
    """A smooth random curve."""
    along = rng.uniform(0, 2, (size, 1))
    waves = np.sin(along * [1, 2, 3] + rng.uniform(0, 2 * np.pi, 3))
    curve = waves @ rng.normal(size=(3, columns)) + rng.normal(size=columns)
    return curve + rng.normal(0, width, (size, columns))


def _in_noise(rng: np.random.Generator, parts: list[np.ndarray], share: float) -> Labelled:
    X = np.vstack(parts)
    return stack(parts, rng.uniform(X.min(0), X.max(0), (int(share * len(X)), X.shape[1])))


def generated(seed: int = 2026) -> Sets:
    """Generated sets of the same kinds as the suite's."""
    rng = np.random.default_rng(seed)
    circle = (0, 2 * np.pi)
    yield "touching_3", stack(_mixture(rng, [1200] * 3, 2, 3.8))
    yield "touching_24", stack(_mixture(rng, [250] * 24, 2, 4.2))
    yield "touching_10_columns", stack(_mixture(rng, [700] * 6, 10, 5.0))
    yield "touching_50_columns", stack(_mixture(rng, [1000] * 12, 50, 7.0))
    yield "unequal_sizes", stack(_mixture(rng, [6000, 2000, 600, 200, 60], 3, 7.0))
    widths = [(0.2, 0), (0.6, 4), (1.5, 13), (4.0, 37)]
    yield "unequal_widths", stack([rng.normal((x, 0), w, (600, 2)) for w, x in widths])
    yield "cigars", stack([rng.normal((0, 2 * i), (5, 0.3), (800, 2)) for i in range(4)])
    yield "gaussians_in_noise", _in_noise(rng, _mixture(rng, [500] * 9, 2, 7.0), 0.3)
    rings = [_arc(rng, 700 * r, (r, r), circle, 0.11) for r in (1, 2, 3)]
    yield "rings", stack(rings)
    yield "rings_in_noise", _in_noise(rng, rings, 0.1)
    arms = [_arc(rng, 1500, (1, 5), (a, a + 7), 0.1) for a in np.arange(4) * np.pi / 2]
    yield "spirals", stack(arms)
    crescents = [
        _arc(rng, 5000, (1, 1), (i * np.pi, (i + 1) * np.pi), 0.09)
        + np.array([1.15 * i, 0.35 * (i % 2)])
        for i in range(5)
    ]
    yield "crescents", stack(crescents)
    yield "chains_3_columns", stack([_chain(rng, 800, 3, 0.05) for _ in range(5)])
    yield "chains_20_columns", stack([_chain(rng, 600, 20, 0.6) for _ in range(8)])
    tiles = [((0, 0), (6, 1)), ((0, 1.3), (1, 5)), ((1.3, 1.3), (4, 5)), ((4.3, 1.3), (6, 3))]
    yield "tiles", _in_noise(rng, [rng.uniform(*tile, (1200, 2)) for tile in tiles], 0.03)
    yield "integer_grid", stack([np.round(2 * p) for p in _mixture(rng, [2500] * 7, 3, 6.0)])
    skewed = [rng.lognormal(0, 0.6, (1000, 5)) + 6 * np.eye(5)[i] for i in range(4)]
    yield "skewed", stack(skewed)
    yield "small_gaussians", stack(_mixture(rng, [20, 30, 15, 25], 2, 6.0))
    yield "small_rings", stack([_arc(rng, 80 * r, (r, r), circle, 0.06) for r in (1, 2)])
    yield "small_spirals", stack([_arc(rng, 150, (1, 3), (a, a + 6), 0.04) for a in (0, np.pi)])


def in_noise(data: Path) -> Sets:
    """Uniform noise over generated clusters, and the suite's sets that have noise of their own."""
    rng = np.random.default_rng(7)
    for columns in (2, 3, 8, 32):
        for share in (0.02, 0.1, 0.3):
            parts = _mixture(rng, [1000] * 6, columns, 10.0)
            yield f"{columns} columns, {share:.0%} more rows", _in_noise(rng, parts, share)
    others = (*generated(), *stored(data / "suite"))
    yield from ((name, (X, y)) for name, (X, y) in others if (y < 0).any())


def large() -> Sets:
    rng = np.random.default_rng(1)
    X, y = blobs(10_000_000, 16)
    y[::1000] = -1
    for reach in (100, 10_000):
        X[::1000] = rng.uniform(-reach, reach, X[::1000].shape)
        yield f"10,000,000 blobs, 0.1% outliers within {reach:,}", (X, y)
    for size in (20, 1000):
        for columns in (2, 16):
            small = rng.normal(15 / np.sqrt(columns), 1, (size, columns))
            parts = [rng.normal(size=(1000 * size, columns)), small]
            yield f"{size:,} rows beside {1000 * size:,}", stack(parts)
