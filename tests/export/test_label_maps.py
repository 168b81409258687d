"""Per-row results on the input's own dimensions."""

import pickle
import sys
from pathlib import PurePosixPath

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError, OutputError, ParameterError
from gbdask._export.label_maps import write_maps
from gbdask._inputs import open_input, row_grid
from gbdask._inputs.row_grid import to_dataset

from ..inputs.chunked.test_cubes import CONTAINERS, saved
from ..object_store import new_bucket, s3_server

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

LABELS = np.arange(-1, 59, dtype="i4")


def scenes():
    coords = {
        "time": pd.to_datetime(["2024-01-01", "2024-07-01"]),
        "y": ("y", np.linspace(50, 0, 6), {"units": "m"}),
        "x": np.arange(5.0),
        "band": [490, 560, 665],
        "lat": (("y", "x"), np.arange(30.0).reshape(6, 5)),
        "utm": ((), 0, {"crs_wkt": "PROJCRS[...]"}),
    }
    values = (
        ("time", "band", "y", "x"),
        np.ones((2, 3, 6, 5)),
        {"grid_mapping": "utm", "units": "1"},
    )
    return xr.Dataset({"reflectance": values}, coords, {"crs": "EPSG:32633", "title": "Scenes"})


@pytest.mark.parametrize("ending", ["zarr", "nc"])
@pytest.mark.parametrize("form", CONTAINERS)
def test_maps_have_the_inputs_coordinates_and_reference_system(form, ending, tmp_path, monkeypatch):
    monkeypatch.setattr(row_grid, "MAP_CELLS", 20)
    grid = open_input(saved(scenes(), tmp_path / "cube", form)).grid()
    arrays = {"labels": da.from_array(LABELS, 7), "outlier_scores": LABELS / 2}
    maps = to_dataset(pickle.loads(pickle.dumps(grid)), arrays)
    assert maps.labels.chunks == ((1, 1), (4, 2), (5,))
    write_maps(maps, tmp_path / f"maps.{ending}")
    with xr.open_dataset(tmp_path / f"maps.{ending}") as stored:
        for found in (maps, stored):
            assert found.labels.dims == ("time", "y", "x") and found.labels.dtype == "i4"
            assert_array_equal(found.labels, LABELS.reshape(2, 6, 5))
            assert_array_equal(found.outlier_scores, LABELS.reshape(2, 6, 5) / 2)
            assert set(found.coords) == {"time", "y", "x", "lat", "utm"}
            for name in found.coords:
                xr.testing.assert_identical(found[name].variable, scenes()[name].variable)
            assert found.labels.attrs == {"grid_mapping": "utm"}
            assert found.attrs["crs"] == "EPSG:32633" and "title" not in found.attrs


def test_a_table_has_rows_unless_it_names_them():
    table = xr.DataArray(
        np.ones((60, 2)), dims=("station", "trait"), coords={"station": LABELS + 7}
    )
    assert to_dataset(open_input(table.values).grid(), {"labels": LABELS}).sizes == {"row": 60}
    assert to_dataset(open_input(table).grid(), {"labels": LABELS}).labels.sel(station=9) == 2
    with pytest.raises(InputError, match="59 labels, but the input has 60 rows"):
        to_dataset(open_input(table).grid(), {"labels": LABELS[1:]})


@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_maps_are_replaced_whole_or_not_at_all(ending, tmp_path):
    def failing(block):
        raise OSError("the disk is full")

    path = tmp_path / f"maps.{ending}"
    write_maps(to_dataset(None, {"labels": LABELS}), path)
    with pytest.raises(OutputError, match="--overwrite"):
        write_maps(to_dataset(None, {"labels": LABELS}), path)
    broken = da.from_array(LABELS).map_blocks(failing, meta=LABELS[:0])
    with pytest.raises(OutputError, match="disk is full"):
        write_maps(to_dataset(None, {"labels": broken}), path, overwrite=True)
    assert_array_equal(xr.load_dataset(path).labels, LABELS)
    write_maps(to_dataset(None, {"ball_ids": LABELS}), path, overwrite=True)
    assert list(xr.load_dataset(path)) == ["ball_ids"] and list(tmp_path.iterdir()) == [path]


@pytest.mark.filterwarnings("error::zarr.errors.UnstableSpecificationWarning")
@pytest.mark.parametrize("ending", ["zarr", "nc"])
def test_objects_among_the_coordinates_are_stored_as_text(ending, tmp_path):
    coords = {"month": pd.period_range("2020", periods=2, freq="M"), "site": ("month", ["a", "b"])}
    attrs = {"crs": PurePosixPath("utm"), "transform": None}
    table = xr.DataArray(np.eye(2), coords, ("month", "trait"), attrs=attrs)
    write_maps(
        to_dataset(open_input(table).grid(), {"labels": LABELS[:2]}), tmp_path / f"m.{ending}"
    )
    labels = xr.load_dataset(tmp_path / f"m.{ending}").labels
    assert labels.sel(month="2020-02").site == "b" and labels.attrs == {"crs": "utm"}


def test_another_store_is_never_replaced(tmp_path):
    path = saved(scenes(), tmp_path / "cube.zarr", "zarr 3")
    with pytest.raises(OutputError, match="not an earlier export"):
        write_maps(to_dataset(None, {"labels": LABELS}), path, overwrite=True)


def test_maps_and_netcdf_on_s3():
    with s3_server() as options:
        bucket = new_bucket(options)
        for name in ("ball_ids", "labels"):
            maps = to_dataset(open_input(scenes()).grid(), {name: LABELS})
            for ending in ("zarr", "nc"):
                write_maps(maps, f"{bucket}/m.{ending}", overwrite=True, storage_options=options)
        for ending in ("zarr", "nc"):
            opened = open_input(f"{bucket}/m.{ending}", feature_dims=[], storage_options=options)
            assert opened.options.array == "labels"
            assert_array_equal(opened.to_dask().compute()[:, 0], LABELS)


def test_the_missing_library_is_named_by_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ParameterError, match="cubes extra"):
        to_dataset(None, {"labels": LABELS})
