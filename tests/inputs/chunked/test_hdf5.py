"""HDF5 datasets, and AnnData in memory and in its files."""

import os
import pickle
import subprocess
import sys

import anndata
import h5netcdf
import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError
from gbdask._inputs import open_input, opening

from ..forms import NAMES, X, hdf5, ids, netcdf, read, source_of

pytestmark = pytest.mark.filterwarnings("ignore:Writing zarr v2", "ignore:Consolidated metadata")

OBS = pd.DataFrame(
    {
        "type": pd.Categorical(["B", "T", None] * 80),
        "batch": pd.array([1, None] * 120, "Int32"),
    },
    index=pd.Index([f"cell-{i}" for i in range(len(X))], name="barcode"),
)


def cells(form, path, matrix=X, **obsm):
    data = anndata.AnnData(matrix, OBS.copy(), pd.DataFrame(index=list(NAMES)), obsm=obsm)
    data.varm["PCs"] = np.eye(3)
    data.obsp["distances"] = scipy.sparse.eye(len(X), format="csr")
    if form == "object":
        return data
    (data.write_zarr if form == "zarr" else data.write_h5ad)(path)
    return anndata.read_h5ad(path, backed="r") if form == "backed" else path


@pytest.mark.parametrize("form", ["object", "h5ad", "backed", "zarr"])
def test_single_cells(form, tmp_path):
    counts = scipy.sparse.csr_matrix(X)
    data = cells(form, tmp_path / "a", counts, X_pca=X + 1, X_umap=X[:, :2])
    opened = open_input(data)
    assert opened.describe()["options"] == {"array": "obsm/X_pca"}
    assert_array_equal(read(opened, tmp_path), X + 1)
    assert_array_equal(read(data, tmp_path, array="obsm/X_umap"), X[:, :2])
    assert ids(opened, "obs/_index") == ids(opened, "barcode") == list(OBS.index)
    assert ids(opened, "obs/type") == ids(opened, "type") == ["B", "T", None] * 80
    assert ids(opened, "batch") == [1, None] * 120
    assert_array_equal(read(data, tmp_path, array="X"), X)
    assert_array_equal(read(cells(form, tmp_path / "b", counts, X_umap=X[:, :2]), tmp_path), X)
    dense = open_input(cells(form, tmp_path / "c"), columns="mass,width")
    assert_array_equal(read(dense, tmp_path), X[:, [2, 0]])


def test_a_view_of_cells_gives_its_own_rows(tmp_path):
    for form in ("object", "backed"):
        assert_array_equal(read(cells(form, tmp_path / form)[10:20], tmp_path), X[10:20])


def test_a_large_dataset_is_read_from_its_file_while_that_is_open(tmp_path, monkeypatch):
    with h5py.File(tmp_path / "h", "w") as file:
        dataset = file.create_dataset("x", data=X)
        assert open_input(dataset).in_memory
        monkeypatch.setattr(opening, "SMALL_MAP_BYTES", 100)
        assert not open_input(dataset).in_memory
        assert_array_equal(read(dataset, tmp_path), X)
    with pytest.raises(InputError, match="closed"):
        open_input(dataset)


def test_chunks_that_were_never_written_are_reported(tmp_path):
    with h5py.File(tmp_path / "h", "w", userblock_size=512) as file:
        file.create_dataset("x", X.shape, "f8", chunks=(60, 3), fillvalue=7)[:100] = X[:100]
    with pytest.warns(UserWarning, match="2 of the 4 chunks are absent.* fill value, 7"):
        assert_array_equal(read(tmp_path / "h", tmp_path)[99:101], [X[99], [7, 7, 7]])


def test_values_in_other_files_are_refused(tmp_path):
    layout = h5py.VirtualLayout(X.shape, "f8")
    layout[:] = h5py.VirtualSource("gone.h5", "x", X.shape)
    with h5py.File(tmp_path / "h", "w") as file:
        file.create_virtual_dataset("virtual", layout)
        file["linked"] = h5py.ExternalLink("gone.h5", "x")
    for array in ("virtual", "linked"):
        with pytest.raises(InputError, match="lie in other files"):
            read(tmp_path / "h", tmp_path, array=array)


@pytest.mark.parametrize("make", [hdf5(), netcdf("scipy")])
def test_a_truncated_file_is_named(make, tmp_path):
    os.truncate(make(tmp_path / "cut"), (tmp_path / "cut").stat().st_size - 30)
    with pytest.raises(InputError, match=r"Cannot read .*/cut"):
        read(tmp_path / "cut", tmp_path)


