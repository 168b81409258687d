"""Opening a stored result, and all that can be asked of it."""

import pickle
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from distributed import Client

import gbdask
from gbdask._base.errors import InputError, OutputError, ParameterError
from gbdask._base.settings import BallSettings, ClusterSettings
from gbdask._inputs import source as source_module
from gbdask._jobs.options import ClusterOptions, JobOptions
from gbdask._jobs.predict import predict_job
from gbdask._jobs.run import RunRequest, run_job

NAMES = ["<script>alert(1)</script>", "rows", "$x$ & y"]
BALLS = {"delta": 0.3, "scale": "standard", "missing": "skip"}
SKIPPED = [7, 2000]
ON_THREADS = ClusterOptions(borrow=lambda: None)


def blobs(centers=(0, 10, 20)):
    rng = np.random.default_rng(0)
    return rng.normal(size=(3000, 3)) + rng.choice(centers, 3000)[:, None]


def run(data, output, n_clusters=3, previous=None, overwrite=False, **balls):
    settings = BallSettings(**balls), ClusterSettings("dpc", n_clusters)
    request = RunRequest(str(data), *settings, previous=previous and str(previous))
    run_job(request, JobOptions(str(output), overwrite, cluster=ON_THREADS))
    return gbdask.open_result(output)


@pytest.fixture(scope="module")
def frame():
    frame = pd.DataFrame(blobs() * [1, 1000, 0.01] + [0, 1e6, 0], columns=NAMES)
    frame.iloc[SKIPPED, 1] = np.nan
    return frame


@pytest.fixture(scope="module")
def folder(tmp_path_factory, frame):
    folder = tmp_path_factory.mktemp("<b>")
    frame.assign(id=[f"r{i}" for i in frame.index]).to_parquet(folder / "in.parquet")
    return folder


@pytest.fixture(scope="module")
def result(folder):
    return run(folder / "in.parquet", folder / "<i>.zarr", **BALLS)


@pytest.fixture(scope="module")
def fitted(frame):
    return gbdask.GBDPC(3, balls=gbdask.GranularBalls(**BALLS)).fit(frame)


@pytest.fixture
def own(tmp_path):
    """A result that a test may spoil, and its input."""
    zarr.create_array(tmp_path / "in.zarr", data=blobs(), chunks=(500, 3))
    result = run(tmp_path / "in.zarr", tmp_path / "out.zarr", anomaly="off", delta=0.3)
    return result, tmp_path / "in.zarr"


def test_a_result_holds_what_the_estimator_finds(result, fitted):
    assert isinstance(result, gbdask.Result)
    for lazy, expected in [
        (result.labels, fitted.labels_),
        (result.ball_ids, fitted.balls_.labels_),
        (result.outlier_scores, fitted.outlier_scores_),
    ]:
        assert isinstance(lazy, da.Array) and lazy.dtype == expected.dtype
        np.testing.assert_array_equal(lazy.compute(), expected)
    assert result.evidence == fitted.evidence_
    assert (result.parameters["gamma"], result.used["gamma"]) == ("auto", fitted.balls_.gamma_)
    assert (result.parameters["n_clusters"], result.counts["skipped"]) == (3, 2)
    assert result.provenance["input"]["columns_left_out"] == ["id"]
    assert result.record["stages"]["labels"]["passes"] == 1
    pd.testing.assert_frame_equal(result.ball_table(), fitted.ball_table())
    pd.testing.assert_frame_equal(result.cluster_table(), fitted.cluster_table())
    assert pickle.loads(pickle.dumps(result)).labels[0].compute() == fitted.labels_[0]


def test_tables_agree_with_the_rows_in_the_users_units(result, frame):
    used = frame.dropna()
    for table, ids in [
        (result.ball_table(), result.ball_ids.compute()[used.index]),
        (result.cluster_table(), result.labels.compute()[used.index]),
    ]:
        groups = used.groupby(ids)
        np.testing.assert_array_equal(table["rows"], groups.size())
        centers = table[[f"center_{name}" for name in NAMES]]
        np.testing.assert_allclose(centers, groups.mean(), rtol=1e-9, atol=1e-12)
    squares = (((used - groups.transform("mean")) / used.std(ddof=0)) ** 2).sum(axis=1)
    np.testing.assert_allclose(table["spread"], squares.groupby(ids).mean() ** 0.5, rtol=0.03)


