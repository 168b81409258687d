"""The default clusterer, and the automatic gamma and delta."""

import itertools
import math

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from gbdask import GBDPC, GBSC, GBClustering, GranularBalls
from gbdask._base.settings import ClusterSettings
from gbdask._base.types import Balls, Graph
from gbdask._clusterers import dendrogram, merge
from gbdask._kernels.agglomeration import merge_cost
from gbdask._refinement.graph import graph_of_centers
from gbdask._tree.auto import auto_delta, auto_gamma

from ..reference import load


def stack(*parts):
    return np.vstack(parts), np.repeat(np.arange(len(parts)), [len(part) for part in parts])


def blobs(n_rows, n_columns, noise=1.0, count=20):
    rng = np.random.default_rng(0)
    y = rng.integers(count, size=n_rows)
    centers = rng.uniform(-10, 10, (count, n_columns))
    return centers[y] + rng.normal(0, noise, (n_rows, n_columns)), y


def score(y, labels):
    return adjusted_rand_score(y[y >= 0], labels[y >= 0])


def check_given_and_auto(X, y, least, exact=True):
    """Unrefined balls show less of the rows, so with those only the given count is held to."""
    auto, count = GBClustering().fit(X), y.max() + 1
    unrefined = GBClustering(count).fit_balls(GranularBalls().fit(X))
    for fitted in (auto, given := auto.recut(n_clusters=count), unrefined):
        assert score(y, fitted.labels_) >= least
    if exact:
        np.testing.assert_array_equal(auto.labels_, given.labels_)


def cluster(balls, n_clusters):
    hierarchy = merge.build_hierarchy(graph_of_centers(balls), balls, None, None)
    return merge.cut_hierarchy(hierarchy, ClusterSettings(n_clusters=n_clusters))


def as_balls(centers, sizes, radii):
    count = len(centers)
    sizes, radii = np.broadcast_to(sizes, count), np.broadcast_to(radii, count).astype(float)
    centers = np.asarray(centers, float).reshape(count, -1)
    return Balls(np.arange(count), sizes, centers, radii, radii, np.zeros(count, bool))


def shapes():
    rng = np.random.default_rng(0)
    grid = itertools.product(range(5), repeat=2)
    yield "moons", *datasets.make_moons(1500, noise=0.08, random_state=0), 0.99
    yield "rings", *datasets.make_circles(1500, noise=0.05, factor=0.5, random_state=0), 0.99
    yield "touching", *stack(*[rng.normal(5 * np.array(at), 1, (200, 2)) for at in grid]), 0.9
    unequal = [(0, 2.0, 3000), (12, 0.5, 200), (-14, 1.0, 60)]
    yield "unequal", *stack(*[rng.normal((x, 0), w, (n, 2)) for x, w, n in unequal]), 0.99
    line = stack(rng.normal(0, 1, (3000, 1)), rng.normal(8, 0.5, (1000, 1)))
    yield "one column", *line, 0.99
    yield "and a constant one", np.pad(line[0], ((0, 0), (0, 1))), line[1], 0.99
    yield "integers", *stack(*[rng.normal(12 * i, 1.5, (2000, 2)).round() for i in range(3)]), 0.99
    yield "repeated rows", *stack(*[np.tile(rng.normal(size=3), (50, 1)) for _ in range(4)]), 1.0
    yield "fifty rows", *datasets.make_blobs(50, random_state=1), 0.9
    yield "twelve rows", *stack(*[rng.normal(20 * i, 1, (4, 2)) for i in range(3)]), 1.0


@pytest.mark.parametrize(("X", "y", "least"), [pytest.param(*s[1:], id=s[0]) for s in shapes()])
def test_finds_the_clusters_and_their_count(X, y, least):
    check_given_and_auto(X, y, least)


def test_tells_apart_thin_spirals():
    t = np.linspace(2, 9, 104)
    X, y = stack(*[np.c_[t * np.cos(t + turn), t * np.sin(t + turn)] for turn in (0, 2.09, 4.19)])
    assert score(y, GBClustering(3).fit_predict(X)) > 0.95


@pytest.mark.parametrize("seed", range(3))
def test_sparse_noisy_spirals_come_apart(seed):
    rng = np.random.default_rng(seed)
    t = np.pi / 2 + 3 * np.pi * np.sqrt(rng.random((2, 500)))
    X, y = stack(
        *[np.c_[u * np.cos(u), u * np.sin(u)] * s for u, s in zip(t, (1, -1), strict=True)]
    )
    assert score(y, GBClustering(2).fit_predict(X + rng.normal(0, 0.3, X.shape))) > 0.99


def test_wide_rows_of_unit_length():
    X, y = blobs(4000, 128, noise=4.0)
    check_given_and_auto(X / np.linalg.norm(X, axis=1, keepdims=True), y, 0.9)


@pytest.mark.parametrize("reach", [30, 10_000])
def test_outliers_take_up_no_cluster(reach):
    X, y = blobs(40_000, 16)
    X[::500], y[::500] = np.random.default_rng(1).uniform(-reach, reach, (80, 16)), -1
    check_given_and_auto(X, y, 0.99)


