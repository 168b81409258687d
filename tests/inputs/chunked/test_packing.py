"""Valid ranges and default fill values, which xarray leaves alone."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gbdask._inputs import open_input
from gbdask._inputs.nodata import warn_of_nodata

from ..forms import hdf5, read, source_of

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

STORED = np.array([[-201, -200], [0, 1], [300, 301]], "i2")
nan = np.nan
INSIDE = np.array([[nan, -200], [0, 1], [300, nan]])


def saved(form, path, stored, **attributes):
    data = xr.Dataset({"v": (("row", "band"), stored, attributes)})
    if form == "zarr":
        data.to_zarr(path)
        return path
    engine, encoding = "scipy" if form == "classic" else "h5netcdf", {"v": {"_FillValue": None}}
    data.to_netcdf(path, engine=engine, encoding={} if "_FillValue" in attributes else encoding)
    if form in ("xarray", "undecoded"):
        return xr.load_dataset(path, engine=engine, mask_and_scale=form == "xarray")
    return path


@pytest.mark.parametrize("form", ["netcdf", "classic", "zarr", "xarray", "undecoded"])
@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"valid_range": np.int16([-200, 300])}, INSIDE),
        ({"valid_min": np.int16(-200)}, np.where(STORED < -200, nan, STORED)),
        ({"valid_max": np.int16(300)}, np.where(STORED > 300, nan, STORED)),
        ({"valid_range": np.int16([-200, 300]), "scale_factor": -0.1}, -0.1 * INSIDE),
        (
            {"valid_range": np.float32([98, 103]), "scale_factor": 0.01, "add_offset": 100.0},
            100 + 0.01 * INSIDE,
        ),
        ({"valid_range": np.int16([0, -100]), "_Unsigned": "true"}, STORED.view("u2")),
        ({"valid_range": np.int16([0, 0])}, STORED),
        ({"valid_range": "all"}, STORED),
    ],
)
def test_values_outside_the_valid_range_are_missing(attributes, expected, form, tmp_path):
    assert_allclose(read(saved(form, tmp_path / "a", STORED, **attributes), tmp_path), expected)


def test_a_range_does_not_outlive_arithmetic(tmp_path):
    data = saved("xarray", tmp_path / "a", STORED, valid_range=np.int16([-200, 300]))
    with xr.set_options(keep_attrs=True):
        assert_array_equal(read(data.v + 1000, tmp_path), STORED + 1000)


@pytest.mark.parametrize("form", ["netcdf", "classic"])
@pytest.mark.parametrize(
    ("dtype", "fill"), [("i2", -32767), ("i4", -2147483647), ("f4", 9.96921e36)]
)
def test_netcdfs_default_fill_is_missing_unless_there_is_another(dtype, fill, form, tmp_path):
    stored = np.array([[1, fill], [2, 3]], dtype)
    assert_array_equal(read(saved(form, tmp_path / "a", stored), tmp_path), [[1, nan], [2, 3]])
    other = saved(form, tmp_path / "b", stored, _FillValue=stored[1, 1])
    assert_array_equal(read(other, tmp_path), [stored[0], [2, nan]])


def test_plain_hdf5_has_no_default_fill(tmp_path):
    assert not np.isnan(read(hdf5(dtype="i2", fillvalue=-32767)(tmp_path / "h"), tmp_path)).any()


def test_a_marker_is_noticed_and_can_be_named_behind_a_scale(tmp_path):
    stored = np.random.default_rng(0).integers(0, 500, (200, 2)).astype("i2")
    stored[::10, 1] = -9999
    path = saved("netcdf", tmp_path / "a", stored, scale_factor=0.013, add_offset=273.15)
    source = source_of(open_input(path), tmp_path)
    with pytest.warns(UserWarning, match="--nodata=143.16") as caught:
        warn_of_nodata(next(source.blocks()), None, source.suspects)
    for nodata in (-9999, float(str(caught[0].message).split()[2])):
        assert_array_equal(np.isnan(read(path, tmp_path, nodata=nodata)), stored == -9999)
