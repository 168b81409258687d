"""One use of each extra with the installed gbdask and nothing else, for `make versions`."""

import os
import tempfile

import h5py
import hdf5plugin
import numpy as np
import pandas as pd
import rasterio
import s3fs  # noqa: F401  (it has to import beside this fsspec)
import xarray as xr
from sklearn.datasets import make_blobs

import gbdask


def labels_of(data):
    return np.asarray(gbdask.GBClustering(3).fit_predict(data))


def main():
    X, _ = make_blobs(600, 3, centers=3, random_state=0)
    X, place = X.round(3), rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    frame, expected = pd.DataFrame(X, columns=list("abc")), labels_of(X)
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("x", data=X, **hdf5plugin.Zstd())
    size = {"width": 30, "height": 20, "count": 3, "dtype": "float64"}
    with rasterio.open("x.tif", "w", "GTiff", crs="EPSG:32633", transform=place, **size) as image:
        image.write(X.T.reshape(3, 20, 30))
    frame.to_excel("x.xlsx", index=False)
    frame.to_feather("x.feather")
    frame.to_orc("x.orc")
    frame.to_json("x.json", orient="records")
    for name in sorted(os.listdir()):
        np.testing.assert_array_equal(labels_of(name), expected, name)

    result = gbdask.GBClustering(3).fit("x.tif").save("result")
    for name, engine in (("map.zarr", "zarr"), ("map.nc", "h5netcdf")):
        result.export(name)
        np.testing.assert_array_equal(
            xr.load_dataset(name, engine=engine).labels.values.ravel(), expected
        )
    result.export("map.tif")
    with rasterio.open("map.tif") as image:
        assert image.transform == place and (image.read().ravel() == expected).all()
    result.explore().save("map.html")
    print("1 passed, 0 failed")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
