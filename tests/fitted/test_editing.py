"""Splitting, merging and naming clusters."""

import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score as ari

from gbdask import GBDPC, GBClustering, GranularBalls, open_result
from gbdask._base.errors import InputError, OutputError, ParameterError
from gbdask._fitted import finer_balls

from ..command_line import gbdask, save, snapshot

CENTERS = np.array([[0, 0, 0], [12, 0, 0], [0, 12, 0], [80, 0, 0], [92, 0, 0], [0, 0, 80]])
TRUTH = np.random.default_rng(0).choice(6, 3000, p=[0.3, 0.2, 0.1, 0.2, 0.1, 0.1])
X = CENTERS[TRUTH] + np.random.default_rng(1).normal(size=(3000, 3))
COARSE = GranularBalls(delta=1, anomaly="off")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def fitted():
    return GBClustering(3).fit(X)


def label_of(model, group):
    return int(model.predict(CENTERS[[group]])[0])


def assert_others_stay(old, new, *edited):
    others = ~np.isin(old.labels_, edited) & (old.labels_ >= 0)
    for name in ("labels_", "outlier_scores_", "probabilities_"):
        assert_allclose(*(np.asarray(getattr(m, name))[others] for m in (old, new)), rtol=1e-5)
    assert not np.isin(new.labels_[~others], old.labels_[others]).any()
    assert_array_equal(new.predict(X), new.labels_)
    assert_allclose(new.outlier_score(X), new.outlier_scores_)
    counted = pd.Series(new.labels_).value_counts().drop(-1, errors="ignore")
    assert new.cluster_table()["rows"].to_dict() == counted.to_dict()
    assert new.n_clusters_ == len(counted)


@pytest.mark.parametrize("count", ["auto", 3])
@pytest.mark.parametrize("kind", [GBClustering, GBDPC])
def test_a_split_finds_the_groups_within(kind, count):
    old = kind(3, balls=GranularBalls(delta=0.2)).fit(X)
    before, first = old.labels_.copy(), label_of(old, 0)
    new = old.split(first, count)
    assert [label_of(new, group) for group in range(3)] == [first, 3, 4]
    assert ari(TRUTH[TRUTH < 3], new.labels_[TRUTH < 3]) == 1
    assert_others_stay(old, new, first)
    assert_array_equal(old.labels_, before)


def test_a_merge_keeps_the_largest_id_and_ids_are_never_used_again(fitted):
    large, middle, small = (label_of(fitted, group) for group in (0, 3, 5))
    merged = fitted.rename({small: "far"}).merge([small, middle])
    assert set(merged.labels_) == {large, middle}
    assert merged.cluster_table()["name"].dropna().to_dict() == {middle: "far"}
    assert_others_stay(fitted, merged, small, middle)
    again = pickle.loads(pickle.dumps(merged)).split(middle, 3)
    assert (
        set(again.labels_) == {large, middle, 3, 4}
        and ari(TRUTH[TRUTH > 2], again.labels_[TRUTH > 2]) == 1
    )
    assert again.summary()["name"][[middle, 3, 4]].tolist() == ["far (1)", "far (2)", "far (3)"]
    assert set(again.merge([3, 4]).save("out").split("next", large, 2).cluster_table().index) == {
        large,
        middle,
        3,
        5,
    }


def test_one_cloud_is_cut_in_two_with_a_warning(fitted):
    with pytest.warns(UserWarning, match="No groups stand out within"):
        new = fitted.split(label := label_of(fitted, 5))
    assert new.n_clusters_ == 4 and new.cluster_table()["rows"][[label, 3]].min() > 30


