"""TIFF images as cubes, and their labels as GeoTIFF."""

import os
import sys

import fsspec
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal
from PIL import Image
from rasterio.control import GroundControlPoint

from gbdask._base.errors import InputError, ParameterError
from gbdask._export.label_maps import write_maps
from gbdask._inputs import open_input, reopen, source
from gbdask._inputs.row_grid import to_dataset

from ..forms import read, tiff

pytestmark = pytest.mark.filterwarnings("error::UserWarning:gbdask", "ignore:Dataset has no geo")

SCENE = np.random.default_rng(0).integers(1, 200, (4, 40, 50)).astype("i2")
LABELS = np.arange(2000) % 5 - 1
PLACE = {"crs": "EPSG:32633", "transform": rasterio.Affine(0.1, 0, 5e5 + 1 / 3, 0, -0.3, 4e6)}
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}


def rows(bands):
    return bands.reshape(len(bands), -1).T


def exported(data, tmp_path, labels=LABELS):
    write_maps(to_dataset(open_input(data).grid(), {"labels": labels}), tmp_path / "map.tif")
    return rasterio.open(tmp_path / "map.tif")


@pytest.mark.parametrize("block", [2**11, 2**25])
@pytest.mark.parametrize("layout", [{}, TILES, TILES | {"interleave": "band", "bigtiff": "yes"}])
def test_pixels_are_rows_with_their_no_data_value(layout, block, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", block)
    path = tiff(SCENE, nodata=7, **PLACE, **layout)(tmp_path / "a b#1?")
    expected = rows(np.where(SCENE == 7, np.nan, SCENE))
    assert_array_equal(read(path, tmp_path), expected)
    assert_array_equal(read(path, tmp_path, columns=[3, 1]), expected[:, [3, 1]])


def test_names_scales_and_masks(tmp_path):
    with rasterio.open(tiff(SCENE, **PLACE)(tmp_path / "a"), "r+") as image:
        image.descriptions, image.scales, image.offsets = "bgrn", (1, 0.5, 2, 1), (0, 0, 1, -1)
        image.write_mask(SCENE[0] > 20)
    opened = open_input(tmp_path / "a")
    expected = rows(np.where(SCENE[0] > 20, SCENE, np.nan)) * [1, 0.5, 2, 1] + [0, 0, 1, -1]
    assert opened.feature_names == ("b", "g", "r", "n")
    assert_array_equal(read(opened, tmp_path), expected)
    assert_array_equal(read(reopen(opened.describe()), tmp_path), expected)


def test_an_alpha_band_is_a_mask_only_if_it_looks_like_one(tmp_path):
    bands = SCENE.astype("u1")
    bands[3, :38] = 0  # as at the edge of a scene
    assert_array_equal(read(tiff(bands)(tmp_path / "infrared"), tmp_path), rows(bands))
    bands[3, 1:] = 255
    expected = rows(np.where(bands[3], bands[:3], np.nan))
    assert_array_equal(read(tiff(bands)(tmp_path / "alpha"), tmp_path), expected)


@pytest.mark.parametrize("remote", [False, True])
def test_pages_are_bands(remote, tmp_path):
    first, *rest = map(Image.fromarray, SCENE.astype("f4"))
    path = f"memory://{tmp_path.name}/a.tif" if remote else tmp_path / "a.tif"
    with fsspec.open(path, "w+b" if not remote else "wb") as file:
        first.save(tmp_path / "b.tif", save_all=True, append_images=rest)
        file.write((tmp_path / "b.tif").read_bytes())
    assert_array_equal(read(path, tmp_path), rows(SCENE))


def test_pages_that_may_be_rows_of_pixels_need_a_choice(tmp_path):
    first, *rest = map(Image.fromarray, SCENE.astype("f4").transpose(1, 2, 0))
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest)
    with pytest.raises(InputError, match=r"--feature-dims.*page, y, x"):
        open_input(tmp_path / "a.tif")
    assert_array_equal(read(tmp_path / "a.tif", tmp_path, feature_dims="x"), rows(SCENE))


