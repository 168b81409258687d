"""How much groups of balls touch. Groups are numbered from 0, and a number may be unused."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import sparse

from .._base.types import Array, Graph

LEAST_CONTACT = 0.005
"""Below this, two groups are as good as apart, and a ratio of contacts is chance."""

Limit = Callable[[Array, Array, Array], Array | float]
"""Takes the group of each ball, and two arrays that name pairs of groups."""


def commonest(groups: Array, values: Array, count: int, weights: Array | None = None) -> Array:
    """For each of ``count`` groups, the value with the most weight. The lowest wins a tie."""
    weights = np.ones(len(values)) if weights is None else weights
    table = sparse.csr_array((weights, (groups, values)), (count, values.max() + 1))
    return np.asarray(table.argmax(axis=1)).ravel()


def weights_between(graph: Graph, groups: Array) -> tuple[sparse.csr_array, Array]:
    """The weight of the links between each two groups, and each group's volume."""
    count, first, second = groups.max() + 1, groups[graph.first], groups[graph.second]
    apart = first != second
    entries = graph.weights[apart].astype(np.float64), (first[apart], second[apart])
    weights = sparse.csr_array(entries, (count, count))
    return weights + weights.T, np.bincount(groups, graph.volumes, count)


def contacts_between(graph: Graph, groups: Array) -> sparse.coo_array:
    """For each two groups, the share of the smaller one's volume that lies between them."""
    weights, volumes = weights_between(graph, groups)
    contacts = weights.tocoo()
    contacts.data /= np.minimum(volumes[contacts.row], volumes[contacts.col])
    return contacts


def usual_contact(graph: Graph, labels: Array, counted: Array) -> float:
    """The median contact of a cluster with its closest, among the ``counted`` balls."""
    others = labels.max() + 1
    contacts, closest = (
        contacts_between(graph, np.where(counted, labels, others)),
        np.zeros(others + 1),
    )
    np.maximum.at(closest, contacts.row, contacts.data * (contacts.col != others))
    return max(float(np.median(closest[np.unique(labels[counted])])), LEAST_CONTACT)


def joined(graph: Graph, groups: Array, families: Array, limit: Limit) -> Array:
    """Join groups of one family, closest first, while any two have more contact than their limit.

    Both arrays are by ball, and family -1 joins nothing. The lower number names a union.
    """
    family = np.full(groups.max() + 1, -1)
    family[groups] = families
    while True:
        contacts = contacts_between(graph, groups)
        one, other = contacts.row, contacts.col
        may = (
            (contacts.data > limit(groups, one, other))
            & (one < other)
            & (family[one] == family[other])
        )
        order = np.flatnonzero(may & (family[one] >= 0))
        if not len(order):
            return groups
        order = order[np.argsort(-contacts.data[order], kind="stable")]
        order = order[np.unique(family[one[order]], return_index=True)[1]]  # one in each family
        names = np.arange(len(family))
        names[other[order]] = one[order]
        groups = names[groups]
