"""`summary`: names, keywords, profiles and the sample behind them."""

import anndata
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gbdask import GBClustering, GranularBalls, open_input
from gbdask._base.errors import InputError, ParameterError
from gbdask._storage.row_arrays import RowsInMemory
from gbdask._views import row_sample, user_columns
from gbdask._views.keywords import WordCounts
from gbdask._views.profiles import anonymous_columns

from .stored_results import TOPICS, articles

FRAME = articles()
X = FRAME[["a", "b"]]
BY = ["city", "age", "stars", "day"]


@pytest.fixture(scope="module")
def fitted():
    return GBClustering(3).fit(X)


def test_names_and_keywords_are_those_of_the_topics(fitted):
    found = fitted.summary(text=FRAME["text"])
    for label, cluster in found.iterrows():
        [topic] = FRAME["topic"][fitted.labels_ == label].unique()
        assert set(cluster["name"].split(", ")) < set(TOPICS[topic]) == set(cluster["keywords"][:4])
        assert (fitted.labels_[cluster["typical_rows"]] == label).all()
        assert cluster["typical_texts"] == FRAME["text"][cluster["typical_rows"]].tolist()
    pd.testing.assert_frame_equal(
        found[["rows", "share"]], fitted.cluster_table()[["rows", "share"]]
    )


def test_profiles_of_few_rows_are_exact(fitted):
    found, groups = fitted.summary(by=FRAME[BY]), FRAME.groupby(fitted.labels_)
    assert_allclose(found["age"], groups["age"].median())
    assert found["day"].tolist() == groups["day"].median().tolist()
    for column in ("city", "stars"):
        shares = pd.crosstab(fitted.labels_, FRAME[column], normalize="index")
        assert found[column].tolist() == shares.idxmax(axis=1).tolist()
        assert_allclose(found[f"{column}_share"], shares.max(axis=1))
        overall = FRAME[column].value_counts(normalize=True)[found[column]]
        assert_allclose(found[f"{column}_lift"], shares.max(axis=1).to_numpy() / overall)


@pytest.mark.parametrize("form", ["frame", "parquet", "csv"])
def test_names_of_columns_give_what_their_values_do(form, fitted, tmp_path):
    data = FRAME if form == "frame" else tmp_path / f"in.{form}"
    if form != "frame":
        getattr(FRAME, f"to_{form}")(data, index=False)
    model = GBClustering(3).fit(open_input(data, columns=["a", "b"]))
    by = ["city", "age", "stars", "a"]
    expected = fitted.summary(FRAME["text"], FRAME[by])
    for owner in [model] if form == "frame" else [model, model.save(tmp_path / "out")]:
        pd.testing.assert_frame_equal(owner.summary("text", by), expected)


def test_a_decimal_comma_is_read_as_the_fit_read_it(fitted, tmp_path):
    FRAME[["a", "b"]].to_csv(tmp_path / "in.csv", sep=";", decimal=",", index=False)
    found = GBClustering(3).fit(tmp_path / "in.csv").summary(by="a")
    assert_allclose(found["a"], fitted.summary(by=FRAME["a"])["a"])


@pytest.mark.parametrize(
    "form",
    [
        list,
        lambda values: values.to_numpy(str),
        lambda values: values.to_numpy("S"),
        lambda values: values.set_axis(values.index[::-1]).astype("category"),
        lambda values: values.astype("string[pyarrow]"),
        pd.Index,
        pa.array,
        lambda values: pl.Series(values.tolist()),
        lambda values: dd.from_pandas(values, 4),
        lambda values: da.from_array(values.to_numpy(str), 100),
    ],
)
def test_values_come_in_any_form(form, fitted, monkeypatch):
    monkeypatch.setattr(user_columns, "_PIECE_ROWS", 70)
    found = fitted.summary(form(FRAME["text"]), {"city": form(FRAME["city"])})
    pd.testing.assert_frame_equal(found, fitted.summary(FRAME["text"], FRAME["city"]))


