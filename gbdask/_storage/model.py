"""A model as named arrays and JSON attributes, and back."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np

from .._base.settings import BallSettings, ClusterSettings
from .._base.types import (
    Added,
    Array,
    Balls,
    Clustering,
    Codebook,
    Evidence,
    Graph,
    Hierarchy,
    History,
    Manifest,
    Membership,
    Surroundings,
    Tree,
)
from .._model import Model
from .._transform import Transform
from .._transform.chain import STEPS
from .._transform.scaling import Scaling
from .._transform.steps import Rescale
from .._transform.table import Encode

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
    "balls/mass": ("ball",),
    "balls/weights": ("ball",),
    "balls/means": ("ball", "column"),
    "balls/mean_squares": ("ball",),
    "balls/labels": ("ball",),
    "balls/noise_rows": ("ball",),
    "codebook/centers": ("ball", "column"),
    "codebook/cells": ("ball",),
    "codebook/divisions": ("division", "field"),
    "codebook/regions": ("fitted_ball",),
    "codebook/region_means": ("region", "column"),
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
    "hierarchy/alike": ("alike_count",),
    "hierarchy/votes": ("vote", "merge", "child"),
    "membership/stability": ("ball",),
    "membership/firmness": ("ball",),
    "membership/usual_scores": ("ball",),
    "membership/noise_scores": ("ball",),
    "evidence/n_clusters": ("candidate",),
    "evidence/scores": ("candidate",),
    "fill/values": ("input_column",),
    **{f"encoding/{name}": ("encoded_column",) for name in Encode._fields if name != "texts"},
    "encoding/slopes": ("encoded_column", "predictor"),
    "scaler/offsets": ("column",),
    "scaler/factors": ("column",),
    "weighing/columns": ("feature",),
    "weighing/factors": ("feature",),
    "projection/origin": ("feature",),
    "projection/axes": ("feature", "column"),
    "sample/rows": ("sampled_row", "column"),
    "manifest/names": ("file",),
    "manifest/stamps": ("file",),
    "manifest/rows": ("file",),
    "added/recent": ("recent_row", "column"),
    "added/young": ("young_ball",),
    "history/ids": ("cluster",),
    "history/sizes": ("run", "cluster"),
}
"""Every array of a model, by its path in the result."""


_COPIES = {"balls/means": "balls/centers", "codebook/centers": "balls/centers"}
"""An array that is the very same as another is stored once."""


_GROUPS = {
    "tree": Tree,
    "balls": Balls,
    "codebook": Codebook,
    "surroundings": Surroundings,
    "graph": Graph,
    "manifest": Manifest,
    "added": Added,
    "history": History,
}
"""The fields of a model that are stored as groups of the same name."""


def _named_steps(transform: Transform) -> dict[str, Any]:
    names = {kind: name for name, kind in STEPS.items()}
    return {names[type(step)]: step for step in transform.steps}


def _fields(model: Model) -> dict[str, Any]:
    """The arrays, and the few numbers beside them, by path."""
    clustering = model.clustering
    groups: dict[str, Any] = {name: getattr(model, name) for name in _GROUPS}
    groups |= {} if model.transform.takes_sparse else {"scaler": model.transform.scaling}
    groups |= _named_steps(model.transform)
    fields = {"sample/rows": model.sample}
    if clustering is not None:
        groups |= {
            name: getattr(clustering, name) for name in ("evidence", "hierarchy", "membership")
        }
        fields["balls/labels"] = clustering.labels
        if clustering.noise_rows is not None:
            fields["balls/noise_rows"] = clustering.noise_rows
    for group, bundle in groups.items():
        fields |= {f"{group}/{k}": v for k, v in bundle._asdict().items()} if bundle else {}
    for path, same in _COPIES.items():
        if fields.get(path) is fields[same]:
            del fields[path]
    return {path: value for path, value in fields.items() if value is not None}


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
            "scale": model.settings.scale,
            "sigma": None if clustering is None else _plain(clustering.sigma),
            "refine": model.codebook is not None,
        }
        | ({"weight_unit": model.weight_unit} if model.weight_unit else {}),
        "steps": list(_named_steps(model.transform)),
        "made_for": model.made_for,
        "numbers": {
            path: np.asarray(v).item()
            for path, v in _fields(model).items()
            if path not in DIMENSIONS
        },
        "feature_names": None if model.feature_names is None else list(model.feature_names),
        "counts": counts,
        "names": [list(pair) for pair in clustering.names.items()] if clustering else [],
        "next_cluster_id": clustering.first_unused if clustering else 0,
        "edited": list(clustering.edited) if clustering else [],
    }


def plain_model(model: Model) -> tuple[dict[str, Any], dict[str, Array]]:
    """As a result holds it, for `Parts`. This names no class, so it suits a pickle too."""
    arrays = model_arrays(model)
    return model_attributes(model) | {"arrays": list(arrays)}, arrays


class Parts:
    """The inverse of the functions above, part by part. ``read`` gives the array at a path."""

    def __init__(self, header: dict[str, Any], read: Callable[[str], Array]) -> None:
        self._header, self._read = header, functools.cache(read)

    def array(self, path: str) -> Any:
        return self._read(path) if path in self._header["arrays"] else None

    def _bundle(self, name: str, bundle: Any) -> Any:
        """A field with a default may be absent, as it is from results older than the field."""
        values, header = {}, self._header
        for field in bundle._fields:
            if (path := f"{name}/{field}") in header["arrays"] or path in _COPIES:
                values[field] = self._read(path if path in header["arrays"] else _COPIES[path])
            elif path in header.get("numbers", ()):
                values[field] = header["numbers"][path]
        return bundle(**values)

    def group(self, name: str, bundle: Any) -> Any:
        is_there = any(f"{name}/{field}" in self._header["arrays"] for field in bundle._fields)
        return self._bundle(name, bundle) if is_there else None

    def transform(self) -> Transform:
        header, names = self._header, self.feature_names()
        if "steps" in header:
            steps = tuple(self._bundle(name, STEPS[name]) for name in header["steps"])
            return Transform(header["counts"]["columns"], names, steps)
        settings = BallSettings(**header["parameters"]["balls"])  # formats 1 and 2
        transform = Transform.of(settings, header["counts"]["columns"], names)
        return transform.with_step(self._bundle("scaler", Rescale), Scaling)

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
            names=dict(self._header.get("names", ())),
            next_id=self._header.get("provenance", self._header).get("next_cluster_id", 0),
            edited=tuple(self._header.get("edited", ())),
        )

    def model(self) -> Model:
        parameters, used = self._header["parameters"], self._header["used"]
        return Model(
            settings=BallSettings(**parameters["balls"]),
            gamma=used["gamma"],
            delta=used["delta"],
            split=used["split"],
            n_rows=self._header["counts"]["rows"],
            n_skipped=self._header["counts"]["skipped"],
            transform=self.transform(),
            sample=self._read("sample/rows"),
            cluster_settings=parameters["clusters"] and ClusterSettings(**parameters["clusters"]),
            clustering=self.clustering(),
            weight_unit=used.get("weight_unit"),
            made_for=self._header.get("made_for"),
            **{name: self.group(name, bundle) for name, bundle in _GROUPS.items()},
        )
