"""Merging the nodes of a graph pair by pair, the cheapest pair first."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .jit import inlined, kernel
from .simd import bits

FORCED = 1e6  # taken off the cost of a merge with a group that is too small to stay
_TRACE = 1e-4  # of a group's volume: links with less say no more about a gap than its narrowest


class Price(NamedTuple):
    """The constants of `merge_cost`."""

    pair_power: float
    gap_power: float
    sealed: float
    doubt: float
    contact_power: float


def merge_cost(price: Price, smaller: Any, total: Any, gap: Any, contact: Any) -> Any:
    """The log of what it costs to merge groups of ``total`` rows, for numbers or arrays.

    ``gap`` is the log of a squared length, and ``contact`` the weight between the groups over the
    volume of each, added up.
    """
    rows = smaller * total**price.pair_power
    leak = contact + price.sealed + price.doubt / smaller
    return np.log(rows / leak) + price.gap_power * gap - price.contact_power * contact


_merge_cost = inlined(merge_cost)


@inlined
def _least_cost(price: Price, rows: float, smaller: float, gap: float, contact: float) -> float:
    """A quick bound on `merge_cost`. Read as an integer, a float is just under its own log."""
    ratio = rows * smaller / ((contact + price.sealed) * smaller + price.doubt)
    log = (bits(ratio) * 2.0**-52 - 1023.001) * math.log(2.0)
    return log + price.gap_power * gap - price.contact_power * contact


class Links(NamedTuple):
    """Both directions of every link. A group's links are runs, chained one after another."""

    targets: Array  # (links,) int32
    weights: Array  # (links,) float64
    gap_sums: Array  # weighted
    least_gaps: Array
    starts: Array  # (balls,) int64: the run of each ball
    stops: Array
    following: Array  # (balls,) int64: the next run of the same group, or -1


class Groups(NamedTuple):
    """The balls, then the group that each merge makes."""

    rows: Array
    volumes: Array
    excess: Array  # taken off its gaps; the mean over its rows
    heads: Array  # the first run
    tails: Array
    owners: Array  # the group that it has become part of, or itself
    slots: Array  # where its link is, among those of the group in hand; else -1


@inlined
def _gather(links: Links, groups: Groups, group: int) -> None:
    """Point a group's links at present groups, and fold those with the same target together."""
    targets, weights, gap_sums, least_gaps, starts, stops, following = links
    owners, slots = groups.owners, groups.slots
    run = filling = groups.heads[group]
    place = starts[run]
    while run >= 0:
        for link in range(starts[run], stops[run]):
            other = targets[link]
            while owners[other] != other:
                owners[other] = owners[owners[other]]
                other = owners[other]
            slot = slots[other]
            if slot >= 0:
                weights[slot] += weights[link]
                gap_sums[slot] += gap_sums[link]
                least_gaps[slot] = min(least_gaps[slot], least_gaps[link])
            elif other != group:
                while place == stops[filling]:
                    filling = following[filling]
                    place = starts[filling]
                slots[other], targets[place], weights[place] = place, other, weights[link]
                gap_sums[place], least_gaps[place] = gap_sums[link], least_gaps[link]
                place += 1
        run = following[run]
    stops[filling], following[filling], groups.tails[group] = place, -1, filling


@kernel
def agglomerate(
    links: Links, groups: Groups, price: Price, least_rows: int, keys: Array, winners: Array
) -> tuple[Array, Array, Array]:
    """Merge a connected graph. Returns each merge's two groups, cost, and weight between them.

    ``keys`` bounds each group's cheapest merge, and ``winners`` is a tournament over the keys.
    Only the leader's key is brought up to date: if it still leads, its pair merges.
    """
    count = len(links.starts)
    rows, volumes, excess = groups.rows, groups.volumes, groups.excess
    children, costs = np.empty((count - 1, 2), np.int64), np.empty(count - 1)
    between = np.empty(count - 1)
    made, measured = count, 0
    while made < 2 * count - 1:
        group = measured if measured < made else winners[1]
        best, partner, shared, run = np.inf, -1, 0.0, -1
        if groups.owners[group] == group:
            _gather(links, groups, group)
            run = groups.heads[group]
        least_power = rows[group] ** price.pair_power
        while run >= 0:
            for link in range(links.starts[run], links.stops[run]):
                other, weight = links.targets[link], links.weights[link]
                groups.slots[other] = -1
                trace = _TRACE * min(volumes[group], volumes[other])
                gap = (links.gap_sums[link] + trace * links.least_gaps[link]) / (weight + trace)
                gap -= max(excess[group], excess[other])
                smaller = min(rows[group], rows[other])
                contact = weight / volumes[group] + weight / volumes[other]
                forced = FORCED * (smaller < least_rows)
                if _least_cost(price, smaller * least_power, smaller, gap, contact) - forced > best:
                    continue
                cost = _merge_cost(price, smaller, rows[group] + rows[other], gap, contact) - forced
                if cost < best:
                    best, partner, shared = cost, other, weight
            run = links.following[run]

        if measured < made:
            measured += 1
        elif partner >= 0 and best <= keys[group]:
            children[made - count, 0], children[made - count, 1] = group, partner
            costs[made - count], between[made - count] = best, shared
            groups.owners[group] = groups.owners[partner] = made
            rows[made], volumes[made] = (
                rows[group] + rows[partner],
                volumes[group] + volumes[partner],
            )
            excess[made] = excess[group] * rows[group] + excess[partner] * rows[partner]
            excess[made] /= rows[made]
            links.following[groups.tails[group]] = groups.heads[partner]
            groups.heads[made] = groups.heads[group]
            made += 1
            best = np.inf

        keys[group] = best
        place = (len(keys) + group) // 2
        while place:
            left, right = winners[2 * place], winners[2 * place + 1]
            winners[place] = left if keys[left] <= keys[right] else right
            place //= 2
    return children, costs, between
