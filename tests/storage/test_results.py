"""Folders, the result format, atomic replacement, the lock and the guards."""

import errno
import json
import os
import pickle
import subprocess
import sys
import threading
import warnings
from dataclasses import asdict, fields

import numpy as np
import pytest
import zarr

from gbdask._base.errors import BusyError, InputError, OutputError
from gbdask._base.settings import BallSettings, ClusterSettings
from gbdask._base.types import Balls, Clustering, Evidence, RunRecord, StageRecord, Tree
from gbdask._model import Model
from gbdask._storage import lock as lock_module
from gbdask._storage.folder import Folder
from gbdask._storage.guards import check_apart, check_replaceable
from gbdask._storage.output import hold
from gbdask._storage.publish import Draft
from gbdask._storage.secrets import redact
from gbdask._storage.stored import open_stored
from gbdask._transform import Transform
from gbdask._transform.steps import CheckValues, Rescale

from ..object_store import new_bucket, s3_server

ROWS = 25
RECORD = RunRecord({"survey": StageRecord(0.1, 1.0, 5, 6, 7, 2)}, upper_levels=3, subtrees=4)


@pytest.fixture(scope="module")
def s3_options():
    with s3_server() as options:
        yield options


@pytest.fixture(params=["local", "s3"])
def place(request, tmp_path):
    """A location that does not exist yet, and its storage options."""
    if request.param == "local":
        return str(tmp_path / "result.zarr"), None
    options = request.getfixturevalue("s3_options")
    return f"{new_bucket(options)}/result.zarr", options


def make_model(mark):
    random = np.random.default_rng(mark).random
    ints = np.array
    tree = Tree(
        ints([1, -1, -1]), ints([2, -1, -1]), random((3, 2, 4)), ints([ROWS - 1, 10, 14]),
        random((3, 4)), random(3), random(3), ints([9, 5, 6]),
    )  # fmt: skip
    tree.pivots[1:] = np.nan
    balls = Balls(
        ints([1, 2]), ints([10, 14]), random((2, 4)), random(2), random(2), random(2) > 0.5
    )
    return Model(
        settings=BallSettings(gamma=0.1 + mark, scale="robust", missing="skip"),
        gamma=0.1 + mark,
        delta=1 / 3,
        split="diameter",
        n_rows=ROWS,
        n_skipped=1,
        transform=Transform(
            4, ("a", "<b>", "ü", ""), (CheckValues(True), Rescale(*random((2, 4))))
        ),
        tree=tree,
        balls=balls,
        sample=random((7, 4)),
        cluster_settings=ClusterSettings("spectral", 2),
        clustering=Clustering(ints([mark, 9], "int32"), Evidence(ints([2]), random(1)), 0.7),
    )


def publish(folder, mark, model=None):
    """Write a result whose per-row arrays all hold ``mark``."""
    with hold(folder) as output:
        output.begin(f"job {mark}")
        rows = output.rows(ROWS, 10)
        rows.write(0, **dict.fromkeys(rows.names, np.full(ROWS, mark)))
        return output.publish(Draft(rows, model or make_model(mark), RECORD, {"mark": mark}))


def assert_same(first, second):
    if isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    elif isinstance(first, Model):
        for field in fields(Model):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, tuple):
        assert type(first) is type(second)
        for one, other in zip(first, second, strict=True):
            assert_same(one, other)
    else:
        assert first == second


def whole_mark(location, options=None):
    """The mark of the stored result, which both gbdask and plain zarr must see throughout."""
    stored = open_stored(location, options)
    mark = stored.provenance["mark"]
    assert_same(stored.model, make_model(mark))
    for name in stored.rows.names:
        assert (stored.rows.read(name, 0, ROWS) == mark).all()
    group = zarr.open_group(Folder(location, options).store(), mode="r")
    assert set(group["labels"][:]) == set(group["ball_ids"][:]) == {mark}
    assert group["balls/labels"][0] == mark
    return mark


