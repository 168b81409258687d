"""The report, and its short forms in a notebook and in `info`."""

import re
import shutil
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gbdask import GBDPC, GBClustering, GranularBalls, open_input, open_result
from gbdask._inputs.tables import id_columns
from gbdask._jobs.options import ClusterOptions, JobOptions
from gbdask._jobs.predict import predict_job
from gbdask._storage.row_arrays import RowsInMemory
from gbdask._storage.stored import open_stored
from gbdask._views import neighbor_map
from gbdask._views.explanation import explain
from gbdask._views.outliers import find_outliers
from gbdask._views.pages import nesting
from gbdask._views.profiles import Trait
from gbdask._views.row_sample import draw_sample

from ..command_line import gbdask
from .stored_results import articles, many_groups, three_groups

HOSTILE = '</td><script>alert("{{ 6 * 7 }}")</script>\x1b'
NAMES = ["calm", HOSTILE, "depth", "constant"]
WILD = 77
ON_THREADS = ClusterOptions(borrow=lambda: None)
RANDOM = np.random.default_rng(0)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f"{data.strip()} " if data.strip() else ""


def report(result, *words):
    run = gbdask("report", result, "page.html", "--overwrite", *words)
    assert run.code == 0, run.err
    return Page(Path("page.html").read_text("utf-8"))


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(neighbor_map, "_LANDMARKS", 100)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    """Group 1 is high in the second column, and group 2 low in the third."""
    folder, truth = tmp_path_factory.mktemp("table"), np.repeat([0, 1, 2], [900, 600, 300])
    X = RANDOM.normal(size=(1800, 4)) * [1, 1, 1, 0] + [0, 0, 500, 0.1]
    X[:, 1:3] += np.array([[0, 0], [20, 0], [0, -20]])[truth]
    X[WILD, 0], X[5, 0] = 1e5, np.nan
    frame = pd.DataFrame(X, columns=NAMES).assign(name=[f"<b>n{i}" for i in range(1800)])
    frame.to_parquet(folder / "in.parquet")
    balls = GranularBalls(missing="skip")
    fitted = GBClustering(3, balls=balls, noise=True, min_cluster_size=50)
    fitted.fit(folder / "in.parquet").save(folder / "out.zarr")
    return folder / "out.zarr"


def test_each_cluster_gets_its_own_column_despite_a_wild_value(table):
    explanation = explain(open_stored(table), 10, 2)
    _, high, low = explanation.profiles
    assert high.traits[0].name.startswith("</td>") and high.traits[0].shift > 2
    assert low.traits[0][:3] == ("depth", pytest.approx(480, abs=0.5), pytest.approx(500, abs=0.5))
    named = {trait.name for each in explanation.profiles for trait in each.traits + each.compared}
    assert not named & {"calm", "constant"}
    sizes = open_result(table).cluster_table()["rows"]
    assert {each.label: each.rows for each in explanation.profiles} == sizes.to_dict()


@pytest.mark.parametrize("chunk_rows", [1800, 97])
def test_notable_rows_are_those_of_a_full_sort(table, chunk_rows):
    stored = open_stored(table)
    arrays = {name: stored.rows.read(name, 0, 1800) for name in stored.rows.names}
    arrays["outlier_scores"] = arrays["outlier_scores"].round(1)  # the earlier row wins a tie
    ranked = pd.DataFrame(arrays).sort_values("outlier_scores", ascending=False, kind="stable")
    profiles, _, _, balls = explain(stored, 2, 0)[:4]
    rows = RowsInMemory(arrays, 1800, chunk_rows)
    found, sample = find_outliers(rows, balls, profiles), draw_sample(rows, balls)
    assert found.overall["row"].tolist() == ranked.index[:15].tolist()
    assert found.histogram.sum() == 1799
    for profile, own in zip(profiles, found.by_profile, strict=True):
        central = sample.central(profile.balls, 5)
        typical = sample.rows[sample.typical[central]]
        members = ranked[ranked["labels"] == profile.label]
        assert own["row"].tolist() == members.index[:3].tolist()
        least = members.sort_index().groupby("ball_ids")["outlier_scores"].idxmin()
        assert typical.tolist() == least[central].tolist()
        rows = pd.read_parquet(table.with_name("in.parquet"), columns=NAMES)
        assert np.abs(rows.loc[typical] - rows.loc[members.index].mean()).max(axis=None) < 1.5


