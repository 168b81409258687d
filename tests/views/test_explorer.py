"""The interactive map, in a real browser that has no network."""

import json
import re
import shutil
import sys

import numpy as np
import pytest

from gbdask import GBClustering, open_input
from gbdask._base.errors import OutputError, ParameterError
from gbdask._views import explorer

from ..command_line import gbdask
from .stored_results import TOPICS, articles

MARKUP = "</script><img src=x onerror=alert(1)><!-- $$x$$ {{7*7}} @x &amp;"
FRAME = articles().rename(columns={"a": f"a{MARKUP}"[:48], "city": MARKUP[:40]})
FRAME["text"] += f" {MARKUP}"
FRAME[MARKUP[:40]] = "<b>" + FRAME[MARKUP[:40]]
FEATURES, CITY = list(FRAME.columns[:2]), MARKUP[:40]
QUIET = "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
QUIET += "--disable-component-update --disable-sync"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("explored")
    FRAME.to_parquet(folder / "in.parquet")
    fitted = GBClustering(3).fit(open_input(folder / "in.parquet", columns=FEATURES))
    return fitted.rename({int(fitted.predict(FRAME[FEATURES][:1] * 0)[0]): MARKUP}).save(
        folder / "out.zarr"
    )


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if path is None:
        pytest.skip("needs Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


class Reader:
    """Works the page with the mouse and the keyboard, and notes whatever goes wrong."""

    def __init__(self, browser, path):
        self.page = browser.new_page(offline=True, viewport={"width": 1200, "height": 2200})
        self.trouble = []
        for event in ("pageerror", "dialog"):
            self.page.on(event, lambda what: self.trouble.append(what))
        self.page.on("console", lambda line: line.type == "error" and self.trouble.append(line))
        self.page.on("request", lambda r: r.url.startswith("http") and self.trouble.append(r))
        self.page.goto(path.as_uri())
        self.frame = self.page.frames[-1]
        self.frame.wait_for_function("!!window.gbdaskMap?.part")

    def source(self, name):
        return self.frame.evaluate("name => gbdaskMap.part(name).data", name)

    def on_screen(self, x, y):
        script = """([x, y]) => {
            const view = Bokeh.index.find_one(gbdaskMap.part("map"));
            return [view.frame.x_scale.compute(x), view.frame.y_scale.compute(y)];
        }"""
        corner = self.frame.locator("#map").bounding_box()
        return np.add(self.frame.evaluate(script, [x, y]), (corner["x"], corner["y"]))

    def hover(self, x, y):
        self.page.mouse.move(0, 0)
        self.frame.locator("#tip").wait_for(state="hidden")
        self.page.mouse.move(*self.on_screen(x, y))
        self.frame.locator("#tip").wait_for()
        return self.frame.locator("#tip").inner_text()

    def listed(self):
        return self.frame.locator("#list .name").all_inner_texts()


@pytest.fixture
def reader(browser, result, tmp_path):
    result.explore("text", [CITY, "age"]).save(tmp_path / "map.html")
    reader = Reader(browser, tmp_path / "map.html")
    yield reader
    assert reader.trouble == []
    reader.page.close()


def centers(result):
    return result.cluster_table().filter(like="center_").iterrows()


@pytest.mark.slow
def test_it_draws_and_hover_shows_the_right_cluster(reader, result, tmp_path):
    from PIL import Image

    summary, dots = result.summary("text"), reader.source("dots")
    assert len(dots["x"]) == result.counts["balls"]
    for label, center in centers(result):
        tip, cluster = reader.hover(*center), summary.loc[label]
        assert tip.startswith(f"{label}: {cluster['name']}\n{cluster['rows']} rows")
        assert cluster["typical_texts"][0] in tip and f"stability {cluster['stability']:.2f}" in tip
    reader.page.mouse.move(0, 0)
    reader.frame.locator("#tip").wait_for(state="hidden")
    reader.page.screenshot(path=tmp_path / "map.png")
    with Image.open(tmp_path / "map.png") as image:
        for dot in range(0, len(dots["x"]), 20):
            pixel = image.getpixel(tuple(reader.on_screen(dots["x"][dot], dots["y"][dot])))
            assert (
                np.abs(np.subtract(pixel[:3], list(bytes.fromhex(dots["color"][dot][1:])))).max()
                < 60
            )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:A re-cut")
def test_levels_colours_search_and_zoom(reader, result, tmp_path):
    frame = reader.frame
    frame.select_option("#level", label="6 clusters")
    finer = result.recut(tmp_path / "six.zarr", n_clusters=6)
    assert len(reader.listed()) == len(set(reader.source("dots")["color"])) == 6
    for label, value in finer.cluster_table()["stability"].items():
        assert re.search(rf"(?m)^{label}: .*\n.*stability {value:.2f}", frame.inner_text("#list"))
    for _, ball in finer.ball_table().groupby("label").head(1).iterrows():
        assert reader.hover(*ball.filter(like="center_")).startswith(f"{ball['label']}: ")
    frame.select_option("#level", label="3 clusters (in use)")

    frame.select_option("#color", label="age")
    assert len(set(reader.source("dots")["color"])) > 20
    assert re.search(r"This ball: .*, age: \d\d", reader.hover(0, 0))

    frame.fill("#search", "Bread")
    [name] = reader.listed()
    assert set(name.partition(": ")[2].split(", ")) < set(TOPICS["food"])
    dots = reader.source("dots")
    assert ((np.array(dots["alpha"]) > 0.5) == (np.array(dots["y"]) > 10)).all()
    frame.fill("#search", "")

    reader.page.mouse.click(*reader.on_screen(20, 0))
    chosen = frame.locator("#list [aria-pressed=true]").inner_text()
    assert chosen.startswith(f"{result.predict(FRAME[FEATURES][FRAME['topic'] == 'money'])[0]}: ")
    before = reader.on_screen(21, 0) - reader.on_screen(20, 0)
    reader.page.mouse.wheel(0, -400)
    frame.wait_for_function("gbdaskMap.part('map').x_range.start > 0")
    assert (reader.on_screen(21, 0) - reader.on_screen(20, 0))[0] > 1.5 * before[0]
    assert reader.hover(20, 0).startswith(chosen.partition("\n")[0])


@pytest.mark.slow
def test_markup_stays_text(reader):
    frame = reader.frame
    assert frame.locator("#color option").all_inner_texts() == ["cluster", CITY, "age", *FEATURES]
    frame.select_option("#color", label=CITY)
    tip = reader.hover(0, 0)
    assert MARKUP in tip and f"{CITY}: <b>Oslo" in tip and f"{FEATURES[0]}: " in tip
    assert tip.partition(": ")[2].startswith(MARKUP) and MARKUP in reader.listed()[0]
    assert "</script><img" in reader.source("captions")["text"][int(tip[0])]
    assert "<b>Lima" in frame.locator("#legend").inner_text()
    assert frame.locator("img, .explorer b").count() == 0


@pytest.mark.slow
def test_the_notebooks_frame_and_the_report_work_too(browser, result, tmp_path):
    (tmp_path / "cell.html").write_text(
        f"<meta charset=utf-8>{result.explore('text')._repr_html_()}", "utf-8"
    )
    words = "--text", "text", "--by", CITY, "--interactive"
    assert gbdask("report", result._path, tmp_path / "report.html", *words).code == 0
    for name in ("cell.html", "report.html"):
        reader = Reader(browser, tmp_path / name)
        assert MARKUP in reader.hover(0, 0) and reader.trouble == []


def test_the_file_is_bounded_whatever_the_texts(result, monkeypatch):
    monkeypatch.setattr(explorer, "_MOST_DOTS", 50)
    monkeypatch.setattr(explorer, "_TEXT_BYTES", 5000)
    page = result.explore(["足<" * 5000] * len(FRAME))._page
    data = json.loads(re.search('id="gbdask-data">(.*?)</script>', page)[1])
    assert len(data["texts"]) == 50 and 2500 < len(explorer._json(data["texts"]).encode()) < 5100
    own = data["levels"][data["level"]]
    assert all(
        own["members"][dot] == i for i, c in enumerate(own["clusters"]) for dot in c["typical"]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("X", [[[1.0, 2.0, 3.0]], np.ones((30, 1)), FRAME[FEATURES] * 1e140])
def test_odd_data_gives_plain_json(X):
    page = GBClustering().fit(X).explore(by={"none": np.full(len(X), np.nan)})._page
    data = re.search('id="gbdask-data">(.*?)</script>', page)[1]
    assert json.loads(data, parse_constant=pytest.fail)["levels"]


def test_refusals(result, tmp_path, monkeypatch):
    (tmp_path / "mine.html").write_text("mine")
    with pytest.raises(OutputError):
        result.explore().save(tmp_path / "mine.html")
    monkeypatch.setitem(sys.modules, "bokeh", None)
    with pytest.raises(ParameterError, match="pip install bokeh"):
        result.explore()
    run = gbdask("report", result._path, tmp_path / "new.html", "--interactive")
    assert run.code == 2 and "Bokeh" in run.err and (tmp_path / "mine.html").read_text() == "mine"
