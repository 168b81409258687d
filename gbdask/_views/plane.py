"""Placing the balls and the sample on a line or a plane, and framing them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sklearn.decomposition import PCA

from .._base.errors import ParameterError
from .._base.types import DATE, Array
from .._inputs.columns import find
from .._inputs.read_options import Options
from .._model import Model
from .._transform import Transform
from .profiles import column_name

_TAILS = (0.0001, 0.001, 0.01, 0.025)  # the shares of the rows that a frame may leave on each side
_YEAR = 365.2425 * 86_400
_WIDEST = 12.0  # a frame is at most this many times as wide as the middle 80% of the rows
_LEAST_SIDES = np.array([1.0, 0.6])  # of a frame, against the longer extent of the balls


class _Projection(NamedTuple):
    transform: Transform
    positions: list[int] | None  # among the transform's shown columns, or else there are axes
    origin: Array | None = None
    axes: Array | None = None
    unit: Array | float = 1.0

    def __call__(self, rows: Array) -> Array:
        if self.positions is not None:
            values = self.transform.restore_some(rows, self.positions)
            is_date = [self.transform.kind_shown(place) == DATE for place in self.positions]
            return np.asarray(np.where(is_date, 1970 + values / _YEAR, values) / self.unit, float)
        assert self.axes is not None
        return np.asarray((rows - self.origin) @ self.axes.T / self.unit)


class Plane(NamedTuple):
    """One or two axes."""

    centers: Array  # (balls, axes)
    sample: Array  # (rows, axes)
    stretch: Array  # (axes,) the length on each axis of one unit of radius
    names: list[str]
    project: _Projection  # from any prepared rows to the axes
    explained: float = 1.0  # by principal axes, the share of the spread that they show


def choose_columns(model: Model, columns: Sequence[str | int] | str | None) -> list[int] | None:
    """The positions of the columns to show, or None to project."""
    width, shown = model.n_features, model.transform.shown
    if columns is None and model.transform.on_globe:
        return [1, 0]  # as on a map
    if columns is None:
        return list(range(len(shown))) if len(shown) <= 2 else None
    positions = find(Options(columns=columns).columns or (), width, model.feature_names)  # type: ignore[arg-type]
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise ParameterError(
            f"columns must name one column or two different ones; got {columns!r}."
        )
    keys = [(model.feature_names or range(width))[position] for position in positions]
    if model.transform.keeps_columns:
        return positions
    if absent := [key for key in keys if key not in shown]:
        raise ParameterError(
            f"Column {absent[0]!r} is a category, or plays no part. Choose another."
        )
    return [shown.index(key) for key in keys]


def _in_columns(model: Model, positions: list[int]) -> Plane:
    transform, shown = model.transform, model.transform.shown
    titles = [column_name(shown[i], transform) for i in positions]
    project, stretch = _Projection(transform, positions), transform.units[positions]
    sample = project(model.sample)
    if transform.encoding is not None:  # whose units change along a column
        stretch = np.where(np.ptp(sample, axis=0) > 0.0, sample.std(axis=0), 1.0)
    return Plane(
        project(model.balls.centers),
        sample,
        np.degrees(stretch) if transform.on_globe else stretch,
        [f"{title} (of unit rows)" if transform.gives_unit_rows else title for title in titles],
        project,
    )


def _projected(model: Model) -> Plane:
    """Principal axes of the sample, with its farthest rows pulled in so that they cannot rule."""
    sample = model.sample.astype(np.float64)
    origin = np.median(sample, axis=0)
    rows = sample - origin
    lengths = np.linalg.norm(rows, axis=1)
    limit = np.quantile(lengths, 0.9) or lengths.max() or 1.0
    rows /= np.maximum(lengths, limit)[:, None]
    if rows.shape[1] > 1 and rows.var(axis=0).any():
        found = PCA(2, svd_solver="randomized", random_state=0).fit(rows)
        axes, explained = found.components_, float(found.explained_variance_ratio_.sum())
        shares = [f" ({share:.0%} of the spread)" for share in found.explained_variance_ratio_]
    else:
        axes, shares, explained = np.eye(2, rows.shape[1]), ["", ""], 1.0
    names = [f"principal axis {i}{share}" for i, share in enumerate(shares, 1)]
    project = _Projection(model.transform, None, origin, axes)
    return Plane(
        project(model.balls.centers), project(sample), np.ones(2), names, project, explained
    )


def make_plane(model: Model, positions: list[int] | None) -> Plane:
    plane = _projected(model) if positions is None else _in_columns(model, positions)
    # What is left of a radius in fewer dimensions, were the ball's rows spread evenly in all.
    width = model.n_features if model.transform.on_globe else model.transform.width
    stretch = plane.stretch * math.sqrt(min(1.0, len(plane.names) / width))
    # Matplotlib loses its way among very large and very small numbers.
    largest = np.maximum(np.abs(plane.centers).max(axis=0), np.abs(plane.sample).max(axis=0))
    powers = np.floor(np.log10(np.where(largest > 0, largest, 1.0)))
    powers[np.abs(powers) < 15] = 0
    names = [f"{n} / 1e{p:.0f}" if p else n for n, p in zip(plane.names, powers, strict=True)]
    unit = 10.0**powers
    project = plane.project._replace(unit=unit)
    return Plane(
        plane.centers / unit, plane.sample / unit, stretch / unit, names, project, plane.explained
    )


def frame(plane: Plane, model: Model) -> tuple[Array, Array]:
    """The lower and upper limits of the view: all the balls, or else all but a far tail."""
    balls = model.balls
    reach = balls.mean_radii[:, None] * plane.stretch

    def limits(tail: float) -> tuple[Array, Array]:
        low, high = (
            np.quantile(edges, share, axis=0, weights=balls.sizes, method="inverted_cdf")
            for edges, share in ((plane.centers - reach, tail), (plane.centers + reach, 1 - tail))
        )
        return low, high

    def width(low: Array, high: Array) -> float:
        return float(np.max((high - low) / plane.stretch))

    middle = width(*limits(0.1))
    for tail in _TAILS:
        low, high = limits(tail)
        if width(low, high) <= _WIDEST * middle:
            break
    if not middle or width(*limits(0.0)) <= 2 * width(low, high):
        low, high = limits(0.0)
    spans, longest = (high - low) / plane.stretch, width(low, high) or 1.0
    # The shorter side is padded, so that circles can be round in a frame of a handy shape.
    margin = (
        0.07 * longest + np.maximum(_LEAST_SIDES[: len(spans)] * longest - spans, 0) / 2
    ) * plane.stretch
    margin = np.maximum(margin, 1e-12 * np.maximum(np.abs(low), np.abs(high)))
    return low - margin, high + margin
