"""More balls for one cluster, made from its own rows, where it has too few to be split well.

The old balls keep their centres. Only rows that chose one of the cluster's balls may go on to a
new one (see `Codebook.divisions`), so no other cluster gains or loses a row.
"""

from __future__ import annotations

import operator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._base.stats import drawn
from .._base.types import Array, Balls, Clustering, Codebook, Graph, Hierarchy, Membership
from .._clusterers.registry import with_membership
from .._inputs import Source
from .._model import Model
from .._model.outputs import Rule, make_rules
from .._pipeline.context import Context
from .._pipeline.label import Known, Store, Values
from .._pipeline.partitions import Partition
from .._pipeline.preparing import plan_labels
from .._refinement.graph import make_graph
from .._refinement.group_sums import Adder, BallAdder
from .._refinement.links import LINKED, Linker
from .._refinement.search import Index
from .._refinement.surroundings import MOST_BALLS, LocalScorer
from .._storage.row_arrays import RowArrays, RowsInMemory
from .fitted import Fitted

_COARSE = 20  # balls for each part
_FINE = 200  # balls that a cluster gets, besides so many for each part
_SAMPLED = 24  # rows for each ball, on which they are placed and linked
_BALL_ROWS = 4  # the least, on average
_MOST_VALUES = 2**25  # of a cluster's rows, which the client holds
_ROUNDS = 4


