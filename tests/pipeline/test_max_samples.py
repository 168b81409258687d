"""Balls from a sample, and then one pass that labels and measures every row."""

import pickle
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score

from gbdask import GBDPC, GBClustering, GbdaskError, GranularBalls, open_result
from gbdask._base.stats import sampled_positions

from ..command_line import gbdask, save
from .test_fit import fit_in_blocks


def sorted_groups(sizes, d=8, spread=10.0):
    rng, truth = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    centers = rng.uniform(-spread, spread, (len(sizes), d))
    return (centers[truth] + rng.normal(size=(len(truth), d))).astype(np.float32), truth


def with_missed_group(n, d, size):
    """Sorted rows, with a group of 30 among the last that a sample of this size does not meet."""
    X, truth = sorted_groups([n // 2, n // 4, n // 4], d)
    rare = np.setdiff1d(np.arange(n), sampled_positions(0, n, Fraction(n, size)))[-30:]
    X[rare, : d // 2] += 15.0
    truth[rare] = 3
    return X, truth


def sampling(size, *more, **options):
    return GBClustering(*more, balls=GranularBalls(max_samples=size, **options))


@pytest.mark.parametrize(("n", "size"), [(10, 3), (1000, 999), (12_345, 700), (10**12, 5000)])
def test_one_row_is_drawn_from_each_stretch_however_the_rows_are_divided(n, size):
    stride, cuts = Fraction(n, size), [0, 1, n // 3, n // 2, n]
    picks = sampled_positions(0, n, stride)
    assert all(k * n // size <= p < (k + 1) * n // size for k, p in enumerate(picks.tolist()))
    assert len(picks) == size
    parts = [sampled_positions(a, b, stride) for a, b in pairwise(cuts)]
    assert_array_equal(np.concatenate(parts), picks)


@pytest.mark.parametrize("d", [4, 16, 100])
def test_a_group_that_the_sample_missed_is_found_and_every_row_is_measured(d):
    X, truth = with_missed_group(20_000, d, 1500)
    fitted = sampling(1500).fit(X)
    balls, ids = fitted.balls_, fitted.balls_.labels_
    assert adjusted_rand_score(truth, fitted.labels_) == 1.0
    assert fitted._fitted.model.tree.sizes[0] == 1500
    assert_array_equal(balls.sizes_, np.bincount(ids))
    radii = np.linalg.norm(X - balls.centers_[ids], axis=1)
    assert_allclose(balls.mean_radii_, np.bincount(ids, radii) / balls.sizes_, atol=1e-9)
    for model in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert_array_equal(model.balls_.predict(X), ids)
        assert_array_equal(model.outlier_score(X), fitted.outlier_scores_)


@pytest.mark.parametrize("settings", [{}, {"scale": "standard"}, {"split": "diameter"}])
def test_the_balls_do_not_depend_on_blocks(settings, tmp_path):
    X = np.random.default_rng(0).standard_t(2, (30_000, 5))
    X[::11, 0] = X[3000:6000] = np.nan
    settings |= {"max_samples": 2000, "missing": "skip"}
    model, record = fit_in_blocks(X, tmp_path, 2900, 400, {"chunk_rows": 7000}, **settings)
    expected = GranularBalls(**settings).fit(X)._fitted.model
    assert record.stages["far rows"].passes > 0 and model.n_skipped == np.isnan(X[:, 0]).sum()
    for name, values in expected.balls._asdict().items():
        assert_array_equal(getattr(model.balls, name), values, err_msg=name)
    resumed, record = fit_in_blocks(X, tmp_path, 2900, 400, {"chunk_rows": 7000}, **settings)
    assert not any(stage.tasks for stage in record.stages.values())
    assert_array_equal(resumed.balls.means, model.balls.means)


def test_a_sample_of_all_the_rows_is_no_sample():
    X = sorted_groups([300, 200])[0]
    assert_array_equal(sampling(500).fit(X).balls_.labels_, GBClustering().fit(X).balls_.labels_)


@pytest.mark.slow
def test_round_groups_that_overlap_get_straight_borders_from_one_pass():
    X, truth = sorted_groups([10_000] * 4, 30, spread=1.0)
    fitted = sampling(6000).fit(X)
    assert fitted._fitted.model.has_borders
    assert fitted._fitted.record.stages["assign"].passes == pytest.approx(1.0)
    means = np.array([X[truth == k].mean(axis=0) for k in range(4)])
    best = np.square(X[:, None] - means).sum(axis=2).argmin(axis=1)
    assert adjusted_rand_score(best, fitted.labels_) > 0.95
    assert_array_equal(fitted.predict(X), fitted.labels_)
    again = sampling(6000).fit(X[::-1], previous=fitted)
    assert np.mean(again.labels_[::-1] == fitted.labels_) > 0.97


@pytest.mark.parametrize("n_far", [2, 40])
def test_far_rows_beside_round_groups(n_far):
    X, truth = sorted_groups([6000] * 3, 30, spread=1.0)
    far = np.setdiff1d(np.arange(len(X)), sampled_positions(0, len(X), 6))[-n_far:]
    X[far] += 8.0
    fitted = sampling(3000).fit(X)
    regions = fitted._fitted.model.codebook.regions
    if n_far > 2:
        truth[far] = 3
        assert_array_equal(np.flatnonzero(fitted.labels_ == fitted.labels_[far[0]]), far)
    assert adjusted_rand_score(regions[fitted.balls_.labels_], fitted.labels_) == 1.0
    assert adjusted_rand_score(truth, fitted.labels_) > 0.85
    assert_array_equal(fitted.predict(X), fitted.labels_)


def test_heavy_rows_are_drawn_and_all_are_weighed():
    X, truth = with_missed_group(20_000, 8, 1000)
    weights = np.random.default_rng(1).integers(0, 4, len(X)) * np.where(truth == 1, 5.0, 1.0)
    fitted = sampling(1000).fit(X, sample_weight=weights)
    assert adjusted_rand_score(truth, fitted.labels_) == 1.0
    balls = fitted._fitted.model.balls
    assert_allclose(balls.weights, np.bincount(fitted.balls_.labels_, weights))


@pytest.mark.parametrize("d", [8, 70])
def test_recuts_edits_and_updates(d):
    X, truth = with_missed_group(12_000, d, 1000)
    fitted = sampling(1000).fit(X)
    assert_array_equal(fitted.recut(n_clusters=2).labels_, sampling(1000, 2).fit(X).labels_)
    fresh = sampling(1000, delta=0.9).fit(X)
    assert_array_equal(fitted.recut(delta=0.9).balls_.labels_, fresh.balls_.labels_)
    with pytest.warns(UserWarning, match="leaves out new balls"):
        alone = pickle.loads(pickle.dumps(fitted)).recut(delta=0.9)
    assert_array_equal(alone.labels_, fitted.labels_)

    edited = fitted.split(int(fitted.labels_[0]), 12)
    assert edited.n_clusters_ == 15
    assert_array_equal(edited.labels_[truth > 0], fitted.labels_[truth > 0])
    assert_array_equal(edited.predict(X), edited.labels_)

    labels, batch = fitted.labels_, np.concatenate([X[::-10], X[truth == 3], X[:300] - 40])
    fitted.partial_fit(batch)
    assert_array_equal(fitted.labels_[:-300], np.append(labels[::-10], labels[truth == 3]))
    assert fitted.labels_[-300:].min() > labels.max()
    assert_array_equal(fitted.predict(batch), fitted.labels_)


def test_other_clusterers_get_refined_balls():
    X, truth = sorted_groups([4000, 3000, 3000])
    fitted = GBDPC(3, balls=GranularBalls(max_samples=1000)).fit(X)
    assert adjusted_rand_score(truth, fitted.labels_) == 1.0
    assert fitted.balls_.sizes_.sum() == len(X)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_samples": 0}, "whole number"),
        ({"max_samples": 0.1}, "whole number"),
        ({"max_samples": 9, "refine": False}, "have to be refined"),
        ({"max_samples": 1, "missing": "skip"}, "Raise --max-samples"),
    ],
)
def test_refusals(options, words):
    X = np.ones((50, 2))
    X[sampled_positions(0, 50, 50)] = np.nan
    with pytest.raises(GbdaskError, match=words):
        GranularBalls(**options).fit(X)


@pytest.mark.slow
@pytest.mark.parametrize("d", [8, 70])
def test_a_job_reads_the_input_twice_and_equals_the_estimator(d, cluster, tmp_path):
    X, _ = with_missed_group(140_000, d, 3000)
    points, config = save(tmp_path / "points.zarr", X, 9001), tmp_path / "job.toml"
    config.write_text("max-samples = 3000")
    stages = gbdask("run", points, tmp_path / "out", "--config", config, "--json").json["record"]
    passes = {name: stage["passes"] for name, stage in stages["stages"].items()}
    assert (passes.pop("sample"), passes.pop("assign")) == (pytest.approx(1), pytest.approx(1))
    assert sum(passes.values()) < 0.3 and passes["far rows"] > 0

    result, fitted = open_result(tmp_path / "out"), sampling(3000).fit(X)
    assert_array_equal(result.ball_ids, fitted.balls_.labels_)
    assert_array_equal(result.labels, fitted.labels_)
    assert_array_equal(result.outlier_scores, fitted.outlier_scores_)
    assert_array_equal(result.predict(X), fitted.labels_)
    assert gbdask("report", tmp_path / "out", tmp_path / "report.html").code == 0


def test_the_plan_of_a_large_job_says_what_a_sample_would_save(tmp_path):
    zarr.create_array(tmp_path / "x.zarr", shape=(10**7, 16), chunks=(10**5, 16), dtype="f4")[0] = 1
    words = "run", tmp_path / "x.zarr", tmp_path / "out", "--dry-run", "--json", "--workers", 1
    whole, sampled = (gbdask(*words, *more).json["plan"] for more in ((), ("--max-samples", 10**5)))
    assert "--max-samples 200000 would save" in whole["hint"] and "hint" not in sampled
    assert sampled["sampled_rows"] == 10**5
    assert sampled["scratch_bytes"] < whole["scratch_bytes"] / 3
