"""python -m benchmarks.exploring FOLDER [--mnist FILE]: what it costs to look into a large result.

The input is the `blobs` of the speed benchmarks as Parquet, with a text of ten words for each row.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from scipy.spatial import KDTree

import gbdask

from .speed.harness import Bench, forget_peak, medians, own_peak_megabytes, report, timed
from .speed.inputs import Input

GROUP_ROWS = 500_000
WORDS = 30_000


def write_table(data, path):
    """Seven words of a text follow Zipf's law, and three are among its group's own 50."""
    words = pa.array([f"word{i}" for i in range(WORDS + 50 * data.groups)])
    draft, writer = path.with_suffix(".partial"), None
    for start in range(0, data.n, GROUP_ROWS):
        X, y = data.block(start, min(start + GROUP_ROWS, data.n))
        rng = np.random.default_rng(start)
        common = (WORDS ** rng.random((7, len(y)))).astype(int) - 1
        own = WORDS + 50 * y + rng.integers(50, size=(3, len(y)))
        texts = pc.binary_join_element_wise(*map(words.take, (*common, *own)), " ")
        table = pa.table({f"x{j}": column for j, column in enumerate(X.T)} | {"text": texts})
        writer = writer or pq.ParquetWriter(draft, table.schema)
        writer.write_table(table)
    writer.close()
    draft.rename(path)


def with_growth(action):
    """The value, and by how many MB this process grew at its peak."""
    forget_peak()
    before = own_peak_megabytes()
    return action(), own_peak_megabytes() - before


def large_result(folder, data, repeats):
    path, edited = Path(folder, f"texts-{data.n}x{data.d}.parquet"), Path(folder, "edited.zarr")
    if not path.exists():
        write_table(data, path)

    def split(count):
        shutil.rmtree(edited, ignore_errors=True)
        return result.split(edited, largest, count)

    with Bench(folder) as bench:
        fit, _ = timed(lambda: bench.job(path))
        result = gbdask.open_result(bench.output)
        table = result.cluster_table()
        largest, balls = int(table["rows"].idxmax()), int(table["balls"].max())
        report("fit, s", fit)
        report("clusters, balls", (len(table), result.counts["balls"]))
        actions = {
            "summary with text": lambda: gbdask.open_result(bench.output).summary(text="text"),
            "split in 2": lambda: split(2),
            f"split in {balls // 15}, which needs finer balls": lambda: split(balls // 15),
        }
        for name, action in actions.items():
            seconds, values = medians(repeats, it=lambda action=action: with_growth(action))
            report(f"{name}, over the fit", seconds["it"] / fit, "under 0.25")
            report("  peak growth of the client, MB", values["it"][1], "the same for any rows")
        keywords = result.summary(text="text")["keywords"]
        topics = [{(int(word[4:]) - WORDS) // 50 for word in words} for words in keywords]
        report("clusters whose keywords are all of one group", sum(len(t) == 1 for t in topics))
        page = Path(folder, "map.html")
        seconds, _ = timed(lambda: result.explore(text="text").save(page, overwrite=True))
        report("interactive file, MB", page.stat().st_size / 1e6, "under 10")
        report("  making it, over the fit", seconds / fit)
    shutil.rmtree(edited)


def map_of_mnist(path):
    data = np.load(path)
    X = data["X"].astype("float32")
    model = gbdask.GBClustering().fit(X)
    places = model.embed(X)
    near = KDTree(places).query(places, 16)[1][:, 1:]
    for name, labels, target in [("cluster", model.labels_, "0.85"), ("digit", data["y"], "")]:
        share = float(np.mean(labels[near] == labels[:, None]))
        report(f"of a row's 15 nearest on the map of MNIST, those of its {name}", share, target)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", help="keeps the generated input, about 1.2 GB")
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--columns", type=int, default=16)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--mnist", help="an .npz file with X and y")
    options = parser.parse_args()
    Path(options.folder).mkdir(parents=True, exist_ok=True)
    print("| exploring | measured | target |\n| --- | --- | --- |")
    large_result(options.folder, Input("blobs", options.rows, options.columns), options.repeats)
    if options.mnist:
        map_of_mnist(options.mnist)


if __name__ == "__main__":
    main()
