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
    shifts, mean_shifts = centers - bases[members], np.zeros(bases.shape)
    np.add.at(mean_shifts, members, shifts * weights[:, None])
    squares = ((shifts - mean_shifts[members]) ** 2).sum(axis=1) + radii**2
    return rows, bases + mean_shifts, np.sqrt(np.bincount(members, weights * squares))
