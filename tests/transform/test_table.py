"""`prepare="table"` and `missing="impute"`."""

import os
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.dataset as ds
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GbdaskError, GranularBalls, open_input, open_result

from ..command_line import blobs, gbdask, save, stored

X, TRUTH = blobs([400, 300, 200])
N, RANDOM = len(X), np.random.default_rng(0)
HOLED = np.where(RANDOM.random(X.shape) < 0.03, np.nan, X)
TABLE = pd.DataFrame(
    {
        "customer_id": RANDOM.permutation(N) + 5000,
        "spend": np.exp(X[:, 0].astype(float) / 4).round(4),
        "visits": X[:, 1].astype(float).round() * 1000,
        "age": HOLED[:, 2].astype(float).round(2),
        "plan": np.where(RANDOM.random(N) < 0.03, None, np.array(["basic", "plüs", "none"])[TRUTH]),
        "channel": RANDOM.choice(["web", "shop", "phone"], N),
        "newsletter": RANDOM.random(N) < 0.5,
        "joined": pd.Timestamp("2020-01-01")
        + pd.to_timedelta(400 * TRUTH + np.arange(N) % 90, "D"),
        "note": [f"remark number {k} on it" for k in range(N)],
    }
)
USED = ["spend", "visits", "age", "plan", "channel", "newsletter", "joined"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def model():
    return GBClustering(prepare="table").fit(TABLE)


def fit(table, **balls):
    return GBClustering(balls=GranularBalls(prepare="table", **balls)).fit(table)


def says(model):
    """How far apart a step of each prepared column sets two rows."""
    transform = model._core.model.transform
    return pd.Series(1 / transform.units, transform.shown)


def test_the_groups_are_found_and_described_in_the_terms_of_the_table(model):
    assert adjusted_rand_score(TRUTH, model.labels_) > 0.99
    assert list(model.feature_names_in_) == USED
    order = model.predict(TABLE.groupby(TRUTH).first())
    centers, own = model.cluster_table().loc[order], TABLE.groupby(TRUTH)
    assert_allclose(centers["center_spend"], own["spend"].median(), rtol=0.05)
    assert_allclose(centers["center_newsletter"], own["newsletter"].mean(), atol=0.01)
    assert_allclose(centers["center_plan=plüs"], [0, 1, 0], atol=0.04)
    assert (abs(centers["center_joined"].to_numpy() - own["joined"].mean()).dt.days < 3).all()
    assert model.cluster_centers_.shape == (3, 11) and model.cluster_centers_.dtype == float
    assert model.summary().loc[order[0], "name"] == "early joined, low spend"
    assert model.summary(by="plan")["plan"][order].tolist() == ["basic", "plüs", "none"]


def test_a_column_with_gaps_counts_as_far_as_others_bear_it_out(model):
    assert (
        says(model)["plan=basic"] > 0.3 and says(model)[["channel=web", "newsletter"]].max() < 0.1
    )
    copied = TABLE.assign(way="by " + TABLE["channel"], is_web=TABLE["channel"] == "web")
    assert says(fit(copied))[["channel=web", "way=by web", "is_web"]].max() < 0.1


def test_loosely_related_categories_do_not_cut_the_groups_into_their_mixes():
    (rows, truth), random = blobs([4000] * 3), np.random.default_rng(2)
    table = pd.DataFrame(rows[:, :2] + 1.5 * random.normal(size=(len(rows), 2))).add_prefix("x")
    for name in "abc":
        values = np.where(random.random(len(rows)) < 0.7, truth, random.integers(0, 4, len(rows)))
        table[name] = np.array(list("pqrs"))[values]
    assert adjusted_rand_score(truth, fit(table).labels_) > 0.9


def test_categories_alone_can_make_the_groups():
    random = np.random.default_rng(1)
    answers = np.where(random.random((N, 8)) < 0.9, TRUTH[:, None], random.integers(0, 3, (N, 8)))
    words = np.array(["yes", "no", "maybe"])[answers]
    pd.DataFrame(words).add_prefix("q").to_csv("t.csv", index=False)
    for rows in (words, words.tolist(), "t.csv"):
        model = GBClustering(3, prepare="table").fit(rows)
        assert adjusted_rand_score(TRUTH, np.asarray(model.predict(rows))) > 0.97


def test_sparse_rows_are_taken_as_dense_ones():
    assert_array_equal(fit(sparse.csr_array(X.clip(0))).labels_, fit(X.clip(0)).labels_)


def test_an_open_input_may_name_columns_that_only_a_table_has():
    TABLE.to_parquet("t.parquet")
    for columns in (["spend", "joined"], ["plan", "channel"]):
        opened = open_input("t.parquet", columns=columns)
        assert_array_equal(fit(opened).predict(opened), fit(TABLE[columns]).labels_)
        with pytest.raises(GbdaskError, match="--prepare table"):
            GBClustering().fit(opened)


def _written(name, write):
    write(name)
    return name


FORMS = {
    "categorical": lambda: TABLE.astype({"plan": "category", "channel": "category"}),
    "polars": lambda: pl.from_pandas(TABLE).cast({"channel": pl.Categorical, "joined": pl.Date}),
    "lazy": lambda: pl.from_pandas(TABLE).lazy(),
    "arrow": lambda: pa.table(TABLE),
    "dataset": lambda: ds.dataset(_written("t.parquet", TABLE.to_parquet)),
    "dask": lambda: dd.from_pandas(TABLE, 4),
    "parquet": lambda: _written("t.parquet", FORMS["categorical"]().to_parquet),
    "open": lambda: open_input(_written("t.feather", TABLE.to_feather), drop_columns="customer_id"),
    "csv": lambda: _written("t.csv", TABLE.to_csv),
    "german": lambda: _written(
        "t.csv", lambda path: TABLE.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y")
    ),
    "american": lambda: _written("t.csv", lambda path: TABLE.to_csv(path, date_format="%m/%d/%Y")),
    "digits": lambda: TABLE.assign(joined=TABLE["joined"].dt.strftime("%Y%m%d").astype(int)),
    "json": lambda: _written(
        "t.json", lambda path: TABLE.to_json(path, orient="records", date_format="iso")
    ),
    "excel": lambda: _written("t.xlsx", lambda path: TABLE.to_excel(path, index=False)),
}


@pytest.mark.filterwarnings("ignore:Column 'joined' was left out")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_one_answer(form, model):
    other = fit(table := FORMS[form]())
    pd.testing.assert_frame_equal(other.ball_table(), model.ball_table(), check_exact=True)
    assert_array_equal(other.predict(TABLE), model.labels_)
    assert_array_equal(other.predict(table), model.labels_)


@pytest.mark.slow
def test_workers_give_the_answer_of_one_process_and_late_values_get_their_names():
    table = pd.concat([TABLE] * 5, ignore_index=True).sort_values("plan")[USED]
    table.to_parquet("t.parquet", row_group_size=700)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None):
        there = fit("t.parquet", subtree_rows=500)
        assert_array_equal(there.labels_, (here := fit(table)).labels_)
    pd.testing.assert_frame_equal(there.ball_table(), here.ball_table(), check_exact=True)
    assert "center_plan=plüs" in there.ball_table()


