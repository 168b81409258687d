"""GBDPC against its rule written out, and on awkward balls."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from gbdask._base.settings import ClusterSettings
from gbdask._clusterers import dpc

from .drawn_balls import AWKWARD, assert_sound, blobs, make_balls, same_partition, scaled


def cluster(balls, n_clusters):
    return dpc.cluster(balls, ClusterSettings("dpc", n_clusters))


def by_the_rule(balls, n_clusters):
    volumes = balls.max_radii**2 * balls.mean_radii
    density = np.array(
        [size / v if v else 0.0 for size, v in zip(balls.sizes, volumes, strict=True)]
    )
    order = np.argsort(-density, kind="stable")
    distances = cdist(balls.centers, balls.centers)
    reach, parents = np.zeros(len(order)), {}
    for rank, ball in enumerate(order[1:], 1):
        parents[ball] = order[distances[ball, order[:rank]].argmin()]
        reach[ball] = distances[ball, parents[ball]]
    reach[order[0]] = reach.max()
    labels = np.full(len(order), -1)
    labels[
        sorted(order, key=lambda ball: (-density[ball] * reach[ball], -reach[ball]))[:n_clusters]
    ] = range(n_clusters)
    for ball in order:
        if labels[ball] < 0:
            labels[ball] = labels[parents[ball]]
    return labels, density, reach


@pytest.mark.parametrize("columns", [1, 2, 20])
@pytest.mark.parametrize("on_grid", [False, True])
def test_follows_the_rule(columns, on_grid):
    rng = np.random.default_rng(columns)
    centers = rng.normal(scale=4, size=(700, columns))
    # Four radii, one of them zero, so that densities tie.
    balls = make_balls(centers.round() if on_grid else centers, rng.integers(4, size=700) / 2)
    labels, density, reach = by_the_rule(balls, 6)
    np.testing.assert_array_equal(cluster(balls, 6).labels, labels)
    np.testing.assert_allclose(dpc.decision_graph(balls), [density / density.max(), reach])


def test_equally_near_denser_balls_yield_to_the_densest():
    balls = make_balls([[0], [10], [5]], [0.2, 0.1, 1.0])
    assert cluster(balls, 2).labels.tolist() == [1, 0, 0]


@pytest.mark.parametrize("power", [-900, -400, 400, 900])
def test_density_has_no_range_to_leave(power):
    balls, _ = blobs(300, 4)
    expected, found = cluster(balls, "auto"), cluster(scaled(balls, 2.0**power), "auto")
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_array_equal(found.evidence.scores, expected.evidence.scores)


def test_radii_too_far_apart_for_one_scale_keep_their_order():
    balls = make_balls([[0], [1], [10], [11], [30]], [1e-200, 1e-120, 1e-150, 1e120, 1e130])
    assert cluster(balls, 2).labels.tolist() == [0, 0, 1, 1, 1]


@pytest.mark.parametrize("count", [2, 5, 12])
def test_auto_finds_separate_blobs(count):
    balls, truth = blobs(600, count)
    labels, evidence, *_ = cluster(balls, "auto")
    assert same_partition(labels, truth)
    assert evidence.n_clusters[evidence.scores.argmax()] == count


def test_without_radii_reach_picks_the_peaks():
    balls, truth = blobs(90, 3)
    balls = make_balls(balls.centers, 0.0)
    assert same_partition(cluster(balls, 3).labels, truth)
    assert same_partition(cluster(balls, "auto").labels, truth)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_balls(name):
    balls = AWKWARD[name]
    n = len(balls.sizes)
    for n_clusters in ("auto", 1, min(3, n), n):
        assert_sound(cluster(balls, n_clusters), n, n_clusters)
    assert np.isfinite(dpc.decision_graph(balls)).all()