def test_files_of_one_grid_are_bands(tmp_path):
    for number in range(4):
        tiff(SCENE[[number]], **PLACE)(tmp_path / f"B{number}.tif")
    opened = open_input(tmp_path / "B*.tif")
    assert opened.feature_names == ("B0", "B1", "B2", "B3") and opened.file_stamps() is None
    assert_array_equal(read(opened, tmp_path), rows(SCENE))
    before = opened.fingerprint()
    tiff(SCENE[:1], **PLACE | {"transform": rasterio.Affine.scale(2)})(tmp_path / "B4.tif")
    assert opened.fingerprint() != before
    with pytest.raises(InputError, match=r"B4\.tif differs from the first image"):
        open_input(tmp_path / "B*.tif")


@pytest.mark.parametrize("layout", [{}, TILES])
@pytest.mark.parametrize("kept", [6, 3000])
def test_a_truncated_image_is_named(layout, kept, tmp_path):
    os.truncate(tiff(SCENE, **layout)(tmp_path / "cut"), kept)
    with pytest.raises(InputError, match=r"Cannot read .*/cut"):
        read(tmp_path / "cut", tmp_path)


def test_the_missing_library_is_named_by_its_extra(tmp_path, monkeypatch):
    path = tiff(SCENE)(tmp_path / "a")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match="rasters extra"):
        open_input(path)


@pytest.mark.parametrize(
    "place",
    [
        PLACE,
        PLACE | {"transform": rasterio.Affine(10, 2, 5e5, 3, -10, 4e6)},
        {"crs": "EPSG:4326", "gcps": [GroundControlPoint(i, i * i, 9 + i, 50) for i in range(3)]},
        {},
    ],
)
def test_labels_lie_where_the_image_does(place, tmp_path):
    path = tiff(SCENE, **place)(tmp_path / "scene")
    with exported(path, tmp_path) as labels, rasterio.open(path) as scene:
        assert (labels.crs, labels.transform, labels.nodata) == (scene.crs, scene.transform, -1)
        points = [[(p.row, p.col, p.x, p.y) for p in image.gcps[0]] for image in (labels, scene)]
        assert points[0] == points[1] and labels.gcps[1] == scene.gcps[1]
        assert_array_equal(labels.read(), LABELS.reshape(1, 40, 50))


def test_a_cube_is_placed_by_its_coordinates(tmp_path):
    stale = {"crs_wkt": rasterio.CRS.from_epsg(4326).to_wkt(), "GeoTransform": "0 1 0 0 0 -1"}
    coords = {"lon": 10.25 + np.arange(20) / 2, "lat": 59.5 - np.arange(50), "crs": ((), 0, stale)}
    cube = xr.DataArray(SCENE.reshape(4, 2, 20, 50), coords, ("band", "time", "lon", "lat"))
    with exported(cube, tmp_path) as labels:
        assert labels.crs.to_epsg() == 4326
        assert labels.transform == rasterio.Affine(0.5, 0, 10, 0, -1, 60)
        assert_array_equal(labels.read(), LABELS.reshape(2, 20, 50).transpose(0, 2, 1))
    (tmp_path / "map.tif").unlink()
    with pytest.raises(ParameterError, match="'lat' is not evenly spaced"):
        exported(cube.assign_coords(lat=np.arange(50.0) ** 2), tmp_path)
    with pytest.raises(ParameterError, match="one dimension"):
        exported(rows(SCENE), tmp_path)
    assert not list(tmp_path.iterdir())


def test_balls_that_were_not_clustered_give_their_ids(tmp_path):
    grid = open_input(tiff(SCENE, **PLACE)(tmp_path / "scene")).grid()
    write_maps(to_dataset(grid, {"ball_ids": LABELS}), tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as image:
        assert image.descriptions == ("ball_ids",)
        assert_array_equal(image.read().ravel(), LABELS)