def test_the_page_is_self_contained_and_users_text_stays_text(table, monkeypatch):
    monkeypatch.setattr(id_columns, "BATCH_ROWS", 50)
    page = report(table, "--id-column", "name")
    assert "script" not in page.tags and page.tags.count("img") == 3
    assert all(link.startswith(("data:image/png", "#cluster-")) for link in page.links)
    assert HOSTILE[:-1] + r"\x1b" in page.text and "\x1b" not in page.text
    assert f"row cluster score <b>n{WILD} noise" in page.text
    assert "1 skipped row" in page.text and page.tags.count("section") == 3


def test_the_input_is_needed_only_for_ids():
    pd.DataFrame(three_groups(300)).add_prefix("c").assign(name="Łódź").to_csv(
        "in.csv", index=False, encoding="cp1250"
    )
    worst = int(GBDPC(3).fit("in.csv").save("out").outlier_scores.argmax())
    shutil.move("in.csv", "moved.csv")
    assert f"row cluster score row {worst} " in report("out").text
    words = ["--id-column", "name", "--input", "moved.csv", "--encoding", "cp1250"]
    assert "row cluster score Łódź " in report("out", *words).text
    for words, code, phrase in [
        ("page.html", 4, "--overwrite"),
        ("page.txt", 2, ".html"),
        ("out/page.html", 4, "inside the result"),
        ("new.html --id-column name", 3, "--input"),
        ("new.html --id-column nam --input moved.csv", 2, "no column 'nam'"),
        ("new.html --input moved.csv", 2, "--id-column"),
    ]:
        run = gbdask("report", "out", *words.split())
        assert run.code == code and phrase in run.err
    assert not Path("new.html").exists()


def test_it_opens_with_names_and_texts_and_shows_no_means_of_an_embedding():
    frame = articles().assign(text=lambda frame: frame["text"] + "\n" + HOSTILE)
    frame["e"] = list(frame[["a", "b"]].to_numpy() @ np.eye(2, 20))
    frame[["text", "city", "e"]].to_parquet("in.parquet")
    result = GBClustering(3).fit("in.parquet").save("out")
    page, summary = report("out", "--text", "text", "--by", "city"), result.summary("text", "city")
    opening = page.text[: page.text.index(" Map ")]
    assert "A ball is a small group" in opening and "script" not in page.tags
    for label, cluster in summary.iterrows():
        assert f"{label} {cluster['name']} {cluster['rows']} {cluster['share']:.1%}" in opening
        assert cluster["typical_texts"][0].replace("\n", " ")[:-1] in opening
        assert f"city: {cluster['city']} ({cluster['city_share']:.0%}, lift" in page.text
        assert (
            f"{cluster['share']:.1%} {cluster['stability']:.2f}" in Page(result._repr_html_()).text
        )
    assert "e[" not in page.text[: page.text.index("The run")]
    assert "e[" not in gbdask("info", "out").out.partition("cluster   ")[2]
    run = gbdask("report", "out", "new.html", "--text", "txet")
    assert run.code == 2 and "no column 'txet'" in run.err


@pytest.mark.slow
def test_a_cube_gets_its_map_and_coordinates():
    values = RANDOM.normal(size=(2, 10, 12))
    values[0, 3, 4] = 80
    cube = xr.DataArray(values, {"y": 100.5 + np.arange(10)}, ("band", "y", "x"), name="v")
    cube.to_zarr("in.zarr", consolidated=False)
    GBClustering(2).fit(open_input("in.zarr", feature_dims="band")).save("out")
    page = report("out")
    assert page.tags.count("img") == 4 and "score y=103.5, x[4] " in page.text
    assert gbdask("plot", "out", "all.png").code == 0
    predict_job("out", "in.zarr", {}, None, JobOptions("new", cluster=ON_THREADS))
    assert gbdask("plot", "new", "new.png", "--kind", "map").code == 0
    assert "no model" in gbdask("report", "new", "new.html").err
    shutil.move("in.zarr", "moved.zarr")
    assert "score y[3], x[4] " in report("out").text
    assert "score y=103.5, x[4] " in report("out", "--input", "moved.zarr").text
    run = gbdask("plot", "out", "map.png", "--kind", "map")
    assert run.code == 0 and "no coordinates" in run.err


