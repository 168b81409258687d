"""Scheduled runs: currency, stable ids, re-cuts, predictions and what a failure leaves."""

import errno
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import zarr

from gbdask._continuity.following import with_previous_ids
from gbdask._jobs import job as job_module
from gbdask._storage.folder import Folder
from gbdask._storage.output import hold
from gbdask._storage.stored import open_stored

from ..command_line import (
    assert_same_rows,
    blobs,
    environment,
    gbdask,
    once_in,
    save,
    snapshot,
    stored,
)

X, TRUTH = blobs([700, 500, 400, 400])
RUN = ("run", "points.zarr", "out", "--n-clusters", 4, "--json")


pytestmark = pytest.mark.usefixtures("cluster", "points")


def edit_in_place():
    zarr.open_array("points.zarr")[3, 0] += 0.5


def interrupt():
    raise MemoryError


def test_an_unchanged_job_is_current_and_a_changed_one_needs_overwrite():
    assert gbdask(*RUN).json["status"] == "written"
    before = snapshot("out")
    for extra in [
        (),
        ("--overwrite",),
        ("--subtree-rows", 100),
        ("--previous", "out"),
        ("--seed", 1),
    ]:
        assert gbdask(*RUN, *extra).json["status"] == "current"
    assert gbdask(*RUN, "--dry-run").json["action"] == "nothing"
    for words, reason in [
        ((*RUN, "--gamma", 2, "--n-clusters", 3), "(gamma auto, not 2.0; n_clusters 4, not 3)"),
        ((*RUN, "--columns", "0:2"), "other columns"),
        (("run", save("copy.zarr", X), *RUN[2:]), f"input, {os.path.abspath('points.zarr')}."),
    ]:
        run = gbdask(*words)
        assert run.code == 4 and reason in run.err and "--overwrite" in run.err
    edit_in_place()
    assert "the input has changed" in gbdask(*RUN).err
    assert snapshot("out") == before
    assert gbdask(*RUN, "--overwrite").json["status"] == "written"
    assert gbdask(*RUN).json["status"] == "current"


@pytest.mark.parametrize("words", [("--method", "cheng"), ("--clusterer", "spectral")])
def test_a_seed_counts_only_where_it_has_an_effect(words):
    assert "--seed has no effect" in gbdask(*RUN[:-1], "--seed", 1, "--dry-run").err
    assert gbdask(*RUN, *words).code == 0
    assert "(random_state 0, not 1)" in gbdask(*RUN, *words, "--seed", 1).err


def test_a_current_run_and_info_load_nothing_heavy():
    gbdask(*RUN)
    script = (
        "import sys; from gbdask._cli import main;"
        "assert main(sys.argv[1:]) == main(['info', 'out']) == 0;"
        "assert not {'numba', 'sklearn', 'scipy', 'distributed', 'dask.array'} & {*sys.modules}"
    )
    command = [sys.executable, "-c", script, *map(str, RUN)]
    run = subprocess.run(command, env=environment(), capture_output=True, text=True)
    assert run.returncode == 0 and '"current"' in run.stdout, run.stderr


def test_a_result_that_lost_a_chunk_is_not_current():
    gbdask(*RUN)
    expected = stored("out")
    os.unlink("out/labels/c/0")
    assert "chunks are missing" in gbdask(*RUN).err
    assert gbdask(*RUN, "--overwrite").code == 0
    np.testing.assert_array_equal(stored("out"), expected)


def test_a_second_run_is_refused_while_the_first_lives():
    second = []
    first = gbdask(*RUN, watch=once_in("subtrees", lambda: second.append(gbdask(*RUN))))
    assert first.code == 0 and second[0].code == 5 and "Another run" in second[0].err


@pytest.mark.parametrize("stage", ["survey", "subtrees", "labels"])
def test_an_input_that_changes_during_the_run_is_an_error(stage):
    gbdask(*RUN)
    before = snapshot("out")
    run = gbdask(*RUN, "--gamma", 1, "--overwrite", watch=once_in(stage, edit_in_place))
    assert run.code == 3 and "changed during the run" in run.err
    assert snapshot("out") == before


@pytest.mark.parametrize("change", ["nothing", "parameters", "input", "version", "scratch"])
def test_checkpoints_are_reused_only_by_the_same_job(change, monkeypatch):
    Path("scratch").mkdir()
    Path("scratch/mine").write_text("kept")
    words = [*RUN, "--scratch", "scratch"]
    run = gbdask(*words, watch=once_in("labels" if change != "scratch" else "cluster", interrupt))
    assert run.code == 6 and "checkpoints are kept" in run.err
    assert "unfinished" in gbdask("info", "out").err
    if change == "input":
        edit_in_place()
    elif change == "version":
        monkeypatch.setattr(job_module, "__version__", "99")
    elif change == "scratch":
        shutil.rmtree(next(Path("scratch").glob("gbdask-*")))
    summary = gbdask(*words, *(["--gamma", 3] if change == "parameters" else [])).json
    skipped = sum(stage["tasks_resumed"] for stage in summary["record"]["stages"].values())
    assert (skipped > 0) == (change == "nothing")
    assert os.listdir("scratch") == ["mine"] and not os.path.exists("out/.gbdask")


