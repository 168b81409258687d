"""A model as named arrays and JSON attributes, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._settings import BallSettings, ClusterSettings
from .._types import (
    Array,
    Balls,
    Clustering,
    Codebook,
    Evidence,
    Graph,
    Hierarchy,
    Membership,
    Model,
    Scaler,
    Surroundings,
    Tree,
)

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
    "balls/noise_rows": ("ball",),
    "codebook/centers": ("ball", "column"),
    "codebook/cells": ("ball",),
    "codebook/cell_centers": ("cell", "column"),
    "surroundings/spreads": ("ball",),
    "surroundings/units": ("ball",),
    "surroundings/scores": ("ball",),
    "graph/volumes": ("ball",),
    "graph/widths": ("ball",),
    "graph/first": ("link",),
    "graph/second": ("link",),
    "graph/weights": ("link",),
    "graph/gaps": ("link",),
    "hierarchy/children": ("merge", "child"),
    "hierarchy/costs": ("merge",),
    "hierarchy/scores": ("count",),
    "hierarchy/noise_scores": ("ball",),
    "hierarchy/levels": ("level",),
    "membership/firmness": ("ball",),
    "membership/usual_scores": ("ball",),
    "membership/noise_scores": ("ball",),
    "evidence/n_clusters": ("candidate",),
    "evidence/scores": ("candidate",),
    "scaler/offsets": ("column",),
    "scaler/factors": ("column",),
    "sample/rows": ("sampled_row", "column"),
}
"""Every array of a model, by its path in the result."""


def _fields(model: Model) -> dict[str, Any]:
    """The arrays, and the few numbers beside them, by path."""
    clustering = model.clustering
    groups: dict[str, Any] = {
        name: getattr(model, name)
        for name in ("tree", "balls", "codebook", "surroundings", "graph")
    }
    fields = {
        "scaler/offsets": model.scaler.offsets,
        "scaler/factors": model.scaler.factors,
        "sample/rows": model.sample,
    }
    if clustering is not None:
        groups |= {
            name: getattr(clustering, name) for name in ("evidence", "hierarchy", "membership")
        }
        fields["balls/labels"] = clustering.labels
        if clustering.noise_rows is not None:
            fields["balls/noise_rows"] = clustering.noise_rows
    for group, bundle in groups.items():
        fields |= {f"{group}/{k}": v for k, v in bundle._asdict().items()} if bundle else {}
    return fields


def model_arrays(model: Model) -> dict[str, Array]:
    return {path: values for path, values in _fields(model).items() if path in DIMENSIONS}


def _plain(number: float | None) -> float | None:
    return None if number is None else float(number)


def parameters_of(balls: BallSettings, clusters: ClusterSettings | None) -> dict[str, Any]:
    return {"balls": asdict(balls), "clusters": clusters and asdict(clusters)}


def asked_for(header: dict[str, Any]) -> dict[str, Any]:
    """A fit's parameters, with the defaults of those that its format did not have."""
    balls, clusters = header["parameters"]["balls"], header["parameters"]["clusters"]
    return parameters_of(BallSettings(**balls), clusters and ClusterSettings(**clusters))


def model_attributes(model: Model) -> dict[str, Any]:
    """The parameters as asked for and as used, and the counts that need no array to be read."""
    clustering = model.clustering
    counts = {
        "rows": int(model.n_rows),
        "skipped": int(model.n_skipped),
        "columns": model.n_features,
        "balls": len(model.balls.nodes),
        "abnormal_balls": int(model.balls.abnormal.sum()),
        "clusters": None if clustering is None else len(np.unique(clustering.labels)),
    }
    if clustering is not None and clustering.noise_rows is not None:
        counts["noise"] = int(clustering.noise_rows.sum())
    return {
        "parameters": parameters_of(model.settings, model.cluster_settings),
        "used": {
            "gamma": _plain(model.gamma),
            "delta": _plain(model.delta),
            "split": model.split,
            "scale": model.scaler.kind,
            "sigma": None if clustering is None else _plain(clustering.sigma),
            "refine": model.codebook is not None,
        },
        "made_for": model.made_for,
        "numbers": {path: float(v) for path, v in _fields(model).items() if path not in DIMENSIONS},
        "feature_names": None if model.feature_names is None else list(model.feature_names),
        "counts": counts,
    }


class Parts:
    """The inverse of the functions above, part by part. ``read`` gives the array at a path."""

    def __init__(self, header: dict[str, Any], read: Callable[[str], Array]) -> None:
        self._header, self._read = header, read

    def array(self, path: str) -> Any:
        return self._read(path) if path in self._header["arrays"] else None

    def group(self, name: str, bundle: Any) -> Any:
        paths = [f"{name}/{field}" for field in bundle._fields]
        if paths[0] not in self._header["arrays"]:
            return None
        return bundle(
            *(self._read(p) if p in DIMENSIONS else self._header["numbers"][p] for p in paths)
        )

    def scaler(self) -> Scaler:
        metric = self._header["parameters"]["balls"].get("metric", BallSettings.metric)
        offsets, factors = self._read("scaler/offsets"), self._read("scaler/factors")
        return Scaler(self._header["used"]["scale"], offsets, factors, metric)

    def feature_names(self) -> tuple[str, ...] | None:
        names = self._header["feature_names"]
        return None if names is None else tuple(names)

    def clustering(self) -> Clustering | None:
        if self._header["counts"]["clusters"] is None:
            return None
        return Clustering(
            self._read("balls/labels"),
            self.group("evidence", Evidence),
            self._header["used"]["sigma"],
            self.group("hierarchy", Hierarchy),
            self.group("membership", Membership),
            self.array("balls/noise_rows"),
        )

    def model(self) -> Model:
        parameters, used = self._header["parameters"], self._header["used"]
        return Model(
            settings=BallSettings(**parameters["balls"]),
            gamma=used["gamma"],
            delta=used["delta"],
            split=used["split"],
            n_rows=self._header["counts"]["rows"],
            feature_names=self.feature_names(),
            scaler=self.scaler(),
            tree=self.group("tree", Tree),
            balls=self.group("balls", Balls),
            sample=self._read("sample/rows"),
            cluster_settings=parameters["clusters"] and ClusterSettings(**parameters["clusters"]),
            clustering=self.clustering(),
            made_for=self._header.get("made_for"),
            codebook=self.group("codebook", Codebook),
            surroundings=self.group("surroundings", Surroundings),
            graph=self.group("graph", Graph),
        )
