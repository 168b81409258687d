"""Continuous shapes are one cluster, and small or close groups are not overlooked."""

import numpy as np
import pytest
from sklearn.datasets import load_breast_cancer, make_s_curve, make_swiss_roll
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix
from sklearn.preprocessing import scale

from gbdask import GBClustering
from gbdask._clusterers.merge import build_hierarchy

from ..reference import load

SLOW = pytest.mark.slow


def sized(rng, sizes, columns, spread):
    y = rng.permutation(np.arange(len(sizes)).repeat(sizes))
    return spread * rng.normal(size=(len(sizes), columns))[y] + rng.normal(
        size=(len(y), columns)
    ), y


def matched(y, labels):
    """How many groups have a cluster of their own, with an F1 of 0.8 or more."""
    both = contingency_matrix(y, labels)
    return np.sum((2 * both / np.add.outer(both.sum(axis=1), both.sum(axis=0))).max(axis=1) >= 0.8)


def arc(rng, n, columns):
    X, angles = rng.normal(size=(n, columns)), 3 * rng.random(n)
    X[:, :2] += 30 * np.c_[np.cos(angles), np.sin(angles)]
    return X


CONTINUOUS = {
    "arc": arc,
    "components": lambda rng, n, d: rng.normal(size=(n, d)) / np.sqrt(np.arange(1, d + 1)),
    "stretched": lambda rng, n, d: rng.normal(size=(n, d)) * np.r_[8, np.ones(d - 1)],
    "uniform": lambda rng, n, d: rng.random((n, d)),
}


@pytest.mark.parametrize("shape", [(5000, 2), (3000, 5), (4000, 20), (2000, 100)])
@pytest.mark.parametrize("kind", CONTINUOUS)
def test_a_continuum_is_one_cluster_at_any_width(kind, shape):
    fitted = GBClustering().fit(CONTINUOUS[kind](np.random.default_rng(shape[1]), *shape))
    assert (fitted.n_clusters_, list(fitted.levels_)) == (1, [1])


def test_the_evidence_is_left_as_it_is_where_the_count_is_overruled():
    assert max(GBClustering().fit(arc(np.random.default_rng(0), 3000, 20)).evidence_.values()) > 0.5


@pytest.mark.parametrize(
    ("seed", "columns", "spread"), [(0, 12, 3), (1, 6, 9), (2, 40, 2), (3, 100, 1.5)]
)
def test_rare_groups_with_a_clear_gap_are_found(seed, columns, spread):
    X, y = sized(np.random.default_rng(seed), [5000, 3000, 1500, 30, 30, 30], columns, spread)
    fitted = GBClustering().fit(X)
    assert fitted.n_clusters_ == matched(y, fitted.labels_) == 6
    assert np.bincount(GBClustering(min_cluster_size=50).fit_predict(X)).min() >= 50


@pytest.mark.parametrize(("seed", "columns", "far"), [(0, 4, 3), (1, 10, 3), (2, 12, 11)])
def test_a_close_pair_among_far_groups_is_two(seed, columns, far):
    rng, axes = np.random.default_rng(seed), np.eye(columns)
    y = rng.integers(far + 2, size=1200 * (far + 2))
    X = np.r_[[0 * axes[0], 4.6 * axes[0]], 16 * axes[1 : far + 1]][y]
    labels = GBClustering().fit_predict(X + rng.normal(size=X.shape))
    assert labels.max() + 1 == matched(y, labels) == far + 2


@SLOW
@pytest.mark.parametrize(("seed", "columns", "spread"), [(0, 64, 0.8), (1, 24, 2.0)])
def test_the_tail_of_zipf_sizes_is_found(seed, columns, spread):
    sizes = (10_000 / np.arange(1, 101) ** 1.2).astype(int)
    X, y = sized(np.random.default_rng(seed), sizes, columns, spread)
    fitted = GBClustering().fit(X)
    assert matched(y, fitted.labels_) >= 90
    assert adjusted_rand_score(y, fitted.recut(n_clusters=100).labels_) >= 0.95


@pytest.mark.parametrize(("shape", "rows"), [(make_s_curve, 3000), (make_swiss_roll, 8000)])
def test_the_bends_of_a_sheet_are_no_clusters(shape, rows):
    assert GBClustering().fit(shape(rows, noise=0.05, random_state=1)[0]).n_clusters_ == 1


@pytest.mark.parametrize("seed", range(3))
def test_a_dense_group_beside_a_diffuse_one_is_no_continuum(seed):
    X, y = load_breast_cancer(return_X_y=True)
    order = np.random.default_rng(seed).permutation(len(y))
    assert adjusted_rand_score(y[order], GBClustering().fit_predict(scale(X)[order])) > 0.5


@pytest.mark.parametrize(("columns", "spread", "unevenness"), [(100, 0.6, 0.3), (50, 0.9, 0.4)])
@pytest.mark.filterwarnings("ignore:The rows differ much in length")
def test_sealed_wide_groups_need_no_valley(columns, spread, unevenness):
    rng = np.random.default_rng(0)
    X, y = sized(rng, [450] * 4, columns, spread)
    X *= rng.lognormal(0, unevenness, (len(X), 1))
    assert adjusted_rand_score(y, GBClustering().fit_predict(X)) > 0.95


def test_many_small_clusters_need_no_valley_each():
    X, y = load("real/sc_worm")
    rows = np.random.default_rng(0).permutation(len(y))[:1500]
    assert adjusted_mutual_info_score(y[rows], GBClustering().fit_predict(X[rows])) > 0.55


def test_a_count_below_the_natural_one_gives_no_giant():
    X, y = load("real/sc_worm")
    assert adjusted_mutual_info_score(y, GBClustering(10).fit_predict(X)) > 0.62


def test_a_small_table_needs_no_valley():
    X, y = load("paper/seeds")
    assert adjusted_rand_score(y, GBClustering().fit_predict(X)) > 0.6


def test_a_lone_ball_whose_links_the_sample_missed_is_no_cluster():
    X, _ = sized(np.random.default_rng(0), [3000] * 3, 200, 1)
    model = GBClustering().fit(X)._core.model
    graph, ball = model.graph, np.flatnonzero(model.balls.sizes == 12)[0]
    weights = graph.weights * ((graph.first != ball) & (graph.second != ball))
    hierarchy = build_hierarchy(graph._replace(weights=weights), model.balls, None, None)
    assert hierarchy.automatic_count == 3
