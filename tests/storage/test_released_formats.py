"""Results of every format have to stay usable. Never regenerate one once it is released."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import adjusted_rand_score

import gbdask as package

from ..command_line import assert_same_rows, gbdask, snapshot, stored, threaded_cluster
from ..released import FIXTURES

RESULT, POINTS = FIXTURES / "format-1.zarr", FIXTURES / "points.csv"


def test_the_stored_values_are_read():
    labels = np.asarray(package.open_result(RESULT).labels)
    np.testing.assert_array_equal(labels, stored(RESULT))
    expected = np.repeat(labels[::20], 20)
    expected[7] = -1
    assert labels.tolist() == expected.tolist() and set(labels) == {-1, 0, 1, 2}
    info = gbdask("info", RESULT, "--json").json
    assert (info["format"], info["provenance"]["version"]) == (1, "0.1.0")
    assert sorted(cluster["rows"] for cluster in info["clusters"]) == [19, 20, 20]


def test_the_stored_model_predicts_is_recut_and_lends_its_ids(tmp_path):
    with threaded_cluster():
        assert gbdask("predict", RESULT, POINTS, tmp_path / "predicted").code == 0
        words = ["recut", RESULT, tmp_path / "cut", "--anomaly", "off", "--previous", RESULT]
        assert gbdask(*words).code == 0
    assert_same_rows(tmp_path / "predicted", RESULT)
    np.testing.assert_array_equal(stored(tmp_path / "cut"), stored(RESULT))


def test_format_2_predicts_and_is_recut(tmp_path):
    result = package.open_result(FIXTURES / "format-2.zarr")
    assert result.used["refine"] and result.parameters["noise"] and 3 in result.levels
    np.testing.assert_array_equal(result.predict(POINTS), result.labels)
    np.testing.assert_allclose(result.outlier_score(POINTS), result.outlier_scores, rtol=1e-6)
    quiet = result.recut(tmp_path / "quiet", noise=False)
    np.testing.assert_array_equal(quiet.ball_table()["label"], result.ball_table()["label"])
    assert adjusted_rand_score(stored(RESULT), quiet.labels.compute()) == 1


def test_a_newer_format_is_refused(tmp_path):
    newer = shutil.copytree(RESULT, tmp_path / "newer.zarr")
    root = json.loads((newer / "zarr.json").read_text())
    root["attributes"]["gbdask"]["format"] = 4
    (newer / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(package.GbdaskError, match=r"format 4.*Upgrade gbdask"):
        package.open_result(newer)
    assert gbdask("info", newer).code == 3
    assert gbdask("run", POINTS, newer, "--overwrite").code == 4


def test_what_format_1_did_not_store_is_worked_out(tmp_path):
    result = package.open_result(RESULT)
    probabilities = result.probabilities.compute()
    assert np.flatnonzero(np.isnan(probabilities)).tolist() == [7]
    assert np.nanmin(probabilities) > 0 and np.nanmax(probabilities) <= 1
    assert result.levels == {} and result.cluster_table()["rows"].sum() == 59
    assert result.plot(ax=Figure().subplots()).collections
    two = result.recut(tmp_path / "two", n_clusters=2)
    np.testing.assert_array_equal(two.ball_ids, result.ball_ids)
    np.testing.assert_array_equal(two.predict(POINTS), two.labels)
    result.export(tmp_path / "labels.csv")
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "labels.csv")["label"], result.labels)


@pytest.mark.parametrize("name", ["codes.csv", "group.zarr", "x.parquet", "x.npy"])
@pytest.mark.filterwarnings("ignore:.*row id", "ignore:.*leading zeros")
def test_a_result_finds_its_input_and_is_remade_only_on_request(name, released):
    result = package.open_result(f"{name}.result")
    np.testing.assert_array_equal(result.predict(name), result.labels)
    rows = result.rows(cluster=0).compute()
    assert rows.shape == (result.cluster_table()["rows"][0], result.counts["columns"])

    words = f"run {name} {name}.result --n-clusters 3 --missing skip --delta 1 --json".split()
    before = snapshot(f"{name}.result")
    assert gbdask(*words).json["status"] == "current"
    assert gbdask(*words, "--drop-columns", 0).code == 4
    assert snapshot(f"{name}.result") == before
    with threaded_cluster():
        assert gbdask(*words, "--overwrite").json["status"] == "written"
    assert gbdask("info", f"{name}.result", "--json").json["format"] == 3
    assert gbdask(*words, "--overwrite").json["status"] == "current"


@pytest.mark.parametrize("name", ["cosine", "haversine", "noise", "dpc"])
@pytest.mark.parametrize("version", ["0.2.0"])
def test_a_result_predicts_scores_and_is_recut_as_it_was(name, released):
    result = package.open_result(f"{name}.result")
    np.testing.assert_array_equal(result.predict("x.npy"), result.labels)
    np.testing.assert_array_equal(result.outlier_score("x.npy"), result.outlier_scores)
    same = result.recut("same", n_clusters=3)
    np.testing.assert_array_equal(same.labels, result.labels)
    pd.testing.assert_frame_equal(same.ball_table(), result.ball_table())
