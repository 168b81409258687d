"""Exact column sums, which cannot depend on the order or the chunking of the rows.

A partial sum is a short matrix of *terms* whose columns add up, exactly, to those of the rows.
Terms are combined by stacking them, and rounded once at the end.
"""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .jit import helper, inlined, kernel, uint
from .simd import AHEAD, add_row, move_rows, prefetch_row

_TILE = 128  # values added at a time; narrow rows are laid side by side to fill the vectors
_LEVELS = 128  # a level holds the rounding errors of the one before, at least 2**17 smaller


@kernel
def exact_terms(X: Array) -> Array:
    """The terms of the column sums of ``X``, shape (terms, columns)."""
    n, d = X.shape
    stacked = max(1, min(_TILE // d, n // 16))
    width = stacked * d
    values, n_tiles = X.reshape(n * d), n // stacked
    tiles = values[: n_tiles * width].reshape(n_tiles, width)
    levels, carry = np.empty((_LEVELS, width)), np.empty((1, width))
    for j in range(width):  # the rows that fill no tile
        levels[0, j] = values[tiles.size + j] if tiles.size + j < n * d else 0.0
    used = min(n, 1)
    for tile in range(n_tiles):
        level, inexact = 1, add_row(tiles, tile, levels, 0, carry)
        while inexact and level < _LEVELS:
            if level == used:
                used += 1
                for j in range(width):
                    levels[level, j] = 0.0
            level, inexact = level + 1, add_row(carry, 0, levels, level, carry)
    terms = np.empty((used * stacked, d))
    for k in range(used * stacked):
        for j in range(d):
            terms[k, j] = levels[k // stacked, k % stacked * d + j]
    return terms


@kernel
def add_by_group(
    X: Array, groups: Array, first: int, totals: Array, errors: Array, tallies: Array
) -> int:
    """Add the rows from ``first`` on to ``totals[group]``, and its errors to ``errors[:, group]``.

    ``tallies[group]`` has its rows, and its levels of errors in use. Returns the first row that was
    not added because its group might need another level.
    """
    carry, levels = np.empty((1, X.shape[1])), errors.reshape(-1, X.shape[1])
    for i in range(first, len(X)):
        prefetch_row(totals, groups[uint(min(i + AHEAD, len(X) - 1))])
        group = uint(groups[uint(i)])
        if tallies[group, 1] == len(errors):
            return i
        depth, inexact = 0, add_row(X, i, totals, group, carry)
        while inexact:
            inexact = add_row(carry, 0, levels, depth * len(totals) + np.int64(group), carry)
            depth += 1
        tallies[group, 0] += 1
        tallies[group, 1] = max(tallies[group, 1], depth)
    return len(X)


@helper
def subtract_terms(whole: Array, part: Array) -> Array:
    both = np.empty((len(whole) + len(part), whole.shape[1]))
    move_rows(whole, 0, both, 0, len(whole))
    for k in range(len(part)):
        for j in range(part.shape[1]):
            both[len(whole) + k, j] = -part[k, j]
    return exact_terms(both)


@inlined
def _round(parts: Array, count: int) -> float:
    """Round non-overlapping parts of rising size to the nearest float, ties to even."""
    total, error = 0.0, 0.0
    while count > 0 and error == 0.0:
        count -= 1
        larger = total
        total = larger + parts[count]
        error = parts[count] - (total - larger)
    if count > 0 and error != 0.0 and (error < 0.0) == (parts[count - 1] < 0.0):
        beyond = total + 2.0 * error  # what looked like a tie is tipped by the smaller parts
        if beyond - total == 2.0 * error:
            return beyond
    return total


@kernel
def mean_of_terms(terms: Array, count: int) -> Array:
    """The correctly rounded column sums, divided by ``count``, shape (1, columns)."""
    mean = np.empty((1, terms.shape[1]))
    parts = np.empty(len(terms) + 1)
    for j in range(terms.shape[1]):
        used = 0
        for k in range(len(terms)):
            value, kept = terms[k, j], 0
            for p in range(used):
                total = value + parts[p]
                added = total - value
                error = (value - (total - added)) + (parts[p] - added)
                parts[kept] = error
                kept += error != 0.0
                value = total
            parts[kept] = value
            used = kept + (value != 0.0)
        mean[0, j] = _round(parts, used) / count
    return mean


@helper
def mean_in_order(X: Array) -> Array:
    """The mean of the rows, added one after another, shape (1, columns)."""
    mean = np.zeros((1, X.shape[1]))
    total = mean[0]
    for i in range(len(X)):
        for j in range(X.shape[1]):
            total[j] += X[i, j]
    for j in range(X.shape[1]):
        total[j] /= len(X)
    return mean


def add_terms(*parts: Array) -> Array:
    """Combine partial sums into one that is no longer than it need be."""
    terms = exact_terms(np.concatenate(parts))
    return terms[terms.any(axis=1)]


def repeated_terms(row: Array, count: int) -> Array:
    """The terms of ``count`` copies of ``row``."""
    powers = [2.0**k for k in range(count.bit_length()) if count >> k & 1]
    return np.multiply.outer(powers, row)
