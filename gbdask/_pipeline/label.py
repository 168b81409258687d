"""The one engine that produces per-row outputs: from the input, or from those already known."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.parallel import ranges
from .._base.types import SKIPPED, Array
from .._inputs import Reader, Source
from .._inputs.weights import WEIGHTS
from .._model import Model
from .._model.outputs import OUTPUTS, ROWS, LookUp, Rule, make_rules
from .._storage.row_arrays import RowArrays, RowsInMemory
from .._transform import Block
from .context import Context
from .partitions import Partition, PreparedInput
from .tasks import count

_AS_STORED = "as stored: "

Store = RowArrays | RowsInMemory


class _Same(NamedTuple):
    def __call__(self, values: Array) -> Array:
        return values


class Known(NamedTuple):
    """Outputs of the training rows that need not be worked out again."""

    store: Store
    tables: dict[str, Array | None]  # for each, how its stored ids have been renumbered since

    @classmethod
    def of(cls, store: Store, *names: str) -> Known:
        return cls(store, dict.fromkeys(names))

    def only(self, *names: str) -> Known:
        return Known(self.store, {name: self.tables[name] for name in names if name in self.tables})

    def renumbered(self, name: str, table: Array) -> Known:
        before = self.tables[name]
        return Known(self.store, self.tables | {name: table if before is None else table[before]})

    def rules(self) -> dict[str, Rule]:
        return {
            name: Rule(_Same() if table is None else LookUp(table), (_AS_STORED + name,))
            for name, table in self.tables.items()
        }


class Values(dict[str, Array]):
    """The outputs of a block's rows, less the skipped ones, each worked out when first wanted."""

    def __init__(self, block: Block, rules: dict[str, Rule], store: Store | None = None) -> None:
        super().__init__({ROWS: block.rows})
        self.block, self._rules, self._store = block, rules, store

    def __missing__(self, name: str) -> Array:
        block = self.block
        if self._store is not None and name.startswith(_AS_STORED):
            values = self._store.read(name.removeprefix(_AS_STORED), block.start, block.stop)
            count(bytes_read=values.nbytes)
            self[name] = values if block.kept is None else values[block.kept]
        else:
            function, inputs = self._rules[name]
            self[name] = function(*(self[other] for other in inputs))
        return self[name]

    def whole(self, name: str) -> Array:
        """With the skipped rows back in their places."""
        block, output = self.block, OUTPUTS[name]
        if block.kept is None:
            return self[name].astype(output.dtype, copy=False)
        whole = np.full(block.stop - block.start, output.skipped, output.dtype)
        whole[block.kept] = self[name]
        return whole


@dataclass(frozen=True)
class Span:
    """The rows of one task. They are whole chunks of the target, so no two tasks share one."""

    start: int
    stop: int
    chunk_rows: int
    source: Partition | Store  # the input, or outputs that are known
    target: Store | None
    weights: Reader | None = None  # to be copied into the target

    def __dask_tokenize__(self) -> Any:
        places = [
            isinstance(s, RowArrays) and s.folder.location for s in (self.source, self.target)
        ]
        return self.start, self.stop, self.chunk_rows, places

    def _values(self, rules: dict[str, Rule], start: int, stop: int) -> Iterator[Values]:
        if isinstance(self.source, Partition):
            yield from map(partial(Values, rules=rules), self.source.blocks(start, stop))
            return
        ids = self.source.read("ball_ids", start, stop)
        kept = np.flatnonzero(ids != SKIPPED) if SKIPPED in ids else None
        values = Values(Block(start, stop, np.empty((0, 0)), kept), rules, self.source)
        values[_AS_STORED + "ball_ids"] = ids if kept is None else ids[kept]
        count(bytes_read=ids.nbytes)
        yield values

    def evaluate(self, rules: dict[str, Rule]) -> Iterator[Values]:
        """Yield block after block, and write the target's outputs on the way."""
        names = [name for name in self.target.names if name != WEIGHTS] if self.target else []
        for start, stop in ranges(self.start, self.stop, self.chunk_rows):
            pieces = defaultdict(list)
            for values in self._values(rules, start, stop):
                yield values
                for name in names:
                    pieces[name].append(values.whole(name))
                values.clear()
                del values.block
            if self.target is not None:
                arrays = {name: np.concatenate(pieces[name]) for name in names}
                if self.weights is not None:
                    arrays[WEIGHTS] = self.weights.read(start, stop)[:, 0].astype(np.float64)
                self.target.write(start, **arrays)
                count(bytes_written=sum(array.nbytes for array in arrays.values()))


def input_spans(rows: PreparedInput, target: Store | None, most: int | None = None) -> list[Span]:
    chunk_rows = (target or rows.plan).chunk_rows
    partitions = rows._replace(only_weighty=False).cut_at(rows.plan.label_bounds(chunk_rows, most))
    return [Span(part.start, part.stop, chunk_rows, part, target) for part in partitions]


def _known_spans(known: Store, target: Store, threads: int) -> list[Span]:
    n, chunk_rows = known.n_rows, target.chunk_rows
    step = (n // (chunk_rows * 4 * threads) + 1) * chunk_rows
    return [Span(*span, chunk_rows, known, target) for span in ranges(0, n, step)]


class Tally(NamedTuple):
    skipped: int
    outside: int  # rows that lie in no ball, if that was asked for
    noise_rows: Array  # (balls,), or empty if there are no noise labels


class _Labelling(NamedTuple):
    rules: dict[str, Rule]
    n_noisy_balls: int


def _label(span: Span, labelling: _Labelling) -> Tally:
    rules, n_balls = labelling
    skipped, outside, noise = 0, 0, np.zeros(n_balls, np.int64)
    for values in span.evaluate(rules):
        skipped += values.block.n_skipped
        if "outside" in rules:
            outside += int(np.count_nonzero(values["outside"]))
        if n_balls:
            noise += np.bincount(values["ball_ids"][values["labels"] == SKIPPED], minlength=n_balls)
    return Tally(skipped, outside, noise)


def _add(first: Tally, second: Tally) -> Tally:
    return Tally(*map(operator.add, first, second))


def label_rows(
    model: Model,
    rows: PreparedInput | Known,
    target: Store,
    context: Context,
    also: Iterable[str] = (),
    weights: Source | None = None,
    made: dict[str, Rule] | None = None,
) -> Tally:
    """Fill ``target``. Outputs that are only counted are named in ``also``.

    Any rules for the input's rows that are ``made`` already are used.
    """
    with context.stage("labels"):
        if isinstance(rows, Known):
            given, spans = (
                rows.rules(),
                _known_spans(rows.store, target, context.capacity().threads),
            )
        else:
            given, spans = made or {}, input_spans(rows, target)
        if weights is not None:
            spans = [replace(s, weights=weights.reader(s.start, s.stop)) for s in spans]
        rules = make_rules(model, [*target.names, *also], given)
        noisy = "labels" in rules and model.cluster_settings and model.cluster_settings.noise
        labelling = _Labelling(rules, len(model.balls.sizes) if noisy else 0)
        with context.writing_to(target.folder):
            return context.reduce(_label, _add, spans, labelling, keep_each=True)


def known_values(known: Known, rules: dict[str, Rule], name: str, start: int, stop: int) -> Array:
    """One output for a range of rows."""
    span = Span(start, stop, stop - start, known.store, None)
    return np.concatenate([values.whole(name) for values in span.evaluate(rules)])
