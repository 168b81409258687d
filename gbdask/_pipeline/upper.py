"""The passes that settle the upper tree."""

from __future__ import annotations

import itertools

import numpy as np

from .._tree.cells import find_pair
from .._tree.grow import Grower
from .._tree.upper.draft import Draft, Outline
from .._tree.upper.inquiry import Answers, Inquiry
from .._types import Array
from .context import Context
from .shuffle import Files, shuffle
from .stripes import Stripe, Table, input_changed
from .survey import Survey


def _examine(stripe: Stripe, inquiry: Inquiry) -> Answers:
    total = Answers(np.zeros(inquiry.n_exits, np.int64), {})
    for block in stripe.blocks():
        total = inquiry.merge(total, inquiry.examine(block.rows, block.positions))
        del block
    return total


def _merge(first: Answers, second: Answers, inquiry: Inquiry) -> Answers:
    return inquiry.merge(first, second)


def _search_parts(
    job: tuple[Files, int, tuple[tuple[int, int], ...]], _: None
) -> tuple[float, int, int, Array]:
    """The farthest pair in one or two parts of a bucket, ordered so that the least is the best."""
    files, bucket, parts = job
    rows = np.concatenate([files.read_part(bucket, *part) for part in parts])
    positions = np.concatenate([np.arange(*part) for part in parts])
    squared, a, b = find_pair(rows)
    return -squared, int(positions[a]), int(positions[b]), rows[[a, b]]


def _search_exhaustively(table: Table, inquiry: Inquiry, context: Context) -> list[Array]:
    """Write out all rows that no bound excludes, and search them, two parts to a task."""
    shuffled = shuffle(table, inquiry, len(inquiry.questions), context)
    part_rows = max(1, table.plan.task_rows // 2)
    jobs = []
    for bucket, size in enumerate(shuffled.sizes.tolist()):
        parts = [(start, min(size, start + part_rows)) for start in range(0, size, part_rows)]
        if not parts:
            raise input_changed()
        couples = itertools.combinations(parts, min(2, len(parts)))
        jobs += [(shuffled.files, bucket, couple) for couple in couples]
    best: dict[int, tuple[float, int, int, Array]] = {}
    for (_, bucket, _), found in zip(jobs, context.map(_search_parts, jobs, None), strict=True):
        if bucket not in best or found[:3] < best[bucket][:3]:
            best[bucket] = found
    return [found[3] for found in best.values()]


def settle_upper_tree(table: Table, survey: Survey, grower: Grower, context: Context) -> Outline:
    """Split, exactly as in memory, every node that is too large for one task."""
    plan = table.plan
    with context.stage("upper tree"):
        draft = Draft(
            survey.summary,
            survey.row_weight,
            survey.n_used,
            grower,
            plan.subtree_rows,
            plan.summary_rows,
        )
        while step := draft.inquiry():
            inquiry, exhaustive = step
            if exhaustive:
                draft.settle(_search_exhaustively(table, inquiry, context))
                continue
            answers = context.reduce(_examine, _merge, table.stripes(), inquiry)
            if not draft.agrees_with(answers):
                raise input_changed()
            draft.learn(answers)
        return draft.outline()
