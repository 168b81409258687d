"""Measure the default clusterer against known labels, by the adjusted Rand index (ARI).

    python benchmarks/quality.py suite      # beside k-means, Birch, Genie and HDBSCAN
    python benchmarks/quality.py held-out   # the same on generated sets
    python benchmarks/quality.py real       # the same on the paper's UCI sets and digits
    python benchmarks/quality.py constants  # sensitivity and cross-validation, on the suite
    python benchmarks/quality.py large      # millions of rows, outliers and tiny clusters

Each prints a Markdown table. The reference data is read from the folder named by GBDASK_DATA.
"""

from __future__ import annotations

import argparse
import json
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import genieclust
import numpy as np
from quality_sets import Sets, blobs, held_out, real, stack, stored
from sklearn.cluster import HDBSCAN, Birch, KMeans
from sklearn.metrics import adjusted_rand_score

from gbdask import GBClustering, GranularBalls
from gbdask._clusterers import merge, merge_forest, merge_graph
from gbdask._settings import ClusterSettings

DATA = Path(os.environ.get("GBDASK_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def _birch(X: np.ndarray, k: int) -> Birch:
    # The default threshold is a length, and makes a leaf of every row of the unscaled sets.
    return Birch(n_clusters=k, threshold=0.02 * float(np.sqrt(X.var(axis=0).sum())))


PEERS = {
    "k-means": lambda X, k: KMeans(k, n_init=10, random_state=0),
    "Birch": _birch,
    "Genie": lambda X, k: genieclust.Genie(n_clusters=k),
    "HDBSCAN": lambda X, k: HDBSCAN(copy=True),
}


def score(y: np.ndarray, labels: np.ndarray) -> float:
    return adjusted_rand_score(y[y >= 0], labels[y >= 0])


def measure(balls: GranularBalls, y: np.ndarray) -> tuple[float, float, int]:
    """Return the ARI with the count given, the ARI with "auto", and the count it chose."""
    given = GBClustering(int(y.max()) + 1).fit_balls(balls)
    auto = GBClustering().fit_balls(balls)
    return score(y, given.labels_), score(y, auto.labels_), auto.n_clusters_


def row(*cells: object) -> None:
    texts = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def header(*names: str) -> None:
    row(*names)
    row("---", *["---:"] * (len(names) - 1))


def compare(sets: Sets, cache: Path | None) -> None:
    known = json.loads(cache.read_text()) if cache and cache.exists() else {}
    header("set", "rows x columns", "k", "gbdask", *list(PEERS)[:3], "auto", "auto's k", "HDBSCAN")
    table = []
    for name, (X, y) in sets:
        k = int(y.max()) + 1
        if name not in known:
            rows = X.astype(np.float64)
            known[name] = [score(y, make(rows, k).fit_predict(rows)) for make in PEERS.values()]
            if cache:
                cache.write_text(json.dumps(known))
        given, auto, found = measure(GranularBalls().fit(X), y)
        *peers, hdbscan = known[name]
        row(name, f"{len(X):,} x {X.shape[1]}", k, given, *peers, auto, found, hdbscan)
        table.append([given, *peers, auto, hdbscan])
    means = [f"**{mean:.3f}**" for mean in np.mean(table, axis=0)]
    row("**mean**", "", "", *means[:-1], "", means[-1])


def _variants() -> Iterator[tuple[str, object, str, object]]:
    """Move each of the main constants down and up."""
    for field, values in {"near": (7, 14), "least_links": (4, 8), "horizon": (1.2, 1.5)}.items():
        for value in values:
            yield f"{field} {value}", merge, "BROAD", merge.BROAD._replace(**{field: value})
    for module, name, values in [
        (merge_graph, "_DENSITY_POWER", (2, 4)),
        (merge_forest, "_DOUBT", (0.01, 0.1)),
        (merge, "_SEALED", (0.015, 0.06)),
        (merge, "_FINER", (0.0, 0.2)),
    ]:
        for value in values:
            yield f"{name.strip('_').lower()} {value}", module, name, value


def constants(sets: Sets) -> None:
    fitted = [(GranularBalls().fit(X), y) for _, (X, y) in sets]
    header("constants", "count given", "auto")
    tables = []
    for label, module, name, value in [("defaults", merge, "BROAD", merge.BROAD), *_variants()]:
        with mock.patch.object(module, name, value):
            tables.append([measure(balls, y)[:2] for balls, y in fitted])
        row(label, *np.mean(tables[-1], axis=0))
    scores = np.array(tables)  # (variants, sets, 2)
    best_on_others = (scores.sum(axis=1, keepdims=True) - scores).argmax(axis=0, keepdims=True)
    row("**leave one set out**", *np.take_along_axis(scores, best_on_others, 0)[0].mean(axis=0))


def _large_sets() -> Sets:
    rng = np.random.default_rng(1)
    X, y = blobs(10_000_000, 16)
    yield "blobs", (X, y)
    y[::1000] = -1
    for reach in (100, 10_000):
        X[::1000] = rng.uniform(-reach, reach, X[::1000].shape)
        yield f"blobs, 0.1% outliers within {reach:,}", (X, y)
    for size in (20, 100, 1000):
        for columns in (2, 16):
            small = rng.normal(15 / np.sqrt(columns), 1, (size, columns))
            parts = [rng.normal(size=(1000 * size, columns)), small]
            yield f"{size:,} rows beside {1000 * size:,}", stack(parts)


def large() -> None:
    header("set", "rows x columns", "balls", "count given", "auto", "auto's k", "CPU seconds")
    GBClustering().fit(blobs(100, 2)[0])  # compiles
    for name, (X, y) in _large_sets():
        balls = GranularBalls().fit(X)
        start = time.process_time()
        merge.cluster(balls._model.balls, ClusterSettings())
        seconds = f"{time.process_time() - start:.2f}"
        row(name, f"{len(X):,} x {X.shape[1]}", f"{balls.n_balls_:,}", *measure(balls, y), seconds)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=["suite", "held-out", "real", "constants", "large"])
    parser.add_argument("--cache", type=Path, help="a JSON file that keeps the peers' scores")
    arguments = parser.parse_args()
    if arguments.part in ("suite", "real", "constants") and not (DATA / "suite").is_dir():
        parser.error(f"there is no reference data in {DATA}; set GBDASK_DATA")
    warnings.filterwarnings("ignore", "One column dominates")  # every method gets unscaled data
    if arguments.part == "large":
        large()
    elif arguments.part == "constants":
        constants(stored(DATA / "suite"))
    else:
        sets = {
            "suite": stored(DATA / "suite"),
            "held-out": held_out(),
            "real": real(DATA / "paper"),
        }
        compare(sets[arguments.part], arguments.cache)


if __name__ == "__main__":
    main()
