"""The graph on which balls are clustered: how much two balls touch, and across what gap."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.parallel import thread_map
from .._base.stats import weighted_quantile
from .._base.types import Array, Balls, Graph
from .._kernels.rows import frozen, nearest_apart, pair_squares
from .dither import Steps, squared_steps, squares_in_steps
from .links import LINKED, Contacts, Linker
from .search import Index, Nearest, make_codebook

FEW_ROWS = 5  # a ball is at least as wide as it must be to hold this many
_BULK = 0.95
STRAY_WIDTH = math.log(30.0)  # a wider ball holds scattered outliers
_SCOUTS = 256  # balls from which bridges are sought, besides one in each part


def _bridged(
    centers: Array, among: Array, first: Array, second: Array, near: Array | None = None
) -> tuple[Array, Array]:
    """Add links between near balls of separate parts, until those ``among`` them hang together.

    Each ball's ``near`` ones spare most scouts a look at all the others.
    """
    count, points, members = len(centers), frozen(centers), np.flatnonzero(among)

    def nearest(seekers: Array, parts: Array, wanted: Array, inside: bool) -> Array:
        batches = np.array_split(np.arange(len(seekers)), len(seekers) // 64 + 1)
        return np.concatenate(
            thread_map(
                lambda k: nearest_apart(points, seekers[k], parts, wanted[k], inside), batches
            )
        )

    while True:
        used = among[first] & among[second]
        matrix = sparse.coo_array(
            (np.ones(used.sum()), (first[used], second[used])), (count, count)
        )
        parts = np.where(among, connected_components(matrix, directed=False)[1], -1)
        scouts = members[np.unique(parts[members], return_index=True)[1]]
        if len(scouts) == 1:
            return first, second
        scouts = np.union1d(scouts, members[:: len(members) // _SCOUTS + 1])
        known = scouts[:, None] if near is None else near[scouts]
        is_apart = (known >= 0) & among[known] & (parts[known] != parts[scouts, None])
        targets = known[np.arange(len(scouts)), is_apart.argmax(axis=1)].astype(np.int64)
        lost = ~is_apart.any(axis=1)
        targets[lost] = nearest(scouts[lost], parts, parts[scouts[lost]], False)
        ends = np.sort([nearest(targets, parts, parts[scouts], True), targets], axis=0)
        ends = np.unique(ends, axis=1).astype(np.int32)
        first, second = np.append(first, ends[0]), np.append(second, ends[1])


def _widths(near: Nearest, sizes: Array, variances: Array) -> Array:
    """The mean squared distance between a ball's rows, or that which takes in a few rows."""
    held = np.cumsum(np.where(near.centers >= 0, sizes[near.centers], 0), axis=1)
    enough = (held < np.minimum(FEW_ROWS, held[:, -1:])).sum(axis=1)
    return np.maximum(2.0 * variances, near.squares[np.arange(len(sizes)), enough])


def _dimension(near: Nearest, centers: Array) -> float:
    """Estimate how many dimensions the balls fill, from how fast neighbours grow distant.

    A single column counts half, since no link can pass round a chance gap in it.
    """
    last = min(LINKED, len(near.squares)) - 1
    inner, outer = near.squares[:, (last + 1) // 2], near.squares[:, last]
    usable = np.isfinite(outer) & (inner > 0.0)
    growth = np.median(np.log2(outer[usable] / inner[usable])) if usable.any() else 2.0
    varying = np.count_nonzero(np.ptp(centers, axis=0))
    return (2.0 if varying > 1 else 1.0) / float(np.clip(growth, 0.02, 2.0))


def make_graph(
    links: Contacts,
    centers: Array,
    near: Nearest,
    sizes: Array,
    squares: Array,
    rounded: list[Steps],
) -> Graph:
    """``squares`` is each ball's mean squared radius.

    ``near`` lists each centre's nearest centres, itself first.
    """
    count, apart = len(sizes), links.first != links.second
    volumes = np.bincount(links.first, links.weights, count)
    volumes += np.bincount(links.second, links.weights * apart, count)
    variances = squares * (sizes / np.maximum(sizes - 1, 1))
    widths = np.maximum(_widths(near, sizes, variances), 2.0 * squared_steps(centers, rounded))
    wide = widths > 0.0
    unit = weighted_quantile(widths[wide], sizes[wide], _BULK) if wide.any() else 0.0

    # Clusters that only strays join still need links to their own neighbours.
    first, second = links.first[apart], links.second[apart]
    settled = widths <= unit * math.exp(STRAY_WIDTH)
    for among in [settled] if settled.all() else [settled, np.ones(count, bool)]:
        first, second = _bridged(centers, among, first, second, near.centers)
    weights = np.pad(links.weights[apart], (0, len(first) - apart.sum()))
    gaps = pair_squares(frozen(centers), first, second) + variances[first] + variances[second]
    if rounded:  # a step is no wider a gap than that to the nearest ball
        stepped = squares_in_steps(centers, first, second, rounded)
        spacing = np.maximum(near.squares[first, 1], near.squares[second, 1])
        gaps = np.maximum(gaps - stepped, 0.0) + np.minimum(stepped, spacing)
    unit = unit or gaps.max(initial=0.0) or 1.0
    with np.errstate(over="ignore"):
        gaps, widths = (np.log(np.clip(v / unit, 1e-300, 1e300)) for v in (gaps, widths))
    total = volumes.sum() / sizes.sum()
    return Graph(
        np.maximum(volumes, 1.0) / total,
        widths.astype(np.float32),
        first,
        second,
        (weights / total).astype(np.float32),
        gaps.astype(np.float32),
        float(unit),
        _dimension(near, centers),
    )


def subgraph(graph: Graph, members: Array, centers: Array) -> Graph:
    """Of these balls alone, with these centres. It is bridged where it would fall apart."""
    places = np.full(len(graph.volumes), -1, np.int32)
    places[members] = np.arange(len(members))
    first, second = places[graph.first], places[graph.second]
    inside = (first >= 0) & (second >= 0)
    volumes = (graph.volumes - graph.sums(graph.weights * ~inside))[members]
    first, second = _bridged(centers, np.ones(len(members), bool), first[inside], second[inside])
    count, widths = np.count_nonzero(inside), graph.widths[members]
    spans = pair_squares(frozen(centers), first[count:], second[count:]) / graph.unit
    spans = np.maximum(np.log(spans.clip(1e-300, 1e300)), widths[first[count:]])
    return graph._replace(
        volumes=np.maximum(volumes, 1e-3 * graph.volumes[members]),
        widths=widths,
        first=first,
        second=second,
        weights=np.pad(graph.weights[inside], (0, len(spans))),
        gaps=np.append(graph.gaps[inside], spans).astype(np.float32),
    )


def graph_of_centers(balls: Balls) -> Graph:
    """For balls that were not refined, their centres stand in for rows."""
    centers, count = np.ascontiguousarray(balls.centers), len(balls.sizes)
    near = Index.of(make_codebook(centers)).among_centers(LINKED)
    links = Linker(np.ones(count, np.int64)).add(near, np.arange(count)).total()
    return make_graph(links, centers, near, balls.mass, balls.mean_radii**2, [])
