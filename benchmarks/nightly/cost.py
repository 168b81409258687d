"""What an update costs beside a fit, and what many updates do to the model."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import zarr

from gbdask import GBClustering

from ..speed.harness import medians, report, timed
from ..speed.inputs import Input

_HEAD = "| what | measured | target |\n| --- | --- | --- |"


def _command(points):
    """The seconds of the whole command, from the start of Python, and its summary."""
    words = [sys.executable, "-m", "gbdask", "run", points, f"{points}.out", "--update", "--json"]
    seconds, done = timed(lambda: subprocess.run(words, capture_output=True, check=True))
    return seconds, json.loads(done.stdout)


def _fit_and_updates(folder, n_rows, n_added):
    """The seconds of a fit, and the median of three updates."""
    data = Input("topics", n_rows, 128, 200)
    points, times = data.on_disk(folder), []
    fit, _ = _command(points)
    for start in range(n_rows, n_rows + 3 * n_added, n_added):
        zarr.open_array(points).append(data.block(start, start + n_added)[0])
        seconds, summary = _command(points)
        assert summary["changes"]["rows"] == {"kept": start, "added": n_added, "removed": 0}
        times.append(seconds)
    spent = (f"{name} {s['seconds']:.2f}" for name, s in summary["record"]["stages"].items())
    report(f"stages of an update of {n_rows:,} rows, s", ", ".join(spent))
    shutil.rmtree(points)
    return fit, float(np.median(times))


def _warm_up(folder):
    """So that no timed command compiles a kernel."""
    print(_HEAD)
    _fit_and_updates(folder, 100_000, 2000)


def against_a_fit(options):
    n = options.rows or 4_000_000
    _warm_up(options.folder)
    fit, update = _fit_and_updates(options.folder, n, n // 50)
    report("fit, and update by 2%, s", f"{fit:.1f}, {update:.1f}")
    report("update over fit", update / fit, "0.2 or less")


def against_old_rows(options):
    n = options.rows or 4_000_000
    _warm_up(options.folder)
    few, many = (_fit_and_updates(options.folder, old, n // 50)[1] for old in (n // 10, n))
    report(f"adding {n // 50:,} rows to {n // 10:,} and to {n:,}, s", f"{few:.1f}, {many:.1f}")
    report("their ratio", many / few, "near 1")


def _megabytes(model, path):
    """Of the stored model, without the per-row arrays."""
    model.save(path)
    arrays = (array for _, array in zarr.open_group(path).members(None) if hasattr(array, "nbytes"))
    return sum(array.nbytes for array in arrays if array.metadata.dimension_names != ("row",)) / 1e6


def hundred_updates(options):
    """Each adds 2% of the first rows, and every fourth brings a new topic."""
    n, dice = options.rows or 200_000, np.random.default_rng(options.seed)
    centers = dice.uniform(-10, 10, (75, 128))

    def rows(count, topics):
        chosen = centers[dice.integers(topics, size=count)]
        return (chosen + 6 * dice.standard_normal((count, 128))).astype(np.float32)

    batches = [rows(n, 50), *(rows(n // 50, 51 + k // 4) for k in range(100))]
    model = GBClustering()
    for batch in batches:
        model.partial_fit(batch)
    fresh, X = GBClustering().fit(np.concatenate(batches)), rows(200_000, 75)
    seconds, _ = medians(3, updated=lambda: model.predict(X), fresh=lambda: fresh.predict(X))
    sizes = [_megabytes(m, Path(options.folder, f"{k}.zarr")) for k, m in enumerate((model, fresh))]
    print(_HEAD)
    report("clusters, updated and fresh", f"{model.n_clusters_}, {fresh.n_clusters_}", "75")
    report("balls", f"{model.balls_.n_balls_}, {fresh.balls_.n_balls_}")
    report("model's size over a fresh fit's", sizes[0] / sizes[1], "2 or less")
    report("predict's time over a fresh fit's", seconds["updated"] / seconds["fresh"], "2 or less")
