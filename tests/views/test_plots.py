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
from matplotlib import pyplot
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure
from PIL import Image
from sklearn.exceptions import NotFittedError

from gbdask import GBDPC, GranularBalls
from gbdask._clusterers.dpc import decision_graph
from gbdask._errors import OutputError, ParameterError
from gbdask._storage.stored import open_stored
from gbdask._views import charts
from gbdask._views.files import save_plot
from gbdask._views.plots import figure
from gbdask._views.style import ball_colors

from .stored_results import save_one, three_groups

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
def test_odd_data_is_drawn_without_complaint(X, options):
    page = figure(GBDPC(balls=GranularBalls(**options)).fit(X)._fitted_model(), "overview")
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
