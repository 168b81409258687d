"""The last pass: each row's leaf, ball, cluster and outlier score, in input order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._inputs import Source
from .._storage.rows import RowArrays
from .._tree.assign import Assigner, make_assigner
from .._tree.nodes import matching_leaves, owners
from .._types import SKIPPED, Array, Model
from .context import Context
from .plan import plan_for_model
from .stripes import Block, Stripe, Table, preparation_of
from .tasks import count
from .warmup import prepare_kernels


class RowCounts(NamedTuple):
    skipped: int
    outside: int  # rows that lie in no ball, if that was asked for


def look_up(table: Array, ids: Array) -> Array:
    """``table[ids]``, where a skipped row stays skipped."""
    return np.append(table, table.dtype.type(SKIPPED)).take(ids)


def _for_leaves(leaves: Array, ball_of: Array, ball_labels: Array | None) -> dict[str, Array]:
    arrays = {"leaf_ids": leaves, "ball_ids": look_up(ball_of, leaves)}
    if ball_labels is not None:
        arrays["labels"] = look_up(ball_labels, arrays["ball_ids"])
    return arrays


def _spread(values: Array, block: Block, filler: float) -> Array:
    """Put the skipped rows back in their places."""
    if block.kept is None:
        return values
    whole = np.full(block.stop - block.start, filler, values.dtype)
    whole[block.kept] = values
    return whole


class Labeller(NamedTuple):
    assigner: Assigner
    ball_labels: Array | None

    @classmethod
    def of(cls, model: Model, scores: bool = True, outside: bool = False) -> Labeller:
        labels = model.clustering and model.clustering.labels.astype(np.int32)
        return cls(make_assigner(model.tree, model.balls, scores, outside), labels)

    def label(self, block: Block) -> tuple[dict[str, Array], RowCounts]:
        router, ball_of, scorer, envelope = self.assigner
        X = block.rows
        leaves = router.route(X)
        arrays = _for_leaves(_spread(leaves, block, SKIPPED), ball_of, self.ball_labels)
        if scorer is not None:
            arrays["outlier_scores"] = _spread(scorer.score(X, leaves), block, np.nan)
        outside = 0 if envelope is None else envelope.count_outside(X, ball_of[leaves])
        return arrays, RowCounts(block.stop - block.start - len(X), outside)

    def label_range(self, stripe: Stripe, *span: int) -> tuple[dict[str, Array], RowCounts]:
        pieces, counts = defaultdict(list), RowCounts(0, 0)
        for block in stripe.blocks(*span):
            arrays, more = self.label(block)
            del block
            counts = _add(counts, more)
            for name, values in arrays.items():
                pieces[name].append(values)
        return {name: np.concatenate(parts) for name, parts in pieces.items()}, counts


def _add(first: RowCounts, second: RowCounts, _: Any = None) -> RowCounts:
    return RowCounts(first.skipped + second.skipped, first.outside + second.outside)


def _write(target: RowArrays, start: int, arrays: dict[str, Array]) -> None:
    target.write(start, **arrays)
    count(bytes_written=sum(v.nbytes for name, v in arrays.items() if name in target.names))


def _write_labels(job: tuple[Stripe, RowArrays], labeller: Labeller) -> RowCounts:
    stripe, target = job
    counts = RowCounts(0, 0)
    for start in range(stripe.start, stripe.stop, target.chunk_rows):
        stop = min(stripe.stop, start + target.chunk_rows)
        arrays, more = labeller.label_range(stripe, start, stop)
        _write(target, start, arrays)
        counts = _add(counts, more)
    return counts


def write_rows(
    model: Model, source: Source, target: RowArrays, context: Context, count_outside: bool = False
) -> RowCounts:
    """Label the model's own input, or new rows. Each task owns whole chunks of ``target``."""
    plan = plan_for_model(source, model, context.capacity())
    table = Table(source, preparation_of(model), context.keep_plan(plan, "labels"))
    parts = ["labels", "outside"] if count_outside else ["labels"]
    prepare_kernels(source, model.settings, parts, context)
    with context.stage("labels"), context.writing_to(target.folder):
        stripes = table.stripes(table.plan.label_rows(target.chunk_rows))
        jobs = [(stripe, target) for stripe in stripes]
        labeller = Labeller.of(model, outside=count_outside)
        return context.reduce(_write_labels, _add, jobs, labeller, keep_each=True)


class _Relabeller(NamedTuple):
    new_leaves: Array  # by old node
    ball_of: Array
    ball_labels: Array | None


def _rewrite_labels(job: tuple[range, RowArrays, RowArrays], change: _Relabeller) -> RowCounts:
    rows, stored, target = job
    skipped = 0
    for start in rows[:: target.chunk_rows]:
        stop = min(rows.stop, start + target.chunk_rows)
        leaves = look_up(change.new_leaves, stored.read("leaf_ids", start, stop))
        arrays = _for_leaves(leaves, change.ball_of, change.ball_labels)
        arrays["outlier_scores"] = stored.read("outlier_scores", start, stop)
        count(bytes_read=leaves.nbytes + arrays["outlier_scores"].nbytes)
        _write(target, start, arrays)
        skipped += int(np.count_nonzero(leaves == SKIPPED))
    return RowCounts(skipped, 0)


def rewrite_rows(
    old: Model,
    new: Model,
    stored: RowArrays,
    target: RowArrays,
    context: Context,
    source: Callable[[], Source],
) -> RowCounts:
    """Label the rows after a re-cut from their stored leaves, unless one of those was split."""
    new_leaves = matching_leaves(old.tree, new.tree)
    if new_leaves is None:
        return write_rows(new, source(), target, context)
    labels = new.clustering and new.clustering.labels.astype(np.int32)
    change = _Relabeller(new_leaves, owners(new.tree, new.balls.nodes), labels)
    n = new.n_rows
    step = (n // (target.chunk_rows * 4 * context.capacity().threads) + 1) * target.chunk_rows
    jobs = [(range(start, min(n, start + step)), stored, target) for start in range(0, n, step)]
    with context.stage("labels"), context.writing_to(target.folder):
        return context.reduce(_rewrite_labels, _add, jobs, change, keep_each=True)


def _label_stripe(stripe: Stripe, labeller: Labeller) -> dict[str, Array]:
    return labeller.label_range(stripe)[0]


def label_in_memory(
    model: Model, source: Source, context: Context, scores: bool
) -> dict[str, Array]:
    """The per-row arrays of input that is in this process."""
    plan = plan_for_model(source, model, context.capacity(), in_memory=True)
    with context.stage("labels"):
        stripes = Table(source, preparation_of(model), plan).stripes()
        parts = context.map(_label_stripe, stripes, Labeller.of(model, scores))
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
