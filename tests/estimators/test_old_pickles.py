"""Estimators that earlier releases pickled open whole."""

import pickle
import pickletools
import shutil
import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from sklearn.base import clone

from gbdask import GbdaskError

from ..command_line import environment
from ..released import RELEASES, pickle_names, unpickle

pytestmark = [pytest.mark.usefixtures("released"), pytest.mark.filterwarnings("error")]


def training_rows(fitted):
    names = getattr(fitted, "feature_names_in_", None)
    if names is None:
        return np.load("x.npy")
    return pd.read_csv("codes.csv", dtype={"zip": str})[list(names)]


@pytest.mark.parametrize(("version", "name"), [(v, n) for v in RELEASES for n in pickle_names(v)])
def test_a_pickle_answers_as_it_did(name):
    fitted, answers = unpickle(name), np.load("answers.npz")
    labels, X = answers[f"{name}.labels"], training_rows(fitted)
    in_memory = name.partition(".")[0] in ("array", "frame", "zarr-in-memory")
    assert isinstance(fitted.labels_, np.ndarray if in_memory else da.Array)
    assert fitted.labels_.shape == labels.shape
    for found in (fitted.labels_, fitted.predict(X), pickle.loads(pickle.dumps(fitted)).labels_):
        assert_array_equal(found, labels)
    for found in (fitted.outlier_scores_, fitted.outlier_score(X)):
        assert_array_equal(found, answers[f"{name}.scores"])
    balls = getattr(fitted, "balls_", fitted)
    coarse = balls.recut(delta=1, gamma=1, X=X if in_memory else None)
    codebook = coarse._fitted.model.codebook
    is_straightened = codebook is not None and codebook.regions is not None  # new since 0.2
    expected = coarse.predict(X) if is_straightened else answers[f"{name}.recut"]
    assert_array_equal(coarse.labels_, expected)
    assert fitted.ball_table()["rows"].sum() == 89
    result = fitted.save("saved")
    assert_array_equal(result.ball_ids, balls.labels_)
    if balls is not fitted:
        assert_array_equal(result.labels, labels)
        assert_array_equal(result.probabilities, fitted.probabilities_)
        assert_array_equal(np.isnan(result.probabilities), labels == -1)
        if f"{name}.centers" in answers:
            assert_array_equal(fitted.probabilities_, answers[f"{name}.probabilities"])
            assert_array_equal(fitted.cluster_centers_, answers[f"{name}.centers"])
        if f"{name}.two" in answers:
            assert_array_equal(fitted.recut(n_clusters=2).labels_, answers[f"{name}.two"])
        assert fitted.cluster_centers_.shape == (3, X.shape[1])
        assert set(np.asarray(fitted.recut(n_clusters=2).labels_)) == {-1, 0, 1}


@pytest.mark.parametrize("name", ["array.GBClustering", "zarr.GBSC"])
def test_it_is_drawn_cloned_and_fitted_again(name):
    fitted = unpickle(name)
    assert fitted.plot(ax=Figure().subplots()).collections
    assert fitted.get_params()["balls__refine"] == "auto"
    assert_array_equal(clone(fitted).fit_predict("x.npy"), fitted.fit_predict(np.load("x.npy")))


@pytest.mark.parametrize("name", ["array.GBDPC", "array.GBSC", "array.GranularBalls"])
def test_the_published_methods_give_what_they_gave(name):
    old, answers = unpickle(name), np.load("answers.npz")
    new = clone(old).fit(np.load("x.npy"))
    assert_array_equal(new.labels_, answers[f"{name}.labels"])
    assert_array_equal(new.outlier_scores_, answers[f"{name}.scores"])


def test_it_predicts_without_its_input_and_notices_a_change():
    name, X = "zarr.GBDPC", np.load("x.npy")
    shutil.copyfile("x.zarr/c/0/0", "x.zarr/c/1/0")
    with pytest.raises(GbdaskError, match="has changed"):
        unpickle(name).labels_.compute()
    shutil.rmtree("x.zarr")
    assert_array_equal(unpickle(name).predict(X), np.load("answers.npz")[f"{name}.labels"])
    with pytest.raises(GbdaskError, match="does not exist"):
        unpickle(name).labels_.compute()


@pytest.mark.slow
def test_it_opens_in_a_new_process_and_again_after_that():
    with open("again.pickle", "wb") as file:
        pickle.dump(unpickle("zarr.GBSC"), file)
    script = (
        "from tests.released import unpickle;"
        "print(unpickle('again').n_clusters_, unpickle('zarr.GBDPC').n_clusters_)"
    )
    run = subprocess.run([sys.executable, "-c", script], env=environment(), capture_output=True)
    assert run.stdout.split() == [b"3", b"3"], run.stderr


@pytest.mark.parametrize("name", ["array.GBClustering", "csv.noise"])
@pytest.mark.parametrize("version", RELEASES[-1:])
def test_a_new_pickle_names_only_the_estimators_and_one_class_more(name):
    words = {word for _, word, _ in pickletools.genops(pickle.dumps(unpickle(name)))}
    assert {word for word in words if isinstance(word, str) and word.startswith("gbdask.")} == {
        "gbdask._estimators.balls",
        "gbdask._estimators.clusterers",
        "gbdask._fitted.fitted",
    }
