"""Smoothing the borders between clusters, while the levels stay nested.

Early merges know little of the clusters to come, and leave their borders ragged. So a ball goes to
the side on which a short random walk from it most often ends, at each split from the top down.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._base.types import Array, Graph
from .._kernels.agglomeration import add_along, raise_to_children
from .dendrogram import Merges, cut, tops

STEPS = 6
_WIDEST_GAP = 2.0  # that a ball moves across, beyond its own width


def _walk(graph: Graph, labels: Array) -> Array:
    """The chance of ending in each cluster, less what it owes to its size. (balls, clusters)."""
    count = len(labels)
    links = sparse.coo_array((graph.weights, (graph.first, graph.second)), shape=(count, count))
    links = (links + links.T).tocsr()
    volumes = graph.volumes.astype(np.float32)[:, None]
    staying = volumes - links.sum(axis=1)[:, None]
    ends = np.eye(labels.max() + 1, dtype=np.float32)[labels]
    for _ in range(STEPS):
        ends = (links @ ends + staying * ends) / volumes
    shares = np.bincount(labels, graph.volumes) / graph.volumes.sum()
    strayed = 1.0 - np.average(ends[np.arange(count), labels], weights=graph.volumes)
    return ends - (strayed * shares).astype(np.float32)


def _likeliest(children: Array, labels: Array, ends: Array) -> Array:
    count, n_clusters = ends.shape
    nodes = tops(children, np.arange(count - 1, 0, -1) >= n_clusters)
    firsts = nodes[np.unique(labels, return_index=True)[1]].tolist()
    sides = {node: (ends[:, k], np.full(count, k)) for k, node in enumerate(firsts)}
    for merge in range(count - n_clusters, count - 1):
        (one, choice), (other, alternative) = (sides.pop(node) for node in children[merge].tolist())
        sides[count + merge] = one + other, np.where(one >= other, choice, alternative)
    return sides[2 * count - 2][1]


def _hosts(graph: Graph, labels: Array, wanted: Array) -> Array:
    """For a ball that wants to move, its firmest neighbour that stays there. Else itself."""
    balls, others = np.append(graph.first, graph.second), np.append(graph.second, graph.first)
    moving = wanted != labels
    links = np.flatnonzero(moving[balls] & ~moving[others] & (wanted[balls] == labels[others]))
    links = links[graph.gaps[links % len(graph.gaps)] < graph.widths[balls[links]] + _WIDEST_GAP]
    links = links[np.argsort(-graph.weights[links % len(graph.weights)], kind="stable")]
    movers, firmest = np.unique(balls[links], return_index=True)
    hosts = np.arange(len(labels))
    hosts[movers] = others[links[firmest]]
    return hosts


def _reattach(merges: Merges, hosts: Array) -> tuple[Array, Array]:
    """Merge each ball with its host first, and then as before. A merge with nothing is left out."""
    count, old = len(hosts), merges.children
    stays = hosts == np.arange(count)
    movers, nodes, firsts = np.flatnonzero(~stays), np.arange(2.0 * count - 1), []
    for made, host in enumerate(hosts[movers].tolist(), count):
        firsts.append(int(nodes[host]))
        nodes[host] = made
    raise_to_children(old, filled := np.append(stays, np.zeros(count - 1)))
    kept = filled[old].all(axis=1)
    nodes[count:] = np.where(kept, count + len(movers) + np.cumsum(kept) - 1, 0)
    only_child = np.pad(old[np.arange(count - 1), filled[old].argmax(axis=1)], (count, 0))
    add_along(count + np.flatnonzero(~kept), only_child, np.ones(len(nodes)), nodes)
    children = np.concatenate([np.stack([firsts, movers], axis=1), nodes[old[kept]]])
    costs = np.append(np.full(len(movers), merges.costs.min()), merges.costs[kept])
    return children.astype(np.int64), costs


def smooth_borders(
    merges: Merges, graph: Graph, n_clusters: int, least_rows: int
) -> tuple[Array, Array]:
    """The merges' children and costs, with the levels down to ``n_clusters`` smoothed."""
    count, labels = len(graph.volumes), cut(merges.children, n_clusters)
    hosts = _hosts(graph, labels, _likeliest(merges.children, labels, _walk(graph, labels)))
    balls, sizes = np.arange(count), merges.rows[:count]
    # No cluster may lose half of its rows, nor any group fall below the least size.
    smallest = tops(merges.children, balls[:-1] < merges.n_forced)
    for groups, least in ((labels, np.bincount(labels, sizes) / 2), (smallest, least_rows)):
        staying = np.bincount(groups, sizes * (hosts == balls))
        hosts = np.where((staying < least)[groups], balls, hosts)
    return _reattach(merges, hosts)