def test_missing_and_odd_values(fitted):
    first = fitted.labels_ == 0
    by = {
        "rows": FRAME["age"].mask(first),
        "nothing": [None] * len(X),
        "mixed": FRAME["city"].where(first, 7),
        "flag": pd.array(first, "boolean"),
        "code": pd.Categorical(np.arange(len(X)) % 50 * ~first),
        "date": FRAME["day"].dt.date,
        "zoned": FRAME["day"].dt.tz_localize("UTC"),
    }
    found = fitted.summary(FRAME["text"].mask(first), by)
    assert found["input_rows"].isna().tolist() == [True, False, False]
    assert found["nothing"].isna().all() and found["mixed"].tolist()[1:] == [7, 7]
    assert found["flag"].tolist() == [True, False, False] and found["code_share"][0] == 1
    assert found["date"].equals(found["zoned"]) and found["date"].dtype.kind == "M"
    assert found["keywords"][0] == [] and found["name"][0].startswith(("high", "low"))
    assert fitted.summary([""] * len(X))["keywords"].tolist() == [[]] * 3


def test_cells_get_their_marker_genes_and_obs():
    rng, truth = np.random.default_rng(0), np.arange(300) % 3
    rates = np.full((3, 40), 0.1)
    rates[0, :3], rates[1, 3:6], rates[2, 6:9], rates[:2, 9] = 8, 8, 8, 20
    cells = anndata.AnnData(np.log1p(rng.poisson(rates[truth])).astype("f4"))
    cells.var_names = [f"g{i}" for i in range(40)]
    cells.obs["type"] = pd.Categorical.from_codes(truth, ["B", "T", "NK"])
    found = GBClustering(3).fit(cells).summary(by="type").set_index("type")
    assert set(found["name"]["NK"].split(", ")) == {"g6", "g7", "g8"}  # and not the lack of g9
    assert all(shift > 0 for columns in found["top_columns"] for shift in columns.values())


def test_embeddings_have_no_top_columns_and_take_the_name_of_a_majority():
    wide = X.to_numpy() @ np.random.default_rng(0).normal(size=(2, 20))
    model = GBClustering(3).fit(wide)
    assert model.summary()[["name", "top_columns"]].values.tolist() == [
        [f"cluster {label}", {}] for label in range(3)
    ]
    assert set(model.summary(by=FRAME["topic"])["name"]) == set(TOPICS)


def test_which_columns_are_anonymous():
    names = ("age", *(f"e[{i}]" for i in range(17)), *(f"B{i}" for i in range(1, 13)), "KRT5")
    assert anonymous_columns(names, 31).tolist() == [False] + [True] * 17 + [False] * 13
    assert anonymous_columns(None, 17).all() and not anonymous_columns(None, 16).any()


@pytest.mark.parametrize(
    ("first", "second", "word"),
    [
        ("Der Hund und der Ball", "der Zug und der Ball", "hund"),
        ("यह किताब है", "यह गाड़ी है", "किताब"),
        ("这是足球", "这是股票", "足球"),
        ("why C++ 2024", "why C# 2025", "c++"),
        ("#love cats \ud800", "cats", "love"),
    ],
)
def test_keywords_in_any_script(first, second, word):
    counts = WordCounts.of([first] * 3 + [second] * 3)
    own, other = counts.keywords(np.repeat([0, 1], 3), np.ones(6), 2)
    assert word in own and len(own) <= 2 and not set(own) & set(other)