@pytest.mark.parametrize("noise", [False, True])
def test_a_coarse_cluster_gets_finer_balls_and_no_other_row_moves(noise):
    old = GBClustering(8, balls=COARSE, noise=noise).fit(X)  # some of which touch
    new = old
    for group, count in [(0, 3), (3, 4), (0, 90)]:
        label, before = label_of(new, group), new
        new = before.split(label, count)
        assert new.balls_.n_balls_ > before.balls_.n_balls_
        assert new.n_clusters_ == before.n_clusters_ + count - 1
        assert_others_stay(before, new, label)
    strays = np.random.default_rng(0).uniform(-10, 100, (5000, 3))
    touched = [label_of(old, 0), label_of(old, 3), -1]
    untouched = ~np.isin(old.predict(strays), touched)
    assert_array_equal(*(model.predict(strays)[untouched] for model in (old, new)))
    assert_array_equal(
        new.balls_.sizes_, np.bincount(new.balls_.labels_, minlength=new.balls_.n_balls_)
    )
    assert_array_equal(pickle.loads(pickle.dumps(new)).predict(X), new.labels_)
    with pytest.warns(UserWarning, match="drops"):
        assert new.recut(n_clusters=6).n_clusters_ == 6


def test_groups_within_one_ball_come_apart():
    rng, truth = np.random.default_rng(0), np.repeat([0, 1, 2, 3], [20_000, 40, 40, 40])
    rows = rng.normal(size=(len(truth), 2)) * np.where(truth, 0.01, 1)[:, None]
    rows += np.array([[0, 0], [50, 0], [50.2, 0], [50, 0.2]])[truth]
    old = GBClustering(2, balls=COARSE).fit(rows)
    assert old.cluster_table()["balls"][label := old.labels_[-1]] < 3
    assert ari(truth, old.split(label).labels_) == 1


@pytest.mark.slow
def test_a_stored_split_equals_one_in_memory(cluster):
    old = GBClustering(3, balls=COARSE).fit(X)
    label = label_of(old, 3)
    expected = old.split(label, 6).split(label_of(old, 5), 4)
    lazy = GBClustering(3, balls=COARSE).fit(save("in.zarr", X))
    assert_array_equal(lazy.split(label, 6).split(label_of(old, 5), 4).labels_, expected.labels_)
    lazy.save("out")
    shutil.move("in.zarr", "moved.zarr")
    words = "--split", f"{label}:6", "--split", f"{label_of(old, 5)}:4", "--input", "moved.zarr"
    run = gbdask("edit", "out", "new", *words, "--scheduler", cluster.scheduler_address)
    assert run.code == 0, run.err
    new = open_result("new")
    for name in ("labels", "outlier_scores", "probabilities"):
        assert_array_equal(getattr(new, name), getattr(expected, f"{name}_"))
    assert_array_equal(new.predict(X), expected.labels_)


def test_without_the_rows_a_split_is_rough_or_refused(monkeypatch):
    old = GBClustering(3, balls=COARSE).fit(X.copy())
    label = label_of(old, 5)
    with pytest.warns(UserWarning, match="roughly"):
        assert old.split(label, 2).balls_.n_balls_ == old.balls_.n_balls_
    with pytest.raises(ParameterError, match="pass them as X"):
        old.split(label, 60)
    assert old.split(label, 60, X=X).n_clusters_ == 62
    monkeypatch.setattr(finer_balls, "_MOST_VALUES", 10)
    with pytest.raises(ParameterError, match="smaller delta"):
        old.split(label, 60, X=X)


