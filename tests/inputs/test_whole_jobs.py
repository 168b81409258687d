"""Cubes, single cells and shards, from their files to exported labels, on worker processes."""

import anndata
import numpy as np
import pandas as pd
import pytest
import rasterio
import scipy.sparse
import xarray as xr
from distributed import Client
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GranularBalls, open_input, open_result
from gbdask._export.label_maps import write_maps
from gbdask._inputs import reopen, source
from gbdask._inputs.row_grid import to_dataset
from gbdask._storage.stored import open_stored

from ..command_line import SeparateCluster, blobs, gbdask, stored
from .forms import tiff

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

X, TRUTH = blobs([400, 400, 400])
CUBE = xr.Dataset(
    {"scene": (("band", "y", "x"), X.T.reshape(3, 30, 40))},
    {"y": np.arange(30.0), "x": np.arange(40.0)},
)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    with SeparateCluster(tmp_path_factory.mktemp("cluster")) as cluster:
        cluster.add_worker()
        yield cluster.address


@pytest.fixture
def run(address, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, command="run"):
        more = ["--n-clusters", 3, "--subtree-rows", 500] if command == "run" else []
        finished = gbdask(command, *words, *more, "--scheduler", address)
        assert finished.code == 0, finished.err
        return finished

    return run


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scene.zarr", "scene.nc"])
def test_a_cube_becomes_a_label_map(name, run):
    cube = CUBE.copy(deep=True)
    cube.scene[1, 0, :5] = -9999
    cube = cube.chunk(band=1, y=16, x=16)
    cube.to_zarr(name) if name.endswith("zarr") else cube.to_netcdf(name, engine="h5netcdf")
    options = ["--feature-dims", "band", "--nodata", "-9999", "--missing", "skip"]
    assert "'scene' (band: 3, y: 30, x: 40)" in run(name, "result.zarr", *options).err
    grid = reopen(open_stored("result.zarr").provenance["input"]).grid()
    write_maps(to_dataset(grid, {"labels": open_result("result.zarr").labels}), "map.nc")
    labels = xr.load_dataset("map.nc").labels
    assert labels.sel(y=0, x=slice(4)).values.tolist() == [-1] * 5
    assert adjusted_rand_score(TRUTH[5:], labels.values.ravel()[5:]) == 1
    run("result.zarr", name, "new.zarr", command="predict")
    assert stored("new.zarr").tolist() == labels.values.ravel().tolist()


@pytest.mark.slow
def test_workers_unpack_a_cube_of_whole_maps(address, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 5000)
    CUBE.chunk(band=1).to_zarr(tmp_path / "z")
    with Client(address):
        for data in (open_input(tmp_path / "z"), xr.open_zarr(tmp_path / "z").scene):
            model = GBClustering(3, balls=GranularBalls(subtree_rows=500)).fit(data)
            assert adjusted_rand_score(TRUTH, np.asarray(model.labels_)) == 1


@pytest.mark.slow
def test_cells_get_their_labels_back(run):
    obs = pd.DataFrame(index=[f"cell-{i}" for i in range(len(X))])
    anndata.AnnData(scipy.sparse.csr_matrix(X), obs, obsm={"X_pca": X}).write_h5ad("cells.h5ad")
    assert "'obsm/X_pca'" in run("cells.h5ad", "result.zarr").err
    assert gbdask("export", "result.zarr", "labels.parquet", "--id-column", "obs/_index").code == 0
    labels = pd.read_parquet("labels.parquet").set_index("_index")["label"]
    cells = anndata.read_h5ad("cells.h5ad")
    cells.obs["cluster"] = labels.astype("category")
    assert adjusted_rand_score(TRUTH, cells.obs["cluster"]) == 1
    assert adjusted_rand_score(TRUTH, GBClustering(3).fit_predict(cells)) == 1


@pytest.mark.slow
def test_shards_are_labelled_in_order(run):
    for number, rows in enumerate(np.array_split(X, 12)):
        np.save(f"part-{number}.npy", rows)
    run("part-*.npy", "result.zarr")
    assert gbdask("export", "result.zarr", "labels.csv").code == 0
    assert adjusted_rand_score(TRUTH, pd.read_csv("labels.csv")["label"]) == 1


@pytest.mark.slow
def test_a_geotiff_becomes_a_geotiff_of_labels(run):
    bands = CUBE.scene.values.copy()
    bands[1, 0, :5] = -9999
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)}
    tiff(bands, nodata=-9999, tiled=True, blockxsize=16, blockysize=16, **place)("scene.tif")
    run("scene.tif", "result.zarr", "--missing", "skip")
    assert gbdask("export", "result.zarr", "labels.tif").code == 0
    with rasterio.open("labels.tif") as image:
        assert (image.crs, image.transform) == tuple(place.values())
        labels = image.read(1).ravel()
    assert labels[:5].tolist() == [-1] * 5 and adjusted_rand_score(TRUTH[5:], labels[5:]) == 1


@pytest.mark.slow
def test_empty_rows_keep_their_places_in_every_job(run):
    frame = pd.DataFrame(X, columns=list("abc")).assign(name=[f"n{i}" for i in range(len(X))])
    frame.iloc[[5, 400, 1199]] = np.nan
    frame.to_csv("t.csv", index=False)
    model = GBClustering(3, balls=GranularBalls(missing="skip")).fit("t.csv")
    model.save("saved").export("labels.parquet", id_column="name")
    assert pd.read_parquet("labels.parquet")["name"].tolist() == frame["name"].fillna("").tolist()
    run("t.csv", "strict")
    assert len(stored("strict")) == len(X) - 3
    run("strict", "t.csv", "predicted", "--missing", "skip", command="predict")
    assert gbdask("convert", "t.csv", "t.zarr").code == 0
    found = [model.labels_, model.predict("t.csv"), model.predict("t.zarr"), stored("predicted")]
    for labels in found:
        assert np.flatnonzero(np.asarray(labels) == -1).tolist() == [5, 400, 1199]


def test_a_marker_behind_a_scale_gets_its_warning(tmp_path):
    packed = (100 * X).astype("i2")
    packed[::20, 0] = -32768
    data = xr.Dataset({"v": (("row", "band"), packed, {"scale_factor": 0.01})})
    data.to_zarr(tmp_path / "z")
    with pytest.warns(UserWarning, match="--nodata=-327.68 "):
        GBClustering(3).fit(tmp_path / "z")