def test_checkpoints_whose_files_were_cleaned_away_do_not_block_for_ever():
    gbdask(*RUN, watch=once_in("labels", interrupt))
    shutil.rmtree(next(Path("out/.gbdask").glob("*/rows")))
    assert gbdask(*RUN).code == 4
    assert gbdask(*RUN).json["status"] == "written"


def test_a_full_disk_keeps_the_old_result_and_the_run_resumes(monkeypatch):
    gbdask(*RUN)
    old = stored("out")
    rename = os.replace

    def full_for_labels(source, target):
        if "/labels/" in str(target):
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(source, target)

    words = [*RUN, "--n-clusters", 2, "--overwrite"]
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", full_for_labels)
        run = gbdask(*words)
    assert run.code == 4 and "No space left" in run.err
    np.testing.assert_array_equal(stored("out"), old)
    assert gbdask(*words).json["status"] == "resumed" and set(stored("out")) == {0, 1}


def test_a_current_run_tidies_up_after_a_crash():
    gbdask(*RUN)
    whole = snapshot("out")
    with hold(Folder("out")) as output:
        output.begin("another job")
        output.scratch.write("checkpoint", b"")
    os.unlink("out/labels/zarr.json")
    assert gbdask(*RUN).json["status"] == "current"
    assert snapshot("out").keys() == whole.keys()


def ids_by_centre(truth):
    labels = stored("out")
    ids = {int(centre): set(labels[truth == centre].tolist()) for centre in np.unique(truth)}
    assert all(len(found) == 1 for found in ids.values())
    return {centre: found.pop() for centre, found in ids.items()}


def nightly(rows, truth, *words):
    save("points.zarr", rows)
    count = len(np.unique(truth))
    summary = gbdask(*RUN, "--n-clusters", count, "--previous", "out", "--overwrite", *words).json
    return ids_by_centre(truth), summary["changes"]


@pytest.mark.parametrize("words", [(), ("--scale", "standard"), ("--n-clusters", "auto")])
def test_appending_five_percent_with_a_new_cluster_keeps_the_old_ids(words):
    before, changes = nightly(X, TRUTH, *words)
    assert changes is None
    more, more_truth = blobs([10, 10, 10, 10, 0, 60], seed=1)
    array = zarr.open_array("points.zarr")
    array.append(more)
    assert array.shape[0] == 1.05 * len(X)
    summary = gbdask(*RUN, "--n-clusters", 5, "--previous", "out", "--overwrite", *words).json
    assert ids_by_centre(np.concatenate([TRUTH, more_truth])) == before | {5: 4}
    appeared = [{"id": 4, "rows": 60}]
    expected = {"kept": 4, "appeared": appeared, "relabelled": 0, "estimated": False}
    expected |= {kind: [] for kind in ("vanished", "moved", "split", "merged")}
    assert expected.items() <= summary["changes"].items()


def test_ids_are_never_reused_along_a_chain():
    first, _ = nightly(*blobs([300, 300, 300, 300, 300]))
    gone = next(centre for centre in first if first[centre] == 4)
    sizes = [0 if centre == gone else 200 + 50 * centre for centre in range(5)]
    second, changes = nightly(*blobs(sizes, seed=1))
    assert second == {centre: first[centre] for centre in second}
    assert changes["vanished"] == [{"id": 4, "rows": 300}]

    # One cluster vanishes as another appears, and a third drifts.
    lost, drifting = list(second)[:2]
    sizes[lost] = 0
    rows, truth = blobs([*sizes, 300], seed=2)
    rows[truth == drifting] += 1.5
    third, changes = nightly(rows, truth)
    assert third == {centre: second[centre] for centre in second if centre != lost} | {5: 5}
    assert [cluster["id"] for cluster in changes["vanished"]] == [second[lost]]
    assert [cluster["id"] for cluster in changes["moved"]] == [second[drifting]]
    assert "appeared    id 5 (300 rows)" in gbdask("info", "out").out

    assert gbdask("predict", "out", "points.zarr", "predicted").code == 0
    assert_same_rows("out", "predicted")


