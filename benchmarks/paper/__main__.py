"""Rebuild the paper's tables and pictures from a folder of data sets."""

import argparse
import warnings
from pathlib import Path

import dask
import numpy as np
from threadpoolctl import threadpool_limits

from gbdask import GBDPC, GBSC

from . import comparison, published, search, sensitivity, synthetic
from .common import GENERATORS, generator

EXPERIMENTS = {
    "synthetic": synthetic.run,
    "comparison": comparison.run,
    "sensitivity": sensitivity.run,
    "search": search.run,
}


def _options():
    parser = argparse.ArgumentParser("python -m benchmarks.paper", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder of NAME.npz, each with X and classes y")
    parser.add_argument("--output", type=Path, default=Path("benchmarks/output/paper"))
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument("--seeds", type=int, default=3, help="runs to average (default 3)")
    options = parser.parse_args()
    names = [*published.SYNTHETIC, *published.REAL]
    if not any((options.data / f"{name}.npz").exists() for name in names):
        parser.error(f"{options.data} has no NAME.npz for any of: {', '.join(names)}")
    if options.seeds < 1:
        parser.error("--seeds must be 1 or more")
    return options


def _warm_up():
    """Load or compile the kernels before anything is timed."""
    X = np.random.default_rng(0).normal(size=(3000, 4))
    for method in GENERATORS:
        for clusterer in (GBDPC, GBSC):
            clusterer(2, balls=generator(method, published.SYNTHETIC_CUT)).fit(X)


def main():
    options = _options()
    options.output.mkdir(parents=True, exist_ok=True)
    warnings.filterwarnings("ignore", "One column dominates")  # the paper does not scale
    with threadpool_limits(1), dask.config.set(num_workers=1):
        _warm_up()
        for name in options.only:
            tables = EXPERIMENTS[name](options.data, options.output, range(options.seeds))
            (options.output / f"{name}.md").write_text(tables)
            print(tables, flush=True)
    print(f"Tables, pictures and every run's figures are in {options.output}")


if __name__ == "__main__":
    main()
