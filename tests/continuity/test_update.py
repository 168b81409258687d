"""`gbdask run --update`."""

import os
import random
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zarr

from gbdask import GBClustering, open_result
from gbdask._base.errors import InputError
from gbdask._jobs import work
from gbdask._storage.folder import Folder
from gbdask._storage.stored import open_stored

from ..command_line import ROOT, blobs, gbdask, once_in, save, snapshot, stored
from ..object_store import new_bucket, s3_server

pytestmark = pytest.mark.usefixtures("cluster", "here")
X, TRUTH = blobs([700, 600, 500])
PER_ROW = ("labels", "ball_ids", "outlier_scores", "probabilities", "tree/leaf_ids")
WRITERS = {
    "npy": lambda rows, path: np.save(path, rows),
    "parquet": lambda rows, path: pd.DataFrame(rows, columns=list("xyz")).to_parquet(path),
    "csv": lambda rows, path: pd.DataFrame(rows, columns=list("xyz")).to_csv(path, index=False),
    "feather": lambda rows, path: pd.DataFrame(rows, columns=list("xyz")).to_feather(path),
}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("rows")


def night(seed, sizes=(100, 100, 100)):
    return blobs(sizes, seed)[0]


def write(name, rows, ending="npy"):
    WRITERS[ending](rows, f"rows/{name}.{ending}")


def update(*words, source="rows", **named):
    return gbdask("run", source, "out", "--update", "--json", *words, **named)


def outputs(path="out"):
    return np.column_stack([stored(path, name) for name in PER_ROW])


def counts(summary):
    return tuple(summary["changes"]["rows"][kind] for kind in ("kept", "added", "removed"))


def assert_consistent(n_rows):
    """The model's tables say what the per-row arrays do."""
    result, labels, balls = open_result("out"), stored("out"), stored("out", "ball_ids")
    sizes = stored("out", "balls/sizes")
    assert len(labels) == n_rows and result.counts["skipped"] == np.sum(balls < 0)
    np.testing.assert_array_equal(np.bincount(balls[balls >= 0], minlength=len(sizes)), sizes)
    np.testing.assert_array_equal(
        stored("out", "balls/labels")[balls][labels >= 0], labels[labels >= 0]
    )
    rows = result.cluster_table()["rows"]
    assert rows[rows > 0].to_dict() == pd.Series(labels[labels >= 0]).value_counts().to_dict()


@pytest.mark.parametrize("ending", WRITERS)
def test_new_files_may_sort_anywhere(ending):
    write("m", X, ending)
    assert update().json["changes"] is None and update().json["status"] == "current"
    before, first, last = outputs(), night(1), night(2, (50, 50, 50, 200))
    write("a", first, ending)
    write("z", last, ending)
    summary = update().json
    assert counts(summary) == (len(X), 650, 0) and update().json["status"] == "current"
    assert summary["changes"]["appeared"] == [{"id": 3, "rows": 200}]
    assert summary["history"][3] == {"id": 3, "rows": [0, 200]}
    assert summary["record"]["stages"]["assign"]["bytes_read"] <= 650 * 3 * 8
    np.testing.assert_array_equal(outputs()[300:-350], before)
    predicted = open_result("out").predict(f"rows/z.{ending}").compute()
    np.testing.assert_array_equal(predicted, stored("out")[-350:])
    assert_consistent(len(X) + 650)


@pytest.mark.slow
@pytest.mark.parametrize("words", [(), ("--noise", "--missing", "skip", "--scale", "standard")])
def test_a_rolling_window_keeps_the_model(words):
    days = [X, night(1, (300, 0, 300)), night(2, (200, 0, 200)), night(3)]
    if words:
        days = [np.vstack([day, [[np.nan, 0, 0], [9, 9, 90]]]) for day in days]
    write("day-0", days[0])
    write("day-1", days[1])
    assert update(*words).code == 0
    before, lost = outputs(), int(stored("out")[np.flatnonzero(TRUTH == 1)[0]])
    os.remove("rows/day-0.npy")
    write("day-2", days[2])
    summary = update(*words).json
    assert counts(summary) == tuple(len(days[day]) for day in (1, 2, 0))
    assert lost in [cluster["id"] for cluster in summary["changes"]["vanished"]]
    np.testing.assert_array_equal(outputs()[: len(days[1])], before[len(days[0]) :])
    assert_consistent(len(days[1]) + len(days[2]))
    assert "removed or rewritten" in gbdask("info", "out").out
    for command in (
        ["report", "out", "out.html"],
        ["plot", "out", "out.png"],
        ["recut", "out", "two", "--n-clusters", 2],
        ["recut", "out", "peaks", "--clusterer", "dpc", "--previous", "out"],
        ["run", "rows", "refit", "--previous", "out", *words],
    ):
        assert (run := gbdask(*command)).code == 0 and "arning" not in run.err, run.err

    write("day-3", days[3])
    assert [cluster["id"] for cluster in update(*words).json["changes"]["appeared"]] == [lost]
    os.remove("rows/day-2.npy")
    assert counts(update(*words).json)[1:] == (0, len(days[2]))
    assert_consistent(len(days[1]) + len(days[3]))


