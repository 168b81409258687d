"""Rows, colours and names on the map."""

import os
from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import KDTree
from sklearn.base import clone

from gbdask import GBClustering, GranularBalls, open_input
from gbdask._base.errors import ParameterError
from gbdask._views import captions, neighbor_map
from gbdask._views.ball_plot import draw_balls
from gbdask._views.palette import label_colors

from ..command_line import gbdask
from .stored_results import articles, many_groups

FRAME = articles()
MNIST = Path(os.environ.get("GBDASK_DATA", "")) / "real" / "mnist_raw.npz"


@pytest.fixture(scope="module")
def wide():
    X, truth = many_groups(12, 30)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(neighbor_map, "_LANDMARKS", 80)
        fitted = GBClustering(12, balls=GranularBalls(missing="skip")).fit(X[:360])
        yield fitted, X, truth


def shared_with_neighbors(places, labels, count=15):
    return np.mean(labels[KDTree(places).query(places, count + 1)[1][:, 1:]] == labels[:, None])


def test_old_and_new_rows_lie_with_their_group_on_the_plot(wide):
    fitted, X, truth = wide
    places = fitted.embed(X)
    assert shared_with_neighbors(places, truth) > 0.95 and len(np.unique(places, axis=0)) > 400
    [dots] = fitted.plot(ax=Figure().add_subplot()).collections
    assert_allclose(
        *(np.sort(p, axis=0) for p in (dots.get_offsets(), fitted.embed(fitted.balls_.centers_)))
    )


def test_a_place_depends_on_nothing_but_the_row(wide, tmp_path):
    fitted, X, _ = wide
    X = X.copy()
    X[3, 0] = np.nan
    places = fitted.embed(X)
    assert np.isnan(places).any(axis=1).nonzero()[0].tolist() == [3]
    lazy = fitted.save(tmp_path / "out").embed(da.from_array(X, (70, 10)))
    assert isinstance(lazy, da.Array) and lazy.shape == places.shape
    assert_array_equal(lazy, places)
    neighbor_map._maps.clear()
    assert_array_equal(fitted.recut(n_clusters=4).embed(X[::-7]), places[::-7])


@pytest.mark.parametrize(("metric", "order"), [("euclidean", [0, 1]), ("haversine", [1, 0])])
def test_two_columns_are_their_own_map(metric, order):
    X = FRAME[["a", "b"]].to_numpy()
    balls = GranularBalls(metric=metric, scale="standard" if metric == "euclidean" else None)
    assert_allclose(GBClustering(3, balls=balls).fit(X).embed(X), X[:, order], atol=1e-9)


def test_one_column_and_principal_axes():
    X = FRAME[["a", "b"]].to_numpy()
    assert_array_equal(GranularBalls().fit(X[:, :1]).embed(X[:, :1])[:, 0], X[:, 0])
    flat = X @ np.linalg.qr(np.random.default_rng(0).normal(size=(5, 2)))[0].T
    places = GBClustering(3).fit(flat).embed(flat)
    assert_allclose(*(np.linalg.norm(p - p[0], axis=1) for p in (places, X)), atol=1e-3)


@pytest.mark.slow
@pytest.mark.skipif(not MNIST.exists(), reason="needs MNIST in GBDASK_DATA")
def test_neighbours_on_the_map_of_mnist_share_their_cluster(monkeypatch):
    monkeypatch.setattr(neighbor_map, "_LANDMARKS", 1500)
    X = np.load(MNIST)["X"][::5].astype("float32")
    fitted = GBClustering(10).fit(X)
    assert shared_with_neighbors(fitted.embed(X), fitted.labels_) >= 0.85


