"""Groups of balls."""

from __future__ import annotations

import numpy as np

from .._base.types import Array


def number_by_first_ball(groups: Array) -> Array:
    _, firsts, places = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[places].astype(np.int32)


def pool(members: Array, sizes: Array, centers: Array, radii: Array) -> tuple[Array, Array, Array]:
    """For groups numbered from 0: their rows, their centres, and their rows' spread about those."""
    rows = np.bincount(members, sizes)
    weights = sizes / rows[members]
    # Measured from a ball of the same group, so that a large offset costs no precision.
    bases = centers[np.unique(members, return_index=True)[1]]
    shifts = centers - bases[members]
    cells = members.astype(np.int64)[:, None] * bases.shape[1] + np.arange(bases.shape[1])
    mean_shifts = np.bincount(cells.ravel(), (shifts * weights[:, None]).ravel(), bases.size)
    mean_shifts = mean_shifts.reshape(bases.shape)
    squares = ((shifts - mean_shifts[members]) ** 2).sum(axis=1) + radii**2
    return rows, bases + mean_shifts, np.sqrt(np.bincount(members, weights * squares))


def members_of(labels: Array) -> list[Array]:
    """The balls of each group."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
