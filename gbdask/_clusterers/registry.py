"""Running the clusterer that the settings name."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from .._base.errors import ParameterError
from .._base.settings import ClusterSettings
from .._base.text import counted, no_structure
from .._base.types import Array, Balls, Clustering, Graph, Hierarchy, Surroundings
from .._model import Model
from .._refinement.graph import graph_of_centers
from .._tree.assign import make_scorer
from . import dpc, merge
from .groups import number_by_first_ball
from .membership import stability_of_balls, weigh_membership


def _graph(model: Model) -> Graph:
    return model.graph or graph_of_centers(model.balls)


def _surroundings(model: Model) -> Surroundings:
    return model.surroundings or make_scorer(model.tree).surroundings(model.balls)


def _weighed(model: Model) -> Balls:
    """An update may leave a ball with no rows, but never without mass."""
    return model.balls._replace(sizes=np.ceil(model.balls.mass).astype(np.int64))


def _hierarchy(model: Model, settings: ClusterSettings) -> Hierarchy:
    """It serves every count."""
    before = model.cluster_settings
    hierarchy = model.clustering and model.clustering.hierarchy
    if before and hierarchy and replace(before, n_clusters=settings.n_clusters) == settings:
        return hierarchy
    around = _surroundings(model) if settings.noise else None
    parts = _graph(model), model.balls, model.least_mass(settings), around
    return merge.build_hierarchy(*parts, _regions(model))


def _regions(model: Model) -> Array | None:
    """The clusters whose borders the balls were made to fit, unless some balls lie in none."""
    regions = model.codebook and model.codebook.regions
    if regions is None or np.count_nonzero(regions >= 0) != len(model.balls.sizes):
        return None
    return number_by_first_ball(regions)


def _merge(model: Model, settings: ClusterSettings) -> Clustering:
    return merge.cut_hierarchy(_hierarchy(model, settings), settings)


def _spectral(model: Model, settings: ClusterSettings) -> Clustering:
    from . import spectral  # scikit-learn is slow to import

    return spectral.cluster(_weighed(model), settings)


_CLUSTERERS = {
    "merge": _merge,
    "dpc": lambda model, settings: dpc.cluster(_weighed(model), settings),
    "spectral": _spectral,
}


def cluster(model: Model, settings: ClusterSettings) -> Model:
    sizes = model.balls.sizes
    if settings.n_clusters != "auto" and settings.n_clusters > len(sizes):
        remedy = "Ask for fewer clusters, or for more balls with a smaller delta or a larger gamma."
        if not model.balls.max_radii.any():
            remedy = "No more of the rows are distinct. Ask for fewer clusters."
        raise ParameterError(
            f"n_clusters={settings.n_clusters} is more than the {counted(len(sizes), 'ball')} "
            f"made from n_samples={sizes.sum()} rows. {remedy}"
        )
    settings.check_rows(int(sizes.sum()), model.weight_unit and float(model.balls.weights.sum()))
    if settings.clusterer == "merge":
        model = replace(model, graph=_graph(model))
    clustering = _CLUSTERERS[settings.clusterer](model, settings)
    if clustering.hierarchy and settings.n_clusters == "auto" and not clustering.labels.any():
        logging.getLogger("gbdask").info(
            no_structure(settings.min_cluster_size, model.settings.metric, model.settings.prepare)
        )
    model = replace(model, cluster_settings=settings, clustering=clustering)
    return with_membership(model) if settings.noise else model


def automatic_labels(model: Model) -> Array:
    """Of a model that the default clusterer has cut at any count."""
    assert model.clustering and model.clustering.hierarchy
    return merge.cut_hierarchy(model.clustering.hierarchy, ClusterSettings()).labels


def with_labels(model: Model, labels: Array) -> Model:
    """Give the balls labels that need be no cut. A hierarchy that was dropped is built anew."""
    clustering, settings = model.clustering, model.cluster_settings
    assert clustering and settings
    if settings.clusterer == "merge" and clustering.hierarchy is None:
        new = _merge(model, replace(settings, n_clusters="auto"))
        clustering = clustering._replace(hierarchy=new.hierarchy, evidence=new.evidence)
    clustering = clustering._replace(labels=labels.astype(np.int32), membership=None)
    model = replace(model, clustering=clustering)
    return with_membership(model) if settings.noise else model


def with_membership(model: Model) -> Model:
    """Work out what probabilities, stability and noise labels need, unless that has been done."""
    if model.clustering is None:
        return model
    membership, mass = model.clustering.membership, model.balls.mass
    if membership is None:
        least_rows = model.least_mass(model.cluster_settings) if model.cluster_settings else None
        parts = _graph(model), _surroundings(model), mass
        membership = weigh_membership(model.clustering, *parts, least_rows or 0)
    elif membership.stability is None:  # from version 0.2
        steady = stability_of_balls(model.clustering, _graph(model), mass)
        membership = membership._replace(stability=steady)
    else:
        return model
    return replace(model, clustering=model.clustering._replace(membership=membership))
