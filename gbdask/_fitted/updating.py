"""From a fitted model and more rows to the next model: `--update` and `partial_fit`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._continuity import following
from .._continuity.changes import describe, with_run
from .._continuity.intake import Departure
from .._continuity.stretches import Stretches
from .._inputs.manifest import (
    manifest_of,
)
from .._model import Model
from .._pipeline import stages
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.old_rows import count_rows, splice_rows, weight_without
from .._storage.row_arrays import RowArrays
from .changed_rows import Changed
from .fitted import Fitted
from .origin import Origin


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
