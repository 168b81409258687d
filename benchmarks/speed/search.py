"""The nearest-centre search on one core, against the matrix product that NumPy's BLAS forms.

That is the peak only if no OPENBLAS_CORETYPE holds it to older instructions.
"""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from gbdask import GBClustering
from gbdask._refinement.search import Index

from ..quality.sets import DATA
from .harness import report
from .inputs import Input

_ROWS, _POINTS, _SIDE = 20_000, 504, 1500


def _least_seconds(repeats, *actions):
    """They take turns."""
    spent = np.zeros((repeats, len(actions)))
    for turn, k in np.ndindex(spent.shape):
        began = time.thread_time()
        actions[k]()
        spent[turn, k] = time.thread_time() - began
    return spent.min(axis=0)


def _measure(name, X, repeats):
    codebook = GBClustering().fit(X)._fitted.model.codebook
    rows, square = np.ascontiguousarray(X[:: len(X) // _ROWS or 1]), np.ones((_SIDE, _SIDE), "f4")
    index, flat = Index.of(codebook), Index.exhaustive(codebook.centers[:_POINTS])
    with threadpool_limits(1):
        product, exhaustive, indexed = _least_seconds(
            3 * repeats, lambda: square @ square, lambda: flat(rows), lambda: index(rows)
        )
    peak = _SIDE**3 / product  # multiplications a second
    figures = (
        f"{indexed / len(rows) * 1e6:.2f} microseconds a row, "
        f"{rows.size * len(codebook.centers) / peak / indexed:.0f} times as fast as all products; "
        f"among {_POINTS} centres, {rows.size * _POINTS / exhaustive / peak:.0%} of the peak of "
        f"{2 * peak / 1e9:.0f} GFLOPS"
    )
    report(f"{name}, {X.shape[1]} columns, {len(codebook.centers):,} balls", figures)


def search(folder, repeats):
    _measure("blobs", Input("blobs", 300_000, 16).rows(), repeats)
    _measure("topics", Input("topics", 100_000, 384, 150).rows(), repeats)
    for name in ("activity_raw", "text_stackoverflow", "mnist_raw"):
        with np.load(DATA / "real" / f"{name}.npz") as file:
            _measure(name, file["X"].astype(np.float32), repeats)
