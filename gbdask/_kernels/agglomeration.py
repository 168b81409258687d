"""Merging the nodes of a graph pair by pair, the cheapest pair first."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .jit import bare, inlined, uint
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


# Records, so that one fetch from memory brings all that is wanted of a link or a group.
LINK = np.dtype(
    [("target", "i4"), ("least_gap", "f4"), ("weight", "f8"), ("gap_sum", "f8")]  # weighted
)
GROUP = np.dtype(
    [
        ("owner", "i4"),  # the group that it has become part of, or itself
        ("slot", "i4"),  # where its link is, among those of the group in hand; else -1
        ("rows", "f8"),
        ("volume", "f8"),
        ("leaving", "f8"),  # the weight of its links
        ("excess", "f8"),  # taken off its gaps; the mean over its rows
    ]
)
BID = np.dtype([("partner", "i8"), ("weight", "f8")])  # of a group's cheapest merge


class Links(NamedTuple):
    """Both directions of every link. A group's links are runs, chained one after another."""

    links: Array  # `LINK`
    starts: Array  # (balls,) int64: the run of each ball
    stops: Array
    following: Array  # (balls,) int64: the next run of the same group, or -1
    heads: Array  # (groups,) int64: the first run
    tails: Array


@inlined
def _gather(runs: Links, groups: Array, group: int) -> None:
    """Point a group's links at present groups, and fold those with the same target together."""
    links, starts, stops, following, heads, tails = runs
    run = filling = heads[group]
    owners = groups["owner"]
    place = starts[run]
    while run >= 0:
        for k in range(starts[run], stops[run]):
            link = links[uint(k)]
            other = link["target"]
            while owners[uint(other)] != other:
                owners[uint(other)] = owners[uint(owners[uint(other)])]
                other = owners[uint(other)]
            slot = groups[uint(other)]["slot"]
            if slot >= 0:
                same = links[uint(slot)]
                same["weight"] += link["weight"]
                same["gap_sum"] += link["gap_sum"]
                same["least_gap"] = min(same["least_gap"], link["least_gap"])
            elif other != group:
                while place == stops[filling]:
                    filling = following[filling]
                    place = starts[filling]
                links[uint(place)] = link
                links[uint(place)]["target"], groups[uint(other)]["slot"] = other, place
                place += 1
        run = following[run]
    stops[filling], following[filling], tails[group] = place, -1, filling


@bare
def agglomerate(
    runs: Links,
    groups: Array,
    price: Price,
    least_rows: int,
    contest: tuple[Array, Array, Array],
    out: tuple[Array, Array],
) -> None:
    """Merge a connected graph. ``out`` gets each merge's two groups, and its cost.

    ``groups`` has the balls, then the group that each merge makes. ``contest`` has the cost and the
    `BID` of each one's cheapest merge, and a tournament over the costs. Only the leader's are
    brought up to date: if its partner is still there, the two merge.
    """
    (keys, bids, winners), (children, costs) = contest, out
    count = len(runs.starts)
    made, measured = count, 0
    while made < 2 * count - 1:
        group = measured if measured < made else winners[1]
        own, bid, best = groups[group], bids[group], np.inf
        if (
            measured == made
            and own["owner"] == group
            and groups[bid["partner"]]["owner"] == bid["partner"]
        ):
            partner, new, step = groups[bid["partner"]], groups[made], made - count
            children[step, 0], children[step, 1] = group, bid["partner"]
            costs[step] = keys[group]
            own["owner"] = partner["owner"] = made
            new["rows"], new["volume"] = (
                own["rows"] + partner["rows"],
                own["volume"] + partner["volume"],
            )
            new["leaving"] = own["leaving"] + partner["leaving"] - 2.0 * bid["weight"]
            new["excess"] = (
                own["excess"] * own["rows"] + partner["excess"] * partner["rows"]
            ) / new["rows"]
            runs.following[runs.tails[group]] = runs.heads[bid["partner"]]
            runs.heads[made] = runs.heads[group]
            made += 1
        elif own["owner"] == group:
            measured += measured < made
            _gather(runs, groups, group)
            run, least_power = runs.heads[group], own["rows"] ** price.pair_power
            while run >= 0:
                for k in range(runs.starts[run], runs.stops[run]):
                    link = runs.links[uint(k)]
                    other, weight = groups[uint(link["target"])], link["weight"]
                    other["slot"] = -1
                    trace = _TRACE * min(own["volume"], other["volume"])
                    gap = (link["gap_sum"] + trace * link["least_gap"]) / (weight + trace)
                    gap -= max(own["excess"], other["excess"])
                    smaller = min(own["rows"], other["rows"])
                    contact = weight / own["volume"] + weight / other["volume"]
                    forced = FORCED * (smaller < least_rows)
                    bound = _least_cost(price, smaller * least_power, smaller, gap, contact)
                    if bound - forced > best:
                        continue
                    cost = (
                        _merge_cost(price, smaller, own["rows"] + other["rows"], gap, contact)
                        - forced
                    )
                    if cost < best:
                        best, bid["partner"], bid["weight"] = cost, link["target"], weight
                run = runs.following[run]

        keys[group] = best
        place = (len(keys) + group) >> 1
        while place:
            left, right = winners[uint(2 * place)], winners[uint(2 * place + 1)]
            winner = left if keys[uint(left)] <= keys[uint(right)] else right
            if winner == winners[uint(place)] != group:
                break
            winners[uint(place)] = winner
            place >>= 1


@bare
def raise_to_children(children: Array, values: Array) -> None:
    """Give each merge the largest value at or below it. ``values`` starts with the balls'."""
    for merge in range(len(children)):
        node, first, second = len(children) + 1 + merge, children[merge, 0], children[merge, 1]
        values[node] = max(values[node], max(values[first], values[second]))


@bare
def add_along(order: Array, sources: Array, shares: Array, values: Array) -> None:
    """Each node in turn adds a share of its source's value to its own."""
    for node in order:
        values[node] += shares[node] * values[sources[node]]
