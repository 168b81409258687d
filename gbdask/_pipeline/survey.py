"""The first pass: check every value, count the rows, sample them and find the outermost."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._scaling import Moments, fit_scaler, moments, no_scaler
from .._tree.upper.outermost import outermost_rows
from .._tree.upper.questions import Summary, join_summaries
from .._types import Array, Scaler
from .context import Context
from .stripes import Block, Stripe, Table

_SAMPLE_ROWS = 2**16
_SAMPLE_VALUES = 2**21
_OUTERMOST_SHARE = 0.02


class _Request(NamedTuple):
    stride: int  # one row is sampled from each run of this many
    outermost_share: float
    statistics: str | None  # the kind of scaler to prepare for


class _Part(NamedTuple):
    n_used: int
    first: list[Summary]  # the first usable row, in case the sample misses them all
    samples: list[Summary]
    outermost: list[Summary]
    stats: Moments | None


class Survey(NamedTuple):
    n_used: int  # rows that are not skipped
    sample: Array  # picked by index, so the same whatever the chunking
    row_weight: float
    summary: Summary
    stats: Moments | None


def _sampled(block: Block, stride: int) -> Array:
    """Positions in ``block.rows``. A hash picks the row of each run, so periods do no harm."""
    runs = np.arange(block.start // stride, -(-block.stop // stride), dtype=np.uint64)
    mixed = (runs + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(16)
    picks = (runs * np.uint64(stride) + mixed % np.uint64(stride)).astype(np.int64) - block.start
    picks = picks[(picks >= 0) & (picks < block.stop - block.start)]
    return picks if block.kept is None else np.flatnonzero(np.isin(block.kept, picks))


def _rows(block: Block, chosen: Array, weight: float) -> list[Summary]:
    positions = block.start + (chosen if block.kept is None else block.kept[chosen])
    return [Summary(block.rows.take(chosen, axis=0), positions, np.full(len(chosen), weight))]


def _survey_block(block: Block, request: _Request) -> _Part:
    X = block.rows
    if not len(X):
        return _Part(0, [], [], [], None)
    count = int(np.ceil(request.outermost_share * len(X)))
    return _Part(
        len(X),
        _rows(block, np.arange(1), 1.0),
        _rows(block, _sampled(block, request.stride), float(request.stride)),
        _rows(block, outermost_rows(X, count), 1.0) if count else [],
        moments(X, request.statistics == "standard") if request.statistics else None,
    )


def _merge(a: _Part, b: _Part, request: _Request) -> _Part:
    stats = a.stats.merge(b.stats) if a.stats and b.stats else a.stats or b.stats
    samples, outermost = a.samples + b.samples, a.outermost + b.outermost
    return _Part(a.n_used + b.n_used, a.first or b.first, samples, outermost, stats)


def _survey(stripe: Stripe, request: _Request) -> _Part:
    total = _Part(0, [], [], [], None)
    for block in stripe.blocks():
        total = _merge(total, _survey_block(block, request), request)
        del block
    return total


def _run(table: Table, context: Context, share: float, statistics: str | None) -> Survey:
    n, d = table.source.n_rows, table.source.n_columns
    stride = -(-n // min(_SAMPLE_ROWS, max(2048, _SAMPLE_VALUES // d)))
    with context.stage("survey"):
        part = context.reduce(_survey, _merge, table.stripes(), _Request(stride, share, statistics))
        if not part.n_used:
            raise InputError(
                f"All {n:,} rows have a missing value, so none is left to cluster. Leave out the "
                "columns that are mostly empty (--drop-columns)."
            )
        sample = join_summaries(*part.samples)
        if not len(sample.rows):
            sample = part.first[0]
        summary = join_summaries(*part.outermost, sample) if part.outermost else sample
    return Survey(part.n_used, sample.rows, float(stride), summary, part.stats)


def survey(table: Table, context: Context) -> Survey:
    plan = table.plan
    needs_pivots = plan.n_rows > plan.subtree_rows
    share = min(_OUTERMOST_SHARE, 2 * plan.summary_rows / plan.n_rows) if needs_pivots else 0.0
    return _run(table, context, share, None)


def learn_scaler(table: Table, kind: str | None, context: Context) -> Scaler:
    """Costs a pass, unless the scaler treats each row by itself."""
    if kind is None or kind == "unit":
        return no_scaler(table.source.n_columns, kind)
    found = _run(table, context, 0.0, kind)
    assert found.stats is not None
    return fit_scaler(kind, found.stats, found.sample)