def test_new_rows_may_have_unseen_values_and_gaps_but_not_other_kinds(model):
    rows = TABLE[:50].assign(channel="app", age=np.nan, plan=["gold", None] * 25)
    assert_array_equal(model.predict(rows), model.labels_[:50])
    assert_array_equal(model.predict(TABLE[7:8]), model.labels_[7:8])
    for bad, words in [
        (TABLE.assign(spend="much"), "'much' at index 0, column 'spend', is not a number"),
        (TABLE.assign(joined="soon"), "'soon' at index 0, column 'joined', is no date"),
        (TABLE.assign(age=np.inf), r"inf at row 0, column 2 \('age'\)"),
        (TABLE.drop(columns="plan"), "plan"),
    ]:
        with pytest.raises(GbdaskError, match=words):
            model.predict(bad)
    with pytest.raises(GbdaskError, match="with categories"), pytest.warns(match="feature names"):
        model.predict(np.zeros((3, len(USED))))


def test_pickles_results_recuts_batches_and_refits_keep_the_preparation(model):
    result = pickle.loads(pickle.dumps(model)).save("out")
    assert_array_equal(result.predict(TABLE), model.labels_)
    pd.testing.assert_frame_equal(result.cluster_table(), model.cluster_table())
    assert_array_equal(model.recut(delta=0.9).labels_, fit(TABLE, delta=0.9).labels_)
    fewer = TABLE[TABLE["channel"] != "web"]
    first = GBClustering(prepare="table").partial_fit(fewer)
    assert GBClustering(prepare="table").fit(TABLE, previous=first).changes_["kept"] == 3
    assert adjusted_rand_score(TRUTH, first.partial_fit(TABLE).labels_) > 0.99
    assert "center_plan=basic" in fit(TABLE, n_components=3).cluster_table()


