"""The demo, from the command line."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr
from matplotlib.figure import Figure
from PIL import Image
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

import gbdask
from gbdask._base.errors import OutputError
from gbdask._cli import demo as _demo
from gbdask._cli.demo import run_demo
from gbdask._jobs.options import ClusterOptions

from .views.stored_results import save_one, three_groups


@pytest.mark.slow
def test_the_demo_runs_the_distributed_pipeline_and_can_be_repeated(tmp_path):
    folder = tmp_path / "gbdask-demo"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    command = [sys.executable, "-m", "gbdask", "demo", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Starting 2 local worker" in done.stderr
    result = gbdask.open_result(folder / "result.zarr")
    assert result.record["subtrees"] >= 5 and result.counts["columns"] == 64
    assert result.parameters["n_clusters"] == "auto"
    assert adjusted_rand_score(load_digits().target, result.labels.compute()) > 0.75
    with Image.open(json.loads(done.stdout)["picture"]) as image:
        assert "Alpaydin" in image.info["Source"]
        assert np.asarray(image.convert("RGB")).std() > 40
    assert " (no. " in Path(json.loads(done.stdout)["report"]).read_text("utf-8")

    assert run_demo(folder).outcome.status == "current"
    assert (folder / "notes.txt").read_text() == "mine"


def test_the_demo_replaces_what_the_first_release_left(tmp_path, monkeypatch):
    monkeypatch.setattr(_demo, "ClusterOptions", lambda **_: ClusterOptions(borrow=lambda: None))
    pixels = tmp_path / "pixels.zarr"
    zarr.create_array(pixels, data=three_groups(300))
    shutil.copytree(
        Path(__file__).with_name("fixtures") / "format-1.zarr", tmp_path / "result.zarr"
    )
    root = json.loads((tmp_path / "result.zarr/zarr.json").read_text())
    header = root["attributes"]["gbdask"]
    header["provenance"]["input"]["location"] = str(pixels)
    header["parameters"]["balls"] |= {"delta": "auto", "scale": None, "missing": "error"}
    header["parameters"]["clusters"]["n_clusters"] = 12
    (tmp_path / "result.zarr/zarr.json").write_text(json.dumps(root))
    Figure().savefig(tmp_path / "demo.png", metadata={"Software": "gbdask demo"})
    assert run_demo(tmp_path).outcome.result.n_rows == 1797
    np.testing.assert_array_equal(zarr.open_array(pixels)[:], three_groups(300))


def a_result(path):
    np.save(path.with_name("mine.npy"), three_groups()[:50])
    save_one(path.with_name("mine.npy"), path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("demo.png", lambda path: Image.new("RGB", (2, 2)).save(path)),
        ("digits.parquet", lambda path: pd.DataFrame({"a": [1.0]}).to_parquet(path)),
        ("digits.parquet", lambda path: path.write_text("mine")),
        ("report.html", lambda path: path.write_text("mine")),
        ("result.zarr", lambda path: path.write_text("mine")),
        ("result.zarr", a_result),
    ],
)
def test_the_demo_leaves_a_users_files_alone(tmp_path, name, write):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    write(tmp_path / name)
    before = contents()
    with pytest.raises(OutputError, match="another folder"):
        run_demo(tmp_path)
    assert contents() == before
