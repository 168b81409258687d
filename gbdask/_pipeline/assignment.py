"""The pass that sends every row to its ball, and the second look at rows that lie far from all."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.parallel import ranges
from .._base.stats import uniform
from .._base.types import Array, Codebook
from .._model import Model
from .._model.outputs import ROWS, Rule, make_rules
from .._refinement.divisions import BallSearch, ball_search
from .._refinement.group_sums import BallAdder, BallSums
from .._refinement.search import NARROW_COLUMNS
from .._refinement.shortcuts import Shortcuts
from .._storage.folder import Folder
from .._storage.row_arrays import RowArrays, RowsInMemory
from .._storage.temporary import TemporaryFolder
from .._tree.upper.queries import WeightedRows
from .context import Context
from .label import Known, Span, Store, input_spans
from .partitions import PreparedInput
from .survey import SLAB_ROWS, SampleParts, set_aside

_KEPT = "ball_ids", "squares", "leaf_ids"  # every stored output follows from these
_FAR_ROWS, _FAR_VALUES = 2**12, 2**21  # of the far rows that the client makes balls from


class _Assigning(NamedTuple):
    search: BallSearch
    centers: Array
    shortcuts: Shortcuts | None  # which start from a row's leaf
    rules: dict[str, Rule]
    unit: float | None  # of the weights, if the rows have any
    far: float  # a row at a greater squared distance is set aside


class Assigned(NamedTuple):
    sums: BallSums  # of all but the far rows
    far: list[tuple[int, WeightedRows | str]]  # for each block that has any, and its start
    some: list[WeightedRows]  # one bounded sample of those, if any of them has a weight

    def merge(self, other: Assigned) -> Assigned:
        some = _bounded(self.some + other.some)
        return Assigned(self.sums.merge(other.sums), self.far + other.far, some)


def _bounded(parts: list[WeightedRows]) -> list[WeightedRows]:
    """The rows whose positions draw the least lots, however the rows were divided."""
    if not parts:
        return []
    rows, positions, weights = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((positions, uniform(positions)))
    chosen = order[weights[order] > 0.0][: min(_FAR_ROWS, 64 + _FAR_VALUES // rows.shape[1])]
    return [WeightedRows(rows[chosen], positions[chosen], weights[chosen])] if len(chosen) else []


def _far_folder(store: Store | None) -> Folder | None:
    return store.folder / "far" if store and store.folder else None


def _assign_rows(span: Span, assigning: _Assigning) -> Assigned:
    search, centers, shortcuts, rules, unit, limit = assigning
    adder, far, some = BallAdder(centers, unit), [], list[WeightedRows]()
    for values in span.evaluate(rules):
        X, weights, aside = values[ROWS], values.block.weights, []
        balls = values["ball_ids"] = np.empty(len(X), np.int32)
        squares = values["squares"] = np.empty(len(X))
        for start, stop in ranges(0, len(X), SLAB_ROWS):
            at: Any = slice(start, stop)
            near = search.nearest(X[at], shortcuts and shortcuts(X[at], values["leaf_ids"][at]))
            balls[at], squares[at] = near.centers[:, 0], near.squares[:, 0]
            if (is_far := squares[at] > limit).any():
                at = start + np.flatnonzero(~is_far)
                aside.append(start + np.flatnonzero(is_far))
            adder.add(X[at], balls[at], squares[at], None if weights is None else weights[at])
        if aside:
            block = values.block.only(np.concatenate(aside))
            own = np.ones(len(block.rows)) if block.weights is None else block.weights
            rows = WeightedRows(block.rows, block.positions, own)
            (name,) = set_aside(_far_folder(span.target), block.start, [rows])
            far.append((block.start, name))
            some = _bounded([*some, rows])
        del X
    return Assigned(adder.sums(), far, some)


def _new_store(rows: PreparedInput, context: Context, codebook: Codebook, name: str) -> Store:
    plan = rows.plan
    if plan.in_memory:
        return RowsInMemory.empty(plan.n_rows, plan.block_rows, _KEPT)
    owner = TemporaryFolder() if context.lasting else None
    key = codebook.centers, codebook.region_means
    folder = owner() if owner else context.folder_for(name, key, plan)
    return RowArrays(folder, plan.n_rows, plan.chunk_rows, _KEPT, owner=owner)


def assign_rows(
    rows: PreparedInput, model: Model, context: Context, far: float = math.inf
) -> tuple[Assigned, Known]:
    """Send any rows to the fixed centres of a refined model, and add them up ball by ball.

    What `label_rows` needs of each row is kept, in memory or in scratch.
    """
    plan, codebook = rows.plan, model.codebook
    assert codebook is not None
    with context.stage("assign"):
        search, rules = ball_search(codebook), make_rules(model, ["leaf_ids"], {})
        is_narrow = plan.n_columns <= NARROW_COLUMNS
        shortcuts = Shortcuts.of(search.first, model.tree) if is_narrow else None
        store = _new_store(rows, context, codebook, "refined")
        spans = input_spans(rows, store, plan.assigning_tasks)
        shared = _Assigning(search, codebook.centers, shortcuts, rules, rows.weight_unit, far)
        assigned = context.reduce(_assign_rows, Assigned.merge, spans, shared, keep_each=True)
    return assigned, Known.of(store, *_KEPT)


@dataclass(frozen=True)
class _Mending:
    """Whole chunks to copy, and the far rows that each has."""

    old: Store
    new: Store
    chunks: list[tuple[int, int, SampleParts]]

    def __dask_tokenize__(self) -> Any:
        return self.new.folder and self.new.folder.location, self.chunks[0][0], self.chunks[-1][1]


def _place_far_rows(job: _Mending, shared: tuple[BallSearch, Array, float | None]) -> BallSums:
    search, adder = shared[0], BallAdder(*shared[1:])
    for start, stop, far in job.chunks:
        arrays = {name: job.old.read(name, start, stop) for name in _KEPT}
        for rows, positions, weights in far.slabs(SLAB_ROWS):
            balls, squares = (found[:, 0] for found in search.nearest(rows))
            arrays["ball_ids"][positions - start] = balls
            arrays["squares"][positions - start] = squares
            adder.add(rows, balls, squares, weights)
        job.new.write(start, **arrays)
    return adder.sums()


def place_far_rows(
    rows: PreparedInput, assigned: Assigned, known: Known, codebook: Codebook, context: Context
) -> tuple[BallSums, Known]:
    """The sums and the outputs of all rows, now that ``codebook`` has balls for the far ones."""
    old, by_chunk = known.store, defaultdict(list)
    for start, part in assigned.far:
        by_chunk[start - start % old.chunk_rows].append(part)
    chunks = [(*span, SampleParts(_far_folder(old), by_chunk[span[0]])) for span in old.chunks()]
    with context.stage("far rows"):
        # In scratch, a task of `assign_rows` that is run again must not undo this.
        new = old if old.folder is None else _new_store(rows, context, codebook, "mended")
        step = -(-len(chunks) // rows.plan.threads)
        jobs = [_Mending(old, new, chunks[slice(*own)]) for own in ranges(0, len(chunks), step)]
        shared = ball_search(codebook), codebook.centers, rows.weight_unit
        sums = context.reduce(_place_far_rows, BallSums.merge, jobs, shared)
        return sums.merge(assigned.sums.padded(len(codebook.centers))), Known.of(new, *_KEPT)
