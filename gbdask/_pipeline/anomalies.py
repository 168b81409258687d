"""Cutting the tree into balls, which may take the rows of its abnormal leaves again."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Tree
from .._kernels.growth import MAX_RADIUS
from .._kernels.rows import group_rows
from .._model.choices import Choices
from .._tree.cut import Cut, cut_tree
from .._tree.grow import Grower
from .._tree.nodes import as_table, assemble, starts
from .._tree.routing import Router, selecting_router
from .context import Context
from .partitions import Partition, PreparedInput, input_changed
from .shuffle import BucketRun, Shuffled, shuffle


class _Leaves(NamedTuple):
    """The abnormal leaves, which the router's exits number from left to right."""

    router: Router
    starts: Array
    grower: Grower
    bucket_nodes: Array  # the node whose rows each bucket holds

    def grow(self, blocks: list[tuple[Array, Array]]) -> list[Array]:
        rows, offsets, _ = group_rows(blocks, len(self.starts))
        return [
            self.grower.grow(rows[offsets[k] : offsets[k + 1]], self.starts[k])[0]
            for k in np.flatnonzero(np.diff(offsets))
        ]


def _split_abnormal(batch: BucketRun, leaves: _Leaves) -> list[Array]:
    rows, offsets = batch.read()
    blocks = [rows[offsets[k] : offsets[k + 1]] for k in range(len(batch.buckets))]
    nodes = leaves.bucket_nodes[batch.buckets.start : batch.buckets.stop]
    return leaves.grow(
        [
            (block, leaves.router.route(block, node))
            for block, node in zip(blocks, nodes, strict=True)
        ]
    )


def _pick(partition: Partition, router: Router) -> list[tuple[Array, Array]]:
    picked = []
    for block in partition.blocks():
        exits = router.route(block.rows)
        wanted = np.flatnonzero(exits >= 0)
        picked.append((block.rows.take(wanted, axis=0), exits[wanted]))
    return picked


def _bucket_nodes(tree: Tree, shuffled: Shuffled) -> Array:
    """Among the nodes that start where a bucket does, the one of its size."""
    nodes = np.searchsorted(starts(tree), np.cumsum(shuffled.sizes) - shuffled.sizes)
    while (above := tree.sizes[nodes] > shuffled.sizes).any():
        nodes += above
    return nodes


def _split_leaves(
    prepared: PreparedInput, cut: Cut, grower: Grower, shuffled: Shuffled | None, context: Context
) -> Tree:
    """Read from ``shuffled`` only the batches that hold such leaves; without it, read the input."""
    tree, unsplit = cut.tree, cut.unsplit
    router = selecting_router(tree, unsplit)
    leaves = _Leaves(router, starts(tree)[unsplit], grower._replace(limits=cut.limits), unsplit)
    if prepared.plan.in_memory:
        picked = context.map(_pick, prepared.partitions(), router)
        tables = leaves.grow([block for part in picked for block in part])
    else:
        if shuffled is None:
            shuffled = shuffle(prepared, router, len(unsplit), context)
        else:
            leaves = leaves._replace(bucket_nodes=_bucket_nodes(tree, shuffled))
        needed = ~router.drops(leaves.bucket_nodes)
        batches = [b for b in shuffled.batches(prepared.plan.batch_rows) if needed[b.buckets].any()]
        tables = [grown for part in context.map(_split_abnormal, batches, leaves) for grown in part]

    before = as_table(tree)
    roots = sorted(tuple(grown[0, : MAX_RADIUS + 1]) for grown in tables)
    if not np.array_equal(roots, before[unsplit, : MAX_RADIUS + 1]):
        raise input_changed()
    return assemble([before, *tables])


def cut_balls(
    tree: Tree,
    choices: Choices,
    rows: PreparedInput | None,
    shuffled: Shuffled | None,
    context: Context,
) -> Cut:
    """Prune, and split the abnormal balls. Without ``rows``, abnormal leaves stay whole."""
    with context.stage("anomalies"):
        cut = cut_tree(tree, choices.settings, choices.leaf_rows)
        if rows is None or not len(cut.unsplit):
            return cut
        tree = _split_leaves(rows, cut, choices.grower, shuffled, context)
        return cut_tree(tree, choices.settings, choices.leaf_rows)
