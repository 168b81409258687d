"""One job on local workers with the installed gbdask and nothing else, for `make versions`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import zarr
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

import gbdask

if __name__ == "__main__":
    X, truth = make_blobs(20_000, 8, centers=5, random_state=0)
    with tempfile.TemporaryDirectory() as folder:
        points, out = Path(folder, "points.zarr"), Path(folder, "out")
        zarr.create_array(points, shape=X.shape, chunks=(5000, 8), dtype=X.dtype)[:] = X
        words = ["run", points, out, "--n-clusters", "5", "--workers", "2"]
        subprocess.run([sys.executable, "-m", "gbdask", *words], check=True, cwd=folder)
        labels = np.asarray(gbdask.open_result(out).labels)
    np.testing.assert_array_equal(labels, gbdask.GBClustering(5).fit_predict(X))
    assert adjusted_rand_score(truth, labels) > 0.99
    print("1 passed, 0 failed")
