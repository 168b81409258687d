"""The tree of merges: building it from the graph, measuring it, and cutting it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.types import Array, Graph
from .._kernels.agglomeration import (
    BEST,
    GROUP,
    LINK,
    TIER,
    Links,
    Price,
    add_down,
    agglomerate,
    fold_up,
    merge_cost,
)
from .._refinement.graph import STRAY_WIDTH
from .groups import number_by_first_ball
from .matrices import indicators

PRICE = Price(
    size_power=0.6,  # small groups merge first, as by Ward's rule
    gap_power=2.0,  # and dense borders before sparse ones
    least_cut=0.005,  # below this, groups count as not touching, and only size and gap decide
    cut_weight=12.0,  # groups that are mostly border merge, whatever their size
)
# Between whole clusters the product of the sizes counts, as in modularity, or a count below the
# natural one would give one giant and its leftovers.
_BETWEEN = PRICE._replace(size_power=1.0, cut_weight=0.0)
_HALVES = 0.3  # the normalised cut between the halves of a ball


class Merges(NamedTuple):
    """Node ``balls + i`` is made by merge ``i``, as in SciPy's linkage matrix."""

    children: Array  # (balls - 1, 2)
    costs: Array  # (balls - 1,) logs
    tiers: Array  # (balls - 1,) below 0 with a group that is too small; 2 between given clusters
    rows: Array  # (nodes,)
    conductances: Array  # (nodes,) the share of a group's volume on links that leave it

    @property
    def most_clusters(self) -> int:
        return int(np.count_nonzero(self.tiers >= 0)) + 1

    @property
    def n_given(self) -> int:
        """The given clusters, less any that were too small."""
        return int(np.count_nonzero(self.tiers == 2)) + 1


def merge_balls(
    graph: Graph,
    mass: Array,
    least_rows: int = 0,
    clusters: Array | int = 0,
    parts: Array | int = 0,
) -> Merges:
    count = len(mass)
    sources, targets = np.append(graph.first, graph.second), np.append(graph.second, graph.first)
    places = np.arange(len(sources), dtype=np.int32)
    by_source = sparse.csr_array((places, (sources, places)), (count, len(places)))
    order, bounds = by_source.indices, by_source.indptr.astype(np.int64)
    links = np.empty(len(order), LINK)
    links["target"] = targets[order]
    links["weight"], links["least_gap"] = (
        v.take(order, mode="wrap") for v in (graph.weights, graph.gaps)
    )
    np.multiply(links["weight"], links["least_gap"], out=links["gap_sum"])
    del places, by_source, order, targets
    nodes, groups = np.arange(2 * count - 1), np.zeros(2 * count - 1, GROUP)
    groups["owner"], groups["slot"] = nodes, -1
    balls = groups[:count]
    balls["rows"], balls["volume"], balls["leaving"] = (
        mass,
        graph.volumes,
        graph.sums(graph.weights),
    )
    balls["cluster"], balls["part"] = clusters, parts
    # Scattered outliers are far from everything, and would be the last to merge.
    balls["excess"] = np.maximum(graph.widths - STRAY_WIDTH, 0.0)
    runs = Links(links, bounds[:-1].copy(), bounds[1:], np.full(count, -1), nodes.copy(), nodes)
    width = 1 << (2 * count).bit_length()
    winners = np.append(np.full(width, width - 1), np.arange(width))  # the last is never a group
    queue = np.full(width, np.inf), np.zeros(len(nodes), BEST), winners.astype(np.int32)
    children, costs = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    agglomerate(runs, groups, (PRICE, _BETWEEN), least_rows, queue, (children, costs))
    tiers, conductances = np.rint(costs / TIER), groups["leaving"] / groups["volume"]
    return Merges(children, costs - TIER * tiers, tiers, groups["rows"].copy(), conductances)


def merge_around(labels: Array, parts: Array, graph: Graph, mass: Array, least_rows: int) -> Merges:
    """Merge within the ``parts`` of the clusters first, then within the clusters, then those."""
    count, stays = len(mass), labels[graph.first] == labels[graph.second]
    # A vote may leave a cluster in pieces that no link joins.
    within = sparse.coo_array(
        (stays[stays], (graph.first[stays], graph.second[stays])), (count,) * 2
    )
    pieces = np.unique(connected_components(within, directed=False)[1], return_index=True)[1]
    firsts = np.unique(labels, return_index=True)[1][labels[pieces]]
    pieces, firsts = (ends[pieces != firsts].astype(np.int32) for ends in (pieces, firsts))
    joined = graph._replace(
        first=np.append(graph.first, firsts),
        second=np.append(graph.second, pieces),
        weights=np.pad(graph.weights, (0, len(pieces))),
        gaps=np.append(graph.gaps, np.maximum(graph.widths[pieces], graph.widths[firsts])),
    )
    # Where a part reaches into a second cluster, its few balls there are no part of their own.
    overlaps = indicators(parts, mass).T @ indicators(labels)
    is_main = overlaps.tocsr()[parts, labels] * 2 > np.bincount(parts, mass)[parts]
    return merge_balls(joined, mass, least_rows, labels, np.where(is_main, parts, -1))


def parents_of(children: Array) -> Array:
    """The root is its own."""
    count = len(children) + 1
    parents = np.full(2 * count - 1, 2 * count - 2)
    parents[children] = np.arange(count, 2 * count - 1)[:, None]
    return parents


def totals(children: Array, values: Array) -> Array:
    """For each node, the sum of its balls' values."""
    fold_up(children, sums := np.append(values, np.zeros(len(children))), True)
    return sums


def spans(children: Array) -> tuple[Array, Array]:
    """Where each node starts and stops, if the balls are lined up as in a drawn dendrogram."""
    counts = totals(children, np.ones(len(children) + 1))
    starts = np.zeros(len(counts))
    starts[children[:, 1]] = counts[children[:, 0]]
    add_down(parents_of(children), np.ones(len(starts)), starts)
    return starts.astype(np.int64), (starts + counts).astype(np.int64)


def heights(merges: Merges, graph: Graph) -> Array:
    """For each node, the highest cost within it. A ball's is that of merging its halves."""
    count, costs = len(graph.volumes), merges.costs.copy()
    mass, widths = merges.rows[:count], np.minimum(graph.widths, STRAY_WIDTH, dtype=float)
    own = merge_cost(PRICE, mass / 2, mass, widths, _HALVES)
    if 0 < (forced := count - merges.most_clusters) < len(costs):
        # A group that is too small does not make the cluster that takes it.
        costs[:forced] = np.minimum(costs[:forced], costs[forced])
    fold_up(merges.children, found := np.append(np.full(count, -np.inf), costs), False)
    return np.append(own, found[count:])


def tops(children: Array, n_clusters: int) -> Array:
    """For each ball, the node that holds it once the last merges are undone."""
    count, parents = len(children) + 1, parents_of(children)
    parents = np.where(parents < 2 * count - n_clusters, parents, np.arange(len(parents)))
    for _ in range(count.bit_length()):
        parents = parents[parents]
    return parents[:count]


def cut(children: Array, n_clusters: int) -> Array:
    """Undo the last merges. Clusters are numbered by their first ball."""
    return number_by_first_ball(tops(children, n_clusters))
