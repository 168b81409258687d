"""The compiled tree against brute force."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gbdask import GranularBalls
from gbdask._kernels.sums import add_terms, exact_terms, mean_of_terms
from gbdask._tree.cells import find_pair
from gbdask._tree.routing import leaf_router

from ..oracle import farthest_pair, oracle_balls, squares
from ..samples import KINDS, awkward, blobs

pytestmark = pytest.mark.filterwarnings("ignore:One column dominates")
quick = settings(deadline=None, derandomize=True, database=None, max_examples=20)


def assert_matches_oracle(X, **parameters):
    fitted, expected = GranularBalls(**parameters).fit(X), oracle_balls(X, **parameters)
    assert fitted.n_balls_ == len(expected)
    for number, ball in enumerate(expected):
        np.testing.assert_array_equal(np.flatnonzero(fitted.labels_ == number), ball.members)
    np.testing.assert_array_equal(fitted.centers_, [ball.center for ball in expected])
    np.testing.assert_array_equal(fitted.sizes_, [ball.size for ball in expected])
    np.testing.assert_array_equal(fitted.mean_radii_, [ball.mean_radius for ball in expected])
    np.testing.assert_array_equal(fitted.max_radii_, [ball.max_radius for ball in expected])


@pytest.mark.parametrize("kind", KINDS)
@quick
@given(
    n=st.sampled_from([1, 2, 3, 17, 90, 250]),
    d=st.sampled_from([1, 2, 3, 8, 21]),
    seed=st.integers(0, 2**16),
    gamma=st.sampled_from([0, 0.3, 1, 5]),
    delta=st.sampled_from([0.05, 0.3, 1]),
    anomaly=st.sampled_from(["wide-and-small", "wide", "off"]),
    split=st.sampled_from(["diameter", "sweep"]),
)
def test_balls_equal_the_oracles(kind, n, d, seed, **parameters):
    assert_matches_oracle(awkward(kind, n, d, seed), **parameters)


@pytest.mark.parametrize("kind", KINDS)
def test_xies_balls_equal_the_oracles(kind):
    assert_matches_oracle(awkward(kind, 200, 3), method="xie")


def test_pruning_does_not_underflow_on_unscaled_data():
    X = awkward("gaussian", 300, 4) * 1e5
    assert math.exp(-GranularBalls(gamma=1, delta=1).fit(X).mean_radii_.max()) == 0
    assert_matches_oracle(X, gamma=1, delta=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [2, 16, 40])
def test_the_pruned_search_finds_the_first_farthest_pair(kind, d):
    X = awkward(kind, 1200, d, seed=d).astype(np.float64)
    assert find_pair(X)[1:] == farthest_pair(X)


@pytest.mark.parametrize("factor", [2.0**-400, 2.0**400])
def test_the_float32_filter_copes_with_any_scale(factor):
    X = awkward("sphere", 800, 12)
    assert find_pair(X * factor)[1:] == farthest_pair(X)


def test_a_deep_chain_needs_no_recursion():
    X = np.eye(1100, dtype=np.float32)
    fitted = GranularBalls(gamma=1e3, split="sweep", delta=0.01).fit(X)
    assert sorted(fitted.labels_) == list(range(1100))


@settings(quick, max_examples=150)
@given(
    arrays(
        np.float64,
        st.tuples(st.integers(1, 70), st.integers(1, 3)),
        elements=st.floats(-1e150, 1e150),
    ),
    st.integers(0, 70),
)
def test_sums_are_exact_however_the_rows_are_cut(X, cut):
    terms = add_terms(exact_terms(X[cut:]), exact_terms(X[:cut]))
    assert mean_of_terms(terms, 1)[0].tolist() == [math.fsum(column) for column in X.T]


def test_a_sum_just_past_a_tie_rounds_away_from_it():
    assert mean_of_terms(np.array([[1.0], [2.0**-53], [2.0**-200]]), 1)[0, 0] == 1 + 2.0**-52


@pytest.mark.parametrize(
    ("make", "split"),
    [
        (lambda: blobs(60_000)[0], "diameter"),
        (lambda: awkward("heavy tails", 60_000, 8), "diameter"),
        (lambda: awkward("sphere", 60_000, 2), "diameter"),
        (lambda: awkward("gaussian", 60_000, 16), "diameter"),
        (lambda: awkward("sphere", 60_000, 8), "means"),
        (lambda: blobs(60_000, 128)[0], "means"),
        (lambda: awkward("sphere", 3_000, 32), "diameter"),
    ],
)
def test_auto_takes_the_exact_pair_where_bounds_prune_or_the_input_is_small(make, split):
    assert GranularBalls(delta=1).fit(make()).split_ == split


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [3, 16])
def test_the_scan_over_cells_sets_no_farthest_pair_aside(kind, d, monkeypatch):
    X = awkward(kind, 3000, d, seed=d)
    expected = GranularBalls(delta=1).fit(X).labels_
    for module in ("cells", "grow"):
        monkeypatch.setattr(f"gbdask._tree.{module}.SEARCH_ROWS", 100)
    np.testing.assert_array_equal(GranularBalls(delta=1).fit(X).labels_, expected)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("factor", "d"), [(1e-30, 9), (1, 9), (1e60, 9), (1, 38)])
def test_new_rows_follow_the_rule_at_every_fork(kind, factor, d):
    """The float32 filter and the bypasses change nothing, also on bisectors and far away."""
    X = awkward(kind, 1500, d).astype(np.float64) * factor
    tree = GranularBalls(delta=1).fit(X)._core.model.tree
    middles = tree.pivots[tree.left >= 0].mean(axis=1)
    rows = np.concatenate([X[:100] * 0.9, X[:20] * 1e12, X[:20] * 1e45, middles])
    for row, leaf in zip(rows, leaf_router(tree).route(rows), strict=True):
        node = 0
        while tree.left[node] >= 0:
            first, second = squares(tree.pivots[node], row)
            node = tree.left[node] if first <= second else tree.right[node]
        assert leaf == node


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("d", [3, 14])
def test_moved_pivots_divide_their_rows_by_the_rule(kind, d):
    """Also in tight groups that lie far apart, where a product loses most of its digits."""
    X = awkward(kind, 1200, d).astype(np.float64)
    X[::3] += 1e11
    tree = GranularBalls(delta=0.5, refine=True).fit(X)._core.model.tree
    members, leaves = {0: np.arange(len(X))}, leaf_router(tree).route(X)
    for node, (left, right) in enumerate(zip(tree.left, tree.right, strict=True)):
        own = members.pop(node)
        assert len(own) == tree.sizes[node] and (left >= 0 or (leaves[own] == node).all())
        if left >= 0:
            first, second = (squares(X[own], pivot) for pivot in tree.pivots[node])
            members[left], members[right] = own[first <= second], own[first > second]


def test_squares_that_underflow_do_no_harm():
    X = np.array([[0.0], [2e-162]] * 40 + [[1.0]])
    assert find_pair(X[:-1])[1:] == (0, 1)
    assert sorted(GranularBalls(gamma=1).fit(X).sizes_) == [1, 40, 40]


def test_a_router_shares_the_tree_s_pivots_and_sends_only_those_of_forks():
    X = np.random.default_rng(0).integers(0, 5, (600, 3)).astype(float)  # many rows tie
    tree = GranularBalls(gamma=50, delta=0.2).fit(X)._core.model.tree
    router = leaf_router(tree)
    sent = pickle.loads(pickle.dumps(router))
    assert np.shares_memory(router.forks.pivots, tree.pivots)
    assert len(sent.forks.pivots) == 2 * np.count_nonzero(tree.left >= 0)
    leaves = tree.left < 0
    for each in (router, sent):
        assert (
            np.bincount(each(X), minlength=len(leaves)).tolist() == (tree.sizes * leaves).tolist()
        )
