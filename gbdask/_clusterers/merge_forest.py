"""Merge the nodes of a graph pair by pair, and find the best-separated groups among the merges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.jit import kernel
from .._types import Array
from .merge_graph import Graph

_DOUBT = 0.03  # rows' worth of leak that every group is charged, so that a few rows prove little


class Forest(NamedTuple):
    """The merges. The balls come first, and every group comes after its two parts."""

    parents: list[int]  # -1 at a root
    ranking: Array  # (balls,) a ball from each branch, the best-separated branch first
    leaks: Array  # (balls,) ascending, the least leak along each of those branches


def grow(graph: Graph, rows: Array) -> Forest:
    """Merge all that is linked. ``rows`` says how many rows of each ball count as support.

    A group's leak is the share of its volume on links that leave it. When two groups merge, the
    branch with the lesser leak so far goes on and the other ends, so each ball starts one branch.
    """
    count = len(rows)
    starts, targets, weights = graph.links.indptr, graph.links.indices, graph.links.data
    volumes, cuts = np.append(graph.volumes, np.zeros(count)), np.zeros(2 * count)
    heads = np.full(2 * count, -1, np.int32)
    heads[:count] = np.where(starts[1:] > starts[:-1], starts[:-1], -1)
    tails = np.append(starts[1:] - 1, heads[count:]).astype(np.int32)
    following = np.arange(1, len(targets) + 1, dtype=np.int32)
    following[tails[heads >= 0]] = -1
    parents = np.full(2 * count, -1, np.int32)
    lists = (heads, tails, following, targets.astype(np.int32), weights.copy())
    made = _merge(*lists, volumes, cuts, parents, *_workspace(count))

    merges = parents[:made].tolist()
    support = np.array(_totals(merges, rows.tolist()))
    leaks = cuts[:made] / volumes[:made] + _DOUBT / np.maximum(support, _DOUBT)
    least = _branch_leaks(merges, leaks.tolist(), count)
    ranking = np.argsort(least, kind="stable")
    return Forest(merges, ranking, least[ranking])


def cut(forest: Forest, n_clusters: int) -> tuple[Array, Array]:
    """Undo the merges that join any two of the best ``n_clusters`` branches.

    Returns the group that each ball is left in, and whether that group holds such a branch.
    """
    count = len(forest.ranking)
    chosen = np.zeros(count)
    chosen[forest.ranking[:n_clusters]] = 1
    held = _totals(forest.parents, chosen.tolist())
    groups = list(range(len(held)))
    for node, parent in reversed(list(enumerate(forest.parents))):
        if parent >= 0 and held[parent] <= 1:
            groups[node] = groups[parent]
    return np.array(groups[:count]), np.array(held)[groups[:count]] == 1


def _totals(parents: list[int], values: list[float]) -> list[float]:
    """Add up the balls' values in every group."""
    totals = values + [0.0] * (len(parents) - len(values))
    for node, parent in enumerate(parents):
        if parent >= 0:
            totals[parent] += totals[node]
    return totals


def _branch_leaks(parents: list[int], leaks: list[float], count: int) -> Array:
    least = leaks[:count]
    branches = list(range(count)) + [-1] * (len(parents) - count)
    for node, parent in enumerate(parents):
        branch = branches[node]
        least[branch] = min(least[branch], leaks[node])
        if parent >= 0 and (branches[parent] < 0 or least[branch] < least[branches[parent]]):
            branches[parent] = branch
    return np.array(least)


def _workspace(count: int) -> tuple[Array, ...]:
    """Make the arrays that ``_merge`` works in; allocating them there would slow compilation."""
    width = 1 << (2 * count).bit_length()
    keys = np.full(width, -1.0)
    winners = np.tile(np.arange(width, dtype=np.int32), 2)
    winners[:width] = width - 1  # never a group
    return np.arange(2 * count, dtype=np.int32), np.full(2 * count, -1, np.int32), keys, winners


@kernel
def _merge(
    heads: Array,
    tails: Array,
    following: Array,
    targets: Array,
    weights: Array,
    volumes: Array,
    cuts: Array,
    parents: Array,
    owners: Array,
    slots: Array,
    keys: Array,
    winners: Array,
) -> int:
    """Merge the pair of greatest affinity until no link is left. Return the count of nodes.

    Each group's links form a list (``heads``, ``tails``, ``following``), and a merge joins two
    lists. ``keys`` bounds each group's greatest affinity, and ``winners`` is a tournament over
    the keys. Only the leader's key is brought up to date: if it still leads, its pair merges.
    """
    count = len(parents) // 2
    made, measured = count, 0
    while measured < made or keys[winners[1]] >= 0:
        if measured < made:
            group = measured
            measured += 1
        else:
            group = winners[1]

        # Point the links at present groups, and fold together those with the same target.
        link, last = heads[group], -1
        heads[group] = -1
        while link >= 0 and parents[group] < 0:
            other = targets[link]
            while owners[other] != other:
                owners[other] = owners[owners[other]]
                other = owners[other]
            if slots[other] >= 0:
                weights[slots[other]] += weights[link]
            elif other != group:
                slots[other], targets[link] = link, other
                if last < 0:
                    heads[group] = link
                else:
                    following[last] = link
                last = link
            link = following[link]

        best, partner = -1.0, -1
        if last >= 0:
            following[last], tails[group], cuts[group] = -1, last, 0.0
        link = heads[group]
        while link >= 0:
            other = targets[link]
            slots[other] = -1
            cuts[group] += weights[link]
            small, large = volumes[group], volumes[other]
            if small > large:
                small, large = large, small
            affinity = weights[link] / (small * np.sqrt(large))
            if affinity > best:
                best, partner = affinity, other
            link = following[link]

        if partner >= 0 and measured == made and group == winners[1] and best >= keys[group]:
            parents[group] = parents[partner] = owners[group] = owners[partner] = made
            volumes[made] = volumes[group] + volumes[partner]
            following[last] = heads[partner]
            heads[made], tails[made] = heads[group], tails[partner]
            made += 1
            best = -1.0

        keys[group] = best
        place = (len(keys) + group) // 2
        while place:
            left, right = winners[2 * place], winners[2 * place + 1]
            winners[place] = left if keys[left] >= keys[right] else right
            place //= 2
    return made
