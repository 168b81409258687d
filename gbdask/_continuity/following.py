"""A fit or a re-cut that follows a previous model: its start, its clusters and their ids.

The two are compared in the previous units, since new axes may show what the old centres never held.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._base.settings import ClusterSettings
from .._base.types import Array, Balls, Codebook
from .._clusterers.groups import number_by_first_ball, pool
from .._clusterers.registry import with_labels
from .._clusterers.roundness import straight_borders
from .._model import Model
from .._model.outputs import outputs_for
from .._refinement.search import Index, make_codebook
from .._tree.nodes import owners
from . import drift
from .changes import Flows, Sizes, carry_ids, describe, lineage, sizes_by_label, with_run
from .contacts import commonest
from .hysteresis import Before, is_outdated, needed_centers, steadied

_MOST_CENTERS = 1.5  # times the fresh ones; more would hold too few rows each
_SAMPLED = 20  # rows of a cluster that say more than its balls do
_PRESENT = 0.1  # of its former share of the rows
_REACH = 2.0  # in spreads; also the largest ratio of two spreads that count as similar


def cluster_sizes(model: Model) -> Sizes:
    """Noise is left out, once it has been counted."""
    assert model.clustering is not None
    noise = model.clustering.noise_rows
    return sizes_by_label(
        model.clustering.labels, model.balls.sizes - (0 if noise is None else noise)
    )


def _converted(points: Array, previous: Model, model: Model) -> Array:
    """In the units of ``model``, which may have learned another scale. Directions have no units."""
    if model.transform.on_globe:
        return points
    if not (model.transform.keeps_columns and previous.transform.keeps_columns):
        placed = model.transform.adopt(points, previous.transform)
        if model.transform.gives_unit_rows:  # a mean of unit rows is shorter than they are
            lengths = np.linalg.norm(placed, axis=1, keepdims=True)
            placed *= np.linalg.norm(points, axis=1, keepdims=True) / np.maximum(lengths, 1e-300)
        return placed
    if model.transform.gives_unit_rows:
        return points
    own, target = previous.transform.scaling, model.transform.scaling
    return np.asarray(
        points * (own.factors / target.factors) + (own.offsets - target.offsets) / target.factors
    )


def _converted_balls(previous: Model, model: Model) -> Balls:
    balls, stretch = previous.balls, 1.0
    if not model.transform.gives_unit_rows:
        stretch = np.sqrt(np.mean((previous.transform.factors / model.transform.factors) ** 2))
    return balls._replace(
        centers=_converted(balls.centers, previous, model),
        means=_converted(balls.means, previous, model),
        mean_radii=balls.mean_radii * stretch,
        max_radii=balls.max_radii * stretch,
    )


def _nearest(points: Array, others: Array) -> tuple[Array, Array]:
    near = Index.of(make_codebook(others)).on_threads(points)
    return near.centers[:, 0], np.sqrt(near.squares[:, 0])


def starting_balls(model: Model, previous: Model) -> Balls | None:
    """The previous centres in place of a tree's, except where they leave a gap, if they suit."""
    fresh, old = model.balls, _converted_balls(previous, model)
    alike = replace(previous.settings, random_state=model.settings.random_state) == model.settings
    if previous.codebook is None or not alike or len(old.sizes) > _MOST_CENTERS * len(fresh.sizes):
        return None
    added = np.flatnonzero(needed_centers(old.centers, fresh.centers))
    leaves = outputs_for(model, old.centers, "leaf_ids")[0]
    homes = np.append(owners(model.tree, fresh.nodes)[leaves], added)
    order = np.argsort(homes, kind="stable")  # the tree's, which the search relies on
    balls = Balls(*(values[homes[order]] for values in fresh))
    centers = np.concatenate([old.centers, fresh.centers[added]])[order]
    return balls._replace(centers=centers, means=centers)


def _is_alike(old: ClusterSettings | None, new: ClusterSettings) -> bool:
    return old is not None and replace(old, random_state=new.random_state) == new


