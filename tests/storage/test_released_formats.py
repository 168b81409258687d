"""A result written by version 0.1.0 has to stay usable. Never regenerate it once released."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import gbdask as package

from ..command_line import assert_same_rows, gbdask, stored, threaded_cluster

FIXTURES = Path(__file__).parents[1] / "fixtures"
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


def test_a_newer_format_is_refused(tmp_path):
    newer = shutil.copytree(RESULT, tmp_path / "newer.zarr")
    root = json.loads((newer / "zarr.json").read_text())
    root["attributes"]["gbdask"]["format"] = 3
    (newer / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(package.GbdaskError, match=r"format 3.*Upgrade gbdask"):
        package.open_result(newer)
    assert gbdask("info", newer).code == 3
    assert gbdask("run", POINTS, newer, "--overwrite").code == 4