def test_an_export_has_the_places_on_request(wide, tmp_path):
    X = wide[1][:360].copy()
    X[5, 1] = np.nan
    np.save(tmp_path / "in.npy", X)
    result = clone(wide[0]).fit(tmp_path / "in.npy").save(tmp_path / "out")
    moved = (tmp_path / "in.npy").rename(tmp_path / "moved.npy")
    assert gbdask("export", result._path, tmp_path / "a.csv", "--embed", "--input", moved).code == 0
    assert_allclose(pd.read_csv(tmp_path / "a.csv")[["map_x", "map_y"]], result.embed(X))
    np.save(moved, X[::-1])
    for output, input, message in [
        ("b.csv", None, "input"),
        ("b.csv", moved, "same order"),
        ("b.nc", None, "table"),
    ]:
        with pytest.raises(ValueError, match=message):
            result.export(tmp_path / output, embed=True, input=input)


def colors_by_ball(fitted, color):
    ax = fitted.plot(color=color, ax=Figure().add_subplot())
    ax.figure.draw_without_rendering()
    dots = next(
        each
        for each in ax.collections
        if len(each.get_offsets()) == fitted.balls_.n_balls_
        and each.get_zorder() == 2
        and hasattr(each, "get_sizes")
    )
    order = KDTree(dots.get_offsets()).query(fitted.balls_.centers_)[1]
    return ax, dots.get_facecolors()[order, :3]


def test_the_map_takes_the_colours_of_a_column():
    frame = FRAME.assign(topic="_" + FRAME["topic"] + r"$\x{$")
    fitted = GBClustering(2).fit(open_input(frame, columns=["a", "b"]))
    balls = frame.groupby(fitted.balls_.labels_)
    ax, colors = colors_by_ball(fitted, "topic")
    topics = pd.Categorical(balls["topic"].first())
    assert_allclose(colors, label_colors(topics.codes))
    [key] = [each for each in (*ax.artists, ax.get_legend()) if each.get_title().get_text()]
    assert [text.get_text().strip() for text in key.get_texts()] == list(topics.categories)
    for color, name in [("a", "a"), ("age", "age"), (frame["day"].to_numpy(), "day")]:
        ax, colors = colors_by_ball(fitted, color)
        shades = KDTree(colormaps["viridis"].colors).query(colors)[1]
        assert np.corrcoef(shades, pd.to_numeric(balls[name].mean()))[0, 1] > 0.99
    for options in ({"color": ["a", "b"]}, {"color": "a", "kind": "evidence"}, {"color": "c"}):
        with pytest.raises(ParameterError):
            fitted.plot(**options)


def named_plot(fitted, names, size=(7, 6)):
    ax = Figure(size, layout="constrained").add_subplot()
    draw_balls(ax, fitted._fitted_model(), None, names)
    ax.figure.draw_without_rendering()
    return ax, [text for text in ax.texts if getattr(text, "arrow_patch", None)]


def test_names_hide_no_ball_and_no_other_name(wide):
    ax, texts = named_plot(
        wide[0], {label: rf"a long name $\x{{$ <b>{label}" for label in range(12)}
    )
    boxes = [Text.get_window_extent(text) for text in texts]
    dots = ax.transData.transform(ax.collections[0].get_offsets())
    assert len(boxes) == 12 and all("<b>" in text.get_text() for text in texts)
    for i, box in enumerate(boxes):
        assert box.count_contains(dots) == 0 and box.count_overlaps(boxes[:i]) == 0
        assert ax.bbox.count_contains(box.corners()) == 4


@pytest.mark.filterwarnings("ignore:constrained_layout")
def test_without_room_for_a_name_its_number_stands(wide):
    _, texts = named_plot(wide[0], dict.fromkeys(range(12), "many words " * 5), (1.2, 1.5))
    assert sorted(int(text.get_text()) for text in texts) == list(range(12))


@pytest.mark.filterwarnings("error")
def test_names_get_a_font_that_has_their_characters(wide):
    if captions._family_with("球") is None:
        pytest.skip("no font for Chinese is installed")
    assert "足球" in named_plot(wide[0], {0: "足球 goal"})[1][0].get_text()
