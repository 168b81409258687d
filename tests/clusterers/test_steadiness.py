"""Other rows give the same clusters, and where they might not, the result says so."""

import json

import numpy as np
import pytest
from scipy.stats import spearmanr
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, make_moons
from sklearn.metrics import adjusted_rand_score

from benchmarks.quality.steadiness import agreement, draws, in_input_order, recoveries
from gbdask import GBDPC, GBClustering, GranularBalls, open_result
from gbdask._cli import replies
from gbdask._clusterers import dendrogram, stability
from gbdask._clusterers.evidence import best_count
from gbdask._storage.stored import open_stored

from ..command_line import gbdask, save
from ..reference import load
from .test_fine_structure import gaussians


def refits(X):
    models = [GBClustering().fit(X[rows]) for rows in draws(len(X))]
    return models, in_input_order([model.labels_ for model in models], len(X))


def test_other_rows_in_another_order_give_the_same_digits():
    assert agreement(refits(load_digits().data)[1]) > 0.87


@pytest.mark.slow
def test_stability_ranks_clusters_as_other_fits_recover_them():
    models, fits = refits(load("real/text_banking77")[0].astype("f4"))
    claimed = np.concatenate([model.stability_ for model in models])
    assert spearmanr(claimed, recoveries(fits))[0] > 0.6


@pytest.mark.parametrize("seed", range(3))
def test_a_cluster_is_compared_with_the_best_group_of_a_hierarchy(seed):
    rng, nodes, children, members = np.random.default_rng(seed), list(range(40)), [], np.eye(40)
    while len(nodes) > 1:
        children.append([nodes.pop(at := rng.integers(len(nodes) - 1)), nodes[at]])
        nodes[at], members = len(members), np.vstack([members, members[children[-1]].sum(axis=0)])
    mass, labels = rng.uniform(1, 9, 40), dendrogram.cut(np.array(children), 5)
    labels[rng.integers(40, size=4)] = labels[0]
    own = np.eye(40)[labels := np.unique(labels, return_inverse=True)[1]].T[: labels.max() + 1]
    shared = (own * mass) @ members.T
    expected = (shared / ((own @ mass)[:, None] + members @ mass - shared)).max(axis=1)
    found = stability._best_jaccard(labels, mass, np.array(children))
    np.testing.assert_allclose(found[expected > 0.5], expected[expected > 0.5])
    assert (found <= expected + 1e-12).all()


def test_of_counts_that_score_alike_the_middle_one_is_taken():
    plateau = np.array([0, 0, 0, 1.01, 1, 1, 1, 1, 1, 0, 0])
    assert (best_count(plateau, 0.0), best_count(plateau, 0.1)) == (4, 6)


def test_a_count_that_loses_to_one_cluster_is_a_last_resort():
    assert best_count(np.array([0, 0.1, -0.01, -0.01, -0.01]), 1.0) == 2
    assert best_count(np.array([0, -0.01, -0.01, -0.01, -0.01]), 1.0) == 3


def test_slices_of_a_cloud_are_unsure_and_a_far_group_is_not(tmp_path):
    X = np.random.default_rng(0).normal(size=(4000, 6))
    X[:500] += 30
    fitted = GBClustering(6).fit(X)
    far, rest = fitted.labels_[0], np.unique(fitted.labels_[500:])
    assert fitted.stability_[far] > 0.99 and fitted.stability_[rest].max() < 0.6
    result = fitted.save(tmp_path / "result")
    for table in (fitted.cluster_table(), result.cluster_table(), result.summary()):
        np.testing.assert_array_equal(table["stability"], fitted.stability_)
    np.testing.assert_array_equal(result.stability, fitted.stability_)
    document, lines = replies.info(open_stored(tmp_path / "result"))
    assert "are unsure (stability under 0.6; 88% of the rows)" in " ".join(lines)
    assert json.loads(json.dumps(document))["clusters"][far]["stability"] == 1.0
    assert fitted.recut(n_clusters=2).stability_.min() > 0.99
    assert fitted.merge(rest.tolist()).stability_.min() > 0.99


def test_counts_that_score_alike_are_named_and_a_clear_one_is_not_doubted(tmp_path):
    unsure = GBClustering().fit(load_digits().data)
    alike = unsure._core.model.clustering.hierarchy.alike.tolist()
    assert alike and {alike[0], alike[-1], unsure.n_clusters_} <= set(unsure.levels_)
    unsure.save(tmp_path / "unsure")
    gbdask("report", tmp_path / "unsure", tmp_path / "report.html")
    document, lines = replies.info(open_stored(tmp_path / "unsure"))
    assert document["alike"] == alike
    for text in (" ".join(lines), (tmp_path / "report.html").read_text()):
        assert "The count is unsure" in text
    GBClustering().fit(gaussians(np.random.default_rng(0), 3000, 5, 4, 20)[0]).save(
        tmp_path / "sure"
    )
    assert "unsure" not in " ".join(replies.info(open_stored(tmp_path / "sure"))[1][1:])


