"""Every way from one fitted model to another, for estimators and for results."""

import gc
import os
import shutil

import pytest
import zarr
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from gbdask import GBDPC, GBSC, GBClustering, GbdaskError, GranularBalls

from ..samples import assert_same_balls, awkward, blobs, save

pytestmark = pytest.mark.filterwarnings("error")

X, TRUTH = blobs(1500, 4, 4)
TAILS = awkward("heavy tails", 1500, 3)
KINDS = {"merge": GBClustering, "dpc": GBDPC, "spectral": GBSC}


@pytest.fixture(autouse=True)
def points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("x.zarr", X, (400, 4))


def fresh(clusterer="merge", n_clusters=4, **balls):
    return KINDS[clusterer](n_clusters, balls=GranularBalls(**balls))


def assert_holds(result, fitted):
    assert "left_out" not in result.provenance
    assert result.used["delta"] == fitted.balls_.delta_
    assert_array_equal(result.ball_ids, fitted.balls_.labels_)
    for name in ("labels", "outlier_scores", "probabilities"):
        assert_array_equal(getattr(result, name), getattr(fitted, name + "_"))


@pytest.mark.parametrize("clusterer", KINDS)
def test_another_count_needs_no_input(clusterer):
    in_memory, result = fresh(clusterer).fit(X.copy()), fresh(clusterer).fit("x.zarr").save("a")
    shutil.rmtree("x.zarr")
    gc.collect()
    for count in (2, 7, "auto"):
        expected = fresh(clusterer, count).fit(X)
        in_memory = in_memory.recut(n_clusters=count)
        result = result.recut(f"{count}", n_clusters=count)
        assert_array_equal(in_memory.labels_, expected.labels_)
        assert_holds(result, expected)


@pytest.mark.parametrize(
    "steps",
    [
        [{"gamma": 3}, {"anomaly": "wide"}, {"gamma": "auto", "n_clusters": 3}],
        [{"delta": 0.6}, {"delta": "auto"}, {"delta": 0.05}],
        [{"clusterer": "dpc"}, {"delta": 0.5}, {"clusterer": "spectral"}, {"clusterer": "merge"}],
        [{"clusterer": "spectral"}, {"clusterer": "merge", "gamma": 20}],
    ],
    ids=str,
)
def test_each_step_of_a_chain_equals_a_fresh_fit(steps):
    fitted, settings = fresh().fit("x.zarr"), {}
    result = fitted.save("start")
    for number, step in enumerate(steps):
        settings |= step
        expected = fresh(**settings).fit(X)
        result = result.recut(f"{number}", **step)
        assert_holds(result, expected)
        if "clusterer" not in settings:
            fitted = fitted.recut(**step)
            assert_same_balls(fitted.balls_, expected.balls_)
            assert_array_equal(fitted.labels_, expected.labels_)


@pytest.mark.parametrize(
    ("clusterer", "step", "left_out"),
    [
        ("merge", {"delta": 0.6}, "the refinement of the balls and new outlier scores"),
        ("merge", {"clusterer": "dpc"}, "a new tree and new outlier scores"),
        ("dpc", {"clusterer": "merge"}, "a new tree and the refinement"),
        ("dpc", {"delta": 0.3}, "a new tree"),
    ],
)
def test_without_the_input_it_says_what_it_left_out_and_makes_up_for_it(clusterer, step, left_out):
    result = fresh(clusterer, anomaly="off").fit("x.zarr").save("start")
    os.rename("x.zarr", "moved.zarr")
    with pytest.warns(UserWarning, match=f"leaves out {left_out}.*does not exist"):
        rough = result.recut("rough", **step)
    assert rough.provenance["left_out"].startswith(left_out)
    assert adjusted_rand_score(TRUTH, rough.labels.compute()) > 0.95
    assert_array_equal(rough.predict(X), rough.labels)
    with pytest.warns(UserWarning, match="leaves out"):
        rough = rough.recut("rougher", n_clusters=3)

    expected = fresh(**{"clusterer": clusterer, "anomaly": "off"} | step).fit(X)
    assert_holds(rough.recut("whole", n_clusters=4, input="moved.zarr"), expected)
    assert_holds(result.recut("rough", input="moved.zarr", overwrite=True, **step), expected)


