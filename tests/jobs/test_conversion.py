"""Conversion to Zarr."""

import os

import pytest
import zarr
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError, OutputError
from gbdask._inputs import open_input, source
from gbdask._jobs.conversion import convert

from ..inputs.forms import FORMS, NAMES, X, npy, read, stored


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("form", ["csv", "parquet folder", "dask frame", "xarray store 3"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_conversion_keeps_values_and_names(form, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 100 * 24)
    output, seen = tmp_path / "out.zarr", []
    done = convert(
        FORMS[form](tmp_path / "data"), output, progress=lambda *step: seen.append(step[1])
    )
    assert done == (str(output), 240, 3, "float64", 100)
    assert seen == [100, 200, 240]
    assert_array_equal(zarr.open_array(output, mode="r")[:], X)
    assert open_input(output).feature_names == NAMES
    assert sorted(os.listdir(output)) == ["c", "zarr.json"]


def test_only_an_earlier_conversion_is_replaced(tmp_path):
    data, output = stored()(tmp_path / "in" / "z"), tmp_path / "out"
    convert(data, output)
    (output / "notes.txt").write_text("mine")
    (tmp_path / "link").symlink_to(data)
    others = [stored()(tmp_path / "other"), npy(X)(tmp_path / "file")]
    before = contents(tmp_path)
    with pytest.raises(OutputError, match="Give --overwrite"):
        convert(data, output)
    for refused in (data, data / "c", data.parent, tmp_path / "link", *others):
        with pytest.raises(OutputError, match=r"the input|not an earlier conversion"):
            convert(data, refused, overwrite=True)
    assert contents(tmp_path) == before
    for rows in (X[:5], X[:, :2]):
        convert(rows, output, overwrite=True)
        assert_array_equal(read(output, tmp_path), rows)
        assert len(contents(output)) == 3
    assert (output / "notes.txt").read_text() == "mine"


def test_a_failed_conversion_leaves_things_as_they_were(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 70 * 24)
    data = stored()(tmp_path / "z")
    convert(X + 1, tmp_path / "old")
    before = contents(tmp_path / "old")
    with pytest.raises(InputError, match="changed while"):
        convert(data, tmp_path / "old", True, progress=lambda *_: (data / "new").touch())
    os.truncate(data / "c/3/0", 5)
    for name in ("old", "new"):
        with pytest.raises(InputError, match="corrupt"):
            convert(data, tmp_path / name, overwrite=True)
    assert contents(tmp_path / "old") == before
    assert not (tmp_path / "new").exists()


def test_a_killed_conversion_does_not_block_the_next(tmp_path):
    (tmp_path / "out" / ".gbdask-convert" / "lock").mkdir(parents=True)
    (tmp_path / "out" / "c.7.0").write_bytes(b"left over")
    convert(X, tmp_path / "out")
    assert sorted(os.listdir(tmp_path / "out")) == ["c", "zarr.json"]