def with_previous_clusters(model: Model, previous: Model) -> Model:
    """The previous clusters, with those changes of the model's own cut that are clear.

    Other settings, and the published clusterers, get the model's own cut.
    """
    settings, own, before = model.cluster_settings, model.clustering, previous.clustering
    assert settings and own and before
    is_alike = settings.clusterer == "merge" and _is_alike(previous.cluster_settings, settings)
    if not (is_alike and model.graph and previous.graph):
        return model
    balls, old = _converted_balls(model, previous), previous.balls
    inherited = before.labels[_nearest(balls.centers, old.centers)[0]]
    is_fixed, heirs = np.isin(inherited, before.edited), _nearest(old.centers, balls.centers)[0]
    earlier = Before(inherited, is_fixed, previous.graph, old.mass, heirs)
    counts = len(np.unique(inherited)), int(own.labels.max()) + 1
    outdated = own.hierarchy is not None and is_outdated(*counts, own.hierarchy.scores)
    labels = steadied(model.graph, balls.mass, own.labels, earlier, outdated)
    sizes = np.bincount(labels, balls.weights)
    if is_fixed.any() or (
        settings.n_clusters in ("auto", len(sizes))
        and sizes.min() >= (settings.min_cluster_size or 0)
    ):
        return with_labels(model, labels)
    if settings.n_clusters == len(np.unique(inherited)) == len(np.unique(before.labels)):
        kept = number_by_first_ball(inherited)  # no clear changes add up to the count
        if np.bincount(kept, balls.weights).min() >= (settings.min_cluster_size or 0):
            return with_labels(model, kept)
    return model


def continued_borders(model: Model, previous: Model) -> tuple[Codebook | None, Array]:
    """If the previous borders were straight, a codebook with such borders; and the balls' labels.

    They are drawn anew or, where that could undo an edit, stay as they were. Moving rows
    could take a cluster below a least size, so with one there are none.
    """
    settings, own, before = model.cluster_settings, model.clustering, previous.clustering
    assert settings and own and before and model.codebook
    old = previous.codebook
    if old is None or old.regions is None or old.region_means is None:
        return None, own.labels
    if not (before.edited or settings.noise or settings.min_cluster_size):
        drawn = straight_borders(model, own.labels)
        if drawn is not None and drawn.regions is not None:
            return drawn, number_by_first_ball(drawn.regions)
    if settings.min_cluster_size:
        return None, own.labels
    sources = _nearest(_converted(model.balls.centers, model, previous), old.centers)[0]
    inherited, regions = before.labels[sources], np.append(old.regions, -1)
    heirs = commonest(inherited, own.labels, inherited.max() + 1, model.balls.mass)
    # The balls of a new cluster lie in no region, so that they keep their rows.
    regions = np.where(heirs[inherited] == own.labels, regions.take(sources, mode="clip"), -1)
    means = _converted(old.region_means, previous, model)
    return model.codebook._replace(regions=regions.astype(np.int32), region_means=means), own.labels


def _estimated_flows(model: Model, previous: Model) -> Flows:
    """Where the previous rows would go: by its sample, or by its balls for a small cluster."""
    assert model.clustering and previous.clustering
    balls, old, labels = _converted_balls(model, previous), previous.balls, model.clustering.labels
    ids, members = np.unique(previous.clustering.labels, return_inverse=True)
    sizes = np.bincount(members, old.sizes)
    ahead, distances = _nearest(old.centers, balls.centers)
    touches = distances <= old.max_radii + balls.max_radii[ahead]
    behind, distances = _nearest(balls.centers, old.centers)
    near = distances <= balls.max_radii + old.max_radii[behind]
    # In wide data every ball touches some other, so a cluster must also have new balls near it.
    heirs = commonest(members, labels[ahead], len(ids), old.mass)
    expected = np.minimum(
        sizes * (model.n_used / previous.n_used), np.bincount(labels, balls.sizes)[heirs]
    )
    found = np.bincount(members[behind], balls.sizes * near, len(ids))
    touches &= (found >= _PRESENT * expected)[members]

    old_balls = outputs_for(previous, previous.sample, "ball_ids")[0]
    if previous.transform.projects:  # its sample has lost what lay beside the old axes
        new_balls = _nearest(previous.sample, balls.centers)[0]
    else:
        new_balls = outputs_for(model, _converted(previous.sample, previous, model), "ball_ids")[0]
    counts = np.bincount(members[old_balls], minlength=len(ids))
    shares = np.where(counts >= _SAMPLED, sizes / np.maximum(counts, 1), 0.0)[members]
    sampled = Flows(ids[members[old_balls]], labels[new_balls], (shares * touches)[old_balls])
    return sampled.merge(Flows(ids[members], labels[ahead], old.sizes * touches * (shares == 0)))