@pytest.mark.filterwarnings("ignore:One column dominates")
def test_levels_nest():
    families = np.repeat([[0, 0], [300, 0]], 3, axis=0) + np.tile(
        [[0, 0], [20, 0], [0, 20]], (2, 1)
    )
    fitted = GBClustering(6).fit(np.repeat(families, 150, axis=0) + RANDOM.normal(size=(900, 2)))
    model = fitted._fitted_model()
    hierarchy = model.clustering.hierarchy._replace(levels=np.array([2, len(model.balls.sizes)]))
    coarse, own, fine = nesting(hierarchy, model.clustering.labels, model.balls.sizes).values()
    by_family = [set(fitted.labels_[:450]), set(fitted.labels_[450:])]
    assert all(set(piece.labels) in by_family and piece.rows == 450 for piece in coarse)
    order = [label for piece in coarse for label in piece.labels]
    assert [piece.labels for piece in own] == [[label] for label in order]
    assert list(dict.fromkeys(label for piece in fine for label in piece.labels)) == order
    assert sum(piece.n_clusters for piece in fine) == len(model.balls.sizes)


def views_of(path):
    """The text of the report, of the notebook view and of `info`."""
    info = gbdask("info", path)
    assert info.code == 0, info.err
    return report(path).text, Page(open_result(path)._repr_html_()).text, info.out


@pytest.mark.filterwarnings("ignore:One column dominates")
def test_a_column_that_decides_the_distances_is_named():
    GBDPC(3).fit(pd.DataFrame(three_groups(300) * [1, 1, 9], columns=["a", "b", "price"])).save(
        "out"
    )
    assert all("rest on price, with 98%" in text for text in views_of("out"))


def test_one_cloud_gets_advice_that_suits_it():
    X = np.random.default_rng(0).normal(size=(1500, 4))
    GBClustering().fit(X).save("raw")
    for text in views_of("raw"):
        assert "--scale standard" in text and "--n-clusters K" in text
    GBClustering(4, balls=GranularBalls(scale="standard")).fit(X).save("sliced")
    for text in views_of("sliced"):
        assert "slices of it" in text and "--scale" not in text and "anyway" not in text


def test_balls_without_clusters():
    GranularBalls().fit(three_groups(300)).save("out")
    assert all("have not been clustered" in text for text in views_of("out"))
    assert gbdask("plot", "out", "all.png").code == 0


def test_a_result_of_the_first_format():
    old = Path(__file__).parents[1] / "fixtures" / "format-1.zarr"
    largest = open_result(old).cluster_table()["rows"].max()
    assert all(re.search(rf"{largest} +{largest / 59:.1%}", text) for text in views_of(old))
    assert gbdask("plot", old, "all.png").code == 0


@pytest.mark.slow
def test_thousands_of_clusters_are_abridged():
    GBClustering(2000).fit(many_groups(2000, 3, 4)[0]).save("out")
    page, *short = views_of("out")
    assert "1,900 smaller clusters" in page and len(page) < 50_000
    assert all("1,988 smaller clusters" in text and len(text) < 8000 for text in short)
    assert gbdask("plot", "out", "all.png").code == 0


def test_means_are_in_the_inputs_terms_for_each_metric():
    X = RANDOM.normal(size=(400, 2)) / 100 + np.repeat([[10, 180], [-40, 20]], 200, axis=0)
    X[:, 1] = (X[:, 1] + 180) % 360 - 180
    for metric in ("haversine", "cosine"):
        GBClustering(2, balls=GranularBalls(metric=metric)).fit(X).save(metric)
    assert re.search(
        r"latitude (9\.99|10)[.\d]*, longitude -?(179\.99|180)", report("haversine").text
    )
    assert "scaled to unit length" in report("cosine").text


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "X",
    [[[1.0, 2.0, 3.0]], np.ones((30, 1)), three_groups(200) * 1e140, three_groups(200) * 1e-130],
)
def test_odd_data_is_explained_without_complaint(X):
    GBClustering().fit(X).save("out")
    assert not any(re.search(r"\b(nan|inf)\b", text) for text in views_of("out"))


@pytest.mark.parametrize(
    ("value", "deviation", "text"),
    [
        (1e6 + 0.256, 1, "1,000,000.26"),
        (12345.6, 5000, "12,346"),
        (-1e-9, 0.03, "0.0000"),
        (3.21e20, 1e20, "3.21e+20"),
        (0.1, 0, "0.1"),
    ],
)
def test_digits_suit_a_columns_spread(value, deviation, text):
    assert Trait("a", value, 0, 0, deviation).text(value) == text
