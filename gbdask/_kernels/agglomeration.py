"""Merging the nodes of a graph pair by pair, the cheapest pair first."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .jit import bare, inlined, uint
from .simd import bits

TIER = 1e5  # more than any two costs differ by, so that it makes one merge wait for others
_TRACE = 1e-4  # of a group's volume: links with less say no more about a gap than its narrowest


class Price(NamedTuple):
    """The constants of `merge_cost`."""

    size_power: float
    gap_power: float
    least_cut: float
    cut_weight: float


def merge_cost(price: Price, smaller: Any, total: Any, gap: Any, cut: Any) -> Any:
    """The log of what it costs to merge groups of ``total`` rows, for numbers or arrays.

    ``gap`` is the log of a squared length, and ``cut`` the normalised cut between the groups.
    """
    rows = smaller * total**price.size_power
    return np.log(rows / (cut + price.least_cut)) + price.gap_power * gap - price.cut_weight * cut


_merge_cost = inlined(merge_cost)


@inlined
def _least_cost(price: Price, rows: float, gap: float, cut: float) -> float:
    """A quick bound on `merge_cost`. Read as an integer, a float is just under its own log."""
    log = (bits(rows / (cut + price.least_cut)) * 2.0**-52 - 1023.001) * math.log(2.0)
    return log + price.gap_power * gap - price.cut_weight * cut


# Records, so that one fetch from memory brings all that is wanted of a link or a group.
LINK = np.dtype(
    [("target", "i4"), ("least_gap", "f4"), ("weight", "f8"), ("gap_sum", "f8")]  # weighted
)
GROUP = np.dtype(
    [
        ("owner", "i4"),  # the group that it has become part of, or itself
        ("slot", "i4"),  # where its link is, among those of the group in hand; else -1
        ("cluster", "i4"),  # merges between clusters wait for all within them
        ("part", "i4"),  # and likewise for the parts of a cluster; -1 may join any
        ("rows", "f8"),
        ("volume", "f8"),
        ("leaving", "f8"),  # the weight of its links
        ("excess", "f8"),  # taken off its gaps; the mean over its rows
    ]
)
BEST = np.dtype([("partner", "i8"), ("weight", "f8")])  # of a group's cheapest merge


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
    prices: tuple[Price, Price],
    least_rows: int,
    queue: tuple[Array, Array, Array],
    out: tuple[Array, Array],
) -> None:
    """Merge a connected graph. ``out`` gets each merge's two groups, and its cost.

    ``groups`` has the balls, then the group that each merge makes. ``queue`` is a priority queue:
    the cost and the `BEST` of each one's cheapest merge, and a tournament tree over the costs. Only
    the leader's are brought up to date: if its partner is still there, the two merge.
    Merges with a group of under ``least_rows`` come before all others. The ``prices`` are for
    merges within clusters and between them; the second has no smaller a power of the size.
    """
    (keys, cheapest, winners), (children, costs) = queue, out
    count = len(runs.starts)
    made, measured = count, 0
    while made < 2 * count - 1:
        group = measured if measured < made else winners[1]
        own, pick, best = groups[group], cheapest[group], np.inf
        if (
            measured == made
            and own["owner"] == group
            and groups[pick["partner"]]["owner"] == pick["partner"]
        ):
            partner, new, step = groups[pick["partner"]], groups[made], made - count
            children[step, 0], children[step, 1] = group, pick["partner"]
            costs[step] = keys[group]
            own["owner"] = partner["owner"] = made
            new["rows"], new["volume"] = (
                own["rows"] + partner["rows"],
                own["volume"] + partner["volume"],
            )
            larger = own if own["rows"] >= partner["rows"] else partner
            new["cluster"], new["part"] = larger["cluster"], max(own["part"], partner["part"])
            new["leaving"] = own["leaving"] + partner["leaving"] - 2.0 * pick["weight"]
            new["excess"] = (
                own["excess"] * own["rows"] + partner["excess"] * partner["rows"]
            ) / new["rows"]
            runs.following[runs.tails[group]] = runs.heads[pick["partner"]]
            runs.heads[made] = runs.heads[group]
            made += 1
        elif own["owner"] == group:
            measured += measured < made
            _gather(runs, groups, group)
            run, least_power = runs.heads[group], own["rows"] ** prices[0].size_power
            while run >= 0:
                for k in range(runs.starts[run], runs.stops[run]):
                    link = runs.links[uint(k)]
                    other, weight = groups[uint(link["target"])], link["weight"]
                    other["slot"] = -1
                    trace = _TRACE * min(own["volume"], other["volume"])
                    gap = (link["gap_sum"] + trace * link["least_gap"]) / (weight + trace)
                    gap -= max(own["excess"], other["excess"])
                    smaller = min(own["rows"], other["rows"])
                    cut = weight / own["volume"] + weight / other["volume"]
                    tier = int(
                        own["part"] != other["part"] and min(own["part"], other["part"]) >= 0
                    )
                    tier = 2 if own["cluster"] != other["cluster"] else tier
                    price = prices[1] if tier == 2 else prices[0]
                    tier -= 3 * (smaller < least_rows)
                    if _least_cost(price, smaller * least_power, gap, cut) + TIER * tier > best:
                        continue
                    cost = _merge_cost(price, smaller, own["rows"] + other["rows"], gap, cut)
                    cost += TIER * tier
                    if cost < best:
                        best, pick["partner"], pick["weight"] = cost, link["target"], weight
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
def fold_up(children: Array, values: Array, by_sum: bool) -> None:
    """Give each merge the sum, or else the largest, of its own value and its children's.

    ``values`` starts with the balls'.
    """
    for merge in range(len(children)):
        node = len(children) + 1 + merge
        own, first, second = values[node], values[children[merge, 0]], values[children[merge, 1]]
        values[node] = own + first + second if by_sum else max(own, max(first, second))


@bare
def add_down(parents: Array, shares: Array, values: Array) -> None:
    """From the root down, each node adds a share of its parent's value to its own."""
    for node in range(len(parents) - 2, -1, -1):
        values[node] += shares[node] * values[parents[node]]
