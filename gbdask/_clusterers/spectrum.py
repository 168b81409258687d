"""The leading eigenvectors of a connected graph's normalised affinity matrix.

A small matrix goes to LAPACK. On a large neighbour graph the leading eigenvalues crowd within
millionths of 1, where Lanczos iteration stalls, and a factorisation for shift-and-invert fills in
beyond a few columns. So the graph is contracted along its strongest edges until it is small, and
the eigenvectors found there are refined level by level by Chebyshev-filtered subspace iteration,
whose work and memory are bounded in advance.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .._base.types import Array

_DENSE_NODES = 1000
_DENSE_FILL = 0.1  # a matrix that is fuller than this gains nothing from being sparse
_SPARE_VECTORS = 6  # beyond those wanted, which then converge sooner
_DEGREE = 20
_ROUNDS = 8
_SETTLED = 1e-3  # the relative change of the Laplacian's eigenvalues at which refining ends
_COLUMNS = 16  # vectors filtered at once


def leading_eigenpairs(
    matrix: sparse.csr_array, roots: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Give the ``count`` largest eigenvalues, descending, and their eigenvectors as columns.

    ``matrix`` is ``W / outer(roots, roots)`` for affinities ``W`` whose row sums are ``roots**2``.
    The roots are positive, and matter only up to a common factor.
    """
    n = matrix.shape[0]
    if n <= max(_DENSE_NODES, 4 * count) or matrix.nnz > _DENSE_FILL * n * n:
        return _dense_eigenpairs(matrix.toarray(), count)
    values, vectors = _sparse_eigenpairs(matrix, roots, count + _SPARE_VECTORS, rng)
    return values[:count], vectors[:, :count]


def _dense_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    n = len(matrix)
    try:
        values, vectors = linalg.eigh(matrix, subset_by_index=(max(n - count, 0), n - 1))
    except linalg.LinAlgError:
        values = vectors = np.empty(0)
    if len(values) < min(count, n):  # the subset driver can fail amid equal eigenvalues
        values, vectors = linalg.eigh(matrix, driver="evd")
    return values[::-1][:count], vectors[:, ::-1][:, :count].copy()


def _sparse_eigenpairs(
    matrix: sparse.csr_array, roots: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    if matrix.shape[0] <= max(_DENSE_NODES, 4 * count):
        return _dense_eigenpairs(matrix.toarray(), count)
    expand, coarse_roots = _contraction(matrix, roots, count)
    coarse = sparse.csr_array(expand.T @ matrix @ expand)
    vectors = expand @ _sparse_eigenpairs(coarse, coarse_roots, count, rng)[1]
    if vectors.shape[1] < count:
        missing = count - vectors.shape[1]
        vectors = np.hstack([vectors, rng.standard_normal((len(vectors), missing))])
    values, vectors = _ritz_pairs(matrix, vectors)
    for _ in range(_ROUNDS):
        for start in range(0, count, _COLUMNS):
            block = vectors[:, start : start + _COLUMNS]
            block[:] = _filter(matrix, np.ascontiguousarray(block), values[-1])
        before = values
        values, vectors = _ritz_pairs(matrix, vectors)
        if np.all((np.abs(values - before) <= _SETTLED * (1 - values) + 1e-12)[:-_SPARE_VECTORS]):
            break
    return values, vectors


def _contraction(
    matrix: sparse.csr_array, roots: Array, count: int
) -> tuple[sparse.csr_array, Array]:
    """Join each node to its strongest neighbour, which about halves their number or better.

    The ``count`` nodes that a random walk leaves least often stay, as each may be an eigenvector.
    Returns orthonormal columns that span the leading eigenvector, and the groups' roots.
    """
    n = len(roots)
    rows = np.repeat(np.arange(n), np.diff(matrix.indptr))
    strengths = np.where(rows == matrix.indices, -1.0, matrix.data * roots[matrix.indices])
    is_best = strengths == np.maximum.reduceat(strengths, matrix.indptr[:-1])[rows]
    nodes, firsts = np.unique(rows[is_best], return_index=True)
    targets = matrix.indices[is_best][firsts]
    staying = np.argsort(-matrix.diagonal(), kind="stable")[:count]
    targets[staying] = staying
    links = sparse.csr_array((np.ones(n), (nodes, targets)), shape=(n, n))
    groups = connected_components(links, directed=False)[1]
    coarse_roots = np.sqrt(np.bincount(groups, roots**2))
    return sparse.csr_array((roots / coarse_roots[groups], (np.arange(n), groups))), coarse_roots


def _filter(matrix: sparse.csr_array, vectors: Array, cut: float) -> Array:
    """Apply a Chebyshev polynomial that is small on [-1, cut] and grows fast above it."""
    cut = max(cut, 0.0)
    middle, half = (cut - 1) / 2, (cut + 1) / 2
    # A growth of 1e8 at most, so that the lesser vectors are not lost in rounding.
    degree = int(min(_DEGREE, 19 / np.arccosh(max((1 - middle) / half, 1.001))))
    previous, current = vectors, (matrix @ vectors - middle * vectors) / half
    for _ in range(degree - 1):
        following = matrix @ current
        following -= middle * current
        following *= 2 / half
        following -= previous
        previous, current = current, following
    return current


def _ritz_pairs(matrix: sparse.csr_array, vectors: Array) -> tuple[Array, Array]:
    """Give the best approximations to eigenpairs within the span of the vectors."""
    basis = linalg.qr(vectors, mode="economic", check_finite=False)[0]
    projected = np.hstack(
        [
            basis.T @ (matrix @ basis[:, start : start + _COLUMNS])
            for start in range(0, basis.shape[1], _COLUMNS)
        ]
    )
    values, rotation = np.linalg.eigh(projected)
    return values[::-1], np.matmul(basis, rotation[:, ::-1].copy(), out=vectors)