def test_folder_operations(place):
    folder = pickle.loads(pickle.dumps(Folder(*place)))
    assert folder.names() == [] and not folder.exists()
    folder.write("a/b", np.arange(4, dtype="u1").reshape(2, 2), np.empty((0, 3)), b"xy")
    folder.write("c", b"")
    assert folder.names() == ["a", "c"]
    assert (folder / "a").read("b") == b"\0\1\2\3xy"
    assert folder.read("a/b", 3, 5) == b"\3x"
    out = np.empty(2, "u1")
    folder.read_into("a/b", 1, out)
    assert out.tolist() == [1, 2]
    with pytest.raises(OutputError, match="shorter"):
        folder.read_into("a/b", 5, out)
    folder.delete("c", "absent")
    with pytest.raises(FileNotFoundError):
        folder.read("c")
    sibling = Folder(place[0] + "2", place[1])
    sibling.write("kept", b"1")
    folder.remove()
    assert not folder.exists() and sibling.names() == ["kept"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s3://key:se/cr+et@bucket/a", "s3://bucket/a"),
        ("at https://me:p@ss@host:80/a?sig=1&b=2 now", "at https://host:80/a now"),
        ("https://token@host/a", "https://host/a"),
        ("https://host:80/a@b", "https://host:80/a@b"),
        ("/data/a@b?c=d", "/data/a@b?c=d"),
    ],
)
def test_credentials_are_dropped_from_urls(text, expected):
    assert redact(text) == expected


def test_round_trip(tmp_path):
    publish(Folder(tmp_path), 3)
    assert whole_mark(tmp_path) == 3
    stored = open_stored(tmp_path)
    assert asdict(stored.record) == asdict(RECORD)
    assert stored.counts["skipped"] == 1
    assert pickle.loads(pickle.dumps(stored.rows)).read("labels", 9, 21).tolist() == [3] * 12
    assert ".gbdask" not in Folder(tmp_path).names()


def test_model_without_clusters_and_with_empty_arrays(tmp_path):
    model = make_model(1)
    model.clustering = model.cluster_settings = model.gamma = None
    model.transform = model.transform._replace(feature_names=None)
    model.sample = np.empty((0, 4), "float32")
    publish(Folder(tmp_path), 0)
    publish(Folder(tmp_path), 1, model)
    assert_same(open_stored(tmp_path).model, model)
    assert zarr.open_array(tmp_path / "sample/rows", mode="r")[:].shape == (0, 4)
    assert not (tmp_path / "evidence").exists()


@pytest.mark.parametrize("generations", [1, 2])
def test_plain_zarr_and_xarray_open_it_without_warnings(tmp_path, generations):
    xarray = pytest.importorskip("xarray")
    for mark in range(generations):
        publish(Folder(tmp_path), mark)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert xarray.open_zarr(tmp_path)["labels"].values.tolist() == [mark] * ROWS
        assert xarray.open_zarr(tmp_path, group="balls")["centers"].dims == ("ball", "column")
        assert xarray.open_datatree(tmp_path, engine="zarr")["tree/leaf_ids"].dtype == "int32"
        group = zarr.open_group(tmp_path, mode="r", use_consolidated=False)
        assert_same(group["tree/pivots"][:], make_model(mark).tree.pivots)
        assert len(list(group.members(max_depth=None))) == 33
    assert group["labels"].fill_value < -1


@pytest.mark.parametrize("damage", ["missing", "flipped", "truncated", "empty"])
def test_a_bad_chunk_is_an_error_that_names_it(tmp_path, damage):
    publish(Folder(tmp_path), 1)
    chunk = tmp_path / "labels/c/1"
    data = chunk.read_bytes()
    chunk.unlink()
    if damage != "missing":
        flipped = data[:20] + bytes([data[20] ^ 1]) + data[21:]
        chunk.write_bytes({"flipped": flipped, "truncated": data[:-3], "empty": b""}[damage])
    with pytest.raises(InputError, match="labels/c/1"):
        open_stored(tmp_path).rows.read("labels", 0, ROWS)


def test_a_lazy_reader_never_gets_rows_of_a_later_result(tmp_path):
    folder = Folder(tmp_path)
    old = publish(folder, 1)
    plain = zarr.open_group(folder.store(), mode="r")["labels"]
    publish(folder, 2)
    assert (plain[:] == plain.fill_value).all()
    publish(folder, 3)
    with pytest.raises(InputError, match="replaced"):
        old.rows.read("labels", 0, 5)
    with pytest.raises(InputError, match="replaced"):
        _ = old.model
    assert whole_mark(tmp_path) == 3


class Crash(BaseException):
    pass


def crash_after(patch, changes):
    """Let that many files be changed, and none after them, as if the process had died."""
    budget = iter(range(changes))

    def spend():
        if next(budget, None) is None:
            raise Crash

    write, delete, copy_from = Folder.write, Folder.delete, Folder.copy_from

    def in_work(folder):
        return ".gbdask" in folder.location

    def counted_write(folder, *arguments, **options):
        in_work(folder) or spend()
        write(folder, *arguments, **options)

    def counted_delete(folder, *names):
        for name in names:
            in_work(folder) or spend()
            delete(folder, name)

    def counted_copy(folder, source, names):
        for old, new in names.items():
            spend()
            copy_from(folder, source, {old: new})

    patch.setattr(Folder, "write", counted_write)
    patch.setattr(Folder, "delete", counted_delete)
    patch.setattr(Folder, "copy_from", counted_copy)


