"""Is there a valley of density between two groups of balls?

As in ISO-SPLIT, the rows are projected on the line that best tells the groups apart, so the test
works at any width. The line is always drawn without the balls that are put on it: in wide data
it leans towards those that drew it, and would make a valley of its own.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, xlogy

from .._base.stats import weighted_quantile
from .._base.types import Array, Graph
from .matrices import link_matrix

SIGNIFICANT = 4.0  # a log likelihood ratio; chance gaps between slices give less
_BINS = 32  # between the two means; there are half as many beyond each
_FOLDS = 4
_GRADIENTS = 8


def _discriminant(offsets: Array, mass: Array, line: Array) -> Array:
    """Fisher's direction, from each ball's offset to its own group's mean.

    A few conjugate gradients find most of it, and stopping there shrinks it towards ``line``.
    """

    def scatter(direction: Array) -> Array:
        return np.asarray((mass * (offsets @ direction)) @ offsets / mass.sum())

    ridge = line @ scatter(line) / (line @ line) / _GRADIENTS
    direction, residual, step = np.zeros(len(line)), line, line
    for _ in range(_GRADIENTS if ridge > 0.0 else 0):
        image, size = scatter(step) / ridge + step, residual @ residual
        if size < np.finfo(np.float32).eps * (line @ line):
            break
        direction = direction + (rate := size / (step @ image)) * step
        residual = residual - rate * image
        step = residual + (residual @ residual) / size * step
    return direction if direction.any() else line


class Valleys:
    """``variances`` has the mean squared distance from each ball's rows to its mean."""

    def __init__(self, graph: Graph, means: Array, variances: Array, mass: Array) -> None:
        self.links, self._unit = link_matrix(graph), np.sqrt(graph.unit)
        self._means, self._variances, self._mass = means, variances / graph.unit, mass

    def _profile(self, one: Array, other: Array, core: float) -> Array:
        """The rows that lie before each edge of the bins."""
        balls, sides = np.append(one, other), np.repeat([0, 1], [len(one), len(other)])
        mass, points = self._mass[balls], (self._means[balls] - self._means[one[0]]) / self._unit
        links = self.links[balls][:, balls].tocoo()
        is_within = sides[links.row] == sides[links.col]
        some = np.flatnonzero(is_within)[:: int(is_within.sum()) // _BINS**2 + 1]
        steps, members = points[links.row[some]] - points[links.col[some]], np.eye(2)[:, sides]
        steps *= np.sqrt(links.data[some, None])
        steps /= np.linalg.norm(steps) or 1.0

        def ends(weights: Array) -> Array:
            return np.asarray((members * weights) @ points / (members @ weights)[:, None])

        folds = np.append(np.arange(len(one)), np.arange(len(other))) % _FOLDS
        places, shares = np.zeros(len(balls)), np.zeros(len(balls))
        for is_held in (folds == fold for fold in np.unique(folds)):
            weights = mass * (~is_held | (members.sum(axis=1) == 1)[sides])
            start, stop = means = ends(weights)
            if (line := stop - start) @ line > 0.0:
                direction = _discriminant(points - means[sides], weights, line)
                direction = direction / (direction @ line)
                along = points @ direction - start @ direction
                # A ball's rows spread along the line as much as the steps to its neighbours do.
                evenly = direction @ direction / len(line)
                share = max(np.sum((steps @ direction) ** 2), evenly)
                places[is_held], shares[is_held] = along[is_held], share
        if core < 1.0:
            start, stop = ends(mass)
            offsets, line = points - start, (stop - start) / (np.linalg.norm(stop - start) or 1.0)
            across = np.einsum("ij,ij->i", offsets, offsets) - (offsets @ line) ** 2
            # A curve bulges away from the line, and its middle must not be cut off.
            border = np.bincount(links.row, links.data * ~is_within, len(balls))
            groups = [(mass * side, core) for side in members] + [(border, core**2)]
            radius = max(weighted_quantile(across, w, share) for w, share in groups if w.any())
            mass = mass * (across <= radius + np.sum((stop - start) ** 2) / _BINS**2)
        spreads = np.sqrt(self._variances[balls] * shares).clip(1 / _BINS**2)
        edges = np.linspace(-0.5, 1.5, 2 * _BINS + 1)
        return np.asarray(mass @ ndtr((edges - places[:, None]) / spreads[:, None]))

    def significance(
        self, one: Array, other: Array, depth: float, core: float = 1.0, most_rows: float = math.inf
    ) -> float:
        """The log likelihood ratio for a stretch below ``depth`` times the peaks on both sides.

        The rows count as ``most_rows`` at the most, and only the share ``core`` of them that lie
        nearest to the line is used.
        """
        below, half = self._profile(one, other, core), _BINS // 2
        below *= min(1.0, most_rows / (self._mass[one].sum() + self._mass[other].sum()))
        starts, stops = np.triu_indices(_BINS + 1, 1)
        low, width = (below[half + stops] - below[half + starts]).clip(0), depth * (stops - starts)
        reach, ratios = 2 ** np.arange(half.bit_length())[:, None], []
        for middle in (half, 3 * half):
            high = (below[middle + reach] - below[middle - reach]).clip(0)
            ratio = xlogy(high, high / (2 * reach)) + xlogy(low, low / width)
            ratio -= xlogy(high + low, (high + low) / (2 * reach + width))
            ratios.append(np.where(high * width > low * 2 * reach, ratio, 0.0).max(axis=0))
        return float(np.minimum(*ratios).max())
