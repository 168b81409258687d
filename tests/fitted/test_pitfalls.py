"""Rows on which plain distances mislead get a warning that names the remedy, and others none."""

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GranularBalls

pytestmark = pytest.mark.filterwarnings("error", "ignore:One column dominates")


def groups(seed, columns, spread):
    rng = np.random.default_rng(seed)
    y = rng.integers(4, size=2000)
    return spread * rng.normal(size=(4, columns))[y] + rng.normal(size=(2000, columns)), y, rng


@pytest.mark.parametrize(("seed", "columns"), [(0, 32), (1, 96)])
def test_rows_of_unequal_length_call_for_the_cosine(seed, columns):
    X, y, rng = groups(seed, columns, 1.5)
    X *= rng.lognormal(0, 0.8, (len(X), 1))
    with pytest.warns(UserWarning, match="metric='cosine'"):
        GBClustering().fit(X)
    labels = GBClustering(balls=GranularBalls(metric="cosine")).fit_predict(X)
    assert adjusted_rand_score(y, labels) > 0.99


@pytest.mark.parametrize("scale", [None, "standard"])
@pytest.mark.parametrize(("seed", "columns"), [(0, 8), (1, 30)])
def test_long_tails_call_for_logarithms(seed, columns, scale):
    X = groups(seed, columns, 1.5)[0]
    with pytest.warns(UserWarning, match="logarithms"):
        GBClustering(balls=GranularBalls(scale=scale)).fit(np.exp(X))
    GBClustering().fit(X)


def test_a_flag_is_named_only_if_it_decides_the_clusters_by_itself():
    X, y, rng = groups(0, 3, 8)
    table, model = (
        pd.DataFrame(X).add_prefix("x"),
        GBClustering(balls=GranularBalls(scale="standard")),
    )
    with pytest.warns(UserWarning, match="'coin'.*two values.*--drop-columns"):
        model.fit(table.assign(coin=rng.integers(2, size=len(y))))
    model.fit(table.assign(kind=y % 2))
    GBClustering().fit(table.assign(coin=0.01 * rng.integers(2, size=len(y))))


def test_pixels_and_positive_groups_get_no_warning():
    GBClustering().fit(load_digits().data)
    X, y, _ = groups(0, 20, 0.1)
    GBClustering().fit(X + 5 + 200 * (y == 0)[:, None])
