"""Fits of slightly different rows, and how far they agree."""

import itertools

import numpy as np
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix

FITS, SHARE = 3, 0.98
ABSENT = -2  # the label of a row that a fit did not have


def draws(n_rows):
    """For each fit, another 98% of the rows in another order."""
    orders = (np.random.default_rng(seed).permutation(n_rows) for seed in range(FITS))
    return [order[: int(SHARE * n_rows)] for order in orders]


def in_input_order(found, n_rows):
    fits = np.full((FITS, n_rows), ABSENT)
    for labels, rows, own in zip(fits, draws(n_rows), found, strict=True):
        labels[rows] = own
    return fits


def _shared(one, other):
    both = (one != ABSENT) & (other != ABSENT)
    return one[both], other[both]


def agreement(fits):
    """The mean adjusted Rand index between two of them."""
    pairs = itertools.combinations(fits, 2)
    return np.mean([adjusted_rand_score(*_shared(*pair)) for pair in pairs])


def recoveries(fits):
    """For each cluster of each fit, its best Jaccard index in the other fits, on average."""
    found = [np.zeros(labels.max() + 1) for labels in fits]
    for own, other in itertools.permutations(range(len(fits)), 2):
        first, second = _shared(fits[own], fits[other])
        both = contingency_matrix(first, second)
        either = both.sum(axis=1, keepdims=True) + both.sum(axis=0) - both
        found[own][np.unique(first)] += (both / either).max(axis=1) / (len(fits) - 1)
    return np.concatenate(found)