@pytest.mark.parametrize("ending", ["npy", "csv", "parquet"])
def test_files_that_are_copied_rewritten_or_empty(ending):
    write("a", X, ending)
    write("b", night(1), ending)
    assert update().code == 0
    before = outputs()
    write("a", X, ending)
    assert counts(update().json) == (len(X) + 300, 0, 0)
    write("c", X[:0], ending)
    assert counts(update().json) == (len(X) + 300, 0, 0)
    write("b", np.vstack([night(1), night(2)]), ending)
    assert counts(update().json) == (len(X) + 300, 300, 0)
    np.testing.assert_array_equal(outputs()[: len(before)], before)
    edited = X.copy()
    edited[1500] = X[TRUTH[1500] != TRUTH][0]
    write("a", edited, ending)
    assert counts(update().json) == (1024 + 600, len(X) - 1024, len(X) - 1024)
    assert stored("out")[1500] == stored("out")[np.flatnonzero(TRUTH[1500] != TRUTH)[0]]
    assert_consistent(len(X) + 600)


def bytes_compared(summary):
    return summary["record"]["stages"]["compare"]["bytes_read"]


def test_a_longer_zarr_array_is_not_read_again_unless_it_was_edited():
    array = zarr.open_array(save("x.zarr", X, 100))
    assert update(source="x.zarr").code == 0
    array.append(night(1)[:250])
    summary = update(source="x.zarr").json
    assert counts(summary) == (len(X), 250, 0) and bytes_compared(summary) < X.nbytes / 4
    array[1100, 0] += 0.01
    array.append(night(2))
    assert counts(update(source="x.zarr").json) == (1026, 1324, 1024)
    array[-1, 0] += 0.01  # in the last chunk, which is not full
    array.append(night(3))
    assert counts(update(source="x.zarr").json)[2] == 2350 - 2048
    array.resize((1000, 3))
    assert counts(update(source="x.zarr").json) == (1000, 0, 1650)
    assert_consistent(1000)


def test_a_longer_hdf5_array_is_probed():
    h5py = pytest.importorskip("h5py")
    rows = blobs([10_000] * 3)[0]

    def extend(more, edited=slice(0)):
        with h5py.File("x.h5", "a") as file:
            array = file.require_dataset("x", (0, 3), "f4", maxshape=(None, 3), chunks=(500, 3))
            array.resize(len(array) + len(more), axis=0)
            array[-len(more) :] = more
            array[edited] += 1
        return update(source="x.h5").json

    extend(rows)
    assert counts(extend(night(1))) == (30_000, 300, 0)
    assert counts(extend(night(2), slice(5200, 5400))) == (30_300 - 1024, 1324, 1024)


def test_a_cube_that_grows_in_time():
    cube = X.reshape(18, 100, 3)
    names = ["time", "place", "band"]
    array = zarr.create_array("x.zarr", data=cube[:12], chunks=(5, 50, 3), dimension_names=names)
    assert update("--feature-dims", "band", source="x.zarr").code == 0
    array.append(cube[12:])
    assert counts(update("--feature-dims", "band", source="x.zarr").json) == (1200, 600, 0)
    assert open_result("out").to_xarray()["labels"].shape == (18, 100)


def test_appending_leaves_the_old_chunks_as_they_are(monkeypatch):
    monkeypatch.setattr(work, "_LEAST_CHUNK_ROWS", 500)
    write("a", X[:400])
    assert update().code == 0
    write("b", X[400:])
    assert update().code == 0
    inodes, before = [os.stat(f"out/labels/c.{k}").st_ino for k in range(4)], outputs()
    tree = os.stat("out/tree/pivots/c.0.0.0").st_ino
    write("c", night(1))
    assert update().json["record"]["stages"]["labels"]["bytes_written"] == 20 * (300 + 600)
    after = [os.stat(f"out/labels/c/{k}").st_ino for k in range(3)]
    assert os.stat("out/tree/pivots/c/0/0/0").st_ino == tree
    assert after == inodes[:3] and sorted(os.listdir("out/labels")) == ["c", "zarr.json"]
    np.testing.assert_array_equal(outputs()[: len(X)], before)


def test_what_cannot_be_continued_is_refused_and_stays_whole():
    write("a", X, "parquet")
    assert update().code == 0
    write("b", night(1), "parquet")
    before = snapshot("out")
    np.save("other.npy", night(2))
    pd.DataFrame(night(2), columns=list("xyz")).to_parquet("other.parquet")
    for run, words in [
        (update("--n-clusters", 2), "n_clusters auto, not 2"),
        (update("--scale", "standard", "--overwrite"), "--previous OUTPUT --overwrite"),
        (update("--columns", "x,y"), "other columns"),
        (update(source="other.npy"), "other columns"),
        (update(source="other.parquet"), "none of its rows"),
        (update("--previous", "out"), "Give one of them"),
        (update("--clusterer", "dpc"), "refined balls"),
    ]:
        assert run.code == 2 and words in run.err
    bad = night(3)
    bad[7, 1] = np.nan
    write("c", bad, "parquet")
    assert (run := update()).code == 3 and f"row {len(X) + 307}," in run.err
    assert snapshot("out") == before
    assert counts(update("--overwrite", source="other.parquet").json) == (0, 300, len(X))


