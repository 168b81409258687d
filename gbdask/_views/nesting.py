"""The levels of the hierarchy as bars, each divided within the divisions of the one above."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._types import Array, Hierarchy

_THINNEST = 0.002  # of a bar; a run of thinner clusters is drawn as one piece


class Piece(NamedTuple):
    share: float
    rows: int
    n_clusters: int  # of this level
    labels: list[int]  # the result's own clusters that it holds, or the one that it is part of


def _pieces(groups: Array, labels: Array, sizes: Array) -> list[Piece]:
    """The balls are in an order that keeps each group together."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    wide = np.add.reduceat(sizes, starts) >= _THINNEST * sizes.sum()
    kept = np.flatnonzero(wide | np.append(True, wide[:-1]))
    counts = np.diff(kept, append=len(starts)).tolist()
    parts = np.split(np.arange(len(sizes)), starts[kept][1:])
    return [
        Piece(
            sizes[part].sum() / sizes.sum(),
            int(sizes[part].sum()),
            count,
            list(dict.fromkeys(labels[part].tolist())),
        )
        for part, count in zip(parts, counts, strict=True)
    ]


def nesting(hierarchy: Hierarchy, labels: Array, sizes: Array) -> dict[int, list[Piece]]:
    """For each level, and for the count in use, its clusters from left to right."""
    from .._clusterers.dendrogram import cut  # which imports the compiler

    counts = sorted({*hierarchy.levels.tolist(), len(np.unique(labels))} - {1})
    if not counts:
        return {}
    cuts = [cut(hierarchy.children, count) for count in counts]
    keys = [key for groups in cuts for key in (-np.bincount(groups, sizes)[groups], groups)]
    order = np.lexsort(keys[::-1])
    return {
        count: _pieces(groups[order], labels[order], sizes[order])
        for count, groups in zip(counts, cuts, strict=True)
    }
