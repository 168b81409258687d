"""Patterns, lists and folders of files."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError, ParameterError
from gbdask._inputs import open_input, reopen
from gbdask._storage import shards
from gbdask._storage.folder import Folder
from gbdask._storage.shards import covers

from ..object_store import new_bucket, s3_server
from .forms import NAMES, X, hdf5, read

PARTS = {"2": X[:50], "10": X[50:200], "11": X[200:]}


def shard(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    frame = pd.DataFrame(rows, columns=NAMES)
    if path.suffix == ".npy":
        np.save(path, rows)
    else:
        (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path, index=False)
    return path


@pytest.mark.parametrize("ending", ["npy", "csv", "parquet"])
def test_patterns_are_read_in_natural_order_and_lists_in_theirs(ending, tmp_path, monkeypatch):
    folder = tmp_path / "run [1]"
    paths = [shard(folder / f"day-{n}" / f"a,{{b}}.{ending}", rows) for n, rows in PARTS.items()]
    shard(folder / f"other.{ending}", X + 1)
    monkeypatch.chdir(folder)
    backwards = np.concatenate(list(PARTS.values())[::-1])
    for data, rows in [
        (f"day-*/*.{ending}", X),
        ("day-*", X),
        (f"**/a*.{ending}", X),
        (paths, X),
        (paths[::-1], backwards),
        ("day-{11,10,2}", backwards),
        (paths[:1], X[:50]),
    ]:
        opened = open_input(data)
        assert_array_equal(read(opened, tmp_path), rows)
        again = reopen(opened.describe())
        assert_array_equal(read(again, tmp_path), rows)
        assert again.fingerprint() == opened.fingerprint() is not None
    pattern, listed = open_input("day-*"), open_input(paths)
    before = pattern.fingerprint(), listed.fingerprint()
    shard(folder / "day-12" / f"new.{ending}", X)
    assert pattern.fingerprint() != before[0] and listed.fingerprint() == before[1]


def test_shards_on_s3(tmp_path):
    with s3_server() as options:
        bucket = Folder(new_bucket(options), options)
        for n, rows in PARTS.items():
            bucket.upload(f"e/{n}.npy", str(shard(tmp_path / "part.npy", rows)))
        urls = [bucket.path(f"e/{n}.npy") for n in PARTS]
        for data in (bucket.path("e"), bucket.path("*/*.npy"), urls):
            opened = open_input(data, storage_options=options)
            assert_array_equal(read(opened, tmp_path), X)
            assert opened.fingerprint()


def test_bad_sets_of_files_are_refused(tmp_path):
    first = shard(tmp_path / "a.npy", X)
    np.save(tmp_path / "ids.npy", np.arange(5))
    hdf5()(tmp_path / "b.h5")
    (shard(tmp_path / "table" / "0.parquet", X).parent / "_delta_log").mkdir()
    for data, kind, message in [
        (tmp_path / "*.npy", InputError, r"ids.npy has shape \(5,\), but a.npy has \(240, 3\)"),
        (tmp_path / "*.csv", InputError, "No file matches"),
        (tmp_path / "*.h5", InputError, "Give the path of one store or file"),
        (tmp_path / "table/*.parquet", InputError, "Delta"),
        ([first, tmp_path / "c.npy"], InputError, "c.npy does not exist"),
        ([first, first], ParameterError, "given twice"),
        ([first, tmp_path / "*.npy"], ParameterError, "pattern in a list"),
    ]:
        with pytest.raises(kind, match=message):
            open_input(data)


def test_other_files_beside_the_shards_get_a_warning(tmp_path):
    shard(tmp_path / "a.npy", X)
    shard(tmp_path / "b.csv", X)
    with pytest.warns(UserWarning, match="and not 'b.csv'"):
        assert open_input(tmp_path).n_rows == len(X)


def test_a_pattern_covers_the_places_that_it_would_pick():
    assert covers("/d/*.csv", "/d/labels.csv") and covers("s3://b/{x,y}", "s3://b/y/out.zarr")
    assert not covers("/d/*.csv", "/d/out/labels.csv") and not covers("/d/{a,b}.npy", "/d/c.npy")


class OnWindows(Folder):
    """A real folder that spells its path as Windows would."""

    @property
    def location(self):
        return "C:" + super().location.replace("/", "\\")

    def at(self, location):
        assert location.startswith(("C:/", "C:\\"))
        return OnWindows(location[2:].replace("\\", "/"))


def test_patterns_and_lists_with_backslashes(tmp_path, monkeypatch):
    names = ["a/1.npy", "b/2.npy"]
    for name in names:
        Folder(tmp_path).write(name, b"rows")
    monkeypatch.setattr(shards, "os", SimpleNamespace(sep="\\"))
    root = OnWindows(tmp_path)
    files = [(root / name).location for name in names]
    assert list(shards.Shards(root / "*/*.npy").listing()) == names
    backwards = shards.Shards(root.at(shards.pattern_of(files[::-1])))
    assert list(map(backwards.stored_name, backwards.listing())) == names[::-1]
    assert shards.covers((root / "*/*.npy").location, files[0] + "\\inside")
    with pytest.raises(ParameterError, match="one disk"):
        shards.pattern_of(["C:\\a.npy", "D:\\b.npy"])
