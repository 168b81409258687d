"""The neighbour searches against all pairs."""

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from gbdask._clusterers.neighbors import nearest, nearest_earlier

N = 900


def blobs(rng, columns):
    return rng.uniform(-10, 10, (6, columns))[rng.integers(6, size=N)] + rng.normal(
        size=(N, columns)
    )


INPUTS = {
    "one column": lambda rng: rng.normal(size=(N, 1)),
    "plane": lambda rng: blobs(rng, 2),
    "wide": lambda rng: blobs(rng, 40),
    "grid": lambda rng: rng.integers(6, size=(N, 4)).astype(float),
    "copies": lambda rng: rng.integers(2, size=(N, 3)).astype(float),
    "signed zeros": lambda rng: rng.normal(size=(N, 2)).round(),
    "all equal": lambda rng: np.zeros((N, 3)),
    "offset": lambda rng: blobs(rng, 8) + 1e13,
    "heavy tails": lambda rng: rng.standard_cauchy((N, 8)) ** 5,
    "far outliers": lambda rng: (
        blobs(rng, 8) * np.where(np.arange(N) % 100, 1e-100, 1e100)[:, None]
    ),
    "tight and far apart": lambda rng: blobs(rng, 8) + 1e11 * rng.integers(40, size=(N, 1)),
}


def all_pairs(points):
    differences = (points - point for point in points)
    return np.sqrt([np.einsum("ij,ij->i", rows, rows) for rows in differences])


@pytest.mark.parametrize("name", INPUTS)
def test_searches_equal_brute_force(name):
    points = INPUTS[name](np.random.default_rng(0))
    matrix = all_pairs(points)
    np.fill_diagonal(matrix, np.inf)
    order = np.argsort(matrix, axis=1, kind="stable")
    for k in (1, 12):
        distances, indices = nearest(points, k)
        np.testing.assert_array_equal(indices, order[:, :k])
        np.testing.assert_array_equal(distances, np.take_along_axis(matrix, indices, axis=1))

    matrix[np.triu_indices(N)] = np.inf
    distances, indices = nearest_earlier(points)
    np.testing.assert_array_equal(distances, matrix.min(axis=1))
    np.testing.assert_array_equal(indices, [-1, *matrix.argmin(axis=1)[1:]])


@pytest.mark.parametrize("power", [-900, -20, 20, 900])
def test_scaling_by_a_power_of_two_is_exact(power):
    points = blobs(np.random.default_rng(1), 5)
    distances, indices = nearest(points, 5)
    scaled_distances, scaled_indices = nearest(np.ldexp(points, power), 5)
    np.testing.assert_array_equal(scaled_indices, indices)
    np.testing.assert_array_equal(scaled_distances, np.ldexp(distances, power))


def test_thread_count_changes_nothing():
    points = blobs(np.random.default_rng(2), 64)
    with threadpool_limits(1):
        expected = nearest(points, 8)
    with threadpool_limits(2):
        np.testing.assert_array_equal(nearest(points, 8), expected)


@pytest.mark.parametrize("n", [1, 2, 3, 500])
def test_no_more_neighbours_than_other_points(n):
    distances, indices = nearest(np.arange(n)[:, None], 1000)
    assert distances.shape == indices.shape == (n, n - 1)
    assert indices[0].tolist() == distances[0].tolist() == list(range(1, n))