def test_odd_columns_are_named_and_do_no_harm():
    odd = TABLE.assign(
        empty=np.nan,
        same=7.0,
        user_id=RANDOM.integers(2**60, 2**62, N),
        plan=TABLE["plan"].where(np.arange(N) < 500, TABLE["plan"].str.upper() + " "),
        ends=np.where(
            np.arange(N) % 3, "9999-12-31", TABLE["joined"].astype(str).sample(N, random_state=0)
        ),
        town=[f"town {k % 300}" for k in range(N)],
        children=RANDOM.choice(["0", "1", "2", "3+"], N),
        member=RANDOM.choice(["x", None], N),
        store_id=RANDOM.integers(1, 4, N),
        due=[f"0{1 + k % 9}/0{1 + k % 7}/2024" for k in range(N)],
    )
    with pytest.warns() as caught:
        model = fit(odd)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ["('empty'), so", "('town') fills", "'due' was left out"])
    assert adjusted_rand_score(TRUTH, model.labels_) > 0.99
    assert {"plan=BASIC", "user_id"}.isdisjoint(says(model).index)
    assert {"ends", "children=3+", "member=(missing)", "store_id=2"} < set(says(model).index)
    assert (fit(TABLE, missing="skip").labels_ < 0).sum() == TABLE.isna().any(axis=1).sum()
    with pytest.warns(match=r"rows \(0.11%\) have no value at all"):
        fit(np.vstack([X, [np.nan] * 3]))
    with pytest.raises(GbdaskError, match="leave out scale"):
        fit(TABLE, scale="standard")


@pytest.mark.usefixtures("cluster")
def test_the_command_line_speaks_in_categories():
    os.mkdir("rows")
    TABLE[:700].to_csv("rows/a.csv", index=False)
    run = "run", "rows", "out", "--prepare", "table", "--update", "--json"
    assert gbdask(*run).json["counts"]["clusters"] == 3 and gbdask(*run).json["status"] == "current"
    TABLE[700:].to_csv("rows/b.csv", index=False)
    assert gbdask(*run).json["changes"]["rows"] == {"kept": 700, "added": 200, "removed": 0}
    assert adjusted_rand_score(TRUTH, stored("out")) > 0.99
    assert gbdask("predict", "out", "rows", "again").code == 0
    assert_array_equal(stored("again"), stored("out"))
    assert "plan=none 9" in (info := gbdask("info", "out").out) and "joined 2022-" in info
    assert gbdask("report", "out", "r.html", "--by", "plan", "--id-column", "customer_id").code == 0
    assert gbdask("export", "out", "l.csv", "--id-column", "customer_id").code == 0
    members = open_result("out").rows(cluster=0).compute()
    assert members["channel"].tolist() == TABLE["channel"][members.index].tolist()
    assert gbdask("recut", "out", "coarse", "--delta", "0.9").code == 0


@pytest.mark.parametrize("form", [np.asarray, lambda rows: save("x.zarr", rows), sparse.csr_array])
def test_impute_is_filling_with_the_medians_of_the_fit(form):
    filled = np.where(np.isnan(HOLED), np.nanmedian(HOLED.astype(float), axis=0), HOLED)
    model = GBClustering(balls=GranularBalls(missing="impute")).fit(form(HOLED))
    assert_array_equal(model.balls_.centers_, GBClustering().fit(filled).balls_.centers_)
    holes = np.isnan(HOLED).any(axis=1)
    assert_array_equal(model.predict(HOLED[holes]), np.asarray(model.labels_)[holes])


@pytest.mark.filterwarnings("ignore:The input is sparse")
def test_wide_sparse_rows_are_filled_as_they_are():
    rows = RANDOM.poisson(0.1, (300, 400)).astype(float) + 3 * (np.arange(400) == 1)
    holed, balls = rows.copy(), GranularBalls(missing="impute")
    holed[5, :2], rows[5, :2] = np.nan, (0, 3)
    fitted = balls.fit(sparse.csr_array(holed)).centers_
    assert_array_equal(fitted, GranularBalls().fit(sparse.csr_array(rows)).centers_)


@pytest.mark.usefixtures("cluster")
def test_a_prediction_may_take_another_rule_for_missing_values():
    assert gbdask("run", save("x.zarr", HOLED), "out", "--missing", "impute").code == 0
    assert open_result("out").counts["skipped"] == 0
    skipping = gbdask("predict", "out", "x.zarr", "p", "--missing", "skip", "--json").json
    assert skipping["counts"]["skipped"] == np.isnan(HOLED).any(axis=1).sum()
    assert "--missing impute" in gbdask("predict", "out", "x.zarr", "q", "--missing", "error").err
    gbdask("run", save("y.zarr", X), "plain")
    assert "no medians" in gbdask("predict", "plain", "x.zarr", "q", "--missing", "impute").err


def test_a_missing_number_is_predicted_from_the_rest_of_its_row():
    rows = RANDOM.normal(size=(N, 1)) + 0.05 * RANDOM.normal(size=(N, 4))
    holed = np.where(RANDOM.random(rows.shape) < [0.05, 0.05, 0, 0], np.nan, rows)
    transform = fit(holed)._core.model.transform
    prepared = transform(holed, 0).rows
    assert np.abs(transform.restore(prepared) - rows)[np.isnan(holed)].mean() < 0.1
    assert_array_equal([transform(row[None], 0).rows[0] for row in holed], prepared)
