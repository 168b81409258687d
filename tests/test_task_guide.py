"""The examples of docs/guide.md run as they stand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from matplotlib import pyplot
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from gbdask import open_result

from .inputs.sparse.matrices import counts, h5ad
from .pages import run_examples
from .views.stored_results import articles


def write_inputs():
    frame = articles().rename(columns={"text": "title"})
    frame["embedding"] = list(frame[["a", "b"]].to_numpy() @ np.eye(2, 20) + np.eye(20)[2] * 20)
    frame.to_parquet("articles.parquet")
    frame[:50].to_parquet("today.parquet")
    frame[["a", "b", "city", "day"]].assign(churned=frame["stars"] > 1).to_csv(
        "customers.csv", index=False
    )
    h5ad(counts(600)[0], "cells.h5ad")
    X = make_blobs(600, 3, centers=6, random_state=0)[0]
    Path("readings").mkdir()
    pd.DataFrame(X, columns=list("abc")).to_parquet("readings/1.parquet")
    X[:7], place = -9999, rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    size = {"width": 30, "height": 20, "count": 3, "dtype": "float64", "nodata": -9999}
    with rasterio.open("scene.tif", "w", "GTiff", transform=place, **size) as image:
        image.write(X.T.reshape(3, 20, 30))
    return frame


@pytest.mark.slow
def test_the_examples_run(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frame, names = write_inputs(), run_examples("docs/guide.md")
    pyplot.close("all")
    labels = pd.read_parquet("labels.parquet")["label"]
    assert labels.tolist() == names["labels"].tolist()
    assert adjusted_rand_score(frame["topic"], labels) == 1.0
    assert "churned" in Path("segments.html").read_text("utf-8")
    with rasterio.open("cover.tif") as image:
        assert np.bincount(image.read(1).ravel() + 1)[0] == 7
    assert "Football" in open_result("named.zarr").summary()["name"].tolist()