def test_the_published_clusterers_claim_no_stability():
    fitted = GBDPC().fit(gaussians(np.random.default_rng(0), 500, 2, 3, 20)[0])
    assert fitted.cluster_table()["stability"].isna().all()


@pytest.mark.parametrize(("columns", "count", "spread"), [(20, 6, 0.85), (128, 10, 0.38)])
def test_round_groups_that_overlap_get_borders_as_good_as_k_means(columns, count, spread):
    X, y = gaussians(np.random.default_rng(1), 10_000, columns, count, spread)
    fitted, peer = GBClustering().fit(X[:8000]), KMeans(count, n_init=5, random_state=0)
    least = adjusted_rand_score(y, peer.fit(X[:8000]).predict(X)) - 0.02
    assert adjusted_rand_score(y[:8000], fitted.labels_) > least
    assert adjusted_rand_score(y[8000:], fitted.predict(X[8000:])) > least


@pytest.mark.slow
def test_five_rows_fewer_mostly_move_few_of_the_others():
    """Not always: where two of the groups overlap much, one of the fits may join them."""
    scores = []
    for seed in range(5):
        X = gaussians(np.random.default_rng(seed), 20_000, 20, 10, 0.75)[0]
        whole, fewer = (GBClustering(10).fit_predict(rows) for rows in (X, X[:-5]))
        scores.append(adjusted_rand_score(whole[:-5], fewer))
    assert np.count_nonzero(np.array(scores) >= 0.95) >= 4


def test_curved_sheets_in_many_columns_keep_their_borders():
    assert GBClustering().fit(load_digits().data)._core.model.codebook.regions is None


def test_other_shapes_keep_their_borders():
    X, y = make_moons(3000, noise=0.13, random_state=0)
    assert adjusted_rand_score(y, GBClustering(2).fit_predict(X)) > 0.95


@pytest.mark.slow
def test_straight_borders_keep_every_promise(tmp_path, cluster):
    X = gaussians(np.random.default_rng(1), 6600, 20, 6, 0.85)[0]
    X, more = X[:6000], X[6000:]
    fitted = GBClustering().fit(X)
    assert fitted._core.model.codebook.regions is not None
    np.testing.assert_array_equal(fitted.labels_, fitted.ball_labels_[fitted.balls_.labels_])
    np.testing.assert_array_equal(np.bincount(fitted.balls_.labels_), fitted.balls_.sizes_)
    np.testing.assert_array_equal(fitted.predict(X[:1]), fitted.labels_[:1])
    fitted.save(tmp_path / "result")
    np.testing.assert_array_equal(open_result(tmp_path / "result").predict(X), fitted.labels_)
    divided = GBClustering(balls=GranularBalls(subtree_rows=900))
    np.testing.assert_array_equal(divided.fit(save(tmp_path / "x.zarr", X)).labels_, fitted.labels_)
    for changes, fresh in (
        ({"n_clusters": 9}, GBClustering(9)),
        ({"delta": 0.3}, GBClustering(balls=GranularBalls(delta=0.3))),
    ):
        np.testing.assert_array_equal(fitted.recut(**changes).labels_, fresh.fit_predict(X))
    refit = GBClustering().fit(np.vstack([X, more]), previous=fitted)
    assert np.mean(refit.labels_[:6000] != fitted.labels_) < 0.02
    expected = fitted.predict(more)
    np.testing.assert_array_equal(fitted.partial_fit(more).labels_, expected)


def test_a_refit_after_an_edit_keeps_the_straight_borders_and_finds_a_new_group():
    X, y = gaussians(np.random.default_rng(0), 4600, 20, 7, 0.85)
    X, new = X[y < 6], X[y == 6] + 1.5
    edited = GBClustering().fit(X).split(0, 2).merge([1, 2])
    assert edited._core.model.codebook.regions is not None
    refit = GBClustering().fit(np.vstack([X, new]), previous=edited)
    assert np.mean(refit.labels_[: len(X)] != edited.labels_) < 0.015
    assert np.mean(~np.isin(refit.labels_[len(X) :], edited.labels_)) > 0.95
    np.testing.assert_array_equal(refit.predict(X), refit.labels_[: len(X)])