def marks_without_consolidation(path):
    arrays = [name for name in ("labels", "ball_ids") if (path / name / "zarr.json").exists()]
    return {mark for name in arrays for mark in zarr.open_array(path / name, mode="r")[:]}


@pytest.mark.slow
def test_a_crash_at_any_point_of_publishing_leaves_a_whole_result(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    seen = []
    for changes in range(1000):
        path = tmp_path / str(changes)
        publish(Folder(path), 1)
        with monkeypatch.context() as patch:
            crash_after(patch, changes)
            try:
                publish(Folder(path), 2)
                break
            except Crash:
                pass
        seen.append(whole_mark(path))
        assert marks_without_consolidation(path) in (set(), {1}, {seen[-1]})
        if changes % 8 == 0:
            publish(Folder(path), 3)
            assert whole_mark(path) == 3 and marks_without_consolidation(path) == {3}
            assert len(Folder(path).files()) == 38 + 34  # chunks and metadata, nothing stale
    assert seen == sorted(seen) and seen.count(1) > 30 and seen.count(2) > 30


@pytest.mark.slow
def test_crashes_on_an_object_store(s3_options, monkeypatch):
    location = f"{new_bucket(s3_options)}/result.zarr"
    folder = Folder(location, s3_options)
    publish(folder, 1)
    for changes, expected in [(14, 1), (60, 2)]:
        with monkeypatch.context() as patch, pytest.raises(Crash):
            crash_after(patch, changes)
            publish(folder, 2)
        assert whole_mark(location, s3_options) == expected


def test_a_bucket_that_does_not_exist(s3_options):
    with pytest.raises(OutputError, match="bucket does not exist"):
        publish(Folder("s3://absent/result.zarr", s3_options), 1)


def test_a_full_disk_leaves_the_old_result_whole(tmp_path, monkeypatch):
    publish(Folder(tmp_path), 1)
    rename = os.replace

    def full_at_the_root(old, new):
        if new == str(tmp_path / "zarr.json"):
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(old, new)

    monkeypatch.setattr(os, "replace", full_at_the_root)
    with pytest.raises(OutputError, match="No space left"):
        publish(Folder(tmp_path), 2)
    assert whole_mark(tmp_path) == 1 and marks_without_consolidation(tmp_path) == {1}
    assert not list(tmp_path.rglob("*.partial"))


def test_rows_that_never_arrived_are_not_published(tmp_path):
    with hold(Folder(tmp_path)) as output:
        output.begin("job")
        rows = output.rows(ROWS, 10)
        rows.write(0, **dict.fromkeys(rows.names, np.zeros(20)))
        with pytest.raises(OutputError, match="never arrived"):
            output.publish(Draft(rows, make_model(0), RECORD, {}))
    with pytest.raises(InputError, match="unfinished"):
        open_stored(tmp_path)


def test_a_stray_task_cannot_touch_a_later_job_or_its_result(tmp_path):
    with hold(Folder(tmp_path)) as output:
        output.begin("killed")
        stray = output.rows(ROWS, 10)
    publish(Folder(tmp_path), 1)
    stray.write(0, labels=np.full(ROWS, 7))
    assert whole_mark(tmp_path) == 1


def test_checkpoints_serve_only_their_own_job(tmp_path):
    scratch = tmp_path / "scratch"
    Folder(scratch).write("0" * 32 + "/mine", b"kept")
    for key, resumed in [("a", False), ("a", True), ("b", False), (None, False), (None, False)]:
        with hold(Folder(tmp_path / "out"), Folder(scratch)) as output:
            assert output.begin(key) == output.scratch.exists("checkpoint") == resumed
            output.scratch.write("checkpoint", b"")
        assert len(list(scratch.rglob("checkpoint"))) == 1
    with hold(Folder(tmp_path / "out"), Folder(scratch)) as output:
        output.discard()
    assert Folder(tmp_path).files() == [f"scratch/{'0' * 32}/mine"]


def test_users_own_files_and_attributes_survive_a_replacement(tmp_path):
    folder = Folder(tmp_path)
    publish(folder, 1)
    own = ["notes.txt", "labels/readme", "labels/c/9.bak", "balls/mine/c/0", "extra/zarr.json"]
    for name in own:
        folder.write(name, b"mine")
    zarr.open_group(tmp_path, mode="r+", use_consolidated=False).attrs["project"] = "x"
    assert open_stored(tmp_path).rows.read("labels", 0, 1) == 1
    publish(folder, 2)
    assert [folder.read(name) for name in own] == [b"mine"] * len(own)
    assert zarr.open_group(tmp_path, mode="r").attrs["project"] == "x"


def test_a_newer_format_is_neither_read_nor_replaced(tmp_path):
    root = {"zarr_format": 3, "node_type": "group", "attributes": {"gbdask": {"format": 4}}}
    (tmp_path / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(InputError, match=r"format 4.*Upgrade"):
        open_stored(tmp_path)
    with pytest.raises(OutputError, match=r"format 4.*Upgrade"):
        publish(Folder(tmp_path), 1)


def test_what_is_not_a_result_is_neither_read_nor_replaced(place):
    location, options = place
    with pytest.raises(InputError, match="no result"):
        open_stored(*place)
    Folder(*place).write("zarr.json", b'{"attributes": {"gbdask": 1}}')
    with pytest.raises(InputError, match="not a gbdask result"):
        open_stored(*place)
    for target in (location, f"{location}/zarr.json"):
        with pytest.raises(OutputError, match="never replaced"):
            check_replaceable(Folder(target, options))


def test_outputs_that_overlap_the_input(tmp_path):
    data = tmp_path / "in/points.zarr"
    data.mkdir(parents=True)
    (tmp_path / "link").symlink_to(data)
    cases = {
        "in/points.zarr/": "is the input",
        "in/x/../points.zarr": "is the input",
        "link": "is the input",
        "link/new/deeper": "lies inside",
        "in": "contains",
    }
    for output, relation in cases.items():
        with pytest.raises(OutputError, match=relation):
            check_apart(f"{tmp_path}/{output}", str(data))
    with pytest.raises(OutputError, match="lies inside"):
        check_apart("s3://bucket/a//out", "s3a://bucket/a/")
    check_apart(f"{data}2", str(data))
    check_apart("s3://bucket/a2", "s3://bucket/a")


def test_a_link_inside_a_result_is_not_written_through(tmp_path):
    publish(Folder(tmp_path / "out"), 1)
    (tmp_path / "out/labels").rename(tmp_path / "elsewhere")
    (tmp_path / "out/labels").symlink_to(tmp_path / "elsewhere")
    with pytest.raises(OutputError, match="is a link"):
        publish(Folder(tmp_path / "out"), 2)


@pytest.fixture
def short_lease(monkeypatch):
    monkeypatch.setattr(lock_module, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock_module, "LEASE_SECONDS", 0.5)


def test_a_live_run_refuses_a_second_on_this_host_or_another(place, monkeypatch):
    monkeypatch.setattr(lock_module, "HEARTBEAT_SECONDS", 0.05)
    with hold(Folder(*place)):
        with pytest.raises(BusyError, match=str(os.getpid())):
            publish(Folder(*place), 1)
        monkeypatch.setattr(lock_module, "_process_table", lambda: "another host")
        with pytest.raises(BusyError):
            publish(Folder(*place), 1)
    with hold(Folder(*place)) as output:
        assert not output.begin("next")


def test_a_silent_run_on_another_host_is_taken_over_and_cannot_publish(
    place, short_lease, monkeypatch
):
    with monkeypatch.context() as patch:
        patch.setattr(lock_module, "_process_table", lambda: "another host")
        patch.setattr(lock_module.Lock, "_beat", lambda self: None)
        holder = hold(Folder(*place))
        frozen = holder.__enter__()
    frozen.begin("frozen")
    with hold(Folder(*place)) as output:
        assert output.begin("frozen")
    with pytest.raises(BusyError, match="lost its lock"):
        frozen.publish(Draft(frozen.rows(ROWS, 10), make_model(2), RECORD, {}))
    holder.__exit__(None, None, None)
    with pytest.raises(InputError, match="unfinished"):
        open_stored(*place)


def test_a_dead_process_does_not_block(tmp_path, caplog):
    script = (
        "import os, sys; from gbdask._storage.output import Folder, hold\n"
        "with hold(Folder(sys.argv[1])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
    with pytest.raises(InputError, match="unfinished"):
        open_stored(tmp_path)
    with caplog.at_level("INFO", "gbdask"):
        publish(Folder(tmp_path), 1)
    assert "waiting" not in caplog.text and not (tmp_path / ".gbdask").exists()


def test_of_runs_that_start_together_one_gets_the_lock(tmp_path):
    start, end, outcomes = threading.Barrier(4), threading.Barrier(4), []

    def contend():
        start.wait()
        try:
            with hold(Folder(tmp_path / "out")):
                outcomes.append("held")
                end.wait(30)
        except BusyError:
            outcomes.append("refused")
            end.wait(30)

    threads = [threading.Thread(target=contend) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert sorted(outcomes) == ["held", "refused", "refused", "refused"]
