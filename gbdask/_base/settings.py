"""The parameters that decide a result, validated once for the estimators and the command line.

This module imports nothing heavy, so that ``--help`` can use it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal

from .errors import ParameterError

METHODS = ("pojg", "cheng", "xie")
SPLITS = ("auto", "diameter", "sweep")
ANOMALIES = ("wide-and-small", "wide", "off")
SCALES = ("standard", "minmax", "robust", "unit")
METRICS = ("euclidean", "cosine", "haversine")
PREPARATIONS = ("text", "cells", "table")
MISSING = ("error", "skip", "impute")
CLUSTERERS = ("merge", "dpc", "spectral")
OWN_PARAMETERS = {"sigma": "spectral", "min_cluster_size": "merge", "noise": "merge"}
_LATITUDE = re.compile(r"latitude|(?<![a-z])lat(?![a-z])", re.IGNORECASE)
_LONGITUDE = re.compile(r"longitude|(?<![a-z])(lon|long|lng)(?![a-z])", re.IGNORECASE)

Auto = Literal["auto"]
Progress = Callable[[str, int, int], None]  # takes a stage, its finished tasks and all so far


def given(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those of ``values`` that are fields of the dataclass ``kind``. None stands for not given."""
    return {f.name: values[f.name] for f in fields(kind) if values.get(f.name) is not None}


def takes_seed(settings: Mapping[str, Any]) -> bool:
    """Whether ``random_state`` has any effect on balls or clusters with these settings."""
    return settings.get("method") == "cheng" or settings.get("clusterer") == "spectral"


