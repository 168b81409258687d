"""Passes over the per-row outputs of an earlier run: check, count, compare and carry them over.

A row's outlier score follows from its exact distance to its ball's centre, and centres never move.
So the stored scores serve as a checksum of every old row, whichever version wrote them.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.parallel import ranges
from .._base.types import SKIPPED, Array
from .._continuity.changes import Flows
from .._continuity.stretches import Stretches
from .._inputs.weights import WEIGHTS
from .._model import Model
from .._model.outputs import OUTPUTS, Rule, make_rules
from .._refinement.group_sums import Adder, GroupSums
from .._storage.row_arrays import RowArrays
from .._transform import Block
from .context import Context
from .label import Known, Store, Values, known_values
from .partitions import PreparedInput
from .tasks import count

_STEP_ROWS = 2**19  # that a task holds at a time
_SAME_SCORE = 4e-7  # a few float32 steps


@dataclass(frozen=True)
class _Share:
    """One task's rows, and what it reads and writes."""

    start: int
    stop: int
    stretches: Stretches
    stores: tuple[Any, ...]

    def __dask_tokenize__(self) -> Any:
        return self.start, self.stop, tuple(self.stretches)  # a scratch folder serves one job

    def steps(self) -> Iterator[Stretches]:
        for span in ranges(self.start, self.stop, _STEP_ROWS):
            if (some := self.stretches.within(*span)).n_rows:
                yield some


