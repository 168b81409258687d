"""The passes that settle the upper tree."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels.diameter import SLACK
from .._kernels.rows import distances_to
from .._model.choices import Choices
from .._tree.cells import find_pair
from .._tree.upper.query_pass import PassResult, QueryPass
from .._tree.upper.speculation import SpeculativeTree, UpperTree
from .buckets import BucketFiles
from .context import Context
from .partitions import Partition, PreparedInput, input_changed
from .shuffle import shuffle
from .survey import Survey


def _examine(partition: Partition, query_pass: QueryPass) -> PassResult:
    total = PassResult(np.zeros(query_pass.n_exits, np.int64), {})
    for block in partition.blocks():
        total = total.merge(query_pass.examine(block.rows, block.positions), query_pass.quota)
        del block
    return total


class _Search(NamedTuple):
    """One or two ranges of a bucket's rows, which are in input order."""

    files: BucketFiles
    bucket: int
    origin: Array
    parts: tuple[tuple[int, int], ...]


class _Found(NamedTuple):
    rank: tuple[float, int, int]  # the least is the longest pair, and of those the earliest
    rows: Array
    radius: float  # of all the rows searched, about the origin


def _search_parts(search: _Search, _: None) -> _Found:
    rows = np.concatenate([search.files.read_part(search.bucket, *part) for part in search.parts])
    squared, a, b = find_pair(rows)
    positions = np.concatenate([np.arange(*part) for part in search.parts])
    rank = -squared, int(positions[a]), int(positions[b])
    return _Found(rank, rows[[a, b]], float(distances_to(rows, search.origin).max()))


def _search_exhaustively(
    prepared: PreparedInput, query_pass: QueryPass, context: Context
) -> list[Array]:
    """Write out all rows that no bound excludes, and search them part by part, then in couples."""
    files, sizes, *_ = shuffle(prepared, query_pass, len(query_pass.queries), context)
    assert isinstance(files, BucketFiles)
    if not sizes.all():
        raise input_changed()
    step = max(1, prepared.plan.task_rows // 2)
    singles = [
        _Search(files, bucket, origin, ((start, min(size, start + step)),))
        for bucket, (size, origin) in enumerate(
            zip(sizes.tolist(), query_pass.origins, strict=True)
        )
        for start in range(0, size, step)
    ]
    found: dict[int, list[tuple[_Search, _Found]]] = defaultdict(list)

    def run(searches: list[_Search]) -> None:
        for search, pair in zip(searches, context.map(_search_parts, searches, None), strict=True):
            found[search.bucket].append((search, pair))

    def best(bucket: int) -> _Found:
        return min((pair for _, pair in found[bucket]), key=lambda pair: pair.rank)

    run(singles)
    needed = [math.sqrt(-best(bucket).rank[0]) * SLACK for bucket in range(len(sizes))]
    run(
        [
            first._replace(parts=first.parts + second.parts)
            for bucket, parts in found.items()
            for (first, one), (second, other) in itertools.combinations(parts, 2)
            if one.radius + other.radius >= needed[bucket]
        ]
    )
    files.folder.remove()
    return [best(bucket).rows for bucket in range(len(sizes))]


def settle_upper_tree(
    prepared: PreparedInput, survey: Survey, choices: Choices, context: Context
) -> UpperTree:
    """Split, exactly as in memory, every node that is too large for one task."""
    plan, grower, sampling = prepared.plan, choices.grower, choices.sampling
    with context.stage("upper tree"):
        sampled = None
        if grower.split == "means":
            sampled = sampling.grow(np.concatenate(survey.upper_sample))
            survey.upper_sample.clear()
            largest = sampled.sizes[sampled.left < 0].max()
            if largest <= sampling.leaf_sample or plan.subtree_rows >= survey.n_used:
                return UpperTree.of(sampled)
        tree = SpeculativeTree(
            survey.summary,
            survey.row_weight,
            survey.n_used,
            grower,
            max(plan.subtree_rows, grower.means_rows),
            plan.summary_rows,
            sampled,
        )
        while step := tree.next_pass():
            query_pass, exhaustive = step
            if exhaustive:
                tree.settle(_search_exhaustively(prepared, query_pass, context))
                continue
            merge = partial(PassResult.merge, quota=query_pass.quota)
            result = context.reduce(_examine, merge, prepared.partitions(), query_pass)
            if not tree.agrees_with(result):
                raise input_changed()
            tree.learn(result)
        return tree.upper_tree()
