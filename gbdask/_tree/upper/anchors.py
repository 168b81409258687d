"""Proving the farthest pair of a node that is one cloud, with or without a far tail.

One row of the pair lies half its length from the centre, or more, and in one cloud few rows do.
The summary's outermost rows serve as *anchors*, and a pass measures the others against them.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._kernels.rows import at_least, distances_to, distinct, frozen, nearest_of

_MOST_ANCHORS = 256
_ANCHORS_PER_ROW = 16  # products that a pass may spend on an average row
_REST_SHARE = 0.52  # of the length: if other rows lie farther out, the node is no single cloud
_SLAB = 1024


class Anchors(NamedTuple):
    origin: Array
    rows: Array  # float64
    rest: float  # how far from the origin the other rows are expected to lie

    def score(self, X: Array, rows: Array, radii: Array) -> tuple[Array, float]:
        """Bounds on the longest pairs of ``rows``, and how far out the other rows really lie."""
        anchors, radii = self.rows - self.origin, radii[rows]
        squares, norms = radii**2, (anchors**2).sum(axis=1)
        for start in range(0, len(rows), _SLAB):
            products = (
                -2.0 * anchors @ (X.take(rows[start : start + _SLAB], axis=0) - self.origin).T
            )
            products += norms[:, None]
            squares[start : start + _SLAB] += products.max(axis=0)
        squares += (X.shape[1] + 16) * 2.0**-50 * (radii**2 + norms.max())
        beyond = np.flatnonzero(radii >= self.rest)
        new = nearest_of(frozen(X.take(rows[beyond], axis=0)), self.rows)[1] > 0.0
        rest = float(radii[beyond[new]].max(initial=self.rest))
        scores = np.maximum(np.sqrt(squares), radii + self.rest)
        scores[beyond[~new]] = np.inf  # an anchor's partner may be a row that was not expected
        return scores, rest


def choose_anchors(X: Array, origin: Array, length: float, share: float) -> Anchors | None:
    """None if the rows are no single cloud. ``share`` of them will have to be scored."""
    radii = distances_to(X, origin)
    count = min(_MOST_ANCHORS, int(_ANCHORS_PER_ROW / max(share, 1e-9)))
    rest = 0.4 * length
    if len(X) > 16 * count:  # leaves room for repeats
        rest = max(rest, float(np.partition(radii, -16 * count)[-16 * count]))
    outer = at_least(radii, rest)
    outer = distinct(X, outer[np.argsort(-radii[outer], kind="stable")])
    if len(outer) > count:
        rest = float(radii[outer[count]])
    if rest > _REST_SHARE * length:
        return None
    return Anchors(origin, X[outer[:count]].astype(np.float64), rest)
