"""The demo, from the command line."""

import json
import subprocess
import sys

import numpy as np
import pytest
import zarr
from PIL import Image

import gbdask
from gbdask._demo import run_demo
from gbdask._errors import OutputError

from .views.stored_results import save_one, three_groups


def test_the_demo_runs_the_distributed_pipeline_and_can_be_repeated(tmp_path):
    folder = tmp_path / "gbdask-demo"
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    command = [sys.executable, "-m", "gbdask", "demo", "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Starting 2 local worker" in done.stderr
    result = gbdask.open_result(folder / "result.zarr")
    assert result.record["upper_levels"] >= 5 and result.counts["rows"] == 2 * 427 * 640
    assert result.cluster_table()["share"].max() < 0.6
    with Image.open(json.loads(done.stdout)["picture"]) as image:
        assert "CC BY 2.0" in image.info["Copyright"]
        assert np.asarray(image.convert("RGB")).std() > 40

    assert run_demo(folder).outcome.status == "current"
    assert (folder / "notes.txt").read_text() == "mine"


def a_result(path):
    np.save(path.with_name("mine.npy"), three_groups()[:50])
    save_one(path.with_name("mine.npy"), path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("demo.png", lambda path: Image.new("RGB", (2, 2)).save(path)),
        ("pixels.zarr", lambda path: zarr.create_array(path, data=np.ones((5, 3)))),
        ("pixels.zarr", lambda path: path.write_text("mine")),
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
