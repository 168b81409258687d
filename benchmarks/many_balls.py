"""Time and peak memory of each clusterer on 200,000 balls, each in a process of its own.

    python benchmarks/many_balls.py [--balls N] [--clusterers dpc spectral] [--shapes plane]

The balls are drawn directly, since a tree with so many leaves takes over a billion rows. Time is
CPU time on one thread. Memory is the peak resident size of the whole process, imports included.
The exit status is 1 if a run exceeds 2 GB.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from sklearn.metrics import adjusted_rand_score
from threadpoolctl import threadpool_limits

from gbdask._base.settings import CLUSTERERS, ClusterSettings
from gbdask._base.types import Balls
from gbdask._clusterers import dpc, merge, spectral
from gbdask._refinement.graph import graph_of_centers

LIMIT_MB = 2000
GROUPS = 20
# name: (columns, half the side of the cube that holds the groups' centres, a ball's mean radius)
SHAPES = {
    "plane": (2, 20.0, 0.02),  # groups touch: a large graph with a crowded spectrum
    "blobs-16": (16, 10.0, 2.0),
    "blobs-64": (64, 10.0, 7.0),
    "touching-16": (16, 2.5, 2.0),  # one connected graph, and little for the search to prune
}


def draw_balls(n, shape):
    """Give balls whose centres are Gaussian about 20 points, and the group of each."""
    columns, extent, radius = SHAPES[shape]
    rng = np.random.default_rng(0)
    groups = np.sort(rng.integers(GROUPS, size=n))
    offsets = rng.standard_normal((n, columns))
    centers = rng.uniform(-extent, extent, (GROUPS, columns))[groups] + offsets
    # Balls are wider where rows are scarcer.
    radii = radius * (1 + (offsets**2).mean(axis=1)) / 2 * rng.uniform(0.95, 1.05, n)
    sizes = rng.integers(3000, 9000, size=n)
    return Balls(np.arange(n), sizes, centers, radii, 1.3 * radii, np.zeros(n, bool)), groups


def by_merging(balls, settings):
    """With the search for neighbours, which in a job is the workers' part."""
    hierarchy = merge.build_hierarchy(graph_of_centers(balls), balls, None, None)
    return merge.cut_hierarchy(hierarchy, settings)


def measure(clusterer, n, shape, n_clusters):
    cluster = {"merge": by_merging, "dpc": dpc.cluster, "spectral": spectral.cluster}[clusterer]
    cluster(draw_balls(2000, shape)[0], ClusterSettings(clusterer, n_clusters))  # loads the kernels
    balls, groups = draw_balls(n, shape)
    with threadpool_limits(1):
        start = time.process_time()
        labels = cluster(balls, ClusterSettings(clusterer, n_clusters)).labels
        seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    return seconds, peak, labels.max() + 1, adjusted_rand_score(groups, labels)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--balls", type=int, default=200_000)
    parser.add_argument("--clusterers", nargs="+", choices=CLUSTERERS, default=CLUSTERERS)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES))
    parser.add_argument("--auto", action="store_true", help="let the clusterer choose the count")
    options = parser.parse_args()
    n_clusters = "auto" if options.auto else GROUPS
    print("| balls | clusterer | CPU s | peak MB | clusters | ARI |\n" + "| --- " * 6 + "|")
    highest = 0.0
    for shape in options.shapes:
        for clusterer in options.clusterers:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
                run = process.submit(measure, clusterer, options.balls, shape, n_clusters)
                seconds, peak, count, ari = run.result()
            cells = f"{shape} | {clusterer} | {seconds:.1f} | {peak:.0f} | {count} | {ari:.3f}"
            print(f"| {cells} |", flush=True)
            highest = max(highest, peak)
    return int(highest > LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
