"""The sample that stands for the input while the balls are made, given ``max_samples``."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._inputs import Source
from .._inputs.columns import select
from .._inputs.numpy_arrays import array_source
from .._inputs.read_options import Options
from .._inputs.staging import Layout, part_name, source_of
from .._storage.folder import Folder
from .._tree.upper.queries import WeightedRows
from .context import Context
from .partitions import Partition, PreparedInput
from .survey import sample_of
from .tasks import count

_TABLES = "rows", "mass"


class _Request(NamedTuple):
    n_rows: int
    size: int
    weight_unit: float | None


def _draw(
    job: tuple[Partition, Folder | None, int], how: _Request
) -> tuple[int, list[list[Array]]]:
    """How many rows it drew. Without a folder, also the pieces of each of the `_TABLES`."""
    (part, folder, tile), drawn = job, list[WeightedRows]()
    for block in part.blocks():
        drawn += sample_of(block, Fraction(how.n_rows, how.size), how.weight_unit)
        del block
    tables = [[some.rows for some in drawn], [some.weights[:, None] for some in drawn]]
    height, tables = sum(map(len, tables[0])), tables[: 1 + (how.weight_unit is not None)]
    if folder is None:
        return height, tables
    for name, pieces in zip(_TABLES, tables, strict=False):
        (folder / name).write(part_name(tile), *pieces)
        count(bytes_written=sum(piece.nbytes for piece in pieces))
    return height, []


def draw_sample(rows: PreparedInput, size: int, context: Context) -> Source:
    """One prepared row from each of ``size`` even stretches, and more of those that weigh more."""
    how, plan = _Request(rows.source.n_rows, size, rows.weight_unit), rows.plan
    folder = None if plan.in_memory else context.folder_for("drawn", how, rows.transform, plan)
    with context.stage("sample"):
        jobs = [(part, folder, tile) for tile, part in enumerate(rows.partitions())]
        heights, pieces = zip(*context.map(_draw, jobs, how), strict=True)
    if not any(heights):
        raise InputError(
            f"Each of the {size:,} sampled rows has a missing value, or no weight. Raise "
            "--max-samples (max_samples), or leave out the columns that are mostly empty."
        )

    def table(k: int, width: int, dtype: np.dtype[np.floating]) -> Source:
        if folder is not None:
            return source_of(folder / _TABLES[k], Layout.of_table(dtype, list(heights), width))
        X = np.concatenate([piece for own in pieces for piece in own[k]])
        return array_source(X, select(width, None, Options()), dtype)

    sample = table(0, plan.n_columns, rows.dtype)
    if rows.weight_unit is not None:
        sample = replace(sample, weights=table(1, 1, np.dtype(np.float64)), weight_unit=1.0)
    return replace(sample, feature_names=rows.source.feature_names, suspects=rows.source.suspects)
