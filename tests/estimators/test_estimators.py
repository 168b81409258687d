"""The estimators as scikit-learn users meet them."""

import contextlib
import gc
import pickle
import shutil
import subprocess
import sys

import dask
import dask.array as da
import numpy as np
import pytest
import zarr
from sklearn import preprocessing
from sklearn.base import clone
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks
from threadpoolctl import threadpool_info, threadpool_limits

import gbdask
from gbdask import GBDPC, GBSC, GBClustering, GbdaskError, GranularBalls
from gbdask._pipeline.threads import one_blas_thread

from ..samples import assert_same_balls, awkward, blobs, save

CLUSTERERS = [GBClustering, GBDPC, GBSC]
NOT_AS_REPEATED_ROWS = dict.fromkeys(
    [f"check_sample_weight_equivalence_on_{kind}_data" for kind in ("dense", "sparse")],
    "The tree is grown from each row once, and ids follow the order of its leaves.",
)


@pytest.mark.filterwarnings("ignore:One column dominates")
@parametrize_with_checks(
    [GranularBalls(), *(kind() for kind in CLUSTERERS)],
    expected_failed_checks=lambda _: NOT_AS_REPEATED_ROWS,
    xfail_strict=False,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_only_the_intended_names_are_public():
    listing = "import gbdask; print(*sorted(n for n in vars(gbdask) if n[0] != '_'))"
    eager = subprocess.run([sys.executable, "-c", listing], capture_output=True, text=True).stdout
    assert eager.split() == ["GbdaskError"]
    assert all(hasattr(gbdask, name) for name in gbdask.__all__)


@pytest.mark.parametrize("kind", CLUSTERERS)
@pytest.mark.parametrize("form", ["numpy", "dask", "zarr", "path"])
def test_every_form_fits_predicts_and_pickles(kind, form, tmp_path):
    X = blobs(1500, 4, 5)[0]
    path = save(tmp_path / "x.zarr", X, (400, 4))
    data = {"numpy": X, "dask": da.from_array(X, 400), "zarr": zarr.open(path), "path": path}[form]
    fitted = pickle.loads(pickle.dumps(kind(5).fit(data)))
    assert isinstance(fitted.labels_, np.ndarray if form == "numpy" else da.Array)
    expected = kind(5).fit_predict(X)
    for labels in (fitted.labels_, fitted.predict(data), fitted.predict(X)):
        np.testing.assert_array_equal(labels, expected)
    np.testing.assert_array_equal(fitted.ball_labels_[np.asarray(fitted.balls_.labels_)], expected)


def test_in_a_pipeline():
    X = blobs(1000, 4, 3)[0]
    steps = make_pipeline(preprocessing.StandardScaler(), GBDPC(3))
    steps = clone(steps).set_params(gbdpc__balls__delta=0.5)
    np.testing.assert_array_equal(steps.fit_predict(X), steps.predict(X))
    assert steps[-1].balls_.delta_ == 0.5


def test_the_input_is_left_alone_and_scratch_is_removed(tmp_path):
    X = blobs(2000)[0]
    before = X.copy()
    with dask.config.set({"gbdask.scratch": str(tmp_path)}):
        fitted = [GranularBalls(subtree_rows=200).fit(data) for data in (X, da.from_array(X))]
    GranularBalls().fit(X)
    np.testing.assert_array_equal(X, before)
    assert list(tmp_path.iterdir()) == []
    assert_same_balls(*fitted)


def test_lazy_labels_refuse_an_input_that_has_changed(tmp_path):
    path = save(tmp_path / "x.zarr", blobs(500)[0], (100, 16))
    fitted = GranularBalls().fit(path)
    zarr.open(path)[3] = 0
    with pytest.raises(GbdaskError, match="has changed"):
        fitted.labels_.compute()


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (GranularBalls(gamma=-1), "gamma must be .* got -1"),
        (GranularBalls(gamma=np.nan), "gamma must be"),
        (GranularBalls(delta=0), r"delta must be .*\(0, 1\]"),
        (GranularBalls(delta=1.5), "delta must be"),
        (GranularBalls(method="kmeans"), "method must be one of 'pojg'"),
        (GranularBalls(subtree_rows=0), "subtree_rows must be"),
        (GBDPC(2.5), "n_clusters must be"),
        (GBDPC(90, balls=GranularBalls(delta=1)), "n_clusters=90 is more than the .* balls"),
        (GBSC(2, sigma=0), "sigma must be"),
        (GBClustering(balls="fine"), "balls must be"),
    ],
)
def test_bad_parameters(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(blobs(100)[0])


@pytest.mark.parametrize(
    ("value", "message"), [(np.nan, "NaN"), (-np.inf, "-inf"), (1e200, "overflow")]
)
def test_bad_values_are_named_with_their_place(value, message):
    X = awkward("gaussian", 100, 3)
    fitted = GranularBalls().fit(X)
    X[41, 2] = value
    for action in (GranularBalls().fit, fitted.predict):
        with pytest.raises(ValueError, match=message) as caught:
            action(X)
        assert "row 41, column 2" in str(caught.value)


def test_values_too_close_to_measure_are_refused_unless_scaled():
    X = awkward("gaussian", 100, 3) * 1e-200
    with pytest.raises(ValueError, match="underflow"):
        GranularBalls().fit(X)
    assert GranularBalls(scale="minmax").fit(X).n_balls_ > 1


def test_xies_method_has_a_limit():
    with pytest.raises(ValueError, match="at most 1,000,000 rows"):
        GranularBalls(method="xie").fit(np.zeros((1_000_001, 1), np.float32))


def test_a_parameter_that_the_method_does_not_use_is_pointed_out():
    with pytest.warns(UserWarning, match="makes no use of gamma"):
        GranularBalls(method="cheng", gamma=2).fit(blobs(100)[0])


def test_chengs_seed_matters():
    X = awkward("gaussian", 500, 3)
    first, second = (GranularBalls(method="cheng", random_state=s).fit(X) for s in (0, 1))
    assert first.sizes_.max() <= 500**0.5
    assert not np.array_equal(first.labels_, second.labels_)


def test_skipped_rows_keep_their_places():
    X = blobs(800, 3, 4)[0]
    holes = np.insert(X, [0, 5, 5, 800], np.nan, axis=0)
    missing = np.isnan(holes[:, 0])
    fitted = GBClustering(4, balls=GranularBalls(missing="skip")).fit(holes)
    np.testing.assert_array_equal(fitted.labels_[~missing], GBClustering(4).fit_predict(X))
    assert (fitted.labels_[missing] == -1).all()
    np.testing.assert_array_equal(np.isnan(fitted.outlier_scores_), missing)
    assert fitted.predict(holes[:1]).tolist() == [-1]
    with pytest.raises(ValueError, match="All 4 rows have a missing value"):
        fitted.fit(holes[missing])


@pytest.mark.parametrize(
    ("scale", "reference"),
    [
        ("standard", preprocessing.scale),
        ("minmax", preprocessing.minmax_scale),
        ("robust", preprocessing.robust_scale),
        ("unit", preprocessing.normalize),
    ],
)
def test_scaling_agrees_with_scikit_learn_and_applies_to_new_rows(scale, reference):
    X = awkward("constant columns", 600, 3) * [1, 1, 10, 1000, 1] + 5
    parameters = {"gamma": 50, "delta": 1, "anomaly": "off"}
    fitted = GranularBalls(scale=scale, **parameters).fit(X)
    expected = GranularBalls(**parameters).fit(reference(X))
    np.testing.assert_array_equal(fitted.labels_, expected.labels_)
    np.testing.assert_allclose(fitted.centers_, expected.centers_, atol=1e-9)
    np.testing.assert_array_equal(fitted.predict(X[:50]), fitted.labels_[:50])


def test_a_dominant_column_gets_a_warning():
    with pytest.warns(UserWarning, match="dominates the distances: column 1 has"):
        GranularBalls().fit(awkward("gaussian", 200, 3) * [1, 100, 1])


def test_outliers_score_high_in_the_fit_and_as_new_rows():
    X = blobs(20_000)[0]
    far = np.random.default_rng(1).uniform(-30, 30, (60, 16)).astype(np.float32)
    fitted = GranularBalls(delta=0.3).fit(np.r_[X, far[:30]])
    scores = fitted.outlier_scores_
    assert roc_auc_score(np.arange(len(scores)) >= len(X), scores) > 0.999
    assert 0.8 < np.median(scores) < 1.3
    assert fitted.outlier_score(far[30:]).min() > np.quantile(scores, 0.995)
    np.testing.assert_array_equal(fitted.outlier_score(X), scores[: len(X)])
    assert fitted.abnormal_[fitted.labels_[len(X) :]].any()
    assert fitted.abnormal_[fitted.labels_[: len(X)]].mean() < 0.01


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize(
    "changes",
    [
        {"gamma": 0.2},
        {"gamma": "auto", "delta": 0.8},
        {"delta": 1, "anomaly": "off"},
        {"gamma": 30, "anomaly": "wide"},
    ],
)
def test_a_recut_equals_a_fresh_fit(changes, on_disk, tmp_path):
    X = awkward("heavy tails", 3000, 3)
    data = save(tmp_path / "x.zarr", X, (700, 3)) if on_disk else X
    first = GBDPC(3, balls=GranularBalls(gamma=1, delta=0.3)).fit(data)
    again = first.recut(n_clusters=2, **changes)
    fresh = GBDPC(2, balls=clone(first.balls).set_params(**changes)).fit(X)
    assert_same_balls(again.balls_, fresh.balls_)
    np.testing.assert_array_equal(again.labels_, fresh.labels_)
    np.testing.assert_array_equal(clone(again).fit_predict(X), fresh.labels_)
    assert first.n_clusters_ == 3


def test_another_clusterer_takes_fitted_balls():
    X = blobs(1000, 4, 3)[0]
    balls = GBDPC(3).fit(X).balls_
    np.testing.assert_array_equal(GBSC(3).fit_balls(balls).labels_, GBSC(3).fit_predict(X))


def test_a_recut_asks_for_the_input_only_when_it_needs_it(tmp_path):
    X = awkward("heavy tails", 3000, 3)
    fitted = GranularBalls(gamma=30, delta=0.3, anomaly="off").fit(X.copy())
    gc.collect()
    assert fitted.recut(gamma=0.5, delta=0.9).n_balls_ < fitted.n_balls_
    with pytest.raises(GbdaskError, match=r"abnormal leaves.*gone: pass them as X"):
        fitted.recut(anomaly="wide")
    with pytest.raises(GbdaskError, match="not what it was"):
        fitted.recut(anomaly="wide", X=X * 2)
    assert fitted.recut(anomaly="wide", X=X).n_balls_ > fitted.n_balls_
    with pytest.raises(ValueError, match="needs a deeper tree"):
        fitted.recut(delta=0.1)

    stored = clone(fitted).fit(save(tmp_path / "x.zarr", X, (700, 3)))
    shutil.rmtree(tmp_path / "x.zarr")
    with pytest.raises(GbdaskError, match="abnormal leaves"):
        stored.recut(anomaly="wide")
    assert stored.recut(delta=0.9).n_balls_ == fitted.recut(delta=0.9).n_balls_
    moved = stored.recut(anomaly="wide", X=save(tmp_path / "moved.zarr", X, (500, 3)))
    np.testing.assert_array_equal(
        moved.recut(gamma=1).labels_, clone(moved.recut(gamma=1)).fit_predict(X)
    )


def test_a_pickle_outlives_the_temporary_copy_of_a_text_file(tmp_path):
    X = blobs(300, 3, 3)[0].astype(np.float64)
    np.savetxt(tmp_path / "x.csv", X, delimiter=",", header="a,b,c", comments="")
    fitted = GBClustering(3).fit(tmp_path / "x.csv")
    expected, data = fitted.labels_.compute(), pickle.dumps(fitted)
    del fitted
    gc.collect()
    np.testing.assert_array_equal(pickle.loads(data).labels_, expected)


def test_refitting_balls_leaves_their_clusterer_alone():
    X = blobs(300, 3, 3)[0]
    balls = GranularBalls().fit(X)
    clusterer = GBDPC(3).fit_balls(balls)
    balls.fit(X[:100])
    assert clusterer.balls_.sizes_.sum() == 300


def test_blas_keeps_its_threads_when_fits_overlap():
    first, second = contextlib.ExitStack(), contextlib.ExitStack()
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        first.enter_context(one_blas_thread)
        second.enter_context(one_blas_thread)
        first.close()
        assert threadpool_info() != before
        second.close()
        assert threadpool_info() == before


@pytest.mark.filterwarnings("error")
def test_a_period_in_the_rows_makes_no_column_dominate():
    X = np.random.default_rng(0).normal(size=(7000, 4))
    X[np.arange(7000), np.arange(7000) % 4] += 1000
    assert GBClustering().fit(X).n_clusters_ == 4
