"""What each cluster is: a name, keywords, typical rows, and its profile in the user's columns."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.text import printable
from .._base.types import Array
from .keywords import WordCounts
from .profiles import Profile, profiles
from .tables import LabelledBalls, cluster_table
from .user_columns import Annotated, UserColumn

_NAME_WORDS = 3
_NAME_TRAITS = 2
_TYPICAL = 5
_COMMONEST = 3
_RARE = 0.02  # of a cluster's rows
_TELLING_LIFT = 1.5


class Category(NamedTuple):
    value: Any
    share: float  # of the cluster's rows
    lift: float  # that, over its share of all the clusters' rows


class Tendency(NamedTuple):
    """One of the user's columns in one cluster: its commonest values, or else its median."""

    name: str
    commonest: list[Category] | None = None
    median: Any = None

    def text(self) -> str:
        if self.commonest is None:
            return "no values" if pd.isna(self.median) else f"median {short_number(self.median)}"
        worth = self.commonest[:1] + [each for each in self.commonest[1:] if each.share >= _RARE]
        shown = (f"{printable(v, 40)} ({s:.0%}, lift {lift:.1f})" for v, s, lift in worth)
        return ", ".join(shown) or "no values"


class Description(NamedTuple):
    profile: Profile
    name: str  # empty if nothing suggests one
    keywords: list[str]
    typical_rows: list[int]
    typical_texts: list[str]
    tendencies: list[Tendency]


def short_number(value: Any) -> str:
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return str(value.round("s")).removesuffix(" 00:00:00")
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:.4g}"


def _tendencies(column: UserColumn, rows: Annotated, groups: Array, count: int) -> list[Tendency]:
    sample, categories = rows.sample, column.categories
    if categories is None:
        return [Tendency(column.name, None, m) for m in column.medians(sample, groups, count)]
    counts = column.counts(sample, groups, count)
    totals = np.bincount(groups[sample.balls], sample.weights, count)
    overall = counts.sum(axis=0) / (totals.sum() or 1.0)

    def commonest(group: int) -> list[Category]:
        span = slice(*counts.indptr[group : group + 2])
        values, shares = counts.indices[span], counts.data[span] / totals[group]
        return [
            Category(categories[values[i]], shares[i], shares[i] / overall[values[i]])
            for i in np.argsort(-shares, kind="stable")[:_COMMONEST]
        ]

    return [Tendency(column.name, commonest(group)) for group in range(count)]


def _name_parts(cluster: Description, found: LabelledBalls) -> tuple[list[str], int]:
    """What a default name is made of, and how many of the parts it takes."""
    if cluster.keywords:
        return cluster.keywords, _NAME_WORDS
    traits = cluster.profile.traits
    count = _NAME_WORDS if traits and traits[0].is_marker else _NAME_TRAITS
    of_traits = [trait.words for trait in traits], count
    majorities = [
        (
            top.lift,
            printable(top.value if isinstance(top.value, str) else f"{each.name} {top.value}", 60),
        )
        for each in cluster.tendencies
        for top in (each.commonest or [])[:1]
        if top.share > 0.5 and top.lift >= _TELLING_LIFT
    ]
    if (traits and found.feature_names) or not majorities:
        return of_traits
    return [words for _, words in sorted(majorities, reverse=True)] + of_traits[0], 1


def _named(clusters: list[Description], found: LabelledBalls) -> list[Description]:
    """Clusters whose names would have the same words get the next one that not all of them have."""
    parts = [_name_parts(cluster, found) for cluster in clusters]
    words = [own[:count] for own, count in parts]
    for _ in range(2):
        namesakes = defaultdict(list)
        for taken, (own, _) in zip(words, parts, strict=True):
            namesakes[frozenset(taken)].append((taken, own))
        for group in (group for group in namesakes.values() if len(group) > 1):
            common = set.intersection(*(set(own) for _, own in group))
            for taken, own in group:
                taken += [word for word in own if word not in common][:1]
    return [
        cluster._replace(name=cluster.profile.name or ", ".join(own))
        for cluster, own in zip(clusters, words, strict=True)
    ]


class Describer:
    """Describes the clusters of any labelling of the balls, from one sample."""

    def __init__(self, rows: Annotated) -> None:
        self.rows = rows
        self._words = None if rows.texts is None else WordCounts.of(rows.texts)

    def __call__(self, found: LabelledBalls, shown: list[Profile]) -> list[Description]:
        rows, sample, (ids, groups) = self.rows, self.rows.sample, found.groups()
        count, words = len(ids), self._words
        keywords = words and words.keywords(groups[sample.balls], sample.weights, count)
        tendencies = [_tendencies(column, rows, groups, count) for column in rows.columns]

        def describe(profile: Profile) -> Description:
            group = np.searchsorted(ids, profile.label)
            typical = sample.typical[sample.central(profile.balls, _TYPICAL)]
            return Description(
                profile,
                "",
                keywords[group] if keywords else [],
                sample.rows[typical].tolist(),
                [rows.texts[place] for place in typical] if rows.texts else [],
                [each[group] for each in tendencies],
            )

        return _named(list(map(describe, shown)), found)


def _tendency_columns(own: list[Tendency]) -> dict[str, list[Any]]:
    if own[0].commonest is None:
        return {"": [each.median for each in own]}
    tops = [(each.commonest or [Category(None, np.nan, np.nan)])[0] for each in own]
    return dict(zip(("", "_share", "_lift"), map(list, zip(*tops, strict=True)), strict=True))


def summary_table(found: LabelledBalls, model_sample: Array, rows: Annotated) -> pd.DataFrame:
    ids = found.groups()[0]
    shown = sorted(profiles(found, model_sample, len(ids), 0), key=lambda profile: profile.label)
    clusters = Describer(rows)(found, shown)
    table: dict[str, list[Any]] = {
        "name": [each.name or f"cluster {each.profile.label}" for each in clusters],
        "rows": [profile.rows for profile in shown],
        **({"weight": list(cluster_table(found)["weight"])} if found.is_weighted else {}),
        "share": [profile.share for profile in shown],
        "stability": [profile.stability for profile in shown],
        "top_columns": [{t.column: round(float(t.shift), 2) for t in p.traits} for p in shown],
        "typical_rows": [each.typical_rows for each in clusters],
    }
    if rows.texts is not None:
        table["keywords"] = [each.keywords for each in clusters]
        table["typical_texts"] = [each.typical_texts for each in clusters]
    for i, column in enumerate(rows.columns):
        name, columns = column.name, _tendency_columns([each.tendencies[i] for each in clusters])
        while any(name + ending in table for ending in columns):
            name = f"input_{name}"
        table |= {name + ending: values for ending, values in columns.items()}
    return pd.DataFrame(table, pd.Index(ids, name="label"))
