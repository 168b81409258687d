"""Cheng's split: 2-means, seeded from the rows' values, so that chunking plays no part."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .jit import helper, kernel
from .rows import find_sides, hash_row, stable_partition
from .simd import copy_row, squared_distance
from .sums import exact_terms, mean_of_terms

MAX_STEPS = 30
_TOLERANCE = 1e-4  # squared movement of the means, relative to their squared distance


@kernel
def draw_seed(X: Array, chosen: Array, seed: int, size: int) -> tuple[int, float]:
    """One k-means++ draw in a node of ``size`` rows: the winning row of ``X`` and its score.

    Each row runs an exponential race with a hash of its values, weighted by the squared distance
    to the row in ``chosen``, if there is one. Over chunks, the first highest score wins.
    """
    salt = (seed * 1_000_003 + size) * 2 + len(chosen)
    winner, top = 0, 0.0
    for i in range(len(X)):
        weight = squared_distance(X, i, chosen, 0) if len(chosen) else 1.0
        score = weight / -math.log(((hash_row(X, i, salt) >> 30) + 0.5) / 2.0**32)
        if score > top:
            winner, top = i, score
    return winner, top


@kernel
def side_terms(X: Array, pivots: Array) -> tuple[int, Array, Array]:
    """The count of rows that go right, and the exact sums of both sides."""
    right = np.empty(len(X), np.bool_)
    n_right = find_sides(X, pivots, right)
    rows = X.copy()
    stable_partition(rows, right, n_right, np.empty((len(X) // 2 + 1, X.shape[1]), X.dtype))
    n_left = len(X) - n_right
    return n_right, exact_terms(rows[:n_left]), exact_terms(rows[n_left:])


@kernel
def lloyd_step(
    pivots: Array, previous: Array, step: int, size: int, n_right: int, left: Array, right: Array
) -> tuple[Array, bool]:
    """The next pivots after the sums of ``side_terms``, and whether they are final."""
    if n_right == 0 or n_right == size:  # rounding merged the means
        return previous, True
    means = np.empty(pivots.shape)
    copy_row(mean_of_terms(left, size - n_right), 0, means, 0)
    copy_row(mean_of_terms(right, n_right), 0, means, 1)
    moved = squared_distance(means, 0, pivots, 0) + squared_distance(means, 1, pivots, 1)
    if step >= MAX_STEPS or moved <= _TOLERANCE * squared_distance(means, 0, means, 1):
        return pivots, True
    return means, False


@helper
def two_means(X: Array, seed: int) -> Array:
    """The two pivots, shape (2, columns), for rows that are not all equal."""
    pivots = np.empty((2, X.shape[1]))
    for k in range(2):
        row = draw_seed(X, pivots[:k], seed, len(X))[0]
        for j in range(X.shape[1]):
            pivots[k, j] = X[row, j]
    previous = pivots
    for step in range(1, MAX_STEPS + 1):
        n_right, left, right = side_terms(X, pivots)
        following, final = lloyd_step(pivots, previous, step, len(X), n_right, left, right)
        previous, pivots = pivots, following
        if final:
            break
    return pivots
