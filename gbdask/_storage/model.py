"""A model as named arrays and JSON attributes, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._settings import BallSettings, ClusterSettings
from .._types import Array, Balls, Clustering, Evidence, Model, Scaler, Tree

DIMENSIONS = {
    "tree/left": ("node",),
    "tree/right": ("node",),
    "tree/pivots": ("node", "pivot", "column"),
    "tree/sizes": ("node",),
    "tree/centers": ("node", "column"),
    "tree/mean_radii": ("node",),
    "tree/max_radii": ("node",),
    "tree/coverage": ("node",),
    "balls/nodes": ("ball",),
    "balls/sizes": ("ball",),
    "balls/centers": ("ball", "column"),
    "balls/mean_radii": ("ball",),
    "balls/max_radii": ("ball",),
    "balls/abnormal": ("ball",),
    "balls/labels": ("ball",),
    "evidence/n_clusters": ("candidate",),
    "evidence/scores": ("candidate",),
    "scaler/offsets": ("column",),
    "scaler/factors": ("column",),
    "sample/rows": ("sampled_row", "column"),
}
"""Every array of a model, by its path in the result."""


def _in_group(group: str, bundle: Tree | Balls | Evidence) -> dict[str, Array]:
    return {f"{group}/{name}": values for name, values in bundle._asdict().items()}


def model_arrays(model: Model) -> dict[str, Array]:
    arrays = _in_group("tree", model.tree) | _in_group("balls", model.balls)
    arrays["scaler/offsets"] = model.scaler.offsets
    arrays["scaler/factors"] = model.scaler.factors
    arrays["sample/rows"] = model.sample
    if model.clustering is not None:
        arrays["balls/labels"] = model.clustering.labels
        arrays |= _in_group("evidence", model.clustering.evidence)
    return arrays


def _plain(number: float | None) -> float | None:
    return None if number is None else float(number)


def parameters_of(balls: BallSettings, clusters: ClusterSettings | None) -> dict[str, Any]:
    return {"balls": asdict(balls), "clusters": clusters and asdict(clusters)}


def model_attributes(model: Model) -> dict[str, Any]:
    """The parameters as asked for and as used, and the counts that need no array to be read."""
    clustering = model.clustering
    return {
        "parameters": parameters_of(model.settings, model.cluster_settings),
        "used": {
            "gamma": _plain(model.gamma),
            "delta": _plain(model.delta),
            "split": model.split,
            "scale": model.scaler.kind,
            "sigma": None if clustering is None else _plain(clustering.sigma),
        },
        "feature_names": None if model.feature_names is None else list(model.feature_names),
        "counts": {
            "rows": int(model.n_rows),
            "skipped": int(model.n_skipped),
            "columns": model.tree.centers.shape[1],
            "balls": len(model.balls.nodes),
            "abnormal_balls": int(model.balls.abnormal.sum()),
            "clusters": None if clustering is None else len(np.unique(clustering.labels)),
        },
    }


def build_model(header: dict[str, Any], read: Callable[[str], Array]) -> Model:
    """The inverse of the two functions above. ``read`` gives the array at a path."""

    def group(name: str, bundle: Any) -> Any:
        return bundle(*(read(f"{name}/{field}") for field in bundle._fields))

    parameters, used, names = header["parameters"], header["used"], header["feature_names"]
    clustering = None
    if header["counts"]["clusters"] is not None:
        clustering = Clustering(read("balls/labels"), group("evidence", Evidence), used["sigma"])
    return Model(
        settings=BallSettings(**parameters["balls"]),
        gamma=used["gamma"],
        delta=used["delta"],
        split=used["split"],
        n_rows=header["counts"]["rows"],
        feature_names=None if names is None else tuple(names),
        scaler=Scaler(used["scale"], read("scaler/offsets"), read("scaler/factors")),
        tree=group("tree", Tree),
        balls=group("balls", Balls),
        sample=read("sample/rows"),
        cluster_settings=parameters["clusters"] and ClusterSettings(**parameters["clusters"]),
        clustering=clustering,
    )
