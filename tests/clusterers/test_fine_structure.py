"""Rounding and copies are not clusters, many small groups are, and one cloud stays one."""

import numpy as np
import pytest
from sklearn.datasets import make_blobs, make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks.speed.inputs import Input
from gbdask import GBClustering, GbdaskError


def gaussians(rng, n, columns, k, spread):
    y = rng.integers(0, k, n)
    return (spread * rng.normal(size=(k, columns))[y] + rng.normal(size=(n, columns))), y


def copies(X, y, times, noise, rng):
    X = X.repeat(times, axis=0)
    return X + noise * rng.normal(size=X.shape), y.repeat(times)


def grouped():
    rng = np.random.default_rng(0)
    X, y = make_blobs(400, 8, centers=5, random_state=0)
    yield "near copies", *copies(X, y, 10, 1e-3, rng)
    yield "exact copies", *copies(X, y, 25, 0.0, rng)
    yield "uneven copies", *copies(X, y, rng.integers(1, 30, 400), 1e-2, rng)
    yield "frequent rows", *copies(X, y, np.where(np.arange(400) < 10, 300, 1), 0.0, rng)
    yield "copied moons", *copies(*make_moons(600, noise=0.05, random_state=0), 12, 1e-5, rng)
    y = rng.integers(0, 3, 6000)
    yield "logged counts", np.log1p(rng.poisson(np.where(np.eye(3), 12, 0.3)[y])), y
    X = np.array([[20, 20], [20, 60], [60, 20]])[y] + 3 * rng.normal(size=(6000, 2))
    yield "a whole-number column", np.c_[X[:, 0].round(), X[:, 1]], y
    yield "steps of two", 2 * (X / 2).round(), y
    yield "ages", (15 + 30 * y + 3 * rng.normal(size=6000)).round()[:, None], y
    yield "many wide groups", *gaussians(rng, 10_000, 64, 100, 1)
    yield "a thousand groups", *gaussians(rng, 15_000, 8, 1000, 60)
    yield "three rows", np.array([[0.0, 0], [3, 0], [5, 5]])[y], y


@pytest.mark.parametrize(("X", "y"), [pytest.param(*case[1:], id=case[0]) for case in grouped()])
def test_the_groups_are_found_with_or_without_their_count(X, y):
    auto = GBClustering().fit(X)
    assert adjusted_rand_score(y, auto.labels_) > 0.98
    assert adjusted_rand_score(y, auto.recut(n_clusters=len(set(y))).labels_) > 0.98


def clouds():
    rng = np.random.default_rng(0)
    plane = rng.normal(size=(8000, 2))
    yield "wide", rng.normal(size=(6000, 50))
    yield "uniform", rng.random((5000, 3))
    yield "long", rng.normal(size=(3000, 3)) * (1, 1, 4)
    yield "heavy tails", rng.standard_t(2, (5000, 4))
    yield "a whole-number column", np.c_[(5 * plane[:, 0]).round(), 5 * plane[:, 1]]
    yield "a lattice", (5 * plane).round()


@pytest.mark.parametrize("X", [pytest.param(X, id=name) for name, X in clouds()])
def test_one_cloud_stays_one(X):
    fitted = GBClustering().fit(X)
    assert (fitted.n_clusters_, list(fitted.levels_)) == (1, [1])


def test_new_wide_rows_get_their_groups():
    X, y = gaussians(np.random.default_rng(0), 12_000, 64, 100, 1.2)
    assert (
        adjusted_rand_score(y[10_000:], GBClustering(100).fit(X[:10_000]).predict(X[10_000:]))
        > 0.98
    )


@pytest.mark.parametrize(
    ("distinct", "repeats", "count"), [(10, 1, 8), (10, 1, 10), (300, 20, 300)]
)
def test_any_count_up_to_that_of_the_distinct_rows(distinct, repeats, count):
    X = np.random.default_rng(0).normal(size=(distinct, 3)).repeat(repeats, axis=0)
    assert len(set(GBClustering(count).fit_predict(X))) == count
    with pytest.raises(GbdaskError, match="n_clusters"):
        GBClustering(distinct + 1).fit(X)


@pytest.mark.parametrize("seed", range(4))
def test_many_sealed_groups_outweigh_their_chance_families(seed):
    X, y = gaussians(np.random.default_rng(seed), 16_000, 48, 80, 2)
    assert adjusted_rand_score(y, GBClustering().fit_predict(X)) > 0.99


def test_specks_beside_plain_wide_groups_do_not_unsettle_the_count():
    X = Input("topics", 100_000, 160, 60).rows()
    assert GBClustering().fit(X).n_clusters_ == 60


def test_many_clusters_of_very_unequal_sizes_are_not_cut_on_their_slope():
    rng = np.random.default_rng(0)
    y = np.arange(600).repeat(20 + (20_000 / np.arange(1, 601) ** 1.3).astype(int))
    X = 30 * rng.normal(size=(600, 12))[y] + rng.normal(size=(len(y), 12))
    assert 595 <= GBClustering().fit(X).n_clusters_ <= 600
