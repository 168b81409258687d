"""Splitting, merging and naming clusters. Every other cluster keeps its id and its rows."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, ParameterError
from .._base.settings import ClusterSettings
from .._base.text import NOT_CLUSTERED, counted, listed
from .._base.types import Array, Balls, Clustering
from .._clusterers.membership import stability_of_balls
from .._clusterers.registry import cluster, with_labels, with_membership
from .._model import Model
from .._pipeline.context import Context
from .._refinement.graph import FEW_ROWS, subgraph
from .._refinement.search import Index
from .finer_balls import is_coarse, with_finer_balls
from .fitted import Fitted


def _whole(value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise ParameterError(f"A cluster is given by its id, a whole number; got {value!r}.")
    return int(value)


def _name(value: Any) -> str:
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    if str(value) not in ("None", "nan", "<NA>"):  # the ways in which pandas says "missing"
        raise ParameterError(f"A name is a text, or None for none; got {value!r}.")
    return ""


class Edits(NamedTuple):
    """They are made in this order. All is plain JSON, since a result records them."""

    merge: list[list[int]]
    split: list[list[Any]]  # a cluster, and a count or "auto"
    rename: list[list[Any]]  # a cluster, and a name or ""

    @classmethod
    def of(
        cls,
        merge: Iterable[Any] = (),
        split: Iterable[tuple[Any, Any]] = (),
        rename: Any = None,
    ) -> Edits:
        """Check all that can be checked without the model."""
        groups = []
        for group in merge:
            is_list = isinstance(group, Iterable) and not isinstance(group, str)
            groups.append(sorted(set(map(_whole, group))) if is_list else [])
            if len(groups[-1]) < 2:
                raise ParameterError(f"merge takes the ids of two or more clusters; got {group!r}.")
        splits = [[_whole(k), ClusterSettings(n_clusters=count).n_clusters] for k, count in split]
        if any(count == 1 for _, count in splits):
            raise ParameterError("A cluster is split into 2 or more; got n_clusters=1.")
        if rename is not None and not hasattr(rename, "items"):
            raise ParameterError(f"names must map ids to names, as {{0: 'sport'}}; got {rename!r}.")
        names = [[_whole(k), _name(name)] for k, name in ({} if rename is None else rename).items()]
        return cls(groups, splits, names)


def _clustering(model: Model, ids: Iterable[int]) -> Clustering:
    if model.clustering is None:
        raise InputError(NOT_CLUSTERED)
    known = np.unique(model.clustering.labels).tolist()
    if unknown := sorted(set(ids) - set(known)):
        raise ParameterError(
            f"There is no cluster {listed(map(str, unknown))}. "
            f"The ids are {listed(map(str, known))}."
        )
    return model.clustering


def _relabelled(
    model: Model, labels: Array, made: list[int], names: Mapping[int, str], sureness: Any = None
) -> Model:
    """Noise stays noise, and the clusters that were not ``made`` keep their stability.

    The parts of a split have that of their cluster, times the ``sureness`` of the split.
    """
    old, ids = with_membership(model).clustering, set(labels.tolist())
    assert old and old.membership
    new = old._replace(
        names={label: name for label, name in (old.names | dict(names)).items() if label in ids},
        next_id=max(old.first_unused, max(ids) + 1),
        edited=tuple(sorted(ids & {*old.edited, *made})),
    )
    weighed = with_membership(with_labels(replace(model, clustering=new), labels)).clustering
    assert weighed and weighed.membership
    before: Any = old.membership.stability
    own: Any = weighed.membership.stability if sureness is None else before * sureness[labels]
    membership = weighed.membership._replace(
        noise_scores=old.membership.noise_scores,
        stability=np.where(np.isin(labels, made), own, before).astype(np.float32),
    )
    return replace(model, clustering=weighed._replace(membership=membership))


def _merged(model: Model, ids: list[int]) -> Model:
    """The largest keeps its id, and the largest that has a name gives it."""
    clustering = _clustering(model, ids)
    sizes = np.bincount(clustering.labels, model.balls.weights)
    ids = sorted(ids, key=lambda label: -sizes[label])
    names = [clustering.names[label] for label in ids if label in clustering.names]
    labels = np.where(np.isin(clustering.labels, ids), ids[0], clustering.labels)
    return _relabelled(model, labels, ids[:1], {ids[0]: names[0]} if names else {})


def _filled(model: Model, label: int) -> Array:
    """The balls of a cluster that hold rows."""
    return np.flatnonzero((_clustering(model, [label]).labels == label) & (model.balls.sizes > 0))


def _parts(model: Model, members: Array, label: int, count: Any) -> tuple[Array, Array]:
    """Cluster these balls by themselves, on the links among them. Also gives their stability."""
    assert model.cluster_settings is not None
    least = model.cluster_settings.min_cluster_size
    balls = Balls(*(values[members] for values in model.balls))
    graph = model.graph and subgraph(model.graph, members, balls.centers)
    own = replace(model, balls=balls, graph=graph, clustering=None, surroundings=None)
    if least and balls.weights.sum() < least * (2 if count == "auto" else count):
        raise ParameterError(
            f"Cluster {label} has {counted(int(balls.weights.sum()), 'row')}, too few for parts of "
            f"min_cluster_size={least}. Re-cut with a lower one first."
        )
    settings = ClusterSettings(n_clusters=count, min_cluster_size=least)
    found = cluster(own, settings)
    assert found.clustering is not None
    if not found.clustering.labels.any():
        warnings.warn(
            f"No groups stand out within cluster {label}, so it is cut in two where that costs "
            "least. The parts may be slices of one cloud.",
            stacklevel=6,
        )
        found = cluster(found, replace(settings, n_clusters=2))
    assert found.clustering and found.graph
    rows = np.bincount(found.clustering.labels, balls.mass)
    if not least and rows.min() < FEW_ROWS < rows.mean() / FEW_ROWS:  # a stray ball is no part
        fewest = math.ceil(FEW_ROWS * balls.weights.sum() / balls.mass.sum())
        with contextlib.suppress(ParameterError):  # there are too few others
            found = cluster(own, ClusterSettings(n_clusters=len(rows), min_cluster_size=fewest))
    assert found.clustering and found.graph
    return found.clustering.labels, stability_of_balls(found.clustering, found.graph, balls.mass)


def _with_enough_balls(fitted: Fitted, label: int, count: Any, context: Context) -> Fitted:
    model, wanted = fitted.model, 2 if count == "auto" else count
    members = np.flatnonzero(_clustering(model, [label]).labels == label)
    remedy = "Ask for fewer parts, or make smaller balls with a smaller delta."
    if is_coarse(model, members, wanted):
        try:
            data = fitted.training_input()
        except InputError as error:
            remedy = f"Finer balls need its rows. {error}"
            if len(_filled(model, label)) >= wanted:
                words = f"Cluster {label} is split along its {len(members)} balls, roughly."
                warnings.warn(f"{words} {remedy}", stacklevel=6)
        else:
            fitted = with_finer_balls(fitted, fitted.source(data), members, wanted, context)
    if not model.balls.max_radii[members].any():
        remedy = "No more of its rows are distinct."
    n_balls = len(_filled(fitted.model, label))
    if n_balls < wanted:
        raise ParameterError(
            f"Cluster {label} has {counted(n_balls, 'ball')}, "
            f"too few for {wanted:,} parts. {remedy}"
        )
    return fitted


def _split(model: Model, label: int, count: Any) -> Model:
    """The largest part keeps the id. Each part of a named cluster has that name and a number."""
    clustering = _clustering(model, [label])
    members, labels = _filled(model, label), clustering.labels.copy()
    parts, steady = _parts(model, members, label, count)
    ranks = np.argsort(np.argsort(-np.bincount(parts, model.balls.weights[members]), kind="stable"))
    ids = [label, *range(clustering.first_unused, clustering.first_unused + len(ranks) - 1)]
    labels[members], name = np.array(ids)[ranks[parts]], clustering.names.get(label)
    if len(empty := np.flatnonzero((clustering.labels == label) & (model.balls.sizes == 0))):
        centers = model.balls.centers
        labels[empty] = labels[members[Index.exhaustive(centers[members])(centers[empty])]]
    names = {part: f"{name} ({i})" for i, part in enumerate(ids, 1)} if name else {}
    sureness = np.ones(ids[-1] + 1)
    sureness[labels[members]] = steady
    return _relabelled(model, labels, ids, names, sureness)


def _renamed(model: Model, pairs: list[list[Any]]) -> Model:
    clustering = _clustering(model, (label for label, _ in pairs))
    names = {
        label: name for label, name in sorted((clustering.names | dict(pairs)).items()) if name
    }
    return replace(model, clustering=clustering._replace(names=names))


def edit(fitted: Fitted, edits: Edits, context: Context) -> Fitted:
    changes = None if edits.merge or edits.split else fitted.changes  # those of other clusters
    fitted = replace(fitted, record=context.record, changes=changes)
    for ids in edits.merge:
        fitted = replace(fitted, model=_merged(fitted.model, ids))
    for label, count in edits.split:
        fitted = _with_enough_balls(fitted, label, count, context)
        with context.stage("cluster"):
            fitted = replace(fitted, model=_split(fitted.model, label, count))
    return replace(fitted, model=_renamed(fitted.model, edits.rename))