def test_a_moved_input_is_continued_and_a_dry_run_changes_nothing():
    write("a", X)
    assert update().code == 0
    os.rename("rows", "moved")
    np.save("moved/b.npy", night(1))
    before, planned = snapshot("out"), update("--dry-run", source="moved").json
    assert planned["action"] == "update" and planned["plan"]["rows_to_read"] == 300
    assert snapshot("out") == before
    assert counts(update(source="moved").json) == (len(X), 300, 0)


def test_a_saved_fit_is_continued():
    GBClustering().fit(X).save("out")
    write("a", X)
    write("b", night(1))
    assert counts(update().json) == (len(X), 300, 0)


@pytest.mark.parametrize("number", [1, 2])
def test_results_of_earlier_formats(number):
    shutil.copytree(ROOT / f"tests/fixtures/format-{number}.zarr", "out")
    lines = (ROOT / "tests/fixtures/points.csv").read_text().splitlines(keepends=True)
    Path("x.csv").write_text("".join(lines + lines[1:11]))
    words = ["--n-clusters", 3, "--delta", 1, "--scale", "standard", "--missing", "skip"]
    before, words = stored("out"), [*words, "--noise"][: 7 + number]
    if number == 1:
        assert "Once, make a new fit" in update(*words, source="x.csv").err
        assert gbdask("run", "x.csv", "out", *words, "--previous", "out", "--overwrite").code == 0
        assert update(*words, source="x.csv").json["status"] == "current"
    else:
        assert counts(update(*words, source="x.csv").json) == (60, 10, 0)
        np.testing.assert_array_equal(stored("out"), np.append(before, before[:10]))
        assert_consistent(70)


@pytest.mark.parametrize(
    "words", [["--update"], ["--overwrite"], ["--overwrite", "--previous", "out"]]
)
def test_a_chunk_that_is_cut_short_is_mended(words):
    write("a", X)
    gbdask("run", "rows", "out")
    before = stored("out")
    os.truncate("out/labels/c/0", os.path.getsize("out/labels/c/0") - 1)
    assert "cut short" in gbdask("run", "rows", "out").err
    assert gbdask("run", "rows", "out", "--json", *words).json["status"] == "written"
    np.testing.assert_array_equal(stored("out"), before)


def test_an_updated_result_can_be_cut_again_and_refitted():
    write("b", X)
    assert update().code == 0
    write("a", night(1, (0, 0, 0, 300)))
    assert update().code == 0
    result, labels = open_result("out"), stored("out")
    assert 4 in result.levels and len(result.rows(cluster=3, input="rows")) == 300
    assert (
        len(set(zip(result.recut("four", n_clusters=4).labels.compute(), labels, strict=True))) == 4
    )
    np.testing.assert_array_equal(result.recut("same", previous=result).labels, labels)
    gbdask("run", "rows", "fresh", "--delta", 0.5)
    np.testing.assert_array_equal(
        result.recut("coarse", delta=0.5).ball_ids, stored("fresh", "ball_ids")
    )
    np.save("turned.npy", np.vstack([X, np.load("rows/a.npy")]))
    with pytest.raises(InputError, match="same order"):
        result.rows(cluster=3, input="turned.npy")
    with pytest.raises(InputError, match="same order"):
        result.export("ids.csv", id_column=0, input="turned.npy")

    refit = gbdask("run", "rows", "out", "--previous", "out", "--overwrite", "--json").json
    assert refit["status"] == "written" and refit["history"][3]["rows"] == [0, 300, 300]
    np.testing.assert_array_equal(stored("out"), labels)


@pytest.mark.slow
@pytest.mark.parametrize("stage", ["compare", "survey", "new clusters", "assign", "labels"])
def test_an_interrupted_update_gives_the_same_on_other_workers(stage):
    def interrupt():
        raise MemoryError

    def arrays(path):
        result = open_stored(path)
        return {name: result.read(name).tobytes() for name in result.layouts}

    array = zarr.open_array(save("x.zarr", X))
    assert update(source="x.zarr").code == 0
    shutil.copytree("out", "calm")
    before = outputs()
    array.append(night(1, (50, 50, 50, 200)))
    assert update(source="x.zarr", watch=once_in(stage, interrupt)).code
    np.testing.assert_array_equal(outputs(), before)
    assert update(source="x.zarr").json["status"] == "resumed"
    gbdask("run", "x.zarr", "calm", "--update", "--workers", 1)  # so few rows start none
    assert arrays("out") == arrays("calm")


@pytest.mark.slow
@pytest.mark.parametrize("store", ["disk", "s3"])
def test_updates_killed_at_random_moments(store, tmp_path):
    from benchmarks.nightly.kills import survive

    if store == "disk":
        survive(Folder(tmp_path), {}, 2, random.Random(0), 140_000)
        return
    with s3_server() as options:
        survive(Folder(new_bucket(options), options), {"s3": options}, 1, random.Random(0), 140_000)
