"""Weighing the cluster counts: which levels of a hierarchy persist?"""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Graph
from .._kernels.agglomeration import add_down
from .._refinement.graph import FEW_ROWS
from .dendrogram import Merges, heights, parents_of

_MAJORITY = 5  # the power of its share by which a group persists in the one that it joins
_CHANCE = 60.0  # the gaps that chance leaves are wider the fewer the rows and the dimensions
_LEAKY = 20.0  # a group with a conductance over 0.2 is hardly one, and loses 1 of its persistence
CLEAR = 6.0  # more persistence adds nothing, so that of two clear levels the coarser wins
_FINER = 0.22  # the price of each log of the count
_MANY = 90  # clusters, at which that price has halved, or thousands could never win


def persistence(merges: Merges, graph: Graph) -> Array:
    """For each node, how much more its next merge costs than any within it, beyond chance."""
    parents, rows, levels = parents_of(merges.children), merges.rows, heights(merges, graph)
    lasting = levels[parents] - levels
    add_down(parents, (rows / rows[parents]) ** _MAJORITY, lasting)
    lasting -= _CHANCE / (graph.dimension * np.cbrt(rows + FEW_ROWS) ** 2)
    lasting -= _LEAKY * merges.conductances**2
    return np.asarray(np.clip(lasting, 0.0, CLEAR))


def weigh_counts(merges: Merges, graph: Graph) -> Array:
    """The evidence for 1, 2, ... clusters. That for 1 is 0.

    As in modularity, a cluster is worth less the larger its share of the rows.
    """
    shares, children = merges.rows / merges.rows[-1], merges.children
    worths = shares * (np.sqrt(1.0 + persistence(merges, graph)) - 1.0 - shares)
    gains = worths[children].sum(axis=1) - worths[len(children) + 1 :]  # of undoing each merge
    scores = np.cumsum(np.append(worths[-1], gains[::-1]))[: merges.most_clusters]
    counts = np.arange(1, len(scores) + 1)
    scores -= _FINER * np.log(counts / (1 + counts / _MANY))
    scores[0] = 0.0
    return scores


def best_count(scores: Array, doubt: float) -> int:
    """Of 2 or more: the median of the counts, each weighed by its evidence over the ``doubt``.

    Where one count stands out, that is it. Among many that score alike, the very best would be a
    matter of chance, but their midst is not. Counts that lose to one cluster are a last resort.
    """
    counts, behind = np.arange(2, len(scores) + 1), scores[1:].max() - scores[1:]
    odds = np.exp(-behind / max(doubt, float(np.finfo(np.float32).eps))) / counts
    reached = np.cumsum(odds * (scores[1:] > 0.0) if scores[1:].max() > 0.0 else odds)
    return int(counts[np.searchsorted(reached, reached[-1] / 2)])


def peaks(scores: Array) -> list[int]:
    """The counts with evidence that beat all others within a factor of √2, the best first."""
    is_peak = scores > 0.0
    is_peak[3:-1] &= (scores[3:-1] >= scores[4:]) & (scores[3:-1] >= scores[2:-2])  # saves time
    counts = np.flatnonzero(is_peak) + 1
    return [
        count
        for count in counts[np.argsort(-scores[counts - 1], kind="stable")].tolist()
        if scores[count - 1] >= scores[max(1, int(count / 2**0.5)) : int(count * 2**0.5)].max()
    ]
