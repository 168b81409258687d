"""Small results for the views to show."""

import numpy as np

from gbdask import GBDPC


def three_groups(n=3000):
    rng = np.random.default_rng(0)
    return rng.normal(size=(n, 3)) + rng.choice((0, 10, 20), n)[:, None]


def many_groups(count, columns, rows=40):
    rng, truth = np.random.default_rng(0), np.arange(count * rows) % count
    return 4 * rng.normal(size=(count, columns))[truth] + rng.normal(
        size=(len(truth), columns)
    ), truth


def save_one(data, output):
    return GBDPC(3).fit(data).save(output)