def test_names_carry_into_tables_plots_pages_and_exports(fitted, cluster):
    np.save("in.npy", X)
    name = "=<b>größte</b> one"
    result = GBClustering(3).fit("in.npy").save("out").rename("named", {0: name, 1: "x"})
    result = result.rename("fewer", pd.Series({1: np.nan, 2: None}, dtype=object))
    assert result.summary()["name"][0] == result.cluster_table()["name"][0] == name
    assert any("größte" in text.get_text() for text in result.plot(ax=Figure().add_subplot()).texts)
    assert result.to_xarray()["labels"].flag_meanings == name.replace(" ", "_")
    assert gbdask("report", "fewer", "page.html").code == 0
    for page in (result._repr_html_(), Path("page.html").read_text("utf-8")):
        assert "=&lt;b&gt;größte" in page and "<b>größte" not in page
    assert "</b> one" in gbdask("info", "fewer").out
    assert gbdask("info", "fewer", "--json").json["clusters"][0]["name"] == name
    assert (
        gbdask("predict", "fewer", "in.npy", "new", "--scheduler", cluster.scheduler_address).code
        == 0
    )
    for each in (result, open_result("new")):
        each.export("labels.parquet", overwrite=True)
        table = pd.read_parquet("labels.parquet")
        assert table.groupby("label")["cluster_name"].first().tolist() == [name, None, None]
    with pytest.warns(UserWarning, match="formula"):
        result.export("labels.csv")
    with pytest.warns(UserWarning, match="drops"):
        assert "name" not in result.recut("cut", n_clusters=4).cluster_table()


def test_the_command_edits_a_copy_once(fitted, cluster):
    source = fitted.save("out")
    large, middle, small = (label_of(fitted, group) for group in (0, 3, 5))
    before, running = snapshot("out"), ["--scheduler", cluster.scheduler_address, "--json"]
    words = ["--merge", f"{middle},{small}", "--split", f"{large}:2", "--rename", "3=a=b, c"]
    assert gbdask("edit", "out", "new", *words, *running).json["status"] == "written"
    assert gbdask("edit", "out", "new", *words, *running).json["status"] == "current"
    new = open_result("new")
    assert_array_equal(new.labels, fitted.merge([middle, small]).split(large, 2).labels_)
    assert new.summary()["name"][3] == "a=b, c" and snapshot("out") == before
    for words, code, phrase in [
        ("out new --rename 0=other", 4, "other edits"),
        ("out out --rename 0=a --overwrite", 4, "result to edit"),
        ("out x", 2, "--split, --merge or --rename"),
        ("out x --split 9", 2, "no cluster 9"),
        ("out x --split 0:many", 2, "ID:K"),
        ("out x --merge 1", 2, "two or more"),
        ("out x --rename sport", 2, "ID=NAME"),
    ]:
        run = gbdask("edit", *words.split(), *running[:2])
        assert run.code == code and phrase in run.err, run.err
    assert not Path("x").exists() and snapshot("out") == before
    with pytest.raises(OutputError, match="edit"):
        source.recut("new", n_clusters=3)


def test_bad_edits_are_refused(fitted):
    for edit, message in [
        (lambda: fitted.split(7), "no cluster 7. The ids are 0, 1, 2"),
        (lambda: fitted.split(-1), "no cluster -1"),
        (lambda: fitted.split("0"), "whole number"),
        (lambda: fitted.split(0, 1), "2 or more"),
        (lambda: fitted.split(0, 5000), "too few"),
        (lambda: fitted.merge([0, 0]), "two or more"),
        (lambda: fitted.merge(0), "two or more"),
        (lambda: fitted.merge([0, 8]), "no cluster 8"),
        (lambda: fitted.rename(["a", "b", "c"]), "map ids to names"),
        (lambda: fitted.rename({0: 5}), "is a text"),
        (lambda: fitted.rename({4: "a"}), "no cluster 4"),
        (lambda: GBClustering(2).fit([[0.0]] * 9 + [[5.0]] * 9).split(0), "distinct"),
        (lambda: GBClustering(3, min_cluster_size=200).fit(X).split(0, 20), "min_cluster_size"),
    ]:
        with pytest.raises(ParameterError, match=message):
            edit()
    with pytest.raises(InputError, match="not been clustered"):
        GranularBalls().fit(X).save("balls").rename("new", {0: "a"})


