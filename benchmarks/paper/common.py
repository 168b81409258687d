"""What the experiments share: the data, the generators as the paper ran them, and the clock."""

import sys
import time

import numpy as np

from gbdask import GranularBalls

GENERATORS = ("pojg", "cheng", "xie")
GAMMAS = tuple(range(1, 11))
DELTAS = tuple(tenths / 10 for tenths in range(1, 11))


def load_sets(folder, names):
    """Yield the name, rows and classes (or None) of each set that the folder has."""
    for name in names:
        path = folder / f"{name}.npz"
        if not path.exists():
            print(f"{name}: left out, as there is no {path}", file=sys.stderr)
            continue
        print(f"{name} ...", file=sys.stderr)
        with np.load(path) as file:
            X, classes = file["X"], file.get("y")
        yield name, X, classes


def generator(method, cut=None, seed=0):
    """The paper's tables come from ``anomaly="wide"``. Only its own method takes a cut."""
    if method == "pojg":
        return GranularBalls(gamma=cut[0], delta=cut[1], anomaly="wide")
    return GranularBalls(method=method, random_state=seed)


def timed(function, *arguments):
    """Give the function's result and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def markdown(title, table):
    """Lay out a data frame, whose cells are already formatted, under a heading."""
    table = table.reset_index()
    lines = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)