def test_new_rows_are_labelled_and_scored(result, folder, frame, fitted):
    np.testing.assert_array_equal(result.predict(frame), fitted.labels_)
    lazy = result.outlier_score(folder / "in.parquet")
    np.testing.assert_array_equal(lazy.compute(), fitted.outlier_scores_)
    with pytest.raises(InputError, match="missing"):
        result.predict(frame[NAMES[:2]])


def test_rows_come_with_their_numbers(result, frame, fitted, monkeypatch):
    monkeypatch.setattr(source_module, "BLOCK_BYTES", 10_000)
    for choice, wanted in [
        ({"cluster": 1}, fitted.labels_ == 1),
        ({"ball": np.int32(0)}, fitted.balls_.labels_ == 0),
        ({"cluster": -1}, frame.index.isin(SKIPPED)),
    ]:
        rows = result.rows(**choice)
        assert rows.npartitions > 1
        expected = frame[wanted].rename_axis("row")
        pd.testing.assert_frame_equal(rows.compute(), expected, check_index_type=False)


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({}, "either"),
        ({"cluster": 0, "ball": 0}, "either"),
        ({"cluster": 3}, "no cluster 3"),
        ({"ball": -2}, "no ball -2"),
        ({"ball": "1"}, "whole number"),
    ],
)
def test_rows_of_nothing_are_refused(result, choice, message):
    with pytest.raises(ParameterError, match=message):
        result.rows(**choice)


def test_rows_of_a_text_file_outlive_the_call(tmp_path):
    frame = pd.DataFrame(blobs().round(3), columns=list("abc"))
    frame.to_csv(tmp_path / "in.csv", index=False)
    result = run(tmp_path / "in.csv", tmp_path / "out.zarr")
    rows = result.rows(cluster=0)[["b"]]
    np.testing.assert_array_equal(rows.compute(), frame[result.labels.compute() == 0][["b"]])


def test_rows_of_an_input_that_changed_moved_or_vanished(own, tmp_path):
    result, data = own
    lazy = result.rows(cluster=0)
    expected = lazy.compute()
    shutil.copytree(data, tmp_path / "moved.zarr")
    zarr.open_array(data)[:] = blobs()[::-1]
    with pytest.raises(InputError, match="has changed"):
        lazy.compute()
    with pytest.raises(InputError, match="has changed"):
        result.rows(cluster=0)
    with pytest.raises(InputError, match="does not hold the rows"):
        result.rows(cluster=0, input=data)
    shutil.rmtree(data)
    with pytest.raises(InputError, match="needs the result's input"):
        result.rows(cluster=0)
    assert result.rows(cluster=0, input=tmp_path / "moved.zarr").compute().equals(expected)


def test_a_recut_equals_a_fresh_fit_and_needs_no_input(own, tmp_path):
    result, data = own
    shutil.rmtree(data)
    new = result.recut(tmp_path / "new.zarr", n_clusters=2, gamma=0, delta=0.8)
    balls = gbdask.GranularBalls(gamma=0, delta=0.8, anomaly="off")
    np.testing.assert_array_equal(new.labels, gbdask.GBDPC(2, balls=balls).fit_predict(blobs()))
    assert (new.counts["clusters"], result.counts["clusters"]) == (2, 3)
    with pytest.raises(OutputError, match="overwrite"):
        result.recut(tmp_path / "new.zarr", n_clusters=4)
    assert result.recut(tmp_path / "new.zarr", n_clusters=4, overwrite=True).labels.max() == 3