def test_another_clusterer_never_needs_the_input():
    result = fresh(anomaly="wide").fit(TAILS.copy()).save("start")
    for clusterer in ("dpc", "spectral"):
        with pytest.warns(UserWarning, match="leaves out"):
            other = result.recut(clusterer, clusterer=clusterer)
        assert other.counts["clusters"] == 4
        assert_array_equal(other.predict(TAILS), other.labels)


def test_without_the_input_newly_abnormal_leaves_stay_whole():
    fitted = fresh(gamma=0.3, delta=0.3, anomaly="wide").fit(TAILS.copy())
    with pytest.warns(UserWarning, match="leaves out .* the splitting of abnormal leaves"):
        rough = fitted.recut(gamma=30)
    assert_array_equal(rough.predict(TAILS), rough.labels_)


def test_an_estimator_whose_rows_are_gone_or_changed_is_cut_without_them():
    rows = X.copy()
    fitted = fresh(anomaly="off").fit(rows)
    rows[-1] += 1
    with pytest.warns(UserWarning, match="leaves out the refinement.*not what it was"):
        fitted.recut(delta=0.6)
    del rows
    with pytest.warns(UserWarning, match="leaves out the refinement.*pass them as X"):
        rough = fitted.recut(delta=0.6)
    assert_array_equal(rough.predict(X), rough.labels_)
    assert_same_balls(rough.recut(X=X).balls_, fresh(anomaly="off", delta=0.6).fit(X).balls_)


@pytest.mark.parametrize("refine", [False, True])
def test_a_chain_keeps_hold_of_rows_in_memory(refine):
    first = fresh(n_clusters=3, gamma=30, delta=0.3, anomaly="off", refine=refine).fit(TAILS)
    last = first.recut(n_clusters=2).recut(anomaly="wide")
    assert_same_balls(last.balls_, clone(last).fit(TAILS).balls_)
    assert last.balls_.n_balls_ > first.balls_.n_balls_


def test_moved_rows_are_read_where_they_now_are():
    fitted = fresh().fit("x.zarr")
    os.rename("x.zarr", "moved.zarr")
    expected = fresh(n_clusters=2).fit_predict(X)
    assert_array_equal(fitted.recut(n_clusters=2, X="moved.zarr").labels_, expected)
    from_memory = fitted.recut(n_clusters=2, X=X.copy())
    gc.collect()
    assert_array_equal(from_memory.labels_, expected)
    zarr.open_array("moved.zarr")[:] = X[::-1]
    with pytest.raises(GbdaskError, match="does not hold the rows"):
        fitted.recut(n_clusters=2, X="moved.zarr")


@pytest.mark.parametrize("clusterer", ["merge", "dpc"])
def test_a_count_above_the_number_of_balls_gets_more_balls(clusterer):
    fitted = fresh(clusterer).fit("x.zarr")
    count, result = fitted.balls_.n_balls_ + 5, fitted.save("start")
    expected = fresh(clusterer, count).fit(X)
    assert expected.n_clusters_ == count
    assert_array_equal(fitted.recut(n_clusters=count).labels_, expected.labels_)
    assert_holds(result.recut("many", n_clusters=count), expected)
    shutil.rmtree("x.zarr")
    with pytest.raises(GbdaskError, match=r"n_clusters is more than the .* balls.*does not exist"):
        result.recut("refused", n_clusters=count)


def test_a_count_is_refused_only_for_want_of_distinct_rows_or_by_the_users_own_settings():
    assert GBClustering(8).fit(X[:10]).n_clusters_ == 8
    with pytest.raises(ValueError, match="No more of the rows are distinct"):
        GBClustering(8).fit(X[:5].repeat(20, axis=0))
    with pytest.raises(ValueError, match="larger gamma"):
        fresh(n_clusters=40, gamma=0, split="sweep", delta=0.5, anomaly="off").fit(TAILS)


def test_fitted_balls_are_used_as_they_are():
    balls, clusterer = GranularBalls(delta=0.4).fit(X), GBClustering(4)
    parameters = clusterer.get_params()
    assert clusterer.fit_balls(balls).get_params() == parameters
    assert_same_balls(clusterer.balls_, balls)
    assert adjusted_rand_score(TRUTH, clusterer.labels_) > 0.95
    assert_same_balls(clusterer.recut(delta=0.8).balls_, balls.recut(delta=0.8))

    refined = fresh().fit(X.copy()).balls_
    result = GBSC(4).fit_balls(refined).save("spectral").recut("two", n_clusters=2)
    assert_array_equal(result.ball_ids, refined.labels_)
