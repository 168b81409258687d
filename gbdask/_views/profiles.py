"""What sets each cluster apart, from the balls and the stored sample."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from .._base.text import printable
from .._base.types import Array
from .._clusterers.groups import pool
from .._transform import Transform
from .tables import LabelledBalls, cluster_table

_TRIM = 0.01  # of a cluster's rows, the farthest, so that a few wild values decide nothing
_TELLING = 0.3  # standard deviations
_MOST_TRAITS = 5
_CENTRAL = 5  # balls


class Trait(NamedTuple):
    """One column of one cluster. The means are in the input's units."""

    name: str
    mean: float
    others: float  # the mean of the other clusters' rows
    shift: float  # the difference, in standard deviations of all the rows
    deviation: float  # that unit, or 0 if the column does not vary

    def text(self, value: float) -> str:
        """To about a hundredth of the deviation, so that a column's values line up."""
        if not self.deviation:
            return f"{value:,.6g}"
        decimals = 2 - math.floor(math.log10(self.deviation))
        if -7 <= decimals <= 7:
            return f"{value:z,.{max(decimals, 0)}f}"
        return (
            f"{value:.{max(0, decimals + math.floor(math.log10(abs(value) or self.deviation)))}e}"
        )


class Profile(NamedTuple):
    label: int
    rows: int
    share: float
    traits: list[Trait]  # the most telling first
    compared: list[Trait]  # the same columns for every cluster
    central_balls: Array


def column_name(names: tuple[str, ...] | None, transform: Transform, position: int) -> str:
    if names:
        return printable(names[position], 50)
    is_globe = transform.on_globe
    return ("latitude", "longitude")[position] if is_globe else f"column {position}"


def variances(sample: Array) -> Array:
    """Of each column, with its far tails pulled in."""
    limits = np.quantile(sample, [_TRIM / 2, 1 - _TRIM / 2], axis=0, method="nearest")
    return np.asarray(np.clip(sample, *limits).var(axis=0, dtype=np.float64))


def _trimmed(members: Array, sizes: Array, distances: Array) -> Array:
    order, totals = np.lexsort((distances, members)), np.bincount(members, sizes)
    nearer = np.empty(len(sizes))
    nearer[order] = np.cumsum(sizes[order]) - sizes[order]
    nearer -= (np.cumsum(totals) - totals)[members]
    return sizes * (nearer < (1 - _TRIM) * totals[members])


def _compared(ranked: Array, most: int) -> list[int]:
    """All the columns, or else the most telling of each cluster in turn."""
    if ranked.shape[1] <= most:
        return list(range(ranked.shape[1]))
    return list(dict.fromkeys(ranked[:, :most].T.ravel().tolist()))[:most]


def profiles(found: LabelledBalls, sample: Array, most: int, most_columns: int) -> list[Profile]:
    """Of the largest clusters, from the largest down."""
    table, balls = cluster_table(found), found.balls
    members = table.index.get_indexer(found.labels)
    weights = found.weights()
    for _ in range(2):  # the second mean is free of the far balls
        rows, means, _ = pool(members, weights, balls.centers, balls.mean_radii)
        distances = np.linalg.norm(balls.centers - means[members], axis=1)
        weights = _trimmed(members, found.weights(), distances)
    overall = np.average(means, axis=0, weights=rows)
    between = np.average((balls.centers - overall) ** 2, axis=0, weights=weights)
    deviations = np.sqrt(np.maximum(variances(sample), between))
    # A constant column's means differ by rounding.
    deviations[deviations <= 64 * np.spacing(np.abs(overall))] = np.inf

    shown = np.argsort(-table["rows"].to_numpy(), kind="stable")[:most]
    means, odds = means[shown], rows[shown] / np.maximum(rows.sum() - rows[shown], 1)
    others = overall - odds[:, None] * (means - overall)
    shifts = (means - others) / deviations
    # A telling column differs in its own terms, and also counts in the distances.
    merits = np.abs(shifts) * np.abs(means - others)
    means, others = found.transform.restore(means), found.transform.restore(others)
    deviations[np.isinf(deviations)] = 0.0
    if found.transform.on_globe:  # on a globe, no place is above another
        shifts, merits, deviations = np.zeros(means.shape), np.zeros(means.shape), np.zeros(2)
    elif not found.transform.gives_unit_rows:
        deviations *= found.transform.factors
    ranked = np.argsort(-merits, axis=1, kind="stable")
    compared = _compared(ranked, most_columns)

    name = partial(column_name, found.feature_names, found.transform)

    def profile(i: int, member: int) -> Profile:
        def traits(columns: list[int]) -> list[Trait]:
            return [
                Trait(name(j), means[i, j], others[i, j], shifts[i, j], deviations[j])
                for j in columns
            ]

        telling = ranked[i][np.abs(shifts[i, ranked[i]]) >= _TELLING]
        own = np.flatnonzero(members == member)
        is_small = weights[own] < np.median(weights[own])
        return Profile(
            int(table.index[member]),
            int(table["rows"].iloc[member]),
            float(table["share"].iloc[member]),
            traits(telling[:_MOST_TRAITS].tolist()),
            traits(compared),
            own[np.lexsort((distances[own], is_small))[:_CENTRAL]],
        )

    return [profile(i, member) for i, member in enumerate(shown.tolist())]
