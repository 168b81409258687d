"""The passes that teach the transform its steps, and the one that projects the rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.csr import dense, packed, stacked
from .._base.errors import InputError
from .._base.stats import sampled_positions
from .._base.types import Array
from .._inputs import Source
from .._inputs.columns import select
from .._inputs.nodata import warn_of_nodata
from .._inputs.numpy_arrays import array_source
from .._inputs.read_options import Options
from .._inputs.staging import Layout, part_name, source_of
from .._storage.folder import Folder
from .._transform import Transform
from .._transform.steps import CheckValues, Learner, UnitLength
from .._transform.table import Filling, Tabulating
from .context import Context, Projected
from .partitions import Partition, PreparedInput
from .tasks import count, lost_scratch

_GLANCE_CELLS = 2**20


class _Seen(NamedTuple):
    first: list[Array]  # the first usable row, in case the sample misses them all
    samples: list[Array]
    stats: Any


def _join(a: _Seen, b: _Seen) -> _Seen:
    stats = a.stats.merge(b.stats) if a.stats and b.stats else a.stats or b.stats
    return _Seen(a.first or b.first, a.samples + b.samples, stats)


def _look(part: Partition, lesson: tuple[Transform, Learner, int]) -> _Seen:
    (transform, learner, stride), seen = lesson, _Seen([], [], None)
    for raw in part.blocks():
        raw = raw if transform.takes_sparse else raw._replace(rows=dense(raw.rows))
        block = transform.apply(raw)
        if len(block.rows):
            is_picked = np.isin(block.positions, sampled_positions(raw.start, raw.stop, stride))
            sample = [packed(block.rows[is_picked])] if is_picked.any() else []
            seen = _join(seen, _Seen([packed(block.rows[[0]])], sample, learner.gather(block)))
        del raw, block
    return seen


def _as_read(rows: PreparedInput) -> list[Partition]:
    """A transform can be large, so it travels as the tasks' shared argument."""
    return rows._replace(transform=Transform(rows.source.n_columns, None, ())).partitions()


def all_skipped(n_rows: int) -> InputError:
    return InputError(
        f"All {n_rows:,} rows have a missing value, so none is left to cluster. Leave out the "
        "columns that are mostly empty (--drop-columns), or fill the cells (--missing impute)."
    )


def learn_transform(rows: PreparedInput, context: Context) -> Transform:
    """A pass for each `Learner`, over the rows as the steps before it give them."""
    source, names = rows.source, rows.transform.feature_names
    known, waiting = rows.transform._replace(steps=()), list(rows.transform.steps)
    while waiting:
        step, is_raw = waiting.pop(0), not known.changes_rows
        if is_raw and isinstance(step, UnitLength):  # which hides a marker of missing values
            stop = min(source.n_rows, source.block_rows, _GLANCE_CELLS // source.n_columns + 1)
            warn_of_nodata(dense(source.reader(0, stop).read(0, stop)), names, source.suspects)
        if not hasattr(step, "learn"):
            known = known._replace(steps=(*known.steps, step))
            continue
        stride = -(-source.n_rows // step.sample_rows(known.width))
        with context.stage("survey"):
            seen = context.reduce(_look, _join, _as_read(rows), (known, step, stride))
            if not seen.first:
                raise all_skipped(source.n_rows)
            stats, sample = seen.stats, stacked(seen.samples or seen.first)
            del seen
            if is_raw and not isinstance(step, Filling):  # which leaves that to what follows
                warn_of_nodata(dense(sample), names, source.suspects)
            legend = [source.legend] * isinstance(step, Tabulating)
            waiting[:0] = step.learn(stats, sample, names, *legend)
    return known


def _project(job: tuple[Partition, Folder | None, int], transform: Transform) -> list[Array]:
    (part, folder, tile), kept = job, []
    for raw in part.blocks():
        block = transform(raw.rows, raw.start)
        rows = np.full((raw.stop - raw.start, transform.width), np.nan)
        rows[block.positions - raw.start] = block.rows
        if folder is None:
            kept.append(rows)
        else:
            folder.write(part_name(tile), rows)
            count(bytes_written=rows.nbytes)
            tile += 1
        del raw, block
    return kept


def project_rows(rows: PreparedInput, context: Context) -> None:
    """Keep the prepared rows for the run, in memory or in scratch. Skipped rows are NaN there."""
    transform, width, dtype = rows.transform, rows.transform.width, rows.dtype
    folder = None if rows.plan.in_memory else context.folder_for("projected", transform, rows.plan)
    jobs, heights = [], list[int]()
    for part in _as_read(rows._replace(only_weighty=False)):
        jobs.append((part, folder, len(heights)))
        heights += [stop - start for start, stop in part.spans()]
    with context.stage("project"):
        parts = context.map(_project, jobs, transform)
    if folder is None:
        X = np.concatenate([block for part in parts for block in part])
        copy = array_source(X, select(width, None, Options()), dtype)
    else:
        for name in set(map(part_name, range(len(heights)))).difference(folder.names()):
            raise lost_scratch(folder.path(name))
        copy = source_of(folder, Layout.of_table(dtype, heights, width))
    copy = replace(copy, weights=rows.source.weights, weight_unit=rows.source.weight_unit)
    context.projected = Projected(rows.source, transform, copy)


def rows_to_read(
    source: Source, transform: Transform, context: Context
) -> tuple[Source, Transform]:
    """The same, or the run's projected copy of them with what leaves out its skipped rows."""
    kept = context.projected
    if kept is None or kept.source is not source or kept.transform is not transform:
        return source, transform
    return kept.copy, Transform(transform.width, None, (CheckValues(skip_missing=True),))