@pytest.mark.parametrize("number", [1, 2])
def test_results_of_earlier_formats_can_be_edited(number):
    old = open_result(Path(__file__).parents[1] / "fixtures" / f"format-{number}.zarr")
    new = old.merge("merged", [0, 1]).split("split", 2, 2)
    labels, kept = np.asarray(old.labels), np.asarray(new.labels)
    assert_array_equal(kept == -1, labels == -1)
    assert len(set(kept[np.isin(labels, [0, 1])])) == 1 and set(kept[labels == 2]) == {2, 3}


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 12])  # the second takes finer balls
def test_edits_and_names_carry_through_updates_and_refits(count, cluster):
    running = "--delta", 1, "--scheduler", cluster.scheduler_address
    assert gbdask("run", save("in.zarr", X[:2700]), "out", *running).code == 0
    first = open_result("out")
    merged = first.merge("merged", ids := [label_of(first, 3), label_of(first, 5)])
    split = merged.split("split", label_of(first, 0), count)
    edited = split.rename("edited", {label_of(merged, 5): "far", label_of(split, 0): "near"})
    labels, names = edited.labels.compute(), edited.cluster_table()["name"].dropna().to_dict()
    expected = edited.predict(X[2700:])
    save("in.zarr", np.vstack([X, np.random.default_rng(2).normal(-80, 1, (300, 3))]))
    assert gbdask("run", "in.zarr", "refit", "--previous", "edited", *running).code == 0
    assert gbdask("run", "in.zarr", "edited", "--update", *running).code == 0
    for path, least in [("edited", 1.0), ("refit", 0.85)]:
        new = open_result(path)
        found = new.labels.compute()
        assert np.mean(found[:2700] == labels) >= least
        assert np.mean(found[2700:3000] == expected) >= 0.85
        assert set(found[3000:]) == {labels.max() + 1} and not set(ids) <= set(found)
        assert new.cluster_table()["name"].dropna().to_dict() == names
        assert gbdask("report", path, f"{path}.html").code == 0
        page = Path(f"{path}.html").read_text("utf-8")
        assert page.index("What changed") < page.index("past runs") < page.index("<h2>Map")
    updated = open_result("edited")
    again = updated.split("again", labels.max() + 1, 8)
    assert_array_equal(again.labels[:3000], updated.labels[:3000])
    assert (
        gbdask("run", "in.zarr", "again", "--update", *running, "--json").json["status"]
        == "current"
    )


def test_a_model_of_several_batches_is_described_and_split(fitted):
    model = fitted.rename({0: "mine"}).partial_fit(X[TRUTH == 5][:50])
    summary = model.summary(text=["far away"] * 50)
    assert summary["rows"].sum() == 3050 and summary["name"][0] == "mine"
    assert len(summary["typical_rows"][label_of(model, 5)]) == 5
    assert model.split(label_of(model, 0), 30).cluster_table()["rows"].sum() == 3050


def test_finer_balls_leave_the_levels_and_the_other_stabilities_as_they_were():
    dice = np.random.default_rng(0)
    rows = dice.normal(size=(4000, 3)) + dice.uniform(-12, 12, (9, 3))[dice.integers(9, size=4000)]
    old = GBClustering(balls=COARSE).fit(rows)
    new = old.split(0, 12)
    assert new.balls_.n_balls_ > old.balls_.n_balls_ and list(new.levels_) == list(old.levels_)
    assert_array_equal(new.stability_[1 : old.n_clusters_], old.stability_[1:])
    assert (new.stability_[old.n_clusters_ :] < old.stability_[0]).all()
    for count in (2, old.n_clusters_):
        with pytest.warns(UserWarning, match="afresh"):
            again = new.recut(n_clusters=count)
        assert ari(again.labels_, old.recut(n_clusters=count).labels_) == 1


def test_a_few_stray_rows_are_no_part_of_a_split():
    rng = np.random.default_rng(0)
    rows = np.vstack([rng.normal(size=(400, 8)), rng.normal(4, 0.1, (2, 8))])
    assert np.bincount(GBClustering(1).fit(rows).split(0, 2).labels_).min() >= 5