@pytest.mark.parametrize("n_columns", [2, 16])
def test_finds_a_cluster_beside_one_a_thousand_times_its_size(n_columns):
    rng = np.random.default_rng(0)
    small = rng.normal(15 / math.sqrt(n_columns), 1, (20, n_columns))
    check_given_and_auto(*stack(rng.normal(size=(20_000, n_columns)), small), 1.0)


@pytest.mark.parametrize("shape", [(100, 2), (3000, 1), (3000, 2), (20_000, 16)])
def test_one_gaussian_is_one_cluster(shape):
    assert GBClustering().fit(np.random.default_rng(0).normal(size=shape)).n_clusters_ == 1


def test_fewer_clusters_than_there_are_join_the_nearest():
    rng = np.random.default_rng(0)
    centers = 100 * np.eye(4).repeat(3, axis=0) + 15 * np.tile(np.eye(4)[:3], (4, 1))
    y = rng.integers(12, size=6000)
    assert score(y // 3, GBClustering(4).fit_predict(centers[y] + rng.normal(size=(6000, 4)))) == 1


@pytest.mark.parametrize("n_clusters", [3, "auto"])
def test_powers_of_two_change_nothing(n_clusters):
    X, _ = blobs(1500, 3, noise=3.0, count=5)
    plain = GBClustering(n_clusters).fit(X)
    for factor in (2.0**20, 2.0**-20):
        scaled = GBClustering(n_clusters).fit(X * factor)
        np.testing.assert_array_equal(scaled.labels_, plain.labels_)
        np.testing.assert_equal(scaled.evidence_, plain.evidence_)


def test_separate_blobs_keep_their_labels_under_a_factor_or_an_offset():
    X, _ = blobs(3000, 16, count=6)
    plain = GBClustering().fit_predict(X)
    np.testing.assert_array_equal(GBClustering().fit_predict(X * 1e6), plain)
    np.testing.assert_array_equal(GBClustering().fit_predict(X + 1e6), plain)


@pytest.mark.filterwarnings("ignore:One column dominates")
def test_heavy_tails_keep_their_balls_and_outliers_are_no_clusters():
    rng = np.random.default_rng(0)
    X, y = stack(*[rng.standard_cauchy((6000, 8)) + 20 * i for i in range(3)])
    fitted = GBClustering(3).fit((X - X.min()) / np.ptp(X))
    assert fitted.balls_.n_balls_ > 2000
    nearest_center = np.clip(np.round(X.mean(axis=1) / 20), 0, 2)
    assert score(y, fitted.labels_) >= score(y, nearest_center)


def awkward_balls():
    rng = np.random.default_rng(0)
    cloud = rng.normal(size=(60, 2))
    yield "one", as_balls([0], 5, 1)
    yield "two", as_balls([0, 1], 1, 0)
    yield "coincident", as_balls(np.ones((30, 2)), 3, 0)
    yield "concentric", as_balls(np.ones((30, 2)), 3, np.arange(30))
    yield "mostly coincident", as_balls(np.vstack([np.zeros((90, 2)), cloud]), 2, 0)
    yield "huge", as_balls(cloud * 1e149, 10**9, 1e148)
    yield "tiny", as_balls(cloud * 1e-139, 2, 1e-140)
    yield "both", as_balls(np.vstack([cloud * 1e-150, cloud[:20] * 1e150]), 7, 0)
    yield "grid", as_balls(list(itertools.product(range(8), repeat=2)), 100, 0)
    yield "islands", as_balls(np.vstack([cloud + 1e3 * i for i in range(5)]), 2, 0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("balls", [pytest.param(b, id=name) for name, b in awkward_balls()])
def test_any_balls_give_exactly_the_clusters_asked_for(balls):
    count = len(balls.sizes)
    for n_clusters in ["auto", *{1, min(2, count), min(7, count), count}]:
        labels, evidence, _, hierarchy, *_ = cluster(balls, n_clusters)
        assert np.isfinite(evidence.scores).all()
        expected = hierarchy.automatic_count if n_clusters == "auto" else n_clusters
        assert list(dict.fromkeys(labels.tolist())) == list(range(expected))
        assert expected in evidence.n_clusters


def test_a_remote_group_joins_the_nearest_cluster_whole():
    cloud = np.random.default_rng(0).normal(size=(100, 2))
    centers = np.vstack([cloud, cloud + 100, 400 + 100 * cloud[:50] / 30])
    balls = as_balls(centers, np.repeat([1000, 1], [200, 50]), 0.1)
    labels = cluster(balls, 2).labels
    np.testing.assert_array_equal(labels, np.repeat([0, 1], [100, 150]))


def merge_by_brute_force(graph, sizes):
    weights, gaps = np.zeros((len(sizes),) * 2), np.full((len(sizes),) * 2, np.inf)
    for a, b in ((graph.first, graph.second), (graph.second, graph.first)):
        weights[a, b], gaps[a, b] = graph.weights, graph.gaps
    members, merges = {node: [node] for node in range(len(sizes))}, []

    def cost(pair):
        first, second = (members[node] for node in pair)
        weight, gap = weights[np.ix_(first, second)], gaps[np.ix_(first, second)]
        if np.isinf(gap.min()):
            return np.inf
        rows, volumes = ([v[first].sum(), v[second].sum()] for v in (sizes, graph.volumes))
        trace, linked = 1e-4 * min(volumes), np.isfinite(gap)
        mean = (weight[linked] @ gap[linked] + trace * gap.min()) / (weight.sum() + trace)
        contact = sum(weight.sum() / volume for volume in volumes)
        return merge_cost(dendrogram.PRICE, min(rows), sum(rows), mean, contact)

    while len(members) > 1:
        pair = min(itertools.combinations(members, 2), key=cost)
        members[len(sizes) + len(merges)] = members.pop(pair[0]) + members.pop(pair[1])
        merges.append(sorted(pair))
    return merges


@pytest.mark.parametrize("density", [0.0, 0.05, 0.2, 1.0])
def test_the_merges_are_those_of_brute_force(density):
    rng = np.random.default_rng(0)
    first, second = np.nonzero(
        np.triu(rng.random((24, 24)) < density, 1) | np.eye(24, k=1, dtype=bool)
    )
    weights, gaps = rng.lognormal(size=(2, len(first))).astype("f4")
    volumes = np.bincount(first, weights, 24) + np.bincount(second, weights, 24) + rng.random(24)
    graph = Graph(
        volumes, np.zeros(24), first.astype("i4"), second.astype("i4"), weights, gaps, 1, 2
    )
    sizes = rng.integers(1, 50, 24)
    found = np.sort(dendrogram.merge_balls(graph, sizes, 0).children)
    assert found.tolist() == merge_by_brute_force(graph, sizes)


def test_every_count_nests_in_the_one_before():
    X, _ = blobs(6000, 8, noise=4.0, count=6)
    fitted = GBClustering().fit(X)
    labels = [fitted.recut(n_clusters=count).ball_labels_ for count in range(1, 40)]
    for count, (coarse, fine) in enumerate(itertools.pairwise(labels), 2):
        assert len(set(zip(coarse, fine, strict=True))) == fine.max() + 1 == count


def test_strays_do_not_shape_the_coarse_levels():
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 12, (4, 8)).repeat(3, axis=0) + rng.normal(0, 3.5, (12, 8))
    X = rng.choice(centers, 20_000) + rng.normal(size=(20_000, 8))
    X[::1000] = rng.normal(0, 40, (20, 8))
    assert score(np.arange(12) // 3, GBClustering(4).fit(X).predict(centers)) == 1


@pytest.mark.parametrize("clusterer", [GBDPC, GBSC])
@pytest.mark.parametrize("n_rows", [400, 4000])
def test_the_published_clusterers_get_balls_that_suit_them(clusterer, n_rows):
    X, y = datasets.make_blobs(n_rows, centers=[(0, 0), (9, 0), (0, 9), (9, 9)], random_state=0)
    assert score(y, clusterer().fit_predict(X)) > 0.99


@pytest.mark.parametrize(("name", "least"), [("optdigits", 0.88), ("text_stackoverflow", 0.72)])
def test_real_wide_data(name, least):
    X, y = load(f"real/{name}")
    fitted = GBClustering().fit(X.astype("f4"))
    firm = fitted.probabilities_ > np.median(fitted.probabilities_)
    scores = [
        adjusted_mutual_info_score(y[rows], fitted.labels_[rows]) for rows in (firm, ..., ~firm)
    ]
    assert scores[0] > scores[1] > max(least, scores[2])


@pytest.mark.parametrize("name", ["other_chameleon_t4_8k", "sipu_a3", "sipu_unbalance"])
def test_reference_sets(name):
    check_given_and_auto(*load(f"suite/{name}"), 0.93, exact=False)


@pytest.mark.parametrize(
    ("n_rows", "leaf_rows"),
    [(1, 1), (4, 2), (5000, 2), (7500, 3), (10**5, 40), (10**6, 400), (10**10, 50_000)],
)
def test_auto_delta(n_rows, leaf_rows):
    delta = auto_delta(n_rows, 2, None)
    assert 0 < delta <= 1
    assert math.floor(delta * math.sqrt(n_rows)) == leaf_rows


def test_auto_gamma_ignores_leaves_with_no_radius():
    assert auto_gamma(np.array([0, 0, 0, 0, 1, 2, 9.0]), np.full(7, 2)) == 16
    assert auto_gamma(np.zeros(3), np.full(3, 2)) == 1


def test_auto_gamma_keeps_wide_blobs_apart():
    X, y = blobs(100_000, 16)
    ball_ids = GranularBalls().fit(X).labels_
    counts = sparse.coo_array((np.ones(len(y)), (ball_ids, y))).toarray()
    assert counts.max(axis=1).sum() > 0.999 * len(y)


@pytest.mark.parametrize(("columns", "leaf_rows"), [(16, 400), (64, 100), (250, 100), (4000, 400)])
def test_wide_data_gets_finer_leaves_while_the_tree_stays_small(columns, leaf_rows):
    assert int(auto_delta(10**6, columns, None) * 1000) == leaf_rows
