"""Building and navigating the flat tree.

With the rows lined up leaf by leaf, a node is a range of them: a start and a size. Sorting
nodes by start, the larger first, is pre-order. Pieces grown anywhere therefore need no links:
they are joined by sorting, and one input has one numbering however the work was divided.
"""

from __future__ import annotations

import numpy as np

from .._base.parallel import thread_map
from .._base.types import Array, Tree
from .._kernels.growth import COVERAGE, MAX_RADIUS, MEAN_RADIUS, N_FIELDS, SIZE, START


def _links(starts: Array, sizes: Array) -> tuple[Array, Array]:
    parents = np.flatnonzero(starts[1:] == starts[:-1])
    left, right = np.full((2, len(starts)), -1, np.int64)
    left[parents] = parents + 1
    right[parents] = np.searchsorted(starts, starts[parents] + sizes[parents + 1])
    return left, right


def assemble(tables: list[Array]) -> Tree:
    """Join node tables into a tree. Where a node occurs twice, the later one counts.

    The list is emptied on the way, to release memory.
    """
    fields = np.concatenate([table[:, :N_FIELDS] for table in tables])
    order = np.lexsort((-fields[:, SIZE], fields[:, START]))
    ranges = fields[:, [START, SIZE]][order].astype(np.int64)
    last = np.append((ranges[1:] != ranges[:-1]).any(axis=1), True)
    order, (starts, sizes) = order[last], ranges[last].T.copy()
    n, d = len(order), (tables[0].shape[1] - N_FIELDS) // 3
    places = np.full(len(fields), n)  # the spare last place takes the nodes that do not count
    places[order] = np.arange(n)
    centers, pivots = np.empty((n + 1, d)), np.empty((n + 1, 2 * d))
    owns = np.split(places, np.cumsum([len(table) for table in tables]))
    waiting = dict(enumerate(tables))
    tables.clear()

    def fill(k: int) -> None:
        own, table = owns[k], waiting.pop(k)
        centers[own], pivots[own] = table[:, N_FIELDS : N_FIELDS + d], table[:, N_FIELDS + d :]

    thread_map(fill, range(len(waiting)))
    return Tree(
        *_links(starts, sizes),
        pivots=pivots[:n].reshape(n, 2, d),
        sizes=sizes,
        centers=centers[:n],
        mean_radii=fields[order, MEAN_RADIUS],
        max_radii=fields[order, MAX_RADIUS],
        coverage=fields[order, COVERAGE].astype(np.int64),
    )


def as_table(tree: Tree) -> Array:
    """The inverse of ``assemble``."""
    n, d = tree.centers.shape
    table = np.zeros((n, N_FIELDS + 3 * d))
    table[:, START], table[:, SIZE], table[:, COVERAGE] = starts(tree), tree.sizes, tree.coverage
    table[:, MEAN_RADIUS], table[:, MAX_RADIUS] = tree.mean_radii, tree.max_radii
    table[:, N_FIELDS : N_FIELDS + d] = tree.centers
    table[:, N_FIELDS + d :] = tree.pivots.reshape(n, -1)
    return table


def starts(tree: Tree) -> Array:
    """For each node, the rows in the leaves to its left."""
    leaf_sizes = np.where(tree.left < 0, tree.sizes, 0)
    return np.cumsum(leaf_sizes) - leaf_sizes


def ends(tree: Tree) -> Array:
    """For each node, the first node after its descendants."""
    first = starts(tree)
    return np.searchsorted(first, first + tree.sizes)


def reachable(tree: Tree, opened: Array) -> Array:
    """Mark the nodes whose ancestors are all opened."""
    hidden_until = np.maximum.accumulate(np.where(opened, 0, ends(tree)))
    return np.append(True, hidden_until[:-1] <= np.arange(1, len(opened)))


def frontier(tree: Tree, opened: Array) -> Array:
    """The nodes at which a descent through opened nodes stops, from left to right."""
    opened = opened & (tree.left >= 0)
    return np.flatnonzero(reachable(tree, opened) & ~opened)


def trim(tree: Tree, opened: Array) -> tuple[Tree, Array]:
    """Drop what lies below closed nodes. Also returns the former numbers of the nodes kept."""
    kept = np.flatnonzero(reachable(tree, opened))
    if len(kept) == len(opened):
        return tree, kept
    trimmed = Tree(*(column[kept] for column in tree))
    left, right = _links(starts(tree)[kept], trimmed.sizes)
    trimmed.pivots[left < 0] = 0.0
    return trimmed._replace(left=left, right=right), kept


def owners(tree: Tree, partition: Array) -> Array:
    """For each node at or below a frontier, the position of its ancestor in that frontier."""
    return (np.searchsorted(partition, np.arange(len(tree.left)), "right") - 1).astype(np.int32)


def matching_leaves(old: Tree, new: Tree) -> Array | None:
    """For each leaf of one tree, the leaf that holds its rows in another cut of the same data.

    Indexed by old node. None if some old leaf is split in the new tree.
    """
    leaves = np.flatnonzero(new.left < 0)
    old_starts, new_starts = starts(old), starts(new)[leaves]
    if not np.array_equal(old_starts[np.searchsorted(old_starts[:-1], new_starts)], new_starts):
        return None
    return leaves[np.searchsorted(new_starts, old_starts, "right") - 1].astype(np.int32)
