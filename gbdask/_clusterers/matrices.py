"""Labels and links as sparse matrices."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._base.types import Array, Graph


def indicators(labels: Array, values: Array | None = None) -> sparse.csr_array:
    """(balls, groups), with a 1 or the ball's value at each ball's group."""
    values = np.ones(len(labels), np.float32) if values is None else values
    return sparse.csr_array((values, labels, np.arange(len(labels) + 1)))


def link_matrix(graph: Graph) -> sparse.csr_array:
    """The weights between different balls, both ways."""
    count = len(graph.volumes)
    links = sparse.coo_array((graph.weights, (graph.first, graph.second)), (count, count))
    return (links + links.T).tocsr()


def leaving(graph: Graph, labels: Array) -> Array:
    """For each ball, the weight of its links to other groups."""
    return graph.sums(graph.weights * (labels[graph.first] != labels[graph.second]))