def test_the_sample_is_bounded_even_and_the_same_in_any_chunks(monkeypatch):
    monkeypatch.setattr(row_sample, "SAMPLE_ROWS", 900)
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2], [9000, 5000, 200])
    rows = rng.normal(size=(len(truth), 2)) + 300 * np.eye(3, 2)[truth]
    rows[7] = np.nan
    model = GBClustering(3, balls=GranularBalls(delta=1, missing="skip"), noise=True).fit(rows)
    stored, found = model._row_arrays(), model._labelled_balls()
    sample = row_sample.draw_sample(stored, found)
    chunked = row_sample.draw_sample(RowsInMemory(stored.arrays, len(truth), 777), found)
    for own, other in zip(sample, chunked, strict=True):
        assert_array_equal(own, other)
    drawn, labels = sample.weights > 0, model.labels_[sample.rows]
    sizes = model.cluster_table()["rows"]
    assert_allclose(np.bincount(labels, sample.weights), sizes)
    assert_allclose(np.bincount(labels[drawn]), np.minimum(sizes, 350), rtol=0.2)
    flags = np.arange(len(truth)) % 4 > 0
    assert_allclose(model.summary(by=flags)["by_share"], 0.75, atol=0.07)


def test_bad_arguments_are_refused(fitted):
    for arguments, error, message in [
        ({"text": FRAME["text"][1:]}, InputError, "599 values, but 600 rows"),
        ({"by": FRAME["city"].tolist() * 2}, InputError, "1,200 values"),
        ({"text": "title"}, ParameterError, "no column 'title'"),
        ({"by": np.zeros((600, 2))}, ParameterError, "one dimension"),
        ({"by": 1.5}, ParameterError, "got a float"),
        ({"text": [["a"]] * 600}, ParameterError, "single value"),
    ]:
        with pytest.raises(error, match=message):
            fitted.summary(**arguments)
    assert not hasattr(GranularBalls().fit(X), "summary")


def test_columns_of_rows_that_are_gone_or_reordered_are_refused():
    frame = FRAME[["a", "b", "text"]].copy()
    model = GBClustering(3).fit(frame)
    frame.sort_values("a", inplace=True)
    with pytest.raises(InputError, match="does not hold the rows"):
        model.summary("text")
    with pytest.raises(InputError, match="the values themselves"):
        GBClustering(3).fit(X.to_numpy().copy()).summary(by=0)


def test_rows_count_by_their_weights(tmp_path):
    rows = np.random.default_rng(0).normal(size=(600, 2)) + np.repeat([[0], [30]], 300, axis=0)
    kinds = np.resize(["heavy", "light", "light", "void"], 600)
    weights = np.resize([6.0, 1.0, 1.0, 0.0], 600)
    model = GBClustering(2).fit(rows, sample_weight=weights)
    lazy = GBClustering(2).fit(da.from_array(rows, (200, 2)), sample_weight=weights)
    for one in (model, lazy, model.save(tmp_path / "out")):
        table = one.summary(text=kinds, by={"kind": kinds})
        assert table["kind"].tolist() == ["heavy"] * 2
        assert_allclose(table["kind_share"], 0.75)
        assert "void" not in table["typical_texts"].sum()


def test_row_groups_are_read_side_by_side(tmp_path, monkeypatch):
    monkeypatch.setattr("gbdask._inputs.tables.parquet._RUN_ROWS", 100)
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(900, 2)), columns=["x", "y"])
    frame["text"] = [f"row{i}" for i in range(900)]
    for k, part in enumerate((frame[:350], frame[350:])):
        part.to_parquet(tmp_path / f"{k}.parquet", row_group_size=40, index=False)
    table = GBClustering(3).fit(tmp_path).summary(text="text")
    assert table["typical_texts"].sum() == [f"row{i}" for i in table["typical_rows"].sum()]


def test_small_words_name_no_cluster_of_term_counts():
    rates = np.full((2, 40), 0.2)
    rates[0, :2], rates[1, 2] = (9.0, 4.0), 4.0
    counts = np.random.default_rng(0).poisson(rates.repeat(200, axis=0))
    frame = pd.DataFrame(counts, columns=["the", "goal", "vote", *(f"w{k}x" for k in range(37))])
    table = GBClustering(2, prepare="text").fit(frame).summary()
    assert sorted(name.split(", ")[0] for name in table["name"]) == ["goal", "vote"]
