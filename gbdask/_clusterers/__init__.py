"""Clusterers on ball metadata. Arrays in, arrays out."""

from __future__ import annotations

from importlib import import_module

from .._errors import ParameterError
from .._settings import ClusterSettings
from .._types import Balls, Clustering


def cluster(balls: Balls, settings: ClusterSettings) -> Clustering:
    """Run the named clusterer. It is loaded only now, because workers never need one."""
    if settings.n_clusters != "auto" and settings.n_clusters > len(balls.sizes):
        raise ParameterError(
            f"n_clusters={settings.n_clusters} is more than the {len(balls.sizes)} balls made from "
            f"n_samples={balls.sizes.sum()} rows. Ask for fewer clusters, or for more balls with a "
            "smaller delta or a larger gamma."
        )
    clustering: Clustering = import_module(f"{__name__}.{settings.clusterer}").cluster(
        balls, settings
    )
    return clustering