def test_rings_around_one_centre_keep_their_ids():
    def rings(name, sizes, ids):
        random = np.random.default_rng(sizes)
        angles = random.uniform(0, 2 * np.pi, sum(sizes))
        radii = np.repeat([2, 3], sizes) + random.normal(0, 0.03, len(angles))
        save("points.zarr", np.column_stack([np.cos(angles), np.sin(angles)]) * radii[:, None])
        gbdask("run", "points.zarr", name)
        model = open_stored(name).model
        labels = np.where(np.linalg.norm(model.balls.centers, axis=1) < 2.5, *ids)
        return replace(model, clustering=model.clustering._replace(labels=labels))

    old, new = rings("old", [1000, 1500], (7, 3)), rings("new", [1500, 1000], (0, 1))
    labels = with_previous_ids(new, old, None)[0].clustering.labels
    assert labels.tolist() == np.array([7, 3])[new.clustering.labels].tolist()


def test_previous_may_be_another_result_but_must_be_comparable():
    gbdask("run", "points.zarr", "old", "--n-clusters", 4)
    gbdask("run", "points.zarr", "other", "--n-clusters", 3)
    save("points.zarr", X[::-1])
    assert gbdask(*RUN, "--previous", "old").json["changes"]["kept"] == 4
    np.testing.assert_array_equal(stored("out"), stored("old")[::-1])
    assert gbdask(*RUN, "--previous", "old").json["status"] == "current"
    assert "another --previous" in gbdask(*RUN, "--previous", "other").err
    run = gbdask("run", "points.zarr", "new", "--previous", "old", "--columns", "0:2")
    assert run.code == 2 and "other columns" in run.err and not os.path.exists("new")


@pytest.mark.parametrize(
    "words", ["--gamma 0.05 --delta 0.9", "--clusterer spectral --n-clusters 3", "--anomaly wide"]
)
def test_a_recut_equals_a_fresh_run(words):
    base = ["--n-clusters", 4, "--delta", 0.3, "--anomaly", "off"]
    gbdask("run", "points.zarr", "out", *base)
    assert gbdask("recut", "out", "cut", *words.split()).code == 0
    gbdask("run", "points.zarr", "fresh", *base, *words.split())
    assert_same_rows("cut", "fresh")
    assert "current" in gbdask("recut", "out", "cut", *words.split()).out


def test_a_recut_needs_the_input_only_to_split_abnormal_leaves():
    gbdask(*RUN, "--anomaly", "off", "--delta", 0.3)
    os.rename("points.zarr", "moved.zarr")
    assert gbdask("recut", "out", "cut", "--n-clusters", 2).code == 0
    run = gbdask("recut", "out", "wide", "--anomaly", "wide")
    assert run.code == 3 and "does not exist" in run.err and not os.path.exists("wide")
    run = gbdask("recut", "out", "three", "--n-clusters", 3, "--input", "absent.zarr")
    assert run.code == 3 and "absent.zarr does not exist" in run.err and not os.path.exists("three")
    save("short.zarr", X[:-1])
    assert gbdask("recut", "out", "wide", "--anomaly", "wide", "--input", "short.zarr").code == 3
    assert gbdask("recut", "out", "wide", "--anomaly", "wide", "--input", "moved.zarr").code == 0
    assert gbdask("recut", "out", "deep", "--delta", 0.1).code == 2
    assert gbdask("recut", "out", "out", "--n-clusters", 2, "--overwrite").code == 4


def test_predict_labels_new_rows_and_counts_those_outside_every_ball():
    gbdask(*RUN, "--scale", "robust")
    save("new.zarr", np.concatenate([X[:100], X[:7] + 1000, [[np.nan] * 3]]))
    words = ["predict", "out", "new.zarr", "predicted", "--json"]
    assert gbdask(*words).code == 3 and not os.path.exists("predicted")
    words += ["--missing", "skip"]
    assert gbdask(*words).json["counts"] == {"rows": 108, "columns": 3, "skipped": 1, "outside": 7}
    np.testing.assert_array_equal(stored("predicted")[:100], stored("out")[:100])
    assert "7 rows (6.54%) lie outside" in gbdask("info", "predicted").out

    assert gbdask(*words).json["status"] == "current"
    gbdask(*RUN, "--overwrite")
    assert "another result" in gbdask(*words).err
    assert "no model" in gbdask("predict", "predicted", "new.zarr", "again").err
    assert gbdask("predict", "out", "new.zarr", "out", "--overwrite").code == 4
    run = gbdask("predict", "out", save("narrow.zarr", X[:, :2]), "again")
    assert run.code == 3 and "narrow.zarr has 2 features" in run.err and "--columns" in run.err


def test_a_round_that_repeats_the_last_is_not_reported_as_resumed():
    save("copies.zarr", X[:60].repeat(200, axis=0))
    stages = gbdask("run", "copies.zarr", "out", "--json").json["record"]["stages"]
    assert not any(stage["tasks_resumed"] for stage in stages.values())
