"""The first pass: check every value, count the rows, sample them and find the outermost."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from .._base.stats import sample_rows, sampled_positions, uniform
from .._base.types import Array
from .._inputs.nodata import warn_of_nodata
from .._model.choices import Choices
from .._storage.folder import Folder
from .._transform import Block
from .._transform.scaling import check_spread
from .._tree.upper.outermost import outermost_rows
from .._tree.upper.queries import WeightedRows, join_rows
from . import checkpoints
from .context import Context
from .learning import all_skipped
from .partitions import Partition, PreparedInput
from .tasks import Stored, count

SLAB_ROWS = 2**16  # narrow ones stay in cache
_OUTERMOST_SHARE = 0.02


class Wanted(NamedTuple):
    """What to gather besides a sample. A stride samples one row from each run of that many."""

    outermost: bool = False
    upper_stride: int = 0
    refining_stride: int = 0


class _Request(NamedTuple):
    stride: int
    outermost_share: float
    wanted: Wanted
    weight_unit: float | None


class _Gathered(NamedTuple):
    n_used: int
    first: list[WeightedRows]  # the first usable row, in case the samples miss them all
    samples: list[WeightedRows]
    upper: list[WeightedRows]
    outermost: list[WeightedRows]
    refining: list[Any]  # the same, or the name under which they wait in scratch


@dataclass(frozen=True)
class SampleParts:
    """One task's share of a sample that may be too large for the client."""

    folder: Folder | None
    parts: list[WeightedRows | str]

    def __dask_tokenize__(self) -> Any:
        return self.folder and self.folder.location, self.parts

    def _load(self, part: WeightedRows | str) -> list[WeightedRows]:
        if not isinstance(part, str):
            return [part]
        assert self.folder is not None
        return list(Stored(self.folder, part).load())

    def slabs(self, most_rows: int) -> Iterator[list[Array]]:
        """The rows, their positions in the input, and the mass that each stands for."""
        for part in self.parts:
            for some in self._load(part):
                count(rows_read=len(some.rows), bytes_read=some.rows.nbytes)
                for start in range(0, len(some.rows), most_rows):
                    yield [values[start : start + most_rows] for values in some]


def set_aside(
    folder: Folder | None, start: int, rows: list[WeightedRows]
) -> list[WeightedRows | str]:
    """As `SampleParts` takes them: in memory as they are, or else as one file."""
    if folder is None or not rows:
        return [*rows]
    checkpoints.save(folder, str(start), data := checkpoints.encode(rows))
    count(bytes_written=sum(map(len, data)))
    return [str(start)]


class Survey(NamedTuple):
    n_used: int  # rows that are not skipped
    sample: Array  # picked by index, so the same whatever the chunking
    row_weight: float
    summary: WeightedRows
    upper_sample: list[Array]  # in parts, until the upper tree takes them
    refining: list[SampleParts]  # one for each task of a round
    is_weighted: bool  # whether the rows in those differ in mass


def _rows(block: Block, chosen: Array, weight: Array | float) -> list[WeightedRows]:
    positions = block.start + (chosen if block.kept is None else block.kept[chosen])
    rows = block.rows if len(chosen) == len(block.rows) else block.rows.take(chosen, axis=0)
    return [WeightedRows(rows, positions, np.full(len(chosen), weight))] if len(chosen) else []


def sample_of(
    block: Block, stride: int | Fraction, unit: float | None = None
) -> list[WeightedRows]:
    """Given the ``unit`` of the weights, a row of mass m > 1 is drawn m times as often as others.

    Each then stands for its mass over its chance, so that none that matters is missed.
    """
    if not stride:
        return []
    picks = sampled_positions(block.start, block.stop, stride) - block.start
    chosen = picks if block.kept is None else np.flatnonzero(np.isin(block.kept, picks))
    if unit is None or block.weights is None:
        return _rows(block, chosen, float(stride))
    mass = block.weights / unit
    is_drawn = 1.0 + float(stride - 1) * uniform(~block.positions) < mass
    is_drawn[chosen] = True
    return _rows(block, np.flatnonzero(is_drawn), (mass / mass.clip(1.0, float(stride)))[is_drawn])


def _survey_block(block: Block, request: _Request) -> _Gathered:
    X, wanted = block.rows, request.wanted
    if not len(X):
        return _Gathered(0, [], [], [], [], [])
    n_outermost = int(np.ceil(request.outermost_share * len(X)))
    return _Gathered(
        len(X),
        _rows(block, np.arange(1), 1.0),
        sample_of(block, request.stride),
        sample_of(block, wanted.upper_stride),
        _rows(block, outermost_rows(X, n_outermost), 1.0) if n_outermost else [],
        [*sample_of(block, wanted.refining_stride, request.weight_unit)],
    )


def _merge(a: _Gathered, b: _Gathered) -> _Gathered:
    return _Gathered(
        a.n_used + b.n_used,
        a.first or b.first,
        a.samples + b.samples,
        a.upper + b.upper,
        a.outermost + b.outermost,
        a.refining + b.refining,
    )


def _survey(job: tuple[Partition, Folder | None], request: _Request) -> _Gathered:
    partition, folder = job
    total = _Gathered(0, [], [], [], [], [])
    for block in partition.blocks():
        total = _merge(total, _survey_block(block, request))
        del block
    return total._replace(refining=set_aside(folder, partition.start, total.refining))


def survey(rows: PreparedInput, context: Context, wanted: Wanted) -> Survey:
    plan, n, d = rows.plan, rows.source.n_rows, rows.transform.width
    stride = -(-n // sample_rows(d))
    share = min(_OUTERMOST_SHARE, 2 * plan.summary_rows / n) if wanted.outermost else 0.0
    request = _Request(stride, share, wanted, rows.weight_unit)
    folder = None if plan.in_memory else context.folder_for("sample", request, plan)
    with context.stage("survey"):
        jobs = [(partition, folder) for partition in rows.partitions()]
        part = context.reduce(_survey, _merge, jobs, request)
        if not part.n_used:
            raise all_skipped(n)
        sample = join_rows(*part.samples or part.first)
        tasks = min(max(2, plan.threads), len(part.refining))
        return Survey(
            part.n_used,
            sample.rows,
            float(stride),
            join_rows(*part.outermost, sample) if part.outermost else sample,
            [summary.rows for summary in part.upper or part.first],
            [SampleParts(folder, part.refining[k::tasks]) for k in range(tasks)],
            rows.weight_unit is not None,
        )


def survey_rows(rows: PreparedInput, choices: Choices, context: Context) -> Survey:
    """Gather the samples that a fit with these choices needs, and warn of doubtful values."""
    plan, split, names = rows.plan, choices.split, rows.source.feature_names
    outermost = split != "means" and plan.n_rows > plan.subtree_rows
    upper_stride = choices.sampling.stride * (split in (None, "means"))
    found = survey(rows, context, Wanted(outermost, upper_stride, choices.refining_stride))
    with context.stage("survey"):
        if not choices.transform.changes_rows:
            warn_of_nodata(found.sample, names, rows.source.suspects)
        check_spread(found.sample, names, choices.transform.changes_rows)
    return found
