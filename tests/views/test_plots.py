"""The plots, and progress outside a notebook."""

import io
import os
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from PIL import Image
from sklearn.exceptions import NotFittedError
from sklearn.neighbors import KNeighborsClassifier
from threadpoolctl import threadpool_limits

from gbdask import GBDPC, GBClustering, GranularBalls, open_input
from gbdask._base.errors import OutputError, ParameterError
from gbdask._clusterers.dpc import decision_graph
from gbdask._inputs.row_grid import RowGrid
from gbdask._storage.stored import open_stored
from gbdask._views import charts, neighbor_map
from gbdask._views.cube_plot import Cube, draw_cube
from gbdask._views.palette import label_colors
from gbdask._views.plots import Subject, figure, save_plot
from gbdask._views.style import ball_colors

from .stored_results import many_groups, save_one, three_groups

NAMES = [r"$\nonsense{$", "a\x00<b>", "c"]
RANDOM = np.random.default_rng(0)


def drawn(fitted, kind="balls", **options):
    return fitted.plot(kind, ax=Figure().add_subplot(), **options)


@pytest.fixture(scope="module")
def fitted():
    X = np.vstack([three_groups(), np.random.default_rng(1).uniform(-10, 30, (30, 3))])
    balls = GranularBalls(delta=0.2, scale="standard", anomaly="wide")
    return GBDPC(3, balls=balls).fit(pd.DataFrame(X * [1, 100, 1], columns=NAMES))


def test_balls_are_drawn_in_the_users_units(fitted):
    ax, table = drawn(fitted, columns=[0, 1]), fitted.ball_table()
    centers = table.filter(like="center_").to_numpy()[:, :2]
    [circles] = [each for each in ax.collections if isinstance(each, EllipseCollection)]
    np.testing.assert_allclose(np.sort(circles.get_offsets(), axis=0), np.sort(centers, axis=0))
    [marks] = [each for each in ax.collections if "abnormal" in each.get_label()]
    np.testing.assert_allclose(marks.get_offsets(), centers[table["abnormal"]])
    assert {"0", "1", "2"} <= {text.get_text() for text in ax.texts}


def test_column_names_are_never_parsed(fitted):
    buffer = io.BytesIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        drawn(fitted, columns=NAMES[:2]).figure.savefig(buffer, format="svg")
    texts = set(ElementTree.fromstring(buffer.getvalue()).itertext())
    assert {NAMES[0], r"a\x00<b>"} <= texts


def test_a_heavy_tail_does_not_shrink_the_bulk_to_a_dot():
    X = np.random.default_rng(0).standard_cauchy((20_000, 2))
    ax = drawn(GranularBalls().fit(X))
    low, high = ax.get_xlim()
    assert high - low < 300 < np.ptp(X[:, 0]) / 10
    assert np.mean((low < X[:, 0]) & (X[:, 0] < high)) > 0.95
    assert "on the edge" in ax.get_legend().get_texts()[0].get_text()


def test_a_hundred_clusters_get_a_hundred_colours(fitted):
    model = fitted._fitted_model()
    labels = np.arange(len(model.balls.sizes)) % 100
    colors = ball_colors(replace(model, clustering=model.clustering._replace(labels=labels)))
    assert len(np.unique((255 * colors).round(), axis=0)) == 100


@pytest.mark.parametrize("most", [20_000, 40])
def test_the_decision_graph_rings_the_peaks(fitted, most, monkeypatch):
    monkeypatch.setattr(charts, "_MOST_MEASURED", most)
    dots, rings = drawn(fitted, "decision").collections
    graph = np.column_stack(decision_graph(fitted._fitted_model().balls))
    peaks = graph[np.argsort(-graph.prod(axis=1))[:3]]
    np.testing.assert_allclose(np.sort(rings.get_offsets()[:, 0]), np.sort(peaks[:, 0]))
    assert min(most, len(graph)) <= len(dots.get_offsets()) <= most + 3


def test_the_evidence_plot_shows_the_evidence(fitted):
    curve, mark = drawn(fitted, "evidence").lines
    assert dict(curve.get_xydata()) == fitted.evidence_
    assert mark.get_xdata()[0] == 3


