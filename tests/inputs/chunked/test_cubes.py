"""Cubes: any layout gives the same rows, and nothing but the data is ever clustered."""

import collections
import logging
import pickle
import warnings

import dask.array as da
import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError, ParameterError
from gbdask._inputs import open_for_model, open_input, reopen, source
from gbdask._inputs.chunked import codecs, stored_array
from gbdask._jobs.conversion import convert

from ..forms import read, source_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

VALUES = np.random.default_rng(0).normal(size=(4, 6, 5)).astype("f4")
PIXELS = VALUES.reshape(4, -1).T
BANDS = ["blue", "green", "red", "nir"]


def scene():
    return xr.DataArray(VALUES, dims=("band", "y", "x"), coords={"band": np.array(BANDS, object)})


def saved(dataset, path, form, **options):
    if form == "object":
        return dataset
    if form.startswith("zarr"):
        dataset.to_zarr(path, zarr_format=int(form[-1]), **options)
    else:
        dataset.to_netcdf(path, engine=form, **options)
    return path


CONTAINERS = ["object", "zarr 2", "zarr 3", "h5netcdf", "scipy"]


def laid_out(values, chunks, kind, path):
    if kind == "numpy":
        return values
    if kind == "dask":
        return da.from_array(values, chunks)
    if kind.startswith("npy"):
        np.save(path.with_suffix(".npy"), np.asarray(values, order=kind[-1]))
        return path.with_suffix(".npy")
    if kind.startswith("hdf5"):
        inside = tuple(map(min, chunks, values.shape))
        with h5py.File(path, "w") as file:
            file.create_dataset("v", data=values, chunks=inside if kind == "hdf5" else None)
        return path
    layouts = {
        "zstd": {},
        "raw": {"compressors": None},
        "fortran": {"zarr_format": 2, "order": "F"},
        "shards": {"shards": tuple(2 * n for n in chunks)},
    }
    zarr.create_array(path, data=values, chunks=chunks, **layouts[kind])
    return path


@pytest.mark.parametrize(
    "kind",
    ["zstd", "raw", "fortran", "shards", "hdf5", "hdf5 flat", "npy C", "npy F", "numpy", "dask"],
)
def test_any_shape_chunking_and_columns_give_the_transposed_rows(kind, tmp_path, monkeypatch):
    rng = np.random.default_rng(len(kind))
    for trial in range(20):
        monkeypatch.setattr(source, "BLOCK_BYTES", int(rng.choice([64, 400, 2**20])))
        monkeypatch.setattr(source, "LARGEST_PIECE", source.BLOCK_BYTES * int(rng.choice([2, 9])))
        monkeypatch.setattr(stored_array, "_GAP_BYTES", int(rng.choice([0, 2**16])))
        shape = tuple(rng.integers(1, 7, rng.integers(2, 5)).tolist())
        chunks = tuple(rng.integers(2, 8, len(shape)).tolist())
        chunks = (1, *chunks[1:]) if trial % 3 == 0 else chunks
        values = rng.integers(1, 999, shape).astype(rng.choice(["f4", "u2", "f8"]))
        features = rng.permutation(len(shape))[: rng.integers(len(shape))].tolist()
        rows = [axis for axis in range(len(shape)) if axis not in features]
        table = values.transpose(rows + features).reshape(np.prod([shape[i] for i in rows]), -1)
        width = table.shape[1]
        columns = rng.permutation(width)[: rng.integers(width) + 1] if trial % 2 else range(width)
        data = laid_out(values, chunks, kind, tmp_path / str(trial))
        opened = open_input(data, feature_dims=features, columns=list(columns))
        found = source_of(opened, tmp_path)
        assert_array_equal(np.concatenate(list(found.blocks())), table[:, columns])
        first, start, stop = np.sort(rng.integers(len(table) + 1, size=3)).tolist()
        reader = pickle.loads(pickle.dumps(found.reader(first, len(table))))
        assert_array_equal(reader.read(start, stop), table[start:stop, columns])
        assert_array_equal(np.concatenate(list(opened.ids(width - 1))), table[:, -1])


@pytest.mark.parametrize(
    ("chunks", "is_copied"), [((1, 1, 4, 4), False), ((1, 1, 5, 4), True), ((1, 2, 16, 16), True)]
)
def test_a_pass_decodes_each_chunk_once(chunks, is_copied, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 1024)
    values = np.random.default_rng(0).random((4, 2, 16, 16), "f4")
    array = zarr.create_array(
        tmp_path / "z", data=values, chunks=chunks, compressors=zarr.codecs.BloscCodec()
    )
    decoded, decode = collections.Counter(), codecs.Decoder.decode

    def counted(self, data):
        decoded[data.tobytes()] += 1
        return decode(self, data)

    monkeypatch.setattr(codecs.Decoder, "decode", counted)
    assert_array_equal(read(array, tmp_path, feature_dims=0), values.reshape(4, -1).T)
    assert list(decoded.values()) == [1] * array.nchunks
    assert (tmp_path / "staging").exists() == is_copied


@pytest.mark.parametrize("form", CONTAINERS)
def test_a_band_dimension_is_evident_and_the_array_is_named(form, tmp_path, caplog):
    data = saved(scene().to_dataset(name="scene"), tmp_path / "cube", form)
    with caplog.at_level(logging.INFO, "gbdask"):
        opened = open_input(data)
    assert "'scene' (band: 4, y: 6, x: 5)" in caplog.text and "each (y, x)" in caplog.text
    assert opened.feature_names == tuple(BANDS)
    assert_array_equal(read(opened, tmp_path), PIXELS)
    described = opened.describe()
    assert described["options"] == {"array": "scene", "feature_dims": ["band"]}
    assert described["dimensions"] == {"y": 6, "x": 5}
    if form != "object":
        assert reopen(described).describe() == described
        convert(data, tmp_path / "table.zarr")
        assert_array_equal(zarr.open_array(tmp_path / "table.zarr"), PIXELS)