def test_the_active_client_does_the_work(result, frame, fitted, tmp_path):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=1, **options) as client:
        new = result.recut(tmp_path / "new.zarr", n_clusters=2)
        assert client.cluster.workers[0].state.executed_count > 0
        np.testing.assert_array_equal(new.labels, fitted.recut(n_clusters=2).labels_)
        assert len(result.rows(cluster=0)) == (fitted.labels_ == 0).sum()


def test_a_replaced_result_is_an_error_not_a_mixture(own, tmp_path):
    result, data = own
    labels = result.labels
    run(data, tmp_path / "out.zarr", 2, overwrite=True)
    for use in (labels.compute, result.ball_table, lambda: result.recut(tmp_path / "new.zarr")):
        with pytest.raises(InputError, match="replaced"):
            use()
    assert result._repr_html_() is None


def test_export(result, fitted, tmp_path):
    result.export(tmp_path / "labels.csv", id_column="id")
    table = pd.read_csv(tmp_path / "labels.csv")
    assert table["id"][5] == "r5"
    np.testing.assert_array_equal(table["label"], fitted.labels_)
    with pytest.raises(OutputError, match="exists"):
        result.export(tmp_path / "labels.csv")


def test_export_reads_ids_in_a_legacy_encoding(tmp_path):
    frame = pd.DataFrame({"name": ["Жук", "Ёж", "Кот"], "x": [1.5, 2.5, 9.5]})
    frame.to_csv(tmp_path / "in.csv", index=False, encoding="cp1251")
    result = run(tmp_path / "in.csv", tmp_path / "out.zarr", 1)
    result.export(tmp_path / "labels.parquet", id_column="name", encoding="cp1251")
    assert pd.read_parquet(tmp_path / "labels.parquet")["name"].tolist() == frame["name"].tolist()


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += f"{data} "


def test_the_summaries_keep_users_text_as_text(result):
    page = Page(result._repr_html_())
    assert not page.tags & {"script", "i"}
    for text in (*NAMES, "<i>.zarr", "2 rows with missing values", "(auto)"):
        assert text in page.text
    assert f"{result.cluster_table()['rows'][0]:,}" in page.text
    assert repr(result).endswith(
        f"3,000 rows of 3 columns, {result.counts['balls']} balls, 3 clusters>"
    )


def test_kept_ids_may_have_gaps(own, tmp_path):
    np.save(tmp_path / "next.npy", blobs((0, 10, -50)))
    result = run(tmp_path / "next.npy", tmp_path / "next.zarr", previous=tmp_path / "out.zarr")
    table = result.cluster_table()
    assert len(table) == 3 and round(table["center_0"][3]) == -50
    assert len(result.rows(cluster=3)) == table["rows"][3]
    assert "appeared: id 3" in Page(result._repr_html_()).text


def test_a_prediction_has_labels_and_no_model(own, tmp_path):
    result, data = own
    options = JobOptions(str(tmp_path / "new.zarr"), cluster=ON_THREADS)
    predict_job(str(tmp_path / "out.zarr"), str(data), {}, None, options)
    predicted = gbdask.open_result(tmp_path / "new.zarr")
    np.testing.assert_array_equal(predicted.labels, result.labels)
    assert predicted.rows(cluster=1).compute().equals(result.rows(cluster=1).compute())
    assert "0 outside every ball" in Page(predicted._repr_html_()).text
    for use in (predicted.plot, predicted.cluster_table, lambda: predicted.predict(blobs())):
        with pytest.raises(InputError, match="no model"):
            use()


def test_storage_options_without_a_url_are_refused(result, folder):
    with pytest.raises(ParameterError, match="storage_options"):
        gbdask.open_result(folder / "<i>.zarr", {"anon": True})


def test_opening_loads_nothing_heavy(result, folder):
    script = (
        "import gbdask, sys; gbdask.open_result(sys.argv[1])._repr_html_();"
        "print(*{'gbdask._kernels', 'sklearn', 'matplotlib', 'distributed'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, folder / "<i>.zarr"]
    assert subprocess.run(command, capture_output=True, check=True).stdout.split() == []
