"""From a fitted model to the next of a chain: an update, or a fit or re-cut that follows it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._continuity import following
from .._continuity.changes import Flows, describe, with_run
from .._continuity.intake import Departure
from .._continuity.stretches import Stretches
from .._inputs import Source
from .._inputs.manifest import (
    Comparison,
    Listing,
    compare_array,
    compare_files,
    gathered,
    manifest_of,
)
from .._inputs.values import NoRowsError
from .._model import Model
from .._pipeline import stages
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.old_rows import count_flows, count_rows, same_pieces, splice_rows, weight_without
from .._storage.folder import Folder
from .._storage.row_arrays import RowArrays
from .._transform.steps import CheckValues
from .fitted import Fitted
from .origin import Origin

_PIECE_ROWS = 1024  # that are kept together, or else all labelled again


class Changed(NamedTuple):
    """The rows of an input that are not known to be those of an earlier run."""

    comparison: Comparison
    source: Source | None  # which has at least those
    where: Stretches  # the places of its rows in the input

    @classmethod
    def of(
        cls,
        data: GuardedInput,
        old: Fitted,
        staging: Callable[[], Folder] | None,
        whole: bool = False,
    ) -> Changed:
        """Only changed files are opened, unless the ``whole`` input is read anyway."""
        manifest, n_old = (old.model.manifest, old.model.n_rows) if old.known else (None, 0)
        listing = Listing.of(data.input, manifest)
        if not listing.stamps:
            source = data.source(staging)
            comparison = compare_array(data.input, source, manifest, n_old)
            return cls(comparison, source, Stretches.first(source.n_rows))
        rows = data.source(staging) if whole else None
        if rows is not None:  # other reading options may find other rows in the same file
            same = {k: n for k, n in listing.unchanged.items() if n == rows.file_rows.get(k, 0)}
            listing = listing._replace(unchanged=same)
        try:
            if listing.changed and not whole:
                rows = data.only(listing.changed).source(staging)
        except NoRowsError:
            if not any(listing.unchanged.values()):
                raise
        file_rows = rows.file_rows if rows else {}
        comparison, where = compare_files(listing, file_rows, manifest, n_old)
        return cls(comparison, rows, Stretches.first(rows.n_rows) if whole and rows else where)

    @property
    def n_rows(self) -> int:
        """Of the whole input."""
        return int(self.comparison.manifest.rows.sum())

    @property
    def n_unknown(self) -> int:
        """The rows that an update is likely to read."""
        return self.where.n_rows - self.comparison.likely.n_rows + self.comparison.probes.n_rows

    @property
    def n_bytes(self) -> int:
        source = self.source
        return self.n_unknown * source.n_columns * source.dtype.itemsize if source else 0

    def rows_at(self, stretches: Stretches) -> Source:
        assert self.source is not None
        return gathered(self.source, self.where.locate(stretches.places), stretches.lengths)

    def kept(self, old: Fitted, context: Context) -> Stretches:
        """The rows that are the ``old`` ones, with their starts among those."""

        def unchanged(stretches: Stretches) -> Stretches:
            if not stretches.n_rows or old.known is None or old.model.codebook is None:
                return Stretches.first(0)
            rows = stages.plan_labels(old.model, self.rows_at(stretches), context)
            rows = rows._replace(transform=rows.transform.with_step(CheckValues(skip_missing=True)))
            return same_pieces(rows, stretches.pieces(_PIECE_ROWS), old.model, old.known, context)

        _, same, likely, probes, doubtful = self.comparison
        if unchanged(probes).n_rows == probes.n_rows:
            return same.plus(likely).plus(unchanged(doubtful))
        return same.plus(unchanged(likely.plus(doubtful)))


def _with_changes(old: Model, new: Model, found: Departure) -> tuple[Model, dict[str, Any]]:
    sizes = following.cluster_sizes(old), following.cluster_sizes(new)
    changes = describe(*sizes, found.shifts) | {"relabelled": 0.0, "estimated": False}
    changes |= {"drift": found.drift, "refit_due": found.refit_due}
    return replace(new, history=with_run(old.history, *sizes)), changes


def _staying(old: Fitted, kept: Stretches, context: Context) -> Array:
    """`count_rows` of the ``kept`` rows, by reading those or the removed ones."""
    model, known = old.model, old.known
    if known is None:
        return np.zeros((2, len(model.balls.sizes) + 1), np.int64)
    assert model.clustering is not None
    # After `partial_fit`, the balls also hold the rows of earlier batches.
    if 2 * kept.n_rows < model.n_rows or model.n_used + model.n_skipped != model.n_rows:
        turned = kept.turned()
        return count_rows(turned.places, turned.lengths, model, known, context)
    noise = model.clustering.noise_rows
    counts = np.array([model.balls.sizes, 0 * model.balls.sizes if noise is None else noise])
    removed = kept.turned().gaps(model.n_rows)
    counts = np.pad(counts, ((0, 0), (1, 0)), constant_values=model.n_skipped)
    return np.asarray(counts - count_rows(removed.places, removed.lengths, model, known, context))


def update_result(
    old: Fitted,
    stored: RowArrays,
    changed: Changed,
    kept: Stretches,
    target: RowArrays,
    context: Context,
) -> tuple[Model, dict[str, Any], int]:
    """Write the outputs of every row of a changed input, in its order.

    Returns the new model, what changed, and how many of the old chunks stand for the first ones.
    """
    added, (staying, noise) = kept.gaps(changed.n_rows), _staying(old, kept, context)
    rows = changed.rows_at(added) if added.n_rows else None
    weights = None
    if old.known and old.model.weight_unit is not None:
        removed = kept.turned().gaps(old.model.n_rows)
        weights = weight_without(removed, old.model, old.known, context)
    model, known, found = stages.update(old.model, staying[1:], rows, added, context, weights)
    new, noise = None, noise[1:]
    if known is not None:
        folder = context.folder_for("added", known.store.chunk_rows)
        new = RowArrays(folder, added.n_rows, known.store.chunk_rows, target.names)
        more = stages.label(model, known, new, context, weights=rows and rows.weights).noise_rows
        noise = more + np.pad(noise, (0, len(more) - len(noise))) if len(more) else noise
    if not model.n_used:
        raise InputError(f"All {changed.n_rows:,} rows have a missing value. Nothing was changed.")
    n_same = splice_rows(stored, kept, new, added, target, context)
    assert model.clustering and model.cluster_settings
    model = replace(
        model,
        n_rows=changed.n_rows,
        n_skipped=changed.n_rows - model.n_used,
        manifest=changed.comparison.manifest,
        clustering=model.clustering._replace(
            noise_rows=noise if model.cluster_settings.noise else None
        ),
    )
    model, changes = _with_changes(old.model, model, found)
    counts = {"kept": kept.n_rows, "added": added.n_rows, "removed": old.model.n_rows - kept.n_rows}
    return model, changes | {"rows": counts}, n_same


def add_batch(old: Fitted, data: GuardedInput, origin: Origin, context: Context) -> Fitted:
    """The model with these rows as well. They become its training rows."""
    before, source = old.for_tables(), data.source()
    everything, balls = Stretches.first(source.n_rows), before.balls
    weights = None if before.weight_unit is None else balls.weights
    model, known, found = stages.update(before, balls.sizes, source, everything, context, weights)
    model = replace(
        model,
        n_rows=source.n_rows,
        n_skipped=source.n_rows - (model.n_used - before.n_used),
        manifest=manifest_of(data.input, source),
    )
    new = Fitted(model, origin, known, context.record).keeping_outputs(data).without_scratch()
    assert model.clustering is not None
    if (noise := model.clustering.noise_rows) is not None:
        clustering = model.clustering._replace(noise_rows=noise + new.count_noise())
        model = replace(model, clustering=clustering)
    model, changes = _with_changes(before, model, found)
    return replace(new, model=model, changes=changes)


def follow(new: Fitted, old: Fitted, data: GuardedInput | None, context: Context) -> Fitted:
    """Give a fit of ``data``, or else a re-cut, the cluster ids of an ``old`` model."""
    model, before, counted = new.model, old.model, None
    assert model.clustering and before.clustering
    noisy = any(m.cluster_settings and m.cluster_settings.noise for m in (model, before))
    same = [np.array_equal(*pair) for pair in zip(model.balls[:3], before.balls[:3], strict=True)]
    if all(same) and not (noisy and new.known and old.known):
        counted = Flows.of(before.clustering.labels, model.clustering.labels, model.balls.sizes)
    elif new.known and old.known:
        fingerprint = new.origin.fingerprint
        if (fingerprint and fingerprint == old.origin.fingerprint) or all(same):
            kept = Stretches.first(min(model.n_rows, before.n_rows))
        elif data is not None:
            kept = Changed.of(data, old, None, whole=True).kept(old, context)
        else:
            kept = Stretches.first(0)
        if kept.n_rows:
            counted = count_flows(kept, (before, old.known), (model, new.known), context)
    model, changes = following.with_previous_ids(model, before, counted)
    return replace(new, model=model, changes=changes)
