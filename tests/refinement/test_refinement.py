"""The search, the rounds and the sums, against brute force."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.speed.inputs import Input
from gbdask import GranularBalls
from gbdask._base.types import Balls
from gbdask._refinement import links, search
from gbdask._refinement.group_sums import Adder, BallAdder
from gbdask._refinement.rounds import MOST_ROUNDS, ROUNDS
from gbdask._refinement.shortcuts import Shortcuts


def squares(X, points):
    return np.array([((row.astype("f8") - points) ** 2).sum(axis=1) for row in X])


def nearest_by_brute_force(X, codebook, k):
    to_cells, to_centers = squares(X, codebook.cell_centers), squares(X, codebook.centers)
    ranks = to_cells.argsort(kind="stable").argsort()[:, codebook.cells]
    reach = np.sort(to_cells)[:, : search.PROBES][:, -1]
    if k <= 2:
        reach = np.minimum(reach, search.MUCH_FARTHER * to_cells.min(axis=1))
    probed = to_cells[:, codebook.cells] <= reach[:, None]
    for far, probes in ((1.0, search.MORE_PROBES), (search.STRANGE, len(codebook.cells))):
        first = np.where(probed, to_centers, np.inf).min(axis=1)
        lost = (first > far * codebook.unusual) & (first >= search.NO_NEARER * reach)
        probed[lost] = ranks[lost] < probes
        reach = np.where(lost, np.sort(to_cells)[:, :probes][:, -1], np.inf)
    nearest = np.where(probed, to_centers, np.inf).argsort(kind="stable")[:, :k]
    return np.where(np.take_along_axis(probed, nearest, 1), nearest, -1)


def searches():
    rng = np.random.default_rng(0)
    yield "few", rng.normal(size=(40, 3)), rng.normal(size=(300, 3)).astype("f4")
    yield "wide", rng.normal(size=(1500, 50)), rng.normal(size=(300, 50)).astype("f4")
    yield "ties", rng.integers(12, size=(900, 3)) * 1.0, rng.integers(12, size=(300, 3)) + 0.5
    copies = np.random.default_rng(1).normal(size=(700, 4))[np.arange(1000) % 700]
    yield "copies", copies, copies[150:450]
    yield "heavy tails", *np.split(rng.standard_cauchy((1300, 5)) ** 3, [1000])
    detail = rng.choice([-1e9, 1e9], (1300, 1)) + 1e-3 * rng.normal(size=(1300, 4))
    yield "detail beyond float32", *np.split(detail, [1000])
    sizes = 10.0 ** rng.integers(-100, 140, (1300, 1))
    yield "every size", *np.split(sizes * rng.normal(size=(1300, 2)), [1000])


def with_quiet_columns():
    rng = np.random.default_rng(0)
    scales = rng.choice([0.0, 0.1, 1.0], 100)
    centers, X = np.split(5.0 + scales * rng.normal(size=(1300, 100)), [1000])
    X[::4] += rng.normal(size=(75, 100))  # new rows may well differ there
    return "quiet columns", centers, X


def with_sparse_rows():
    rng = np.random.default_rng(0)
    in_use = rng.random((12, 100)) < np.linspace(0.0, 1.0, 12)[:, None]
    rows = 3.0 + in_use[np.arange(1300) * 12 // 1000 % 12] * rng.normal(4, 1, (1300, 100))
    return "sparse rows", rows[:1000], np.vstack([rows[1000:1100], rows[:1000:5, ::-1]])


def test_columns_that_a_cell_s_centres_share_are_measured_once():
    _, centers, X = with_sparse_rows()
    widths = search.Index.of(search.make_codebook(centers)).centers.spans[:, 2]
    assert widths.min() == 1 and widths.max() == 100 and np.median(widths) < 75
    chosen = np.arange(90, 400, 3)
    index = search.Index.exhaustive(centers[:400] * (np.arange(100) % 2))
    assert index.centers.spans[0, 2] <= 51
    expected = chosen[squares(X, index.centers.points[chosen]).argmin(axis=1)]
    np.testing.assert_array_equal(index.among(chosen)(X), expected)


def test_cells_are_told_apart_by_the_columns_that_vary():
    _, centers, X = with_quiet_columns()
    codebook = search.make_codebook(centers, np.median(squares(X, centers).min(axis=1)))
    assert np.array_equal(np.ptp(codebook.cell_centers, axis=0) > 0, centers.std(axis=0) > 0.5)
    # Beside two far groups all else is quiet, but it is all that tells near centres apart.
    centers[::2, 0] += 1e4
    centers[:, 1:] = np.random.default_rng(1).normal(size=(1000, 99))
    assert np.ptp(search.make_codebook(centers, 100.0).cell_centers, axis=0).all()


@pytest.mark.parametrize(
    ("centers", "X"),
    [
        pytest.param(*s[1:], id=s[0])
        for s in (*searches(), with_quiet_columns(), with_sparse_rows())
    ],
)
@pytest.mark.parametrize("k", [1, 2, 5, 20])
def test_the_search_is_exact_among_the_cells_probed(centers, X, k):
    usual = np.median(squares(X, centers).min(axis=1))
    codebook = search.make_codebook(centers, usual / 2)
    index = search.Index.of(codebook)
    found = index.nearest(X, k)
    expected, every = nearest_by_brute_force(X, codebook, k), squares(X, codebook.centers)
    every = np.pad(every, ((0, 0), (0, 1)), constant_values=np.inf)  # for -1
    np.testing.assert_array_equal(found.squares, np.take_along_axis(every, found.centers, 1))
    # Cells that float32 cannot tell apart are all probed, which can only bring nearer centres.
    least = np.take_along_axis(every, expected, 1)
    assert np.all(found.squares <= least)
    tied = (found.squares == least).all(axis=1)
    assert np.all(found.centers[tied, 0] <= expected[tied, 0]) and tied.mean() > 0.5
    np.testing.assert_array_equal(found.centers[7:8], index.nearest(X[7:8], k).centers)


@pytest.mark.parametrize(("centers", "X"), [pytest.param(*s[1:], id=s[0]) for s in searches()])
def test_shortcuts_change_no_answer_however_poor_the_guess(centers, X):
    index = search.Index.of(search.make_codebook(centers, np.median(squares(X, centers).min(1))))
    leaves = SimpleNamespace(left=np.full(len(centers), -1), centers=centers)
    guesses = squares(X, centers).argmin(axis=1)
    guesses[::3] = np.arange(0, len(X), 3) % len(centers)
    found = index.nearest(X, within=Shortcuts.of(index, leaves)(X, guesses))
    np.testing.assert_array_equal(found, index.nearest(X))


def test_drawn_links_keep_a_border_s_weight_however_the_rows_are_divided(monkeypatch):
    rng = np.random.default_rng(0)
    centers, X = rng.random((3000, 6)), rng.random((30_000, 6))
    near = search.Index.of(search.make_codebook(centers)).nearest(X, links.LINKED)
    counts, side = np.bincount(near.centers[:, 0], minlength=3000), centers[:, 0] > 0.5

    def link(*rows):
        part = search.Nearest(*(column[slice(*rows)] for column in near))
        return links.Linker(counts).add(part, np.arange(*rows)).total()

    def across(found):
        return found.weights[side[found.first] != side[found.second]].sum()

    every = link(0, 30_000)
    monkeypatch.setattr(links, "_MANY_BALLS", 0)
    monkeypatch.setattr(links, "_DRAWN", 30_000)
    drawn = link(0, 30_000)
    np.testing.assert_array_equal(drawn, link(777, 30_000).merge(link(0, 777)))
    assert len(drawn.first) < len(every.first) / 3
    assert across(drawn) == pytest.approx(across(every), rel=0.05)


def test_strangers_do_not_hold_each_other_in_a_ball():
    rng = np.random.default_rng(0)
    truth = rng.integers(600, size=24_000)
    X = rng.uniform(-10, 10, (600, 128))[truth] + 6 * rng.normal(size=(len(truth), 128))
    balls = GranularBalls(refine=True, delta=0.08).fit(X / np.linalg.norm(X, axis=1)[:, None])
    mixed = len(np.unique(balls.labels_ * 600 + truth)) - balls.n_balls_
    assert mixed <= 5


def refine_by_brute_force(X, centers):
    """For so few rows and balls, the sample is every row and the search looks at every ball."""
    counts = np.zeros(len(centers))
    for done in range(1, MOST_ROUNDS + 1):
        chosen, before = [], len(centers)
        for row in squares(X, centers):
            a, b = row.argsort(kind="stable")[:2]
            m, other = counts[a], counts[b]
            moves = m > 1 and other > 0 and row[b] * other / (other + 1) < row[a] * m / (m - 1)
            chosen.append(b if moves else a)
        _, chosen, counts = np.unique(chosen, return_inverse=True, return_counts=True)
        centers = np.array([X[chosen == ball].mean(axis=0) for ball in range(len(counts))])
        if done >= ROUNDS and len(centers) >= 0.99 * before:
            break
    return np.unique(squares(X, centers).argmin(axis=1), return_inverse=True)[1]


@pytest.mark.parametrize("n_columns", [1, 3, 40])
def test_refined_balls_are_those_of_brute_force_and_describe_their_rows(n_columns):
    X = np.random.default_rng(0).standard_t(4, (900, n_columns))
    same = {"split": "sweep", "delta": 0.3}
    balls = GranularBalls(refine=True, **same).fit(X)
    expected = refine_by_brute_force(X, GranularBalls(**same).fit(X).centers_)
    np.testing.assert_array_equal(balls.labels_, expected)
    np.testing.assert_array_equal(balls.predict(X), expected)
    for ball in range(balls.n_balls_):
        rows = X[expected == ball]
        radii = np.linalg.norm(rows - balls.centers_[ball], axis=1)
        found = balls.sizes_[ball], balls.mean_radii_[ball], balls.max_radii_[ball]
        np.testing.assert_allclose(found, (len(rows), radii.mean(), radii.max()), atol=1e-12)
        np.testing.assert_allclose(
            balls._fitted.model.balls.means[ball], rows.mean(axis=0), atol=1e-12
        )


def test_nearly_every_row_is_in_its_nearest_ball_when_there_are_many():
    X = np.random.default_rng(0).normal(size=(12_000, 6))
    balls = GranularBalls(refine=True).fit(X)
    assert balls.n_balls_ > 2000
    means = balls.ball_table().filter(like="center_").to_numpy()
    assert np.mean(squares(X[::20], means).argmin(axis=1) == balls.labels_[::20]) > 0.95


@settings(max_examples=60, deadline=None, derandomize=True)
@given(arrays("f8", (24, 2), elements=st.floats(-1e100, 1e100)), st.integers(0, 24))
def test_sums_are_exact_however_the_rows_are_divided(X, cut):
    groups, parts = np.arange(24) % 3, [Adder(np.zeros((3, 2))), Adder(np.zeros((3, 2)))]
    for part, rows in zip(parts, (slice(cut, None), slice(cut)), strict=True):
        part.add(X[rows], groups[rows])
    merged = parts[0].sums().merge(parts[1].sums())
    assert merged.counts.tolist() == [8, 8, 8]
    for group, column in np.ndindex(3, 2):
        terms = [merged.totals[group, column], *merged.errors[merged.owners == group, column]]
        assert math.fsum([*terms, *-X[groups == group, column]]) == 0


def test_the_mean_of_equal_rows_is_that_row():
    rows, adder = np.random.default_rng(0).normal(size=(50, 4)), Adder(np.zeros((50, 4)))
    groups = np.arange(50).repeat(np.arange(1, 51))
    adder.add(rows[groups], groups)
    np.testing.assert_array_equal(adder.sums().means(), rows)


def test_a_ball_that_holds_two_wide_groups_is_halved():
    data = Input("topics", 24_000, 512, 400)
    X, truth = data.rows(), data.labels()
    balls = GranularBalls(refine=True, delta=0.5).fit(X)
    assert len(np.unique(balls.labels_ * 400 + truth)) - balls.n_balls_ <= 3


def test_a_refined_ball_is_abnormal_by_its_own_radius_and_size():
    balls = GranularBalls(refine=True, delta=1.0)
    balls.fit(np.random.default_rng(0).standard_t(2, (10_000, 3)))
    radii, sizes = balls.mean_radii_, balls.sizes_
    expected = (radii > 2 * radii.mean()) & (sizes < sizes.mean() / 2)
    assert expected.any()
    np.testing.assert_array_equal(balls.abnormal_, expected)


def test_rows_that_are_added_later_give_the_balls_of_all_the_rows():
    rng = np.random.default_rng(0)
    centers, X = rng.normal(size=(40, 3)), rng.normal(size=(150, 3))
    chosen, none = squares(X, centers).argmin(axis=1), np.zeros(40)
    empty = Balls(np.arange(40), none.astype(int), centers, none, none, none > 0)

    def with_rows(balls, rows):
        adder = BallAdder(centers)
        adder.add(X[rows], chosen[rows], squares(X[rows], centers).min(axis=1))
        return adder.sums().added_to(balls)

    in_two = with_rows(with_rows(empty, slice(100)), slice(100, None))
    for name, values in with_rows(empty, slice(None))._asdict().items():
        np.testing.assert_allclose(getattr(in_two, name), values, atol=1e-14, err_msg=name)
    np.testing.assert_array_equal(in_two.mass, np.bincount(chosen, minlength=40))
