"""GBSC against the textbook computation, on broken graphs and at extreme scales."""

import numpy as np
import pytest
from scipy import linalg
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from gbdask._base.settings import ClusterSettings
from gbdask._clusterers import affinity, spectral, spectrum

from .drawn_balls import AWKWARD, assert_sound, blobs, make_balls, same_partition, scaled

pytestmark = pytest.mark.filterwarnings("error")


def cluster(balls, n_clusters, sigma="auto"):
    return spectral.cluster(balls, ClusterSettings("spectral", n_clusters, sigma))


@pytest.fixture(params=["dense", "sparse"])
def either_graph(request, monkeypatch):
    """Send small inputs down the path of large ones too."""
    if request.param == "sparse":
        monkeypatch.setattr(affinity, "DENSE_BALLS", 1)
        monkeypatch.setattr(spectrum, "_DENSE_NODES", 10)
        monkeypatch.setattr(spectrum, "_DENSE_FILL", 1.0)


@pytest.mark.parametrize("sigma", [0.7, 1.0, 3.0])
def test_equals_the_textbook_computation(sigma):
    balls, _ = blobs(150, 3, spacing=4.0)
    gaps = cdist(balls.centers, balls.centers) - balls.max_radii - balls.max_radii[:, None]
    weights = np.exp(-gaps / (2 * sigma**2)) * (1 - np.eye(150))
    vectors = linalg.eigh(weights, np.diag(weights.sum(axis=1)))[1][:, -3:]
    clustering = cluster(balls, 3, sigma)
    assert same_partition(
        clustering.labels, KMeans(3, n_init=10, random_state=0).fit_predict(vectors)
    )
    assert clustering.sigma == sigma


def test_sparse_solver_finds_crowded_and_local_eigenvectors(monkeypatch):
    monkeypatch.setattr(affinity, "DENSE_BALLS", 1)
    monkeypatch.setattr(spectrum, "_DENSE_NODES", 100)
    balls, _ = blobs(1200, 4, spacing=5.0)
    edges = affinity.ball_edges(balls)
    matrix, logs = affinity.normalized_affinity(edges, 1200, affinity.auto_length(edges, 1200))
    rng = np.random.default_rng(0)
    values, vectors = spectrum.leading_eigenpairs(matrix, np.exp(logs / 2), 8, rng)
    exact_values, exact_vectors = linalg.eigh(matrix.toarray(), subset_by_index=(1192, 1199))
    np.testing.assert_allclose(1 - values, 1 - exact_values[::-1], rtol=0.01, atol=1e-9)
    assert linalg.svdvals(vectors.T @ exact_vectors).min() > 0.999


@pytest.mark.usefixtures("either_graph")
class TestEitherGraph:
    def test_rings(self):
        angles, truth = np.linspace(0, 2 * np.pi, 300, endpoint=False), np.arange(300) % 2
        centers = (2 + 2 * truth[:, None]) * np.column_stack([np.cos(angles), np.sin(angles)])
        assert same_partition(cluster(make_balls(centers, 0.1), 2).labels, truth)

    @pytest.mark.parametrize("count", [2, 7])
    def test_auto_finds_separate_blobs(self, count):
        balls, truth = blobs(280, count, columns=5)
        assert same_partition(cluster(balls, "auto").labels, truth)

    @pytest.mark.parametrize("sigma", [1e-300, 1e-3, 0.1, 1.0, 1e4, 1e300])
    def test_separate_blobs_at_any_sigma(self, sigma):
        balls, truth = blobs(120, 3)
        assert same_partition(cluster(balls, 3, sigma).labels, truth)

    def test_overlap_that_would_overflow(self):
        balls, truth = blobs(120, 3, spacing=100.0)
        balls = scaled(make_balls(balls.centers, 20 * balls.max_radii), 1e6)
        assert same_partition(cluster(balls, 3, 1.0).labels, truth)

    def test_more_parts_than_clusters_joins_the_nearest(self):
        balls, groups = blobs(180, 6, spacing=1e3)
        balls.centers[:, 1] += 1e4 * (groups % 2)
        assert same_partition(cluster(balls, 2).labels, groups % 2)

    def test_fewer_parts_than_clusters_cuts_the_weakest(self):
        balls, truth = blobs(180, 3, spacing=8.0)
        balls.centers[truth == 0, 0] -= 1e6
        assert same_partition(cluster(balls, 3, 0.7).labels, truth)

    @pytest.mark.parametrize("spacing", [8.0, 1e3])
    @pytest.mark.parametrize("far", [1, 3])
    def test_a_few_far_rows_do_not_take_a_cluster(self, spacing, far):
        balls, truth = blobs(120, 2, spacing)
        balls.centers[-far:, 0], balls.sizes[-far:], truth[-far:] = 1e9, 1, 1
        assert same_partition(cluster(balls, 2, 0.7).labels, truth)

    def test_a_far_ball_of_many_rows_does(self):
        balls, _ = blobs(60, 1)
        balls.centers[-1], balls.sizes[-1] = 1e9, 500
        assert cluster(balls, 2).labels.tolist() == [0] * 59 + [1]

    @pytest.mark.parametrize("power", [-900, 20, 900])
    def test_auto_sigma_is_free_of_units(self, power):
        balls, _ = blobs(150, 3, spacing=3.0)
        expected, found = cluster(balls, 4), cluster(scaled(balls, 2.0**power), 4)
        np.testing.assert_array_equal(found.labels, expected.labels)
        assert found.sigma == expected.sigma * 2.0 ** (power // 2)

    def test_reported_sigma_gives_the_same_clusters_on_any_threads(self):
        balls, _ = blobs(300, 3, spacing=3.0)
        with threadpool_limits(1):
            expected = cluster(balls, 5)
        with threadpool_limits(2):
            np.testing.assert_array_equal(cluster(balls, 5, expected.sigma).labels, expected.labels)

    @pytest.mark.parametrize("name", AWKWARD)
    def test_awkward_balls(self, name):
        balls = AWKWARD[name]
        n = len(balls.sizes)
        for n_clusters in {"auto", 1, min(3, n), max(n - 1, 1), n}:
            for sigma in ("auto", 1.0):
                assert_sound(cluster(balls, n_clusters, sigma), n, n_clusters)
