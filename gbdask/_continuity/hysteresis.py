"""A refit that keeps the previous balls and clusters, unless the rows clearly say otherwise.

Two fits of nearly the same rows differ by chance: in where their balls lie, and in which of
several levels that score alike they choose. So a refit starts from the previous centres, and takes
from its own cut only the changes that the links between the balls bear out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Graph
from .._clusterers.groups import number_by_first_ball
from .._refinement.rounds import Centers
from .._refinement.search import Index, make_codebook
from .changes import mostly_new, substantial
from .contacts import LEAST_CONTACT, commonest, contacts_between, joined, usual_contact

_NEIGHBORS = 8
_ENOUGH = 0.75  # of the fresh centres; refinement itself leaves fewer
_CHANCE = 2.0  # standard errors of a ball's mean
_CLEAR = 3.0  # a ratio of contacts
_OUTDATED = 0.15, 0.3  # less evidence than the best has, by this much and by this share
_PULL = 2.0  # by which a ball's links to another cluster must outweigh those to its own


def needed_centers(previous: Array, fresh: Array) -> Array:
    """Which of the ``fresh`` centres to add: those in places that have few ``previous`` ones."""
    both = np.concatenate([fresh, previous])
    near = Index.of(make_codebook(both)).on_threads(fresh, _NEIGHBORS + 1).centers[:, 1:]
    company = (near >= len(fresh)).sum(axis=1)
    needed = company == 0
    if len(previous) < _ENOUGH * len(fresh):
        needed[np.argsort(company, kind="stable")[: len(fresh) - len(previous)]] = True
    return np.asarray(needed)


def held_centers(moved: Centers, start: Array) -> Centers:
    """Put back those that moved no farther from their ``start`` than chance would take them.

    Rounds of k-means never come to rest on noisy rows, and each step shifts some across a border.
    """
    before = start[moved.balls]
    steps = np.square(moved.points - before).sum(axis=1)
    is_held = steps * moved.counts <= _CHANCE**2 * moved.squares
    is_held &= np.bincount(moved.balls)[moved.balls] == 1  # or it was halved
    return moved._replace(points=np.where(is_held[:, None], before, moved.points))


def _pulls(graph: Graph, labels: Array, toward: Array) -> Array:
    """For each ball, the weight of its links to balls whose label is its entry of ``toward``."""
    ends = (graph.first, graph.second), (graph.second, graph.first)
    return np.sum(
        [np.bincount(a, graph.weights * (labels[b] == toward[a]), len(labels)) for a, b in ends], 0
    )


def _parts(masses: Array, old: Array, new: Array) -> tuple[Array, Array]:
    """Each old cluster's substantial overlaps with new ones: a part for each ball, and the new
    cluster of that. The balls of lesser overlaps go with the largest part."""
    width = int(new.max()) + 1
    pairs, of_balls = np.unique(old.astype(np.int64) * width + new, return_inverse=True)
    counts = substantial(pairs // width, pairs % width, np.bincount(of_balls, masses))
    main = commonest(old, new, old.max() + 1, masses)
    homes = np.where(counts[of_balls], new, main[old])
    return np.unique(old.astype(np.int64) * width + homes, return_inverse=True)[1], homes


class Before(NamedTuple):
    """The previous fit, laid over the new balls."""

    labels: Array  # of each new ball, from the nearest old one
    is_fixed: Array  # of each new ball: whether a person split or merged that cluster
    graph: Graph
    mass: Array  # of each old ball
    heirs: Array  # of each old ball, the nearest new one

    def contacts(self, groups: Array, one: Array, other: Array) -> Array:
        """What those between these groups of new balls were."""
        contacts = contacts_between(self.graph, groups[self.heirs])
        contacts.resize((groups.max() + 1,) * 2)
        found = contacts.tocsr()[one, other] if len(one) else np.empty(0)
        return np.asarray(np.maximum(found, LEAST_CONTACT))


def is_outdated(count: int, new_count: int, scores: Array) -> bool:
    """Whether the evidence for a former number of clusters lies far below that for the new one."""
    former, best = scores[min(count, len(scores)) - 1], scores[new_count - 1]
    return bool(new_count > 1 and best - former > max(_OUTDATED[0], _OUTDATED[1] * best))


def steadied(graph: Graph, masses: Array, new: Array, before: Before, outdated: bool) -> Array:
    """The previous labels of the balls, with those changes of the ``new`` ones that are clear.

    If their number is ``outdated``, every split and merger is.
    """
    old, is_fixed = number_by_first_ball(before.labels), before.is_fixed
    # A cluster of new rows needs no other support.
    sizes = np.bincount(new, masses)
    is_novel = mostly_new(np.bincount(new[before.heirs], before.mass, len(sizes)), sizes)[new]
    usual = usual_contact(graph, old, ~is_novel)
    old = np.where(is_novel, old.max() + 1 + new, old)

    def to_split(*pairs: Array) -> Array:
        return np.asarray(np.maximum(usual, before.contacts(*pairs) / _CLEAR) + outdated)

    def to_merge(*pairs: Array) -> Array:
        return np.asarray(_CLEAR * np.minimum(usual, before.contacts(*pairs)) * (not outdated))

    parts, homes = _parts(masses, old, new)
    parts = np.where(is_fixed & ~is_novel, parts.max() + 1 + old, parts)
    parts = joined(graph, parts, old, to_split)
    homes = commonest(parts, homes, parts.max() + 1, masses)[parts]
    labels = joined(graph, parts, np.where(is_fixed | is_novel, -1, homes), to_merge)
    # A ball crosses a border only if the new cut and its own links both say so.
    toward = commonest(new, labels, new.max() + 1, masses)[new]
    staying = graph.volumes - graph.sums(graph.weights) + _pulls(graph, labels, labels)
    moves = _pulls(graph, labels, toward) > _PULL * staying
    return number_by_first_ball(np.where(moves & ~is_fixed, toward, labels))
