"""From the upper tree to the whole tree: the shuffle, the subtrees, and the upper nodes' balls.

A ball needs its centre before its radii, and its mean radius before its coverage. For the upper
nodes the sums ride along with the shuffle and the radii with the subtrees; coverage, if it is
needed, takes one more read of the scratch files.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Tree
from .._kernels.rows import count_within, distances_to
from .._kernels.sums import add_terms, exact_terms, mean_of_terms, repeated_terms
from .._model.choices import Choices
from .._tree.grow import Grower
from .._tree.nodes import as_table, assemble
from .._tree.routing import make_router
from .._tree.upper.speculation import UpperTree
from .context import Context
from .partitions import PreparedInput, input_changed
from .plan import Plan
from .shuffle import BucketRun, Shuffled, shuffle

_SLAB_BYTES = 2**20  # stays in cache while it is measured against every ancestor


class _Ancestors(NamedTuple):
    """The upper nodes that are split. Buckets are the upper leaves, from left to right."""

    spans: Array  # (nodes, 2): the buckets below each
    centers: Array
    mean_radii: Array

    def above(self, first: int, last: int) -> Array:
        return np.flatnonzero((self.spans[:, 0] < last) & (self.spans[:, 1] > first))

    def distances(
        self, batch: BucketRun, rows: Array, offsets: Array
    ) -> Iterator[tuple[int, Array]]:
        """Distances from the batch's rows to their ancestors' centres, a slab of rows at a time."""
        nodes = self.above(batch.buckets.start, batch.buckets.stop)
        spans = self.spans[nodes] - batch.buckets.start
        lows, highs = offsets[spans.clip(0, len(batch.buckets))].T
        slab = max(1, _SLAB_BYTES // rows[:1].nbytes)
        for start in range(0, len(rows), slab):
            for k in np.flatnonzero((lows < start + slab) & (highs > start) & (lows < highs)):
                own = rows[max(start, lows[k]) : min(start + slab, highs[k])]
                yield int(nodes[k]), distances_to(own, self.centers[nodes[k]])


class _Growth(NamedTuple):
    grower: Grower
    starts: Array  # (buckets,)
    ancestors: _Ancestors


class _Grown(NamedTuple):
    tables: list[Array]
    radii: dict[int, tuple[Array, float]]  # by ancestor: the terms of their sum, and the largest


def _combine(parts: list[tuple[Array, float]]) -> tuple[Array, float]:
    terms, largest = zip(*parts, strict=True)
    # The sum of many terms is spread over parallel lanes; adding those up leaves only a few.
    return add_terms(add_terms(*terms)), float(max(largest))


def _finish_subtrees(batch: BucketRun, growth: _Growth) -> _Grown:
    rows, offsets = batch.read()
    parts = defaultdict(list)
    for node, distances in growth.ancestors.distances(batch, rows, offsets):
        parts[node].append((exact_terms(distances[:, None]), distances.max()))
    radii = {node: _combine(part) for node, part in parts.items()}
    tables = [
        growth.grower.grow(rows[offsets[k] : offsets[k + 1]], growth.starts[bucket])[0]
        for k, bucket in enumerate(batch.buckets)
        if offsets[k] < offsets[k + 1]
    ]
    return _Grown(tables, radii)


def _count_coverage(batch: BucketRun, ancestors: _Ancestors) -> dict[int, int]:
    counts: dict[int, int] = defaultdict(int)
    for node, distances in ancestors.distances(batch, *batch.read()):
        counts[node] += count_within(distances, ancestors.mean_radii[node])
    return dict(counts)


class UpperBalls:
    """Gathers the balls of the upper nodes. Leaves of equal rows are never read back."""

    def __init__(self, upper_tree: UpperTree, shuffled: Shuffled) -> None:
        self.shuffled: Shuffled | None = shuffled  # its buckets are the upper leaves
        self.subtrees: list[Array] = []
        left, right, pivots, uniform, _ = upper_tree
        self._forks, leaves = np.flatnonzero(left >= 0), np.flatnonzero(left < 0)
        sizes = np.zeros(len(left), np.int64)
        sizes[leaves] = shuffled.sizes
        last = np.cumsum(left < 0)
        first: Array = last - (left < 0)
        centers = pivots[:, 0].copy()
        terms = {int(leaves[bucket]): part for bucket, part in shuffled.terms.items()}
        self._uniform = [(first[k], pivots[k, 0], int(sizes[k])) for k in np.flatnonzero(uniform)]
        terms |= {int(leaves[b]): repeated_terms(row, size) for b, row, size in self._uniform}
        if not sizes[leaves].all():
            raise input_changed()
        for node in self._forks[::-1]:
            sizes[node], last[node] = sizes[left[node]] + sizes[right[node]], last[right[node]]
            terms[node] = add_terms(terms.pop(left[node]), terms.pop(right[node]))
            centers[node] = mean_of_terms(terms[node], int(sizes[node]))[0]
        if np.any((upper_tree.sizes >= 0) & (upper_tree.sizes != sizes)):
            raise input_changed()
        (means, maxima), coverage = np.zeros((2, len(left))), np.where(uniform, sizes, 0)
        self.tree = Tree(left, right, pivots.copy(), sizes, centers, means, maxima, coverage)
        self.tree.pivots[leaves] = 0.0
        self._spans = np.stack([first, last], axis=1)[self._forks]

    def ancestors(self) -> _Ancestors:
        forks = self._forks
        return _Ancestors(self._spans, self.tree.centers[forks], self.tree.mean_radii[forks])

    def _uniform_distances(self) -> Iterator[tuple[int, Array, int]]:
        ancestors = self.ancestors()
        for bucket, row, size in self._uniform:
            for node in ancestors.above(bucket, bucket + 1):
                yield node, distances_to(row[None], ancestors.centers[node]), size

    def set_radii(self, grown: list[_Grown]) -> None:
        parts = defaultdict(list)
        for node, distance, size in self._uniform_distances():
            parts[node].append((repeated_terms(distance, size), float(distance[0])))
        for outcome in grown:
            for node, part in outcome.radii.items():
                parts[node].append(part)
        for position, node in enumerate(self._forks.tolist()):
            terms, self.tree.max_radii[node] = _combine(parts[position])
            self.tree.mean_radii[node] = mean_of_terms(terms, int(self.tree.sizes[node]))[0, 0]

    def set_coverage(self, counts: list[dict[int, int]]) -> None:
        forks, tree = self._forks, self.tree
        for node, distance, size in self._uniform_distances():
            tree.coverage[forks[node]] += size * count_within(
                distance, tree.mean_radii[forks[node]]
            )
        for part in counts:
            tree.coverage[forks[list(part)]] += np.array(list(part.values()), np.int64)


def _depth(upper_tree: UpperTree) -> int:
    depths = np.zeros(len(upper_tree.left), np.int64)
    for node in np.flatnonzero(upper_tree.left >= 0):
        depths[[upper_tree.left[node], upper_tree.right[node]]] = depths[node] + 1
    return int(depths.max())


def shuffle_rows(rows: PreparedInput, upper_tree: UpperTree, context: Context) -> UpperBalls:
    is_leaf = upper_tree.left < 0
    context.record.upper_levels, context.record.subtrees = _depth(upper_tree), int(is_leaf.sum())
    with context.stage("shuffle"):
        router = make_router(*upper_tree[:3], ~is_leaf, np.cumsum(is_leaf) - 1)
        uniform = np.flatnonzero(upper_tree.uniform[is_leaf])
        shuffled = shuffle(
            rows, router, int(is_leaf.sum()), context, uniform, with_sums=True, regroups=True
        )
        return UpperBalls(upper_tree, shuffled)


def grow_subtrees(upper: UpperBalls, choices: Choices, plan: Plan, context: Context) -> None:
    assert upper.shuffled is not None
    with context.stage("subtrees"):
        sizes, batches = upper.shuffled.sizes, upper.shuffled.batches(plan.batch_rows)
        growth = _Growth(choices.grower, np.cumsum(sizes) - sizes, upper.ancestors())
        grown = context.map(_finish_subtrees, batches, growth)
        upper.set_radii(grown)
        upper.subtrees = [table for part in grown for table in part.tables]


def finish_tree(
    upper: UpperBalls, choices: Choices, plan: Plan, context: Context
) -> tuple[Tree, Shuffled | None]:
    """The whole tree, and its rows if they are in scratch. This empties ``upper``."""
    assert upper.shuffled is not None
    with context.stage("coverage" if choices.prunes_upper_tree else "subtrees"):
        if choices.prunes_upper_tree and len(upper.tree.left) > 1:
            batches = upper.shuffled.in_any_order(plan.batch_rows)
            upper.set_coverage(context.map(_count_coverage, batches, upper.ancestors()))
            del batches
        tables = [as_table(upper.tree), *upper.subtrees]
        in_scratch = None if plan.in_memory else upper.shuffled
        upper.shuffled, upper.subtrees = None, []  # the tree needs the rows' memory
        tree = assemble(tables)
    if not choices.prunes_upper_tree:  # whether so large a node is an upper one is up to the plan
        tree.coverage[(tree.sizes > choices.sampling.largest_leaf) & (tree.left >= 0)] = 0
    return tree, in_scratch


def grow_in_memory(rows: PreparedInput, choices: Choices, context: Context) -> Tree:
    with context.stage("subtrees"):
        n, context.record.subtrees = choices.tree_rows, 1
        tree = choices.grower.grow_on_threads(rows.copy(n), lambda done: context.report(done, n))
        context.report(n, n)
    return tree
