"""Whether rows that have no fingerprint to go by, or have moved, are a model's training rows."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._continuity.stretches import Stretches
from .._inputs import Input, Source
from .._model import Model
from .._model.outputs import OF_BALLS
from .._storage.stored import StoredResult
from .._storage.temporary import TemporaryFolder
from .copying import staging_in
from .label import Known
from .old_rows import RowCheck

_STRETCHES = 8  # of a large input, from its start to its end
_SAMPLED_IN_STRETCH = 24
_LEAST_BLOCKS = 4  # in a stretch


def check_shape(source: Source, n_rows: int, n_columns: int) -> None:
    if (source.n_rows, source.n_columns) != (n_rows, n_columns):
        raise InputError(
            f"The input has {source.n_rows:,} x {source.n_columns:,} values, so it does not hold "
            f"the rows that were fitted, {n_rows:,} x {n_columns:,}. Give the same rows."
        )


def _other_rows() -> InputError:
    return InputError(
        "This input does not hold the rows that were fitted: it is not what it was when the tree "
        "was grown. Give the same rows, in the same order."
    )


def _keys(rows: Array) -> list[bytes]:
    rows = np.ascontiguousarray(rows, np.float64) + 0.0
    return list(rows.view(f"V{rows.shape[1] * 8}").ravel().tolist())


def _prepared(model: Model, blocks: Iterable[Array], start: int = 0) -> Iterator[Array]:
    for X in blocks:
        yield model.transform(X, start).rows
        start += len(X)


def _seek(sample: Array, blocks: Iterable[Array]) -> tuple[bool, int, int]:
    """Whether the sampled rows occur in their order, how many occur at all, and the rows read."""
    keys, in_order, n_rows = _keys(sample), 0, 0
    missing = set(keys)
    for rows in blocks:
        n_rows += len(rows)
        for key in _keys(rows[np.isin(rows[:, 0], sample[:, 0])]):
            in_order += in_order < len(keys) and key == keys[in_order]
            missing.discard(key)
    return in_order == len(keys), sum(key not in missing for key in keys), n_rows


def _differing(model: Model, known: Known, blocks: Iterable[Array], start: int = 0) -> int:
    """How many of these rows are not those whose outputs are ``known``."""
    check, count = RowCheck.of(model, known), 0
    for X in blocks:
        if start + len(X) > model.n_rows:
            return model.n_rows
        old = Stretches.of(start, start, len(X))
        count += int(check(model.transform(X, start), known, old).sum()) if len(X) else 0
        start += len(X)
    return count


def check_same_rows(
    model: Model, source: Source, throughout: bool = False, known: Known | None = None
) -> None:
    """Look for the model's evenly spread sample, in a few stretches or in all the rows.

    Updates leave the sample behind, so then the rows are compared with their ``known`` scores.
    """
    check_shape(source, model.n_rows, model.n_features)
    sample, spans = model.sample, list(source.ranges())
    if model.added is not None:
        for span in spans[:: 1 if throughout else len(spans) // _STRETCHES + 1]:
            if known and _differing(model, known, [source.reader(*span).read(*span)], span[0]):
                raise _other_rows()
        return
    length = max(_LEAST_BLOCKS, math.ceil(_SAMPLED_IN_STRETCH * len(spans) / len(sample)))
    is_uneven = model.tree.sizes[0] < model.n_used  # rows of no weight are not in the sample
    if throughout or is_uneven or len(spans) <= _STRETCHES * length:
        if not _seek(sample, _prepared(model, source.blocks()))[0]:
            raise _other_rows()
        return
    share = len(sample) / model.n_used
    slack = 2 + 4 * math.sqrt(len(sample) * model.n_skipped / model.n_rows)
    for first in np.linspace(0, len(spans) - length, _STRETCHES).astype(int):
        some = spans[first : first + length]
        start, stop = some[0][0], some[-1][1]
        low, high = (start - model.n_skipped) * share - slack, stop * share + slack
        blocks = _prepared(model, (source.reader(*span).read(*span) for span in some), start)
        _, found, n_rows = _seek(sample[max(0, int(low)) : math.ceil(high)], blocks)
        if found < n_rows * share / 4 - 2:
            raise _other_rows()


def _warn_of_unchecked(what: str, why: str) -> None:
    warnings.warn(
        f"The rows of {what} are matched to the labels by position, unchecked: {why}. They have "
        "to be the same rows, in the same order.",
        stacklevel=4,
    )


def check_order(result: StoredResult, input: Input) -> None:
    """For ids. Those may come from a table with other values, but not from one in another order."""
    if result.kind != "fit":
        return _warn_of_unchecked(input.what, "a prediction keeps no rows to compare")
    if input.n_columns != result.counts["columns"]:
        return _warn_of_unchecked(input.what, "it has other columns")
    model, scratch = result.model, TemporaryFolder()
    try:
        blocks, sample = partial(input.blocks, staging_in(scratch)), model.sample
        if model.added is None:
            in_order, found, _ = _seek(sample, _prepared(model, blocks()))
        else:
            in_order = not _differing(model, Known.of(result.rows, *OF_BALLS), blocks())
            sample = np.concatenate([sample[:1], model.added.recent])[-_SAMPLED_IN_STRETCH:]
            found = 0 if in_order else _seek(sample, _prepared(model, blocks()))[1]
    except InputError as error:
        return _warn_of_unchecked(input.what, str(error).partition(". ")[0])
    finally:
        scratch.remove()
    if not in_order and found == len(sample):
        raise _other_rows()
    if not in_order:
        _warn_of_unchecked(input.what, "its values differ from those that were fitted")
