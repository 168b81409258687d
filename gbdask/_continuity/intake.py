"""A model that takes in more rows. Its centres and its balls' labels stay; balls are only added."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.types import Added, Array, Graph
from .._clusterers.registry import with_labels, with_membership
from .._model import Model
from .._model.outputs import outputs_for
from .._refinement.graph import make_graph
from .._refinement.group_sums import BallAdder, BallSums
from .._refinement.links import LINKED, Linker
from .._refinement.search import Index, Nearest, recoded
from .._refinement.surroundings import MOST_BALLS, survey_surroundings
from . import drift
from .novelty import NEW, Pool, find_groups, place_centers

Bundle = TypeVar("Bundle", bound=tuple[Any, ...])

_RECENT_ROWS, _RECENT_VALUES = 8192, 2**21
_LATEST_SHARE = 0.75  # of the recent rows; earlier updates keep the rest
_FOUNDING_ROWS = 500  # that a group gives to the model's sample
_JUDGED_ROWS = 500  # the least on which drift is measured, if so many have come
_SPARE_BALLS = 512
_LAST_BALLS = 4  # of a new cluster, once the spare ones are used up


class Departure(NamedTuple):
    """How the latest rows differ from those that the balls were made from."""

    drift: float = 0.0
    refit_due: bool = False
    shifts: dict[int, float] = {}  # noqa: RUF012


def most_recent(model: Model) -> int:
    return min(_RECENT_ROWS, 1000 + _RECENT_VALUES // model.transform.width)


def most_sampled(model: Model) -> int:
    """The rows of one update that are kept among the recent ones."""
    return int(_LATEST_SHARE * most_recent(model))


def ready_to_grow(model: Model) -> Model:
    """With a place for recent rows, and its balls measured about their search centres."""
    model, balls, codebook = with_membership(model), model.balls, model.codebook
    assert codebook is not None
    if balls.centers is not codebook.centers:  # version 0.2 measured them about their means
        shifts = np.square(balls.centers - codebook.centers).sum(axis=1)
        balls = balls._replace(
            centers=codebook.centers,
            mean_squares=balls.mean_squares + shifts,
            max_radii=balls.max_radii + np.sqrt(shifts),
        )
    none = Added(model.sample[:0], np.empty(0, np.int64), len(balls.sizes), len(model.sample))
    return replace(model, balls=balls, added=model.added or none)


def remember(model: Model, latest: Array) -> Model:
    """The oldest of the recent rows make room for these."""
    assert model.added is not None
    recent = np.concatenate([model.added.recent, latest])[-most_recent(model) :]
    return replace(model, added=model.added._replace(recent=recent))


def pooled_rows(model: Model) -> Array:
    assert model.added is not None
    return np.concatenate([model.sample, model.added.recent])


def _labels(model: Model, rows: Array) -> Array:
    """Those of their balls, which noise does not change."""
    assert model.clustering is not None
    return np.asarray(model.clustering.labels[outputs_for(model, rows, "ball_ids")[0]])


def _has_room(model: Model) -> bool:
    assert model.added is not None
    fitted = model.added.n_fitted_balls
    return len(model.balls.sizes) - fitted < max(_SPARE_BALLS, fitted // 2)


def with_new_groups(model: Model, own: Model, own_balls: Array, n_latest: int, each: int) -> Model:
    """Add balls where recent rows lie and old ones do not.

    ``own`` is a fit of the `pooled_rows`, in which they have ``own_balls``. The last ``n_latest``
    of them are of this update, and ``each`` stands for so many rows.
    """
    assert model.added and model.clustering and model.cluster_settings
    hierarchy = own.clustering and own.clustering.hierarchy
    assert own.graph and hierarchy
    rows, added, next_id = pooled_rows(model), model.added, model.clustering.first_unused
    balls, scores, squares = outputs_for(model, rows, "ball_ids", "outlier_scores", "squares")
    places = np.arange(len(rows))
    pool = Pool(
        rows=rows,
        is_recent=places >= len(model.sample),
        is_latest=places >= len(rows) - n_latest,
        labels=model.clustering.labels[balls],
        scores=scores,
        is_outside=np.sqrt(squares) > model.balls.max_radii[balls],
        balls=own_balls,
        graph=own.graph,
        children=hierarchy.children,
        n_clusters=hierarchy.automatic_count,
    )
    least, has_room = (model.least_mass(model.cluster_settings) or 0) / each, _has_room(model)
    centers, labels, founders = [], [], []
    young = np.unique(model.clustering.labels[added.young])
    for members, label in find_groups(pool, young, least):
        if label == NEW or has_room:
            count = math.isqrt(len(members)) if has_room else _LAST_BALLS
            centers.append(place_centers(rows[members], own_balls[members], count))
            labels += [next_id if label == NEW else label] * len(centers[-1])
            founders.append(members[:: max(2, -(-len(members) // _FOUNDING_ROWS))])
            next_id += label == NEW
    if not centers:
        return model
    is_young = np.isin(labels, young) | (np.array(labels) >= model.clustering.first_unused)
    young = np.append(added.young, len(model.balls.sizes) + np.flatnonzero(is_young))
    model = with_more_balls(model, np.concatenate(centers), np.array(labels), rows, each)
    # Some rows of each group count as old from now on, or it would be found again.
    moving = np.concatenate(founders)
    recent = np.delete(added.recent, moving - len(model.sample), axis=0)
    fitted, later = np.split(np.concatenate([model.sample, rows[moving]]), [added.n_fitted_rows])
    sample = np.concatenate([fitted, _thinned(later, _labels(model, later), most_sampled(model))])
    return replace(model, sample=sample, added=added._replace(recent=recent, young=young))


def _thinned(rows: Array, labels: Array, most: int) -> Array:
    """The clusters with the most rows give up their oldest."""
    order = len(rows) - 1 - np.argsort(labels[::-1], kind="stable")
    ranks = np.empty(len(rows), np.int64)
    ranks[order] = np.arange(len(rows)) - labels[order].searchsorted(labels[order])
    return rows[np.sort(np.argsort(ranks, kind="stable")[:most])]


def _extended(old: Bundle, new: Bundle) -> Bundle:
    """``new``, with the entries that ``old`` has for the first balls."""
    return type(new)(*(np.concatenate([a, b[len(a) :]]) for a, b in zip(old, new, strict=True)))


def with_more_balls(model: Model, centers: Array, labels: Array, rows: Array, each: float) -> Model:
    """Append balls that hold no rows yet, and have these ``labels``.

    They are measured and linked on ``rows``, of which ``each`` stands for so many. Nothing
    changes for the rows of the old balls.
    """
    old, clustering, count = model.balls, model.clustering, len(model.balls.sizes)
    assert clustering and clustering.membership
    assert model.codebook and model.surroundings and model.graph
    codebook = recoded(model.codebook, np.concatenate([old.centers, centers]))
    search, none = Index.of(codebook), np.zeros(len(codebook.centers))
    near_rows, adder = search.on_threads(rows, LINKED), BallAdder(codebook.centers)
    adder.add(rows, near_rows.centers[:, 0], near_rows.squares[:, 0])
    hosts = np.append(np.arange(count), Index.of(model.codebook)(centers))
    seen = adder.sums().as_balls(old.nodes[hosts], codebook.centers)
    mass = np.maximum(each * seen.sizes, 1.0)
    balls = _extended(old, seen._replace(sizes=0 * seen.sizes, mass=mass, weights=none))
    balls = balls._replace(centers=codebook.centers)

    near = search.among_centers(MOST_BALLS)
    around = survey_surroundings(near, np.ceil(balls.mass).astype(np.int64), balls.mean_squares)
    missed = count + np.flatnonzero(seen.sizes[count:] == 0)  # a centre stands in for their rows
    linker = Linker(np.zeros(len(none), np.int64)).add(near_rows, np.arange(len(rows)))
    linker.add(Nearest(*(column[missed, :LINKED] for column in near)), missed)
    measured = make_graph(linker.total(), balls.centers, near, balls.mass, balls.mean_squares, [])
    grown = replace(
        model,
        balls=balls,
        codebook=codebook,
        surroundings=_extended(model.surroundings, around),
        graph=_joined(model.graph, measured, balls.mass),
        clustering=clustering._replace(hierarchy=None),
    )
    new = with_membership(with_labels(grown, np.append(clustering.labels, labels))).clustering
    assert new and new.membership
    if new.hierarchy and clustering.hierarchy:
        limits = np.append(clustering.hierarchy.noise_scores, new.hierarchy.noise_scores[count:])
        new = new._replace(hierarchy=new.hierarchy._replace(noise_scores=limits))
    assert new.membership
    noise = clustering.noise_rows
    new = new._replace(
        membership=_extended(clustering.membership, new.membership),
        noise_rows=None if noise is None else np.pad(noise, (0, len(centers))),
    )
    return replace(grown, clustering=new)


def _joined(old: Graph, measured: Graph, mass: Array) -> Graph:
    """``old``, with the links of the later balls from ``measured``, scaled to their mass."""
    count, shift = len(old.volumes), np.float32(np.log(measured.unit / old.unit))
    is_new = np.maximum(measured.first, measured.second) >= count
    first, second = measured.first[is_new], measured.second[is_new]
    scales = mass / measured.volumes
    weights = measured.weights[is_new] * np.minimum(scales[first], scales[second])
    extra = measured._replace(first=first, second=second).sums(weights)
    return old._replace(
        volumes=np.append(old.volumes + extra[:count], np.maximum(mass, extra)[count:]),
        widths=np.append(old.widths, measured.widths[count:] + shift),
        first=np.append(old.first, first),
        second=np.append(old.second, second),
        weights=np.append(old.weights, weights.astype(np.float32)),
        gaps=np.append(old.gaps, measured.gaps[is_new] + shift),
    )


def with_rows(
    model: Model, staying: Array, sums: BallSums | None, weights: Array | None = None
) -> Model:
    """The balls with so many of their old rows, which have these ``weights``, and the new ones.

    A ball that has lost all its rows stays, with the mass of one. Links grow with their balls.
    """
    unit, graph, more = model.weight_unit, model.graph, (0, len(model.balls.sizes) - len(staying))
    weights = np.pad(np.where(staying > 0, staying if weights is None else weights, 0.0), more)
    balls = model.balls._replace(
        sizes=np.pad(staying, more), mass=weights / (unit or 1.0), weights=weights
    )
    balls = sums.added_to(balls, unit) if sums else balls
    balls = balls._replace(mass=np.maximum(balls.mass, 1.0))
    assert graph is not None
    growth = balls.mass / model.balls.mass
    weights = graph.weights * np.sqrt(growth[graph.first] * growth[graph.second])
    own = np.maximum(graph.volumes - graph.sums(graph.weights), 1e-6 * graph.volumes)
    volumes = own * growth + graph.sums(weights)
    return replace(
        model,
        balls=balls,
        graph=graph._replace(volumes=volumes, weights=weights.astype(np.float32)),
    )


def departure(before: Model, after: Model, n_latest: int) -> Departure:
    """The two models have the latest rows among their recent ones, but only one has their balls."""
    assert before.added and before.clustering
    if not len(latest := before.added.recent[-max(n_latest, _JUDGED_ROWS) :]):
        return Departure()
    then = drift.samples(before, latest)
    now = then if after is before else drift.samples(after, latest)
    # The rows of a new cluster have left the model, however near to its rows they lie.
    amount = max(
        drift.drift(*then), float(np.mean(now[1].labels >= before.clustering.first_unused))
    )
    is_due = drift.is_refit_due(amount, len(latest)) or not _has_room(after)
    return Departure(round(amount, 3), is_due, drift.shifts(*now))
