"""How thin the rows get between clusters. Scales are logs of squared lengths, as in the graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from .._base.types import Array, Graph


class Saddles(NamedTuple):
    """As ever thinner balls and links are let in, parts form, and a cluster's is that with half."""

    formed: Array  # (clusters,) the scale at which it has a part
    joined: Array  # that at which its part also is another cluster's; infinite if never
    partners: Array  # the first cluster to have had that part

    @property
    def peaks(self) -> Array:
        """The clusters that stand apart for a while."""
        return np.asarray(self.joined > self.formed)


def ball_scales(graph: Graph) -> Array:
    """The mean gap on each ball's links, that to itself included."""
    sums, leaving = graph.sums(graph.weights * graph.gaps), graph.sums(graph.weights)
    own = np.clip(graph.volumes - leaving, 0.0, leaving + 1e-9)
    return np.asarray((sums + own * graph.widths) / (leaving + own + 1e-300))


def find_saddles(graph: Graph, scales: Array, labels: Array, sizes: Array) -> Saddles:
    count, totals = len(labels), np.bincount(labels, sizes)
    levels = np.maximum(np.maximum(scales[graph.first], scales[graph.second]), graph.gaps)
    least = levels.min(initial=0.0) - 1.0
    links = sparse.coo_array((levels - least, (graph.first, graph.second)), shape=(count, count))
    tree = minimum_spanning_tree(links).tocoo()
    found = Saddles(
        np.full(len(totals), np.inf), np.full(len(totals), np.inf), np.arange(len(totals))
    )
    owners = list(range(count))
    rows = [
        Counter({label: size}) for label, size in zip(labels.tolist(), sizes.tolist(), strict=True)
    ]
    held: list[list[int]] = [[] for _ in owners]

    def claim(part: int, clusters: Iterable[int], level: float) -> None:
        for cluster in clusters:
            if found.formed[cluster] == np.inf and 2 * rows[part][cluster] >= totals[cluster]:
                found.formed[cluster] = level
                held[part].append(cluster)

    def owner(ball: int) -> int:
        while owners[ball] != ball:
            owners[ball] = owners[owners[ball]]
            ball = owners[ball]
        return ball

    for ball in np.flatnonzero(2 * sizes >= totals[labels]).tolist():
        claim(ball, [labels[ball]], scales[ball])
    for k in np.argsort(tree.data, kind="stable").tolist():
        small, large = sorted((owner(tree.row[k]), owner(tree.col[k])), key=lambda p: len(rows[p]))
        owners[small], level = large, tree.data[k] + least
        rows[large].update(rows[small])
        held[large] += held[small]
        claim(large, rows[small], level)
        if len(held[large]) > 1:
            first = min(held[large], key=found.formed.__getitem__)
            for cluster in held[large]:
                if found.joined[cluster] == np.inf:
                    found.joined[cluster], found.partners[cluster] = level, first
            held[large] = [first]
    return found