def test_ball_counts_are_those_of_a_recut(fitted):
    *curves, _ = drawn(fitted, "granularity").lines
    assert len(curves) == 5
    for curve in curves:
        delta = float(curve.get_label().split()[1])
        for gamma, count in curve.get_xydata()[::6]:
            assert fitted.balls_.recut(gamma=gamma, delta=delta, anomaly="off").n_balls_ == count


def test_refined_balls_are_counted_as_the_tree_gives_them():
    X = three_groups(600)
    refined = GranularBalls(refine=True, split="sweep", delta=0.5).fit(X)
    ax = drawn(refined, "granularity")
    for gamma, count in ax.lines[0].get_xydata()[::6]:
        plain = GranularBalls(split="sweep", delta=0.5, gamma=gamma, anomaly="off")
        assert plain.fit(X).n_balls_ == count
    assert "before refinement" in ax.texts[0].get_text()


def test_the_evidence_of_a_hierarchy_has_a_zero_and_levels():
    fitted = GBClustering().fit(three_groups())
    curve, _, zero, rings = drawn(fitted, "evidence").lines
    assert dict(curve.get_xydata()) == fitted.evidence_
    assert (zero.get_label(), *zero.get_ydata()) == ("no structure", 0, 0)
    assert dict(rings.get_xydata()) == {k: fitted.evidence_[k] for k in fitted.levels_}


def test_balls_of_noise_are_grey():
    X = np.vstack([three_groups()[:, :2], RANDOM.uniform(-30, 50, (300, 2))])
    fitted = GBClustering(3, noise=True).fit(X)
    is_grey = (ball_colors(fitted._fitted_model()) == label_colors(np.array(-1))).all(axis=1)
    in_grey = is_grey[fitted.balls_.labels_]
    assert in_grey.any() and np.mean(in_grey == (fitted.labels_ == -1)) > 0.95
    assert "balls of noise" in drawn(fitted).texts[-1].get_text()


def test_places_are_drawn_as_on_a_map():
    X = RANDOM.normal(size=(300, 2)) + np.array([50, -120])
    ax = drawn(GranularBalls(metric="haversine").fit(X))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("longitude", "latitude")
    assert ax.viewLim.contains(-120, 50) and ax.viewLim.width < 30


def test_wide_groups_come_apart_alike_on_any_threads(monkeypatch):
    monkeypatch.setattr(neighbor_map, "_LANDMARKS", 100)
    X, truth = many_groups(30, 60)
    fitted = GBClustering(30).fit(X)
    [dots] = drawn(fitted).collections
    with threadpool_limits(1):
        places = neighbor_map.neighbor_map(fitted._fitted_model())
    assert len(places) > 100
    np.testing.assert_array_equal(np.sort(dots.get_offsets(), axis=0), np.sort(places, axis=0))
    groups = np.empty(len(places), int)
    groups[fitted.balls_.labels_] = truth
    found = KNeighborsClassifier(3).fit(places[::2], groups[::2])
    assert found.score(places[1::2], groups[1::2]) > 0.95


@pytest.mark.parametrize("lazy", [False, True])
def test_a_map_shows_the_first_slice_with_north_up(lazy):
    values = RANDOM.normal(size=(8, 6, 2, 2))
    values[:3, :2, 0] += 30
    coordinates = {"lat": np.arange(60, 54, -1), "lon": np.arange(8) / 2, "time": [r"$\a{$", "b"]}
    cube = xr.DataArray(values, coordinates, ("lon", "lat", "time", "band"))
    fitted = GBClustering(2).fit(
        open_input(cube.chunk(lon=3) if lazy else cube, feature_dims="band")
    )
    ax = drawn(fitted, "map")
    labels = fitted.to_xarray()["labels"].isel(time=0).transpose("lat", "lon").to_numpy()
    np.testing.assert_array_equal(ax.collections[0].get_array(), label_colors(labels))
    assert (labels == labels[0, 0]).sum() == 6
    assert (ax.get_xlim(), ax.get_ylim()) == ((-0.25, 3.75), (54.5, 60.5))
    ax.figure.draw_without_rendering()
    assert ax.texts[0].get_text() == r"time=$\a{$, the first of 2."


