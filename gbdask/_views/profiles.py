"""What sets each cluster apart, from the balls and the stored sample."""

from __future__ import annotations

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from .._base.stats import drawn
from .._base.text import printable
from .._base.types import CATEGORY, DATE, Array
from .._clusterers.groups import pool
from .._transform import Transform
from .._transform.counts import Weigh
from .._transform.table import as_dates
from .tables import LabelledBalls, cluster_table

_TRIM = 0.01  # of a cluster's rows, the farthest, so that a few wild values decide nothing
_TELLING = 0.3  # standard deviations
_MOSTLY_ABSENT = 0.6
_MOST_TRAITS = 5
_RESTORED_VALUES = 2**22
_MOST_NUMBERED = 16  # a longer run of columns that differ only by a number is an embedding


class Trait(NamedTuple):
    """One column of one cluster. The means are in the input's units."""

    name: str
    mean: float
    others: float  # the mean of the other clusters' rows
    shift: float  # the difference, in standard deviations of all the rows
    deviation: float  # that unit, or 0 if the column does not vary
    column: str | int = 0  # its whole name, or else its position
    is_marker: bool = False  # whether the columns count things, as of genes or terms
    kind: str | None = None  # of a column that is no number

    @property
    def words(self) -> str:
        """For the name of a cluster."""
        below, above = ("early", "late") if self.kind == DATE else ("low", "high")
        level = above if self.shift > 0 else below
        return self.name if self.is_marker or self.kind == CATEGORY else f"{level} {self.name}"

    def text(self, value: float) -> str:
        """To about a hundredth of the deviation, so that a column's values line up."""
        if self.kind == CATEGORY:
            return f"{value:.0%}"
        if self.kind == DATE:
            return str(
                as_dates(np.array(value)).astype("M8[D]" if self.deviation > 1e6 else "M8[s]")
            )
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
    name: str  # that the user gave, if any
    rows: int
    share: float
    traits: list[Trait]  # the most telling first
    compared: list[Trait]  # the same columns for every cluster
    balls: Array  # the most typical first
    stability: float  # NaN if it is not known


def column_name(column: str | int, transform: Transform) -> str:
    if isinstance(column, str):
        return printable(column, 50)
    return ("latitude", "longitude")[column] if transform.on_globe else f"column {column}"


def anonymous_columns(names: tuple[str, ...] | None, width: int) -> Array:
    """Those of an embedding, whose means say nothing: ``e[0]``, ``e[1]`` and so on, or unnamed."""

    def run(position: int) -> object:
        found = re.fullmatch(r"(.*?)([0-9]+)(\D*)", names[position]) if names else None
        return (
            (found[1], int(found[2]) - position, found[3]) if found else position if names else None
        )

    lengths = [len(list(group)) for _, group in itertools.groupby(range(width), run)]
    return np.repeat(np.array(lengths) > _MOST_NUMBERED, lengths)


def _are_counts(sample: Array) -> bool:
    """Whether there are many columns, and most of their values are the least that they take."""
    some = sample[:: len(sample) // 500 + 1]
    some = some[:, np.ptp(some, axis=0) > 0]
    return some.shape[1] > _MOST_NUMBERED and np.mean(some == some.min(axis=0)) > _MOSTLY_ABSENT


def _counts_kind(transform: Transform) -> str | None:
    return next((step.kind for step in transform.steps if isinstance(step, Weigh)), None)


def _small_words(transform: Transform) -> Array:
    """The terms that say nothing of a topic."""
    if _counts_kind(transform) != "text":
        return np.zeros(len(transform.shown), bool)
    from .keywords import STOP_WORDS  # scikit-learn is slow to import

    return np.array([str(term).lower() in STOP_WORDS for term in transform.shown])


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
        return sorted(ranked[0].tolist())
    return list(dict.fromkeys(ranked[:, :most].T.ravel().tolist()))[:most]


def profiles(found: LabelledBalls, sample: Array, most: int, most_columns: int) -> list[Profile]:
    """Of the largest clusters, from the largest down."""
    table, balls = cluster_table(found), found.balls
    members = table.index.get_indexer(found.labels)
    weights = found.weights()
    for _ in range(2):  # the second mean is free of the far balls
        rows, means, _ = pool(members, weights, balls.means, balls.mean_radii)
        distances = np.linalg.norm(balls.means - means[members], axis=1)
        weights = _trimmed(members, found.weights(), distances)
    overall = np.average(means, axis=0, weights=rows)
    between = np.average((balls.means - overall) ** 2, axis=0, weights=weights)

    shown = np.argsort(-table["rows"].to_numpy(), kind="stable")[:most]
    means, odds = means[shown], rows[shown] / np.maximum(rows.sum() - rows[shown], 1)
    others = overall - odds[:, None] * (means - overall)
    transform, keys, gaps = found.transform, found.transform.shown, means - others
    means, others, units = transform.restore(means), transform.restore(others), transform.units
    encoding = transform.encoding  # whose columns are those shown, with their tails shortened
    if transform.projects or not (transform.keeps_columns or encoding):  # compare in those shown
        sample = transform.restore(drawn(sample, max(200, _RESTORED_VALUES // len(keys)))) / units
        gaps, overall, between = (means - others) / units, sample.mean(axis=0), np.zeros(1)
    if _counts_kind(transform) in ("text", "cells"):  # the axes may give a rare one back below zero
        means, others = means.clip(0.0), others.clip(0.0)
    deviations = np.sqrt(np.maximum(variances(sample), between))
    # A constant column's means differ by rounding. On a globe, no place is above another.
    deviations[(deviations <= 64 * np.spacing(np.abs(overall))) | transform.on_globe] = np.inf
    shifts = gaps / deviations
    # A telling column differs in its own terms, and also counts in the distances.
    merits = np.abs(shifts) * np.abs(gaps)
    deviations = np.where(np.isinf(deviations), 0.0, deviations) * units
    names = tuple(map(str, keys)) if found.feature_names else None
    are_counts = transform.takes_sparse or (encoding is None and _are_counts(sample))
    # A cluster is known by the genes, terms or categories that it has, not by those it lacks.
    is_held = are_counts if encoding is None else encoding.is_share
    telling = np.where(is_held, shifts, np.abs(shifts)) >= _TELLING
    is_named = ~anonymous_columns(names, means.shape[1]) | is_held
    named = np.flatnonzero(is_named & ~_small_words(transform))
    merits = np.where(is_held, merits * np.sign(shifts), merits)[:, named]
    ranked = named[np.argsort(-merits, axis=1, kind="stable")]
    compared = _compared(ranked, most_columns)

    def profile(i: int, member: int) -> Profile:
        def traits(columns: list[int]) -> list[Trait]:
            return [
                Trait(
                    column_name(keys[j], transform),
                    means[i, j],
                    others[i, j],
                    shifts[i, j],
                    deviations[j],
                    keys[j],
                    are_counts,
                    transform.kind_shown(j),
                )
                for j in columns
            ]

        label, own = int(table.index[member]), np.flatnonzero(members == member)
        is_small = weights[own] < np.median(weights[own])
        return Profile(
            label,
            found.names.get(label, ""),
            int(table["rows"].iloc[member]),
            float(table["share"].iloc[member]),
            traits(ranked[i][telling[i, ranked[i]]][:_MOST_TRAITS].tolist()),
            traits(compared),
            own[np.lexsort((distances[own], is_small))],
            float(table["stability"].iloc[member]),
        )

    return [profile(i, member) for i, member in enumerate(shown.tolist())]
