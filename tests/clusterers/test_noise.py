"""Noise labels, and outlier scores that are relative to a row's surroundings."""

import numpy as np
import pytest
from sklearn.cluster import HDBSCAN
from sklearn.metrics import adjusted_rand_score, f1_score

from gbdask import GBClustering


def planted(n_columns, share):
    rng = np.random.default_rng(0)
    y = rng.integers(4, size=3000)
    X = 12 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[y] @ np.eye(2, n_columns)
    X += rng.normal(size=X.shape)
    noise = rng.uniform(-10, 22, (int(share * len(X)), n_columns))
    return np.vstack([X, noise]), np.append(y, np.full(len(noise), -1))


@pytest.mark.parametrize(("n_columns", "share"), [(2, 0.05), (2, 0.3), (8, 0.1), (32, 0.1)])
def test_planted_noise_is_found_and_is_no_cluster(n_columns, share):
    X, y = planted(n_columns, share)
    fitted = GBClustering(noise=True).fit(X)
    peer = HDBSCAN(min_cluster_size=60, min_samples=10, copy=True).fit_predict(X)
    assert f1_score(y < 0, fitted.labels_ < 0) >= f1_score(y < 0, peer < 0)
    assert fitted.n_clusters_ == 4
    assert adjusted_rand_score(y[y >= 0], fitted.labels_[y >= 0]) > 0.95


@pytest.mark.parametrize("n_columns", [2, 32])
def test_clean_clusters_have_next_to_no_noise(n_columns):
    assert np.mean(GBClustering(noise=True).fit_predict(planted(n_columns, 0)[0]) < 0) < 0.01


def test_a_group_below_the_least_size_joins_a_cluster_or_is_noise():
    X, _ = planted(2, 0)
    X = np.vstack([X, np.random.default_rng(1).normal(60, 1, (100, 2))])
    assert GBClustering().fit(X).n_clusters_ == 5
    assert (
        sorted(np.bincount(GBClustering(min_cluster_size=200).fit_predict(X)) >= 200) == [True] * 4
    )
    labels = GBClustering(min_cluster_size=200, noise=True).fit_predict(X)
    assert set(labels[3000:]) == {-1}
    assert np.mean(labels[:3000] < 0) < 0.01


@pytest.mark.parametrize("rows", [100, 450])
def test_a_far_group_is_noise_whatever_the_size_that_it_falls_short_of(rows):
    X = np.random.default_rng(0).normal(size=(2000 + rows, 2))
    X += np.repeat([0, 30, -30], [1000, 1000, rows])[:, None]
    labels = GBClustering(noise=True, min_cluster_size=500).fit_predict(X)
    assert set(labels[2000:]) == {-1} and len(set(labels)) == 3


@pytest.mark.parametrize(
    ("groups", "rows", "least"), [(100, 10, None), (500, 10, 5), (400, 30, 30)]
)
def test_small_separate_clusters_are_no_noise(groups, rows, least):
    rng, y = np.random.default_rng(0), np.arange(groups).repeat(rows)
    X = 1000 * rng.normal(size=(groups, 3))[y] + rng.normal(size=(len(y), 3))
    labels = GBClustering(noise=True, min_cluster_size=least).fit_predict(X)
    assert np.mean(labels < 0) < 0.02
    assert np.bincount(labels[labels >= 0]).min() >= (least or 1)


@pytest.mark.parametrize("distinct", [5, 60])
def test_every_cluster_that_is_counted_has_rows(distinct):
    X = np.random.default_rng(0).normal(size=(distinct, 4)).repeat(200, axis=0)
    fitted = GBClustering(noise=True).fit(X)
    assert set(fitted.labels_) - {-1} == set(range(fitted.n_clusters_))


def test_a_large_block_of_equal_rows_is_a_cluster_and_no_noise():
    X = np.random.default_rng(0).normal(size=(3000, 2)) + np.repeat([0, 20, -20], 1000)[:, None]
    X[:1000] = 0.0
    fitted = GBClustering(noise=True).fit(X)
    assert fitted.n_clusters_ == 3 and fitted.labels_[0] >= 0


@pytest.mark.parametrize("n_columns", [3, 20])
def test_a_wide_cluster_is_ordinary_and_strays_from_a_tight_one_are_not(n_columns):
    rng = np.random.default_rng(0)
    X = np.r_[0.05 * rng.normal(size=(4000, n_columns)), 10 + rng.normal(size=(2000, n_columns))]
    X[:10, 0] += 1
    scores = GBClustering().fit(X).outlier_scores_
    assert set(np.argsort(-scores)[:20]) >= set(range(10))
    assert 0.7 < np.median(scores[4000:]) < 1.5


@pytest.mark.parametrize("copies", [5, 500, 5000])
def test_a_far_block_of_equal_rows_is_not_ordinary(copies):
    X = np.r_[np.random.default_rng(0).normal(size=(4000, 3)), np.full((copies, 3), 40.0)]
    scores = GBClustering().fit(X).outlier_scores_
    assert scores[4000:].min() > 2 * scores[:4000].max()


@pytest.mark.parametrize(("seed", "n_columns", "rows"), [(0, 2, 1600), (1, 3, 2400)])
def test_hot_spots_are_found_in_a_background_of_most_of_the_rows(seed, n_columns, rows):
    rng = np.random.default_rng(seed)
    y = rng.integers(4, size=rows)
    X = 30 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])[y] @ np.eye(2, n_columns)
    X = np.r_[X + rng.normal(size=X.shape), rng.uniform(-50, 50, (4 * rows, n_columns))]
    fitted = GBClustering(noise=True).fit(X)
    assert fitted.n_clusters_ == 4 and adjusted_rand_score(y, fitted.labels_[:rows]) > 0.9
    assert np.mean(fitted.labels_[rows:] < 0) > 0.7


def test_an_even_cluster_far_from_a_dense_one_is_no_background():
    rng = np.random.default_rng(0)
    X = np.r_[rng.normal(100, 0.3, (1000, 2)), rng.uniform(0, 30, (4000, 2))]
    assert np.mean(GBClustering(noise=True).fit_predict(X) < 0) < 0.03


@pytest.mark.parametrize(("n_columns", "spread"), [(64, 0.9), (200, 0.55)])
def test_rows_of_unseen_topics_are_noise(n_columns, spread):
    rng = np.random.default_rng(0)
    y = rng.integers(9, size=8000)
    X = spread * rng.normal(size=(9, n_columns))[y] + rng.normal(size=(8000, n_columns))
    fitted = GBClustering(noise=True).fit(X[:6000][y[:6000] < 6])
    is_noise, is_unseen = fitted.predict(X[6000:]) < 0, y[6000:] >= 6
    assert is_noise[is_unseen].mean() > 0.7 and is_noise[~is_unseen].mean() < 0.05