def test_the_missing_library_is_named_by_its_extra(tmp_path, monkeypatch):
    path = hdf5()(tmp_path / "h")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="hdf5 extra"):
        open_input(path)


@pytest.mark.parametrize(
    ("stored", "unsigned", "key", "marker"),
    [
        ("i1", "true", "_FillValue", np.int8(-1)),
        ("i1", "true", "_FillValue", np.uint8(255)),
        ("i1", "true", "missing_value", np.int16(255)),
        ("u1", "false", "_FillValue", np.uint8(255)),
        ("u1", "false", "missing_value", np.int8(-1)),
    ],
)
def test_a_missing_value_may_have_either_signedness(stored, unsigned, key, marker, tmp_path):
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["x"] = np.array([[1, 255, 200]], "u1").view(stored)
        file["x"].attrs.update({"_Unsigned": unsigned, key: marker})
    expected = [[1, np.nan, 200 if unsigned == "true" else -56]]
    assert_array_equal(read(tmp_path / "x.h5", tmp_path), expected)


@pytest.mark.parametrize("array", ["second/x", "soft", "data/near/x", "chain"])
def test_a_link_into_another_file_is_never_read_from_this_one(array, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(tmp_path / "h", "w") as file:
        other["data/x"], file["data/x"] = X + 100, X
        file["second"] = file["data/far"] = h5py.ExternalLink("other.h5", "/data")
        file["soft"], file["data/near"] = h5py.SoftLink("/second/x"), h5py.SoftLink("far")
        file["chain"], file["own"] = h5py.SoftLink("soft"), h5py.SoftLink("/data")
    with pytest.raises(InputError, match=r"lie in other files \(other\.h5\)"):
        open_input(tmp_path / "h", array=array)
    assert_array_equal(read(tmp_path / "h", tmp_path, array="own/x"), X)


def test_a_variable_shorter_than_its_unlimited_dimension_keeps_every_row(tmp_path):
    with h5netcdf.File(tmp_path / "n", "w") as file:
        file.dimensions = {"row": None, "band": 3}
        file.resize_dimension("row", 240)
        for name in ("short", "long"):
            file.create_variable(name, ("row", "band"), "f8", chunks=(50, 3))[:] = X
    with h5py.File(tmp_path / "n", "a") as file:  # the netCDF library grows each on its own
        file["short"].resize(130, axis=0)
        file["row"].resize(0, axis=0)
    expected = np.where(np.arange(240)[:, None] < 130, X, np.nan)
    assert_array_equal(read(tmp_path / "n", tmp_path, array="short"), expected)
    assert_array_equal(read(tmp_path / "n", tmp_path, array="long,short"), np.c_[X, expected])
    reader = source_of(open_input(tmp_path / "n", array="short"), tmp_path).reader(200, 240)
    assert_array_equal(reader.read(200, 240), expected[200:])


def test_plugin_filters_are_loaded_where_they_are_needed(tmp_path):
    import hdf5plugin

    path = hdf5(chunks=(70, 3), **hdf5plugin.Zstd())(tmp_path / "h")
    reader = source_of(open_input(path), tmp_path).reader(0, 240)
    script = """if True:
        import pickle, sys
        reader, sys.modules["hdf5plugin"] = pickle.load(sys.stdin.buffer), None
        try:
            reader.read(0, 240)
        except ValueError as error:
            print(error)
        del sys.modules["hdf5plugin"]
        print(reader.read(0, 240).sum())
    """
    output = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(reader))
    refusal, total = output.decode().splitlines()
    assert "HDF5 filter 32015" in refusal and "hdf5plugin" in refusal and float(total) == X.sum()


@pytest.mark.parametrize("form", ["h5ad", "zarr"])
def test_cells_that_are_read_lazily(form, tmp_path):
    frame = pd.DataFrame(X + 1, OBS.index, list("abc"))
    data = anndata.experimental.read_lazy(cells(form, tmp_path / f"a.{form}", X_pca=frame))
    opened = open_input(data)
    assert opened.feature_names == ("a", "b", "c")
    assert_array_equal(read(opened, tmp_path), X + 1)
    assert_array_equal(read(data, tmp_path, array="X"), X)
    assert ids(opened, "obs/_index") == list(OBS.index)
    assert ids(opened, "type") == ["B", "T", None] * 80
