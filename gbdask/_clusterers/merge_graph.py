"""The weighted graph on which the default clusterer merges balls."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array, Balls
from .neighbors import nearest

_NEAR = 10
_MOST_LINKS = 40
_DENSITY_POWER = 3
_FEW_ROWS = 5  # a ball's spread is the radius that holds this many rows
_SLACK = 1.5  # how far a scale may exceed its usual multiple of the spread
_BULK = 0.95
_STRAY = 2.0
_DENSER = 5.0
_RANGE = 1e30  # lengths are kept within this factor of the unit, so that no power overflows


class Surroundings(NamedTuple):
    """Each ball's nearest balls. Lengths are in a unit taken from the data."""

    sizes: Array  # (balls,) float64
    radii: Array  # (balls,)
    neighbors: Array  # (balls, at most 40), nearest first
    distances: Array  # (balls, at most 40)
    spreads: Array  # (balls,)
    stray: Array  # (balls,) bool, true for scattered outliers


class View(NamedTuple):
    """How far each ball looks."""

    near: int  # the neighbours that set its scale
    least_links: int
    horizon: float  # it also links to the neighbours within this many scales
    most_spreads: float  # a limit on the scale where all clusters are of very few balls


BROAD = View(_NEAR, 6, 1.35, 6.0)  # in a plane, the tenth neighbour lies at about 1.35 scales
NARROW = View(3, 3, 0.0, 6.0)  # tells apart curves that run side by side
ON_A_LINE = View(_MOST_LINKS, _MOST_LINKS, 0.0, 60.0)  # steps over chance gaps in a single column


class Graph(NamedTuple):
    """Links between balls. A volume adds up a ball's links and those among its own rows."""

    links: sparse.csr_array  # (balls, balls), symmetric
    volumes: Array  # (balls,)


def survey(balls: Balls) -> Surroundings:
    """Look around each of two or more balls.

    A ball is stray if its spread is over twice the radius of the bulk of the data, or if a much
    denser ball lies within twice its spread.
    """
    count = len(balls.sizes)
    distances, neighbors = nearest(balls.centers, max(_NEAR, min(_MOST_LINKS, count // 8)))
    last = distances[:, -1]
    unit = np.median(last[last > 0]) if last.any() else balls.mean_radii.max() or 1.0
    middle = _quantile(balls.centers, 0.5, balls.sizes)
    with np.errstate(over="ignore"):
        distances = np.minimum(distances / unit, _RANGE)
        radii = np.minimum(balls.mean_radii / unit, _RANGE)
        offsets = np.clip((balls.centers - middle) / unit, -_RANGE, _RANGE)
    sizes = balls.sizes.astype(np.float64)
    spreads = _spreads(sizes, radii, neighbors[:, :_FEW_ROWS], distances)
    bulk = _quantile(np.hypot(np.linalg.norm(offsets, axis=1), radii), _BULK, balls.sizes)
    room = np.maximum(spreads, distances[:, :_NEAR].max(axis=1))
    denser = room[neighbors] < spreads[:, None] / _DENSER
    stray = (spreads > _STRAY * bulk) | (denser & (distances < _STRAY * spreads[:, None])).any(1)
    return Surroundings(sizes, radii, neighbors, distances, spreads, stray)


def _quantile(values: Array, share: float, sizes: Array) -> Array:
    return np.quantile(values, share, axis=0, weights=sizes, method="inverted_cdf")


def _spreads(sizes: Array, radii: Array, neighbors: Array, distances: Array) -> Array:
    """Find how far from its centre each ball must reach to hold a few rows."""
    short = sizes[:, None] + np.cumsum(sizes[neighbors], axis=1) < _FEW_ROWS
    reach = distances[np.arange(len(sizes)), short[:, :-1].sum(axis=1)]
    return np.where(sizes < _FEW_ROWS, np.maximum(radii, reach), radii)


def _scales(around: Surroundings, view: View) -> Array:
    """Give each ball the typical distance to its nearest balls, or its radius if that is more.

    A cluster of very few balls would measure the way to the next cluster instead, so the spread
    of a ball's own rows caps its scale, though never below that of its neighbours.
    """
    scales = np.maximum(np.sqrt(np.mean(around.distances[:, : view.near] ** 2, axis=1)), 1 / _RANGE)
    usual = np.median(around.spreads / scales)
    caps = around.spreads * (_SLACK / max(usual, _SLACK / view.most_spreads))
    # Repeated rows have no spread. Among many balls they are more likely a grid than clusters.
    on_grid = (caps == 0) & (len(scales) > _NEAR + 1)
    capped = np.where(on_grid, scales, np.minimum(scales, caps))
    caps = np.maximum(caps, np.median(capped[around.neighbors[:, : view.near]], axis=1))
    return np.maximum(np.minimum(scales, caps), np.maximum(around.radii, 1 / _RANGE))


def _shortened(view: View, count: int) -> View:
    """Keep a view from taking in most of a small input."""
    near = max(1, min(view.near, count // 4))
    return view._replace(near=near, least_links=min(view.least_links, near + 1))


def link(around: Surroundings, view: View) -> Graph:
    """Link neighbouring balls: more strongly the nearer, the fuller and the denser they are."""
    view = _shortened(view, len(around.sizes))
    scales = _scales(around, view)
    # In wide data many balls are about equally near, and all of them fall within the horizon.
    linked = around.distances <= view.horizon * scales[:, None]
    linked[:, : view.least_links] = True
    counts = linked.sum(axis=1)
    targets = around.neighbors[linked].astype(np.int32)
    masses = around.sizes / scales ** (_DENSITY_POWER / 2)
    weights = np.exp(-(around.distances[linked] ** 2) / (scales.repeat(counts) * scales[targets]))
    weights *= masses.repeat(counts) * masses[targets]
    starts = np.append(0, np.cumsum(counts)).astype(np.int32)
    links = sparse.csr_array((weights, targets, starts), shape=(len(scales), len(scales)))
    links = links + links.T
    # Half a row is taken off for the row itself, which leaves a lone row some volume.
    return Graph(links, links.sum(axis=1) + masses**2 * (1 - 0.5 / around.sizes))


def dimension(around: Surroundings) -> float:
    """Estimate how many dimensions the balls fill, from how fast neighbours grow distant."""
    near = around.distances[:, :_NEAR] + 1 / _RANGE
    half = (near.shape[1] + 1) // 2
    growth = np.median(np.log2(near[:, -1] / near[:, half - 1]))
    return 1 / float(np.clip(growth, 0.01, 1.0))