def _shares(stretches: Stretches, context: Context, *stores: Any) -> list[_Share]:
    start, stop = int(stretches.places[0]), int(stretches.places[-1] + stretches.lengths[-1])
    step = max(_STEP_ROWS, (stop - start) // (4 * context.capacity().threads) + 1)
    return [_Share(*span, stretches.within(*span), stores) for span in ranges(start, stop, step)]


def _read(known: Known, rules: dict[str, Rule], name: str, stretches: Stretches) -> Array:
    return stretches.take(partial(known_values, known, rules, name))


class RowCheck(NamedTuple):
    """Tells the rows of a block that are not those of a model's run."""

    stored: dict[str, Rule]
    scoring: dict[str, Rule]

    @classmethod
    def of(cls, model: Model, known: Known) -> RowCheck:
        stored = make_rules(model, ["ball_ids", "outlier_scores"], known.rules())
        return cls(stored, make_rules(model, ["outlier_scores"], {"ball_ids": stored["ball_ids"]}))

    def __call__(self, block: Block, known: Known, old: Stretches) -> Array:
        """``old`` says where the block's rows would be among the ``known`` ones."""
        balls, scores = (_read(known, self.stored, n, old) for n in ("ball_ids", "outlier_scores"))
        values = Values(block, self.scoring)
        values["ball_ids"] = (balls if block.kept is None else balls[block.kept]).clip(0)
        found = values.whole("outlier_scores")
        return ~np.isclose(found, scores, _SAME_SCORE, 0.0, equal_nan=True)


def _differing(share: _Share, shared: tuple[RowCheck, Array]) -> Array:
    (check, offsets), (partition, known) = shared, share.stores
    found = [np.empty(0, np.int64)]
    for block in partition.blocks():
        differs = check(block, known, old := share.stretches.within(block.start, block.stop))
        if (weights := partition.read_weights(block.start, block.stop)) is not None:
            differs |= weights != old.take(partial(known.store.read, WEIGHTS))
        found.append(
            np.unique(offsets.searchsorted(block.start + np.flatnonzero(differs), "right"))
        )
    return np.concatenate(found) - 1


def same_pieces(
    rows: PreparedInput, pieces: Stretches, model: Model, known: Known, context: Context
) -> Stretches:
    """The ``pieces`` in which no row has changed. ``rows`` has them, end to end."""
    old = Stretches.of(pieces.offsets, pieces.starts, pieces.lengths)
    shares = [
        _Share(part.start, part.stop, old.within(part.start, part.stop), (part, known))
        for part in rows.partitions()
    ]
    with context.stage("compare"):
        shared = RowCheck.of(model, known), pieces.offsets
        differing = context.reduce(_differing, np.union1d, shares, shared)
    return Stretches.of(*(np.delete(column, differing) for column in pieces))


def _count(share: _Share, shared: tuple[dict[str, Rule], int]) -> Array:
    (rules, n_balls), (known,) = shared, share.stores
    counts = np.zeros((2, n_balls + 1), np.int64)
    for some in share.steps():
        balls, labels = (_read(known, rules, name, some) for name in ("ball_ids", "labels"))
        for total, chosen in zip(counts, (balls, balls[labels == SKIPPED]), strict=True):
            total += np.bincount(chosen + 1, minlength=n_balls + 1)
    return counts


def count_rows(
    starts: Array, lengths: Array, model: Model, known: Known, context: Context
) -> Array:
    """Of some old rows: the skipped ones and those of each ball; then the same for label -1."""
    stretches, n_balls = Stretches.of(starts, starts, lengths), len(model.balls.sizes)
    if not stretches.n_rows:
        return np.zeros((2, n_balls + 1), np.int64)
    with context.stage("compare"):
        shared = make_rules(model, ["labels"], known.rules()), n_balls
        shares = _shares(stretches, context, known)
        counts: Array = context.reduce(_count, operator.add, shares, shared)
    return counts


def _weigh(share: _Share, shared: tuple[dict[str, Rule], int]) -> GroupSums:
    (rules, n_balls), (known,) = shared, share.stores
    adder = Adder(np.zeros((n_balls + 1, 1)))
    for some in share.steps():
        weights = some.take(partial(known.store.read, WEIGHTS))
        adder.add(weights[:, None], _read(known, rules, "ball_ids", some) + 1)
    return adder.sums()


def weight_without(removed: Stretches, model: Model, known: Known, context: Context) -> Array:
    """What each ball of a weighted model weighs without some of its rows."""
    if not removed.n_rows:
        return model.balls.weights
    stretches = removed._replace(starts=removed.places)
    with context.stage("compare"):
        shared = make_rules(model, ["ball_ids"], known.rules()), len(model.balls.sizes)
        sums = context.reduce(_weigh, GroupSums.merge, _shares(stretches, context, known), shared)
    return np.asarray(np.maximum(model.balls.weights - sums.rounded()[1:, 0], 0.0))


def _flows(share: _Share, rules: tuple[dict[str, Rule], dict[str, Rule]]) -> Flows:
    flows = Flows(*np.empty((3, 0), np.int64))
    for some in share.steps():
        sides = zip(share.stores, rules, (some, some._replace(starts=some.places)), strict=True)
        old, new = (_read(known, own, "labels", where) for known, own, where in sides)
        flows = flows.merge(Flows.of(old, new, np.ones(len(old))))
    return flows


def count_flows(
    kept: Stretches, old: tuple[Model, Known], new: tuple[Model, Known], context: Context
) -> Flows:
    """The old and new labels of the ``kept`` rows."""
    rules = [make_rules(model, ["labels"], known.rules()) for model, known in (old, new)]
    with context.stage("compare"):
        shares = _shares(kept, context, old[1], new[1])
        return context.reduce(_flows, Flows.merge, shares, (rules[0], rules[1]))


def _splice(share: _Share, _: None) -> None:
    old, new, added, target = share.stores
    for start, stop in ranges(share.start, share.stop, target.chunk_rows):
        arrays = {name: np.empty(stop - start, OUTPUTS[name].dtype) for name in target.names}
        for store, stretches in ((old, share.stretches), (new, added)):
            if not (some := stretches.within(start, stop)).n_rows:
                continue
            places = np.repeat(some.places - start - some.offsets, some.lengths)
            places += np.arange(len(places))
            for name, values in arrays.items():
                values[places] = some.take(partial(store.read, name))
                count(bytes_read=len(places) * values.itemsize)
        target.write(start, **arrays)
        count(bytes_written=sum(values.nbytes for values in arrays.values()))


def splice_rows(
    old: RowArrays,
    kept: Stretches,
    new: Store | None,
    added: Stretches,
    target: RowArrays,
    context: Context,
) -> int:
    """Write old and new rows in input order, but for the first chunks, if they stay as they are.

    Returns the number of those.
    """
    height, n = target.chunk_rows, target.n_rows
    stays = old.chunk_rows == height <= n and kept.n_rows and not kept.places[0] + kept.starts[0]
    n_same = int(kept.lengths[0]) // height if stays else 0
    step = ((n - n_same * height) // (height * 4 * context.capacity().threads) + 1) * height
    shares = [
        _Share(*span, kept.within(*span), (old, new, added.within(*span), target))
        for span in ranges(n_same * height, n, step)
    ]
    with context.stage("labels"), context.writing_to(target.folder):
        context.map(_splice, shares, None)
    return n_same