@pytest.mark.parametrize("chunks", [None, {}, {"y": 4, "band": 1}])
def test_a_lazy_xarray_cube(chunks, tmp_path):
    path = saved(scene().to_dataset(name="scene"), tmp_path / "cube", "h5netcdf")
    with xr.open_dataset(path, chunks=chunks) as dataset:
        assert not open_input(dataset.scene).in_memory
        assert_array_equal(read(dataset.scene, tmp_path, columns="nir,red"), PIXELS[:, [3, 2]])


@pytest.mark.parametrize("form", CONTAINERS)
def test_one_variable_for_each_band(form, tmp_path):
    bands = scene().to_dataset("band")
    bands["red"] = bands.red.T.astype("f8")
    bands["rain"] = (("time", "y", "x"), VALUES[:2])
    data = saved(bands, tmp_path / "cube", form)
    chosen = open_input(data, array=["nir", "rain", "red"], feature_dims="time")
    assert chosen.feature_names == ("nir", "rain[0]", "rain[1]", "red")
    assert_array_equal(read(chosen, tmp_path), PIXELS[:, [3, 0, 1, 2]])
    assert_array_equal(read(data, tmp_path, columns=["nir", "blue"]), PIXELS[:, [3, 0]])
    with pytest.raises(InputError, match="do not have the same rows"):
        open_input(data, array="red,rain")
    with pytest.raises(InputError, match="give --array blue,green,"):
        open_input(saved(bands.drop_vars("rain"), tmp_path / "bands", form))


def climate(**more):
    months = np.arange(4.0)
    variables = {
        "t2m": (("time", "lat", "lon"), VALUES),
        "time_bnds": (("time", "bnds"), np.c_[months, months + 1]),
        "edges": (("lat", "bnds"), np.ones((6, 2))),
    }
    coords = {
        "lat": ("lat", np.arange(6.0), {"bounds": "edges"}),
        "area": (("lat", "lon"), VALUES[0]),
    }
    return xr.Dataset(variables | more, coords)


@pytest.mark.parametrize("form", CONTAINERS)
def test_a_side_variable_is_never_the_fallback(form, tmp_path):
    data = saved(climate(), tmp_path / "plain", form)
    with pytest.raises(InputError, match=r"t2m.* --feature-dims .* time, lat, lon"):
        open_input(data)
    masked = saved(climate(land=(("lat", "lon"), VALUES[0] > 0)), tmp_path / "masked", form)
    with pytest.raises(InputError, match=r"--array .*'t2m' \(time: 4, lat: 6, lon: 5\)"):
        open_input(masked)
    for cube in (data, masked):
        assert_array_equal(read(cube, tmp_path, feature_dims="time"), PIXELS)
    with pytest.raises(InputError, match="None of its arrays is a table or a cube"):
        open_input(saved(climate(t2m=("time", np.ones(4))), tmp_path / "series", form))


def test_a_map_read_as_a_table_gets_a_warning(tmp_path):
    heights = xr.DataArray(VALUES[0], dims=("lat", "lon"))
    with pytest.warns(UserWarning, match="a row for each 'lat'"):
        open_input(heights)
    with warnings.catch_warnings(action="error"):
        assert_array_equal(read(heights, tmp_path, feature_dims="lon"), VALUES[0])
        assert_array_equal(read(heights, tmp_path, feature_dims=""), PIXELS[:, :1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feature_dims": "time"}, "no dimension 'time'.* 'band', 'y', 'x'"),
        ({"feature_dims": 3}, "no dimension 3"),
        ({"feature_dims": "band,y,x"}, "no dimension .* for the rows"),
        ({"array": "scene"}, "array applies to"),
    ],
)
def test_bad_dimensions_are_refused(options, message):
    with pytest.raises(ParameterError, match=message):
        open_input(scene(), **options)


def test_new_rows_are_read_like_the_training_cube(tmp_path):
    first = open_input(saved(climate(), tmp_path / "a", "zarr 3"), feature_dims="time").describe()
    for data in (
        saved(climate(), tmp_path / "b", "h5netcdf"),
        climate().t2m.T.transpose("lat", ...),
    ):
        assert_array_equal(read(open_for_model(data, None, 4, fitted=first), tmp_path), PIXELS)
    first = open_input(VALUES, feature_dims=0).describe()
    for data, rows in ((VALUES, PIXELS), (PIXELS[:4], PIXELS[:4])):
        assert_array_equal(read(open_for_model(data, None, 4, fitted=first), tmp_path), rows)


def test_a_coordinate_serves_as_an_id(tmp_path):
    opened = open_input(saved(climate(), tmp_path / "cube", "zarr 3"), feature_dims="time")
    assert_array_equal(np.concatenate(list(opened.ids("lat"))), np.arange(6).repeat(5))
    assert_array_equal(np.concatenate(list(opened.ids("area"))), PIXELS[:, 0])


def test_a_dask_cube_that_misstates_its_blocks_is_refused(tmp_path):
    cube = da.from_array(VALUES).map_blocks(lambda block: block[:, :2], dtype="f4")
    with pytest.raises(InputError, match="declares"):
        read(cube, tmp_path, feature_dims=0)