def is_coarse(model: Model, members: Array, n_parts: int) -> bool:
    """Whether these balls are too few for so many parts, and finer ones can be made."""
    balls, n_rows = model.balls, int(model.balls.sizes[members].sum())
    return (
        model.codebook is not None
        and model.n_used + model.n_skipped == model.n_rows  # no rows are of earlier batches
        and len(members) < min(_COARSE * n_parts, max(n_parts, n_rows // (2 * _BALL_ROWS)))
        and n_parts <= n_rows
        and n_rows * balls.centers.shape[1] <= _MOST_VALUES
        and bool(balls.max_radii[members].any())
    )


class _ChosenBalls(NamedTuple):
    rules: dict[str, Rule]
    is_member: Array


@dataclass(frozen=True)
class _RowsAndBalls:
    rows: Partition
    known: Store | None  # has their balls, which are otherwise sought

    def __dask_tokenize__(self) -> Any:
        return self.rows.start, self.rows.stop


def _member_rows(part: _RowsAndBalls, wanted: _ChosenBalls) -> list[tuple[Array, ...]]:
    found: list[tuple[Array, ...]] = []
    for block in part.rows.blocks():
        balls = Values(block, wanted.rules, part.known)["ball_ids"]
        at = np.flatnonzero(wanted.is_member[balls])
        weights = np.ones(len(at)) if block.weights is None else block.weights[at]
        found.append((block.positions[at], block.rows[at], weights))
    return found


def _gather(fitted: Fitted, source: Source, members: Array, context: Context) -> list[Array]:
    """The positions of these balls' rows in the input, ascending, the rows and their weights."""
    model, known = fitted.model, fitted.known
    rules = make_rules(model, ["ball_ids"], known.rules() if known else {})
    wanted = _ChosenBalls(rules, np.isin(np.arange(len(model.balls.sizes)), members))
    partitions = plan_labels(model, source, context).partitions()
    tasks = [_RowsAndBalls(rows, known.store if known else None) for rows in partitions]
    with context.stage("gather"):
        parts = context.reduce(_member_rows, operator.add, tasks, wanted)
    found = list(map(np.concatenate, zip(*parts, strict=True)))
    return [values[np.argsort(found[0])] for values in found]


def _new_centers(rows: Array, fixed: Array, count: int) -> Array:
    """A few rounds of k-means among the ``fixed`` centres. Each new one is some row's nearest."""
    centers = np.unique(drawn(rows, count).astype(np.float64), axis=0)
    for last in [False] * _ROUNDS + [True]:
        every = np.concatenate([fixed, centers])
        adder = Adder(np.zeros(every.shape))
        adder.add(rows, Index.exhaustive(every).on_threads(rows).centers[:, 0])
        sums = adder.sums()
        centers = (every if last else sums.means())[len(fixed) :][sums.counts[len(fixed) :] > 0]
    return centers


def _with_own_links(old: Graph, own: Graph, ids: Array, count: int) -> Graph:
    """``own`` takes the place of the links among the balls ``ids``, of ``count`` in all."""
    kept = ~(np.isin(old.first, ids) & np.isin(old.second, ids))
    volumes, widths, leaving = (
        np.pad(values, (0, count - len(values)))
        for values in (old.volumes, old.widths, old.sums(old.weights * kept))
    )
    shift = np.float32(np.log(own.unit / old.unit))
    volumes[ids], widths[ids] = own.volumes + leaving[ids], own.widths + shift
    return old._replace(
        volumes=volumes,
        widths=widths,
        first=np.append(old.first[kept], ids[own.first]).astype(np.int32),
        second=np.append(old.second[kept], ids[own.second]).astype(np.int32),
        weights=np.append(old.weights[kept], own.weights),
        gaps=np.append(old.gaps[kept], own.gaps + shift),
    )


def _with_division(codebook: Codebook, centers: Array, hosts: Array, ids: Array) -> Codebook:
    before = np.empty((0, 3), np.int32) if codebook.divisions is None else codebook.divisions
    step = np.full(len(ids), before[:, 0].max(initial=-1) + 1)
    entries = np.column_stack([step, ids, ids >= len(codebook.centers)])
    return codebook._replace(
        centers=np.concatenate([codebook.centers, centers]),
        cells=codebook.cells[hosts],
        divisions=np.concatenate([before, entries]).astype(np.int32),
    )


@dataclass(frozen=True)
class _PatchedRows(RowArrays):
    """A result's per-row arrays, with other values at a few rows."""

    positions: Any = None
    patches: Any = None

    def read(self, name: str, start: int, stop: int) -> Array:
        values = super().read(name, start, stop)
        if name in self.patches:
            values, inside = values.copy(), slice(*np.searchsorted(self.positions, [start, stop]))
            values[self.positions[inside] - start] = self.patches[name][inside]
        return values


def _patched(known: Known, positions: Array, patches: dict[str, Array]) -> Known:
    store = known.store
    if isinstance(store, RowsInMemory):
        arrays = {name: store.arrays[name].copy() for name in patches}
        for name, values in patches.items():
            arrays[name][positions] = values
        return known._replace(store=replace(store, arrays=store.arrays | arrays))
    if isinstance(store, _PatchedRows):  # the later value counts
        positions, first = np.unique(np.append(positions, store.positions), return_index=True)
        patches = {
            name: np.append(new, store.patches[name])[first] for name, new in patches.items()
        }
    fields: dict[str, Any] = vars(store) | {"positions": positions, "patches": patches}
    return known._replace(store=_PatchedRows(**fields))


def _grafted(hierarchy: Hierarchy, hosts: Array) -> Hierarchy:
    """Each new ball merges with its host before all else, so that every cut stays as it was."""
    count, total = len(hierarchy.children) + 1, len(hosts)
    nodes, first = np.arange(2 * count - 1), []
    nodes[count:] += 2 * (total - count)
    for ball, host in enumerate(hosts[count:].tolist(), count):
        first.append((nodes[host], ball))
        nodes[host] = total + ball - count

    def merges(children: Array) -> Array:
        return np.concatenate([first, nodes[children]]).astype(children.dtype)

    costs, scores, votes = hierarchy.costs, hierarchy.scores, hierarchy.votes
    return hierarchy._replace(
        children=merges(hierarchy.children),
        costs=np.append(np.full(len(first), costs.min(initial=0.0)), costs),
        scores=np.pad(scores, (0, len(first) * (len(scores) == count)), "minimum"),
        noise_scores=hierarchy.noise_scores[hosts],
        votes=None if votes is None else np.array(list(map(merges, votes))),
    )


def _inherited(old: Clustering, hosts: Array, noise_rows: Array | None) -> Clustering:
    """A new ball has the cluster and the limits of its host."""
    assert old.membership is not None
    return old._replace(
        labels=old.labels[hosts],
        hierarchy=old.hierarchy and _grafted(old.hierarchy, hosts),
        membership=Membership(*(np.asarray(values)[hosts] for values in old.membership)),
        noise_rows=noise_rows,
    )


def with_finer_balls(
    fitted: Fitted, source: Source, members: Array, n_parts: int, context: Context
) -> Fitted:
    """The same clusters, with more balls in the one that has these ``members``."""
    positions, rows, weights = _gather(fitted, source, members, context)
    model = with_membership(fitted.model)
    old, codebook, around, clustering = (
        model.balls,
        model.codebook,
        model.surroundings,
        model.clustering,
    )
    assert codebook and around and model.graph and clustering and clustering.membership
    count = min(_FINE + _COARSE * n_parts - len(members), max(len(rows) // _BALL_ROWS, 3 * n_parts))
    unit = model.weight_unit
    picks = drawn(np.flatnonzero(weights), _SAMPLED * (count + len(members)))
    if not len(sample := rows[picks]):
        return fitted
    centers = _new_centers(sample, fixed := codebook.centers[members], count)
    if not len(centers):
        return fitted
    hosts = np.append(np.arange(len(old.sizes)), members[Index.exhaustive(fixed)(centers)])
    ids = np.append(members, np.arange(len(old.sizes), len(hosts)))
    codebook = _with_division(codebook, centers, hosts, ids)

    search = Index.exhaustive(every := codebook.centers[ids])
    is_even = (weights == (unit or 1.0)).all()
    near, adder = search.on_threads(rows), BallAdder(every, None if is_even else unit)
    adder.add(rows, near.centers[:, 0], near.squares[:, 0], weights)
    own = adder.sums().as_balls(old.nodes[hosts[ids]], every, unit)
    balls = Balls(*(values[hosts] for values in old))
    for values, measured in zip(balls, own, strict=True):
        values[ids] = measured
    if old.centers is model.codebook.centers:  # type: ignore[union-attr]
        balls = balls._replace(centers=codebook.centers)
    linked = search.on_threads(sample, LINKED)
    means_of = np.bincount(linked.centers[:, 0], minlength=len(ids)) * (ids >= len(old.sizes))
    mass = weights[picks] / weights[picks].mean()
    links = Linker(means_of).add(linked, np.arange(len(sample)), mass).total()
    graph = make_graph(
        links, every, search.among_centers(MOST_BALLS), own.mass, own.mean_squares, []
    )
    around = type(around)(*(values[hosts] for values in around))

    ball_ids, noise_rows = ids[near.centers[:, 0]].astype(np.int32), clustering.noise_rows
    scores = LocalScorer(around)(near.squares[:, 0], ball_ids)
    if noise_rows is not None:
        is_noise = scores > clustering.membership.noise_scores[hosts[ball_ids]]
        noise_rows = noise_rows[hosts]
        noise_rows[ids] = np.bincount(near.centers[:, 0], is_noise, len(ids))
    graph = _with_own_links(model.graph, graph, ids, len(hosts))
    model = replace(model, balls=balls, codebook=codebook, surroundings=around, graph=graph)
    model = replace(model, clustering=_inherited(clustering, hosts, noise_rows))
    patches = {"ball_ids": ball_ids, "outlier_scores": scores}
    known = fitted.known and _patched(fitted.known, positions, patches)
    return replace(fitted, model=model, known=known)