def test_a_large_map_is_thinned():
    labels = np.arange(3 * 1700) % 1700
    draw_cube(ax := Figure().add_subplot(), Cube(RowGrid({"a": 3, "b": 1700}), labels))
    np.testing.assert_array_equal(ax.collections[0].get_array()[2], label_colors(labels[:1700:3]))
    assert ax.yaxis_inverted() and "1 by 3" in ax.texts[0].get_text()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("X", "options"),
    [
        pytest.param([[1.0, 2.0, 3.0]], {}, id="one row"),
        pytest.param(np.zeros((30, 1)), {"gamma": 0}, id="equal rows of one column"),
        pytest.param(RANDOM.normal(size=(200, 2)) * 1e140, {}, id="huge"),
        pytest.param(RANDOM.normal(size=(200, 5)) * 1e-130, {}, id="tiny"),
        pytest.param(RANDOM.normal(size=(200, 2)) + 1e14, {"method": "xie"}, id="offset"),
    ],
)
@pytest.mark.parametrize("clusterer", [GBDPC, GBClustering])
def test_odd_data_is_drawn_without_complaint(X, options, clusterer):
    fitted = clusterer(balls=GranularBalls(**options)).fit(X)
    page = figure(Subject(fitted._fitted_model), "overview")
    page.draw_without_rendering()
    ax = page.axes[0]
    centers = ax.collections[-1].get_offsets()
    assert len(centers) and all(ax.viewLim.contains(*center) for center in centers)


def test_impossible_plots_are_refused_and_open_no_figure(fitted):
    xie = GranularBalls(method="xie").fit(three_groups()[:100])
    for owner, kind, columns, message in [
        (fitted, "ball", None, "kind must be"),
        (fitted, "balls", ["d", "c"], "no column 'd'"),
        (fitted, "balls", [0, 1, 2], "one column or two"),
        (fitted, "evidence", [0, 1], "belongs to"),
        (fitted, "map", None, "of a cube"),
        (xie, "evidence", None, "not clustered"),
        (xie, "granularity", None, "no gamma"),
    ]:
        with pytest.raises(ParameterError, match=message):
            owner.plot(kind, columns=columns)
    assert not pyplot.get_fignums()
    assert not hasattr(xie, "cluster_table") and "label" not in xie.ball_table()
    with pytest.raises(NotFittedError):
        GBDPC().plot()


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    np.save(folder / "in.npy", three_groups()[:200])
    save_one(folder / "in.npy", folder / "out.zarr")
    (folder / "in.npy").unlink()
    return open_stored(folder / "out.zarr")


def test_a_file_is_replaced_only_on_request(stored, tmp_path):
    path = tmp_path / "plot.PNG"
    path.write_text("mine")
    for output, error in [
        (path, OutputError),
        (tmp_path / "plot.txt", ParameterError),
        (f"{stored.folder.location}/plot.png", OutputError),
    ]:
        with pytest.raises(error):
            save_plot(stored, output)
    assert path.read_text() == "mine"
    save_plot(stored, path, "balls", columns="2,0", overwrite=True)
    with Image.open(path) as image:
        assert image.format == "PNG"


@pytest.mark.slow
def test_plotting_needs_no_screen_and_no_home(stored, tmp_path):
    (tmp_path / "file").touch()
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("XDG_", "MPL", "DISPLAY", "WAYLAND"))
    }
    script = "import gbdask, sys; gbdask.open_result(sys.argv[1]).plot().figure.savefig('a.png')"
    subprocess.run(
        [sys.executable, "-c", script, stored.folder.location],
        env=environment | {"HOME": str(tmp_path / "file" / "home")},
        cwd=tmp_path,
        check=True,
    )
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_progress_is_silent_in_a_script(capsys):
    GranularBalls().fit(three_groups())
    assert capsys.readouterr() == ("", "")


def test_numbers_stand_on_their_own_clusters():
    rng = np.random.default_rng(0)
    towns = np.array([[-17, 180], [50, 0]]).repeat(800, axis=0) + rng.normal(size=(1600, 2))
    places = np.vstack([towns, rng.uniform([-60, -180], [60, 180], (80, 2))])
    places[:, 1] = (places[:, 1] + 180) % 360 - 180
    fitted = GBClustering(2, noise=True, balls=GranularBalls(metric="haversine")).fit(places)
    numbers = [text for text in drawn(fitted).texts if text.get_text().isdigit()]
    found = fitted.predict([text.xy[::-1] for text in numbers]).tolist()
    assert found == [int(text.get_text()) for text in numbers] and len(found) == 2