def _refuse(name: str, allowed: str, value: Any) -> ParameterError:
    return ParameterError(f"{name} must be {allowed}; got {value!r}.")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_choice(name: str, value: Any, choices: tuple[str | None, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        raise _refuse(name, "one of " + ", ".join(map(repr, choices)), value)


def check_integer(name: str, value: Any, least: int, alternative: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise _refuse(name, f"{alternative}a whole number of {least} or more", value)
    return int(value)


def _number_or_auto(name: str, value: Any, allowed: str, low: float, high: float) -> float | Auto:
    if _is_auto(value):
        return "auto"
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise _refuse(name, f"'auto' or {allowed}", value)
    return float(value)


def _check_flag(name: str, value: Any, alternative: str = "") -> bool:
    if type(value).__name__ != "bool":  # NumPy's has that name too
        raise _refuse(name, f"{alternative}True or False", value)
    return bool(value)


def _check_seed(value: Any) -> int:
    seed = check_integer("random_state", value, 0)
    if seed >= 2**32:
        raise _refuse("random_state", "below 2**32", value)
    return seed


_TINY = math.ulp(0.0)
_HUGE = math.nextafter(math.inf, 0.0)


@dataclass
class BallSettings:
    """Everything that decides which rows share a ball."""

    method: str = "pojg"
    gamma: float | Auto = "auto"
    delta: float | Auto = "auto"
    split: str = "auto"
    anomaly: str = "wide-and-small"
    scale: str | None = None
    missing: str = "error"
    random_state: int = 0
    refine: bool | Auto = "auto"
    metric: str = "euclidean"
    prepare: str | None = None
    n_components: int | None = None
    max_samples: int | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("split", self.split, SPLITS)
        check_choice("anomaly", self.anomaly, ANOMALIES)
        check_choice("scale", self.scale, (None, *SCALES))
        check_choice("missing", self.missing, MISSING)
        self.gamma = _number_or_auto("gamma", self.gamma, "a finite number >= 0", 0.0, _HUGE)
        self.delta = _number_or_auto("delta", self.delta, "a number in (0, 1]", _TINY, 1.0)
        self.random_state = _check_seed(self.random_state)
        if not _is_auto(self.refine):
            self.refine = _check_flag("refine", self.refine, "'auto', ")
        check_choice("metric", self.metric, METRICS)
        check_choice("prepare", self.prepare, (None, *PREPARATIONS))
        if self.n_components is not None:
            self.n_components = check_integer("n_components", self.n_components, 1, "None or ")
        if self.max_samples is not None:
            self.max_samples = check_integer("max_samples", self.max_samples, 1, "None or ")
            if not self.refine:
                raise ParameterError(
                    "With max_samples each row goes to its nearest ball, so the balls have to be "
                    "refined. Leave out --no-refine (refine=False), or --max-samples."
                )
        for name in ("scale", "prepare", "n_components"):
            if self.metric == "haversine" and getattr(self, name) is not None:
                raise ParameterError(
                    f"metric='haversine' takes degrees as they are; leave out {name}."
                )
        if self.prepare is not None and self.scale is not None:
            raise ParameterError(f"prepare={self.prepare!r} does its own scaling; leave out scale.")

    @property
    def takes_counts(self) -> bool:
        return self.prepare in ("text", "cells")

    def refines_for(self, clusterer: str | None) -> bool:
        usual = clusterer == "merge" or self.max_samples is not None
        return usual if self.refine == "auto" else self.refine

    def check_coordinates(self, n_columns: int, names: tuple[str, ...] | None) -> None:
        if n_columns != 2:
            raise ParameterError(
                f"metric='haversine' takes two columns, latitude and longitude; got {n_columns}. "
                "Choose them with --columns (columns= in open_input)."
            )
        first, second = names or ("", "")
        if _LONGITUDE.search(first) and _LATITUDE.search(second) and not _LATITUDE.search(first):
            raise ParameterError(
                f"metric='haversine' takes latitude, then longitude; got {first!r}, then "
                f"{second!r}. Turn them round with --columns (columns= in open_input)."
            )

    def without_effect(self) -> list[str]:
        """Name the parameters that were set although the method has no use for them."""
        idle = {"pojg": (), "xie": ("gamma", "delta"), "cheng": ("gamma", "delta", "split")}
        names = [name for name in idle[self.method] if getattr(self, name) != "auto"]
        if self.method != "pojg" and self.anomaly == "wide":
            names.append("anomaly")
        return names


@dataclass
class ClusterSettings:
    """Everything that decides which balls share a cluster."""

    clusterer: str = "merge"
    n_clusters: int | Auto = "auto"
    sigma: float | Auto = "auto"
    random_state: int = 0
    min_cluster_size: int | None = None
    noise: bool = False

    def __post_init__(self) -> None:
        check_choice("clusterer", self.clusterer, CLUSTERERS)
        if not _is_auto(self.n_clusters):
            self.n_clusters = check_integer("n_clusters", self.n_clusters, 1, "'auto' or ")
        self.sigma = _number_or_auto("sigma", self.sigma, "a finite number > 0", _TINY, _HUGE)
        self.random_state = _check_seed(self.random_state)
        if self.min_cluster_size is not None:
            size = self.min_cluster_size
            self.min_cluster_size = check_integer("min_cluster_size", size, 1, "None or ")
        self.noise = _check_flag("noise", self.noise)
        for name, owner in OWN_PARAMETERS.items():
            if self.clusterer != owner and getattr(self, name) != getattr(ClusterSettings, name):
                raise ParameterError(
                    f"{name} belongs to the {owner} clusterer, not to {self.clusterer!r}; "
                    f"leave it out or use --clusterer {owner}."
                )

    def check_rows(self, n_rows: int, weight: float | None = None) -> None:
        if weight is not None and (size := self.min_cluster_size or 0) > weight:
            raise ParameterError(
                f"min_cluster_size={size} is more than the weight of all the rows, {weight:g}. "
                "With weights it is a sum of them, so lower it, or multiply the weights."
            )
        for name in ("n_clusters", "min_cluster_size")[: 2 if weight is None else 1]:
            if isinstance(value := getattr(self, name), int) and value > n_rows:
                raise ParameterError(
                    f"{name}={value} is more than the n_samples={n_rows} rows. Lower it."
                )


def check_updatable(balls: BallSettings, clusters: ClusterSettings) -> None:
    if not balls.refines_for(clusters.clusterer):
        raise ParameterError(
            "An update sends each row to its nearest ball, so it needs refined balls. Use "
            "--refine (refine=True), or fit anew with --previous (previous=)."
        )
