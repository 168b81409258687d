"""A fit or a re-cut beside its previous model: which rows they share, and where those went."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._base.types import Array
from .._continuity import drift, following
from .._continuity.changes import Flows
from .._continuity.stretches import Stretches
from .._inputs import Source
from .._inputs.manifest import gathered
from .._model import Model
from .._pipeline.added_rows import sample_added
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.old_rows import count_flows
from .changed_rows import Changed, plan_leniently
from .fitted import Fitted


def _sample_of(source: Source, added: Stretches, model: Model, context: Context) -> Array:
    rows = plan_leniently(model, gathered(source, added.places, added.lengths), context)
    return sample_added(rows, added, drift.COMPARED_ROWS, context)[0]


def follow(new: Fitted, old: Fitted, data: GuardedInput | None, context: Context) -> Fitted:
    """Give a fit of ``data``, or else a re-cut, the cluster ids of an ``old`` model."""
    old = old.with_kept_outputs()
    model, before, fingerprint = new.model, old.model, new.origin.fingerprint
    assert model.clustering and before.clustering
    same_balls = all(map(np.array_equal, model.balls[:3], before.balls[:3]))
    kept = Stretches.first(0)
    if same_balls or (fingerprint and fingerprint == old.origin.fingerprint):
        kept = Stretches.first(min(model.n_rows, before.n_rows))
    elif data is not None and old.known:
        kept = Changed.of(data, old, None, whole=True).kept(old, context)

    noisy = any(m.cluster_settings and m.cluster_settings.noise for m in (model, before))
    counted = None
    if same_balls and not (noisy and new.known and old.known):
        counted = Flows.of(before.clustering.labels, model.clustering.labels, model.balls.sizes)
    elif kept.n_rows and new.known and old.known:
        counted = count_flows(kept, (before, old.known), (model, new.known), context)

    added = kept.gaps(model.n_rows)
    latest = None if added.n_rows else before.sample[:0]
    if data is not None and kept.n_rows and added.n_rows:
        latest = _sample_of(data.source(), added, before, context)
    model, changes = following.with_previous_ids(model, before, counted, latest, added.n_rows)
    return replace(new, model=model, changes=changes)