def _flows(model: Model, previous: Model, counted: Flows | None) -> tuple[Flows, bool]:
    """The ``counted`` ones, and an estimate for clusters of whose rows they have under half."""
    assert previous.clustering is not None
    if counted is None:
        return _estimated_flows(model, previous), True
    rows = sizes_by_label(counted.old, counted.rows)
    lacking = [k for k, size in cluster_sizes(previous).items() if 2 * rows.get(k, 0) < size]
    if not lacking or counted.rows.sum() >= previous.n_used:
        return counted, False
    guessed = _estimated_flows(model, previous)
    guessed = guessed.where(np.isin(guessed.old, lacking))
    return counted.where(~np.isin(counted.old, lacking)).merge(guessed), True


class _Clusters(NamedTuple):
    ids: Array
    centers: Array
    spreads: Array

    @classmethod
    def of(cls, balls: Balls, labels: Array) -> _Clusters:
        ids, members = np.unique(labels, return_inverse=True)
        return cls(ids, *pool(members, balls.mass, balls.means, balls.mean_radii)[1:])


def _pairs_nearby(old: _Clusters, new: _Clusters) -> list[tuple[int, int]]:
    """Of similar extent, and each within the other's reach: it may have moved as a whole."""
    nearest, distances = _nearest(new.centers, old.centers)
    low, high = np.sort([new.spreads, old.spreads[nearest]], axis=0)
    alike = (distances <= _REACH * low) & (high <= _REACH * low)
    order = np.argsort(distances, kind="stable")
    return [(int(old.ids[nearest[k]]), int(k)) for k in order[alike[order]]]


def _shifts(old: _Clusters, new: _Clusters, ids: Array) -> dict[int, float]:
    common, here, there = np.intersect1d(ids, old.ids, return_indices=True)
    spreads = np.maximum(new.spreads[here], old.spreads[there])
    lengths = np.sqrt(np.square(new.centers[here] - old.centers[there]).sum(axis=1))
    moved = (lengths > drift.MOVED * spreads) & (spreads > 0.0)
    return dict(
        zip(common[moved].tolist(), (lengths[moved] / spreads[moved]).tolist(), strict=True)
    )


def with_previous_ids(
    model: Model,
    previous: Model,
    counted: Flows | None,
    latest: Array | None = None,
    n_added: int = 0,
) -> tuple[Model, dict[str, Any]]:
    """Give each cluster the id of the one that it continues, or else an id never used before.

    ``counted`` has the old and the new labels of the rows that both models are known to share.
    ``latest`` is a sample of the ``n_added`` others in the previous units, or None if they cannot
    be told from the old ones. Also says what changed.
    """
    before, own = previous.clustering, model.clustering
    assert before and own
    flows, is_estimate = _flows(model, previous, counted)
    descent = lineage(flows, np.bincount(own.labels, model.balls.sizes))
    old = _Clusters.of(previous.balls, before.labels)
    new = _Clusters.of(_converted_balls(model, previous), own.labels)
    pairs = [
        *zip(descent.old.tolist(), descent.new.tolist(), strict=True),
        *_pairs_nearby(old, new),
    ]
    ids = carry_ids(pairs, len(new.ids), before.first_unused)
    kept = set(ids.tolist())
    own = own._replace(
        labels=ids[own.labels].astype(np.int32),
        next_id=max(before.first_unused, max(kept) + 1),
        names={label: name for label, name in before.names.items() if label in kept},
        edited=tuple(label for label in before.edited if label in kept),
    )
    model = replace(model, clustering=own)
    sizes = cluster_sizes(previous), cluster_sizes(model)
    changes = describe(*sizes, _shifts(old, new, ids), descent._replace(new=ids[descent.new]))
    relabelled = flows.rows[np.append(ids, -1)[flows.new] != flows.old].sum()
    latest = _converted(model.sample, model, previous) if latest is None else latest
    novel = min(1.0, sum(cluster["rows"] for cluster in changes["appeared"]) / (n_added or np.inf))
    amount = max(novel, drift.drift(*drift.samples(previous, latest))) if len(latest) else 0.0
    changes |= {
        "relabelled": round(float(relabelled / (flows.rows.sum() or 1.0)), 6),
        "estimated": is_estimate,
        "drift": round(amount, 3),
        "refit_due": False,
    }
    return replace(model, history=with_run(previous.history, *sizes)), changes
