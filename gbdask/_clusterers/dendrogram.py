"""The tree of merges: building it from the graph, and cutting it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._base.types import Array, Graph
from .._kernels.agglomeration import (
    BID,
    FORCED,
    GROUP,
    LINK,
    Links,
    Price,
    agglomerate,
    merge_cost,
    raise_to_children,
)
from .._refinement.graph import STRAY_WIDTH
from .groups import number_by_first_ball

PRICE = Price(pair_power=0.6, gap_power=2.0, sealed=0.004, doubt=0.1, contact_power=12.0)
_HALVES_CONTACT = 0.3  # between the halves of a ball


class Merges(NamedTuple):
    """Node ``balls + i`` is made by merge ``i``, as in SciPy's linkage matrix."""

    children: Array  # (balls - 1, 2)
    costs: Array  # (balls - 1,) logs
    n_forced: int  # the first merges, each with a group of too few rows
    rows: Array  # (nodes,)
    leaks: Array  # (nodes,) the share of a group's volume on links that leave it


def merge_balls(graph: Graph, sizes: Array, least_rows: int) -> Merges:
    count = len(sizes)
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
    groups["rows"][:count], groups["volume"][:count] = sizes, graph.volumes
    groups["leaving"][:count] = np.bincount(sources, np.tile(graph.weights, 2), count)
    # Scattered outliers are far from everything, and would be the last to merge.
    groups["excess"][:count] = np.maximum(graph.widths - STRAY_WIDTH, 0.0)
    runs = Links(links, bounds[:-1].copy(), bounds[1:], np.full(count, -1), nodes.copy(), nodes)
    width = 1 << (2 * count).bit_length()
    winners = np.append(np.full(width, width - 1), np.arange(width))  # the last is never a group
    contest = np.full(width, np.inf), np.zeros(len(nodes), BID), winners.astype(np.int32)
    children, costs = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    agglomerate(runs, groups, PRICE, least_rows, contest, (children, costs))
    forced = costs < -FORCED / 2
    costs += FORCED * forced
    return Merges(
        children,
        costs,
        int(forced.sum()),
        groups["rows"].copy(),
        groups["leaving"] / groups["volume"],
    )


def heights(merges: Merges, graph: Graph) -> Array:
    """For each node, the dearest merge within it. A ball's is that of merging its halves."""
    count, costs = len(graph.volumes), merges.costs.copy()
    sizes = merges.rows[:count]
    own = merge_cost(
        PRICE, sizes / 2, sizes, np.minimum(graph.widths, STRAY_WIDTH, dtype=float), _HALVES_CONTACT
    )
    if 0 < merges.n_forced < len(costs):  # a small group does not make the cluster that takes it
        costs[: merges.n_forced] = np.minimum(costs[: merges.n_forced], costs[merges.n_forced])
    raise_to_children(merges.children, found := np.append(np.full(count, -np.inf), costs))
    return np.append(own, found[count:])


def tops(children: Array, done: Array) -> Array:
    """For each ball, the highest node that it reaches through the merges marked as done."""
    count = len(children) + 1
    parents = np.arange(2 * count - 1)
    parents[children[done]] = count + np.flatnonzero(done)[:, None]
    for _ in range(count.bit_length()):
        parents = parents[parents]
    return parents[:count]


def cut(children: Array, n_clusters: int) -> Array:
    """Undo the last merges. Clusters are numbered by their first ball."""
    return number_by_first_ball(tops(children, np.arange(len(children), 0, -1) >= n_clusters))
