"""GBDPC's purity and time over gamma and delta, on the four sets that the paper plots."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gbdask import GBDPC

from . import published
from .common import DELTAS, GAMMAS, generator, load_sets, markdown, timed
from .scores import purity


def run(folder, output, _seeds):
    records = []
    for name, X, classes in load_sets(folder, published.SENSITIVITY_SETS):
        for cut in product(GAMMAS, DELTAS):
            # Fresh fits rather than re-cuts, since the time is part of the result.
            model = GBDPC(len(np.unique(classes)), balls=generator("pojg", cut))
            labels, seconds = timed(model.fit_predict, X)
            records.append((name, *cut, purity(classes, labels), seconds))
    if not records:
        return ""
    runs = pd.DataFrame(records, columns=["set", "gamma", "delta", "purity", "seconds"])
    runs.to_csv(output / "sensitivity.csv", index=False)
    _heat_maps(runs).savefig(output / "sensitivity.png")
    spreads = {
        f"over {varied}": runs.groupby(["set", fixed]).purity.agg(np.ptp).groupby("set").mean()
        for varied, fixed in (("gamma", "delta"), ("delta", "gamma"))
    }
    return markdown("Mean range of GBDPC's purity", pd.DataFrame(spreads).map("{:.2f}".format))


def _heat_maps(runs):
    sets = runs.groupby("set", sort=False)
    figure = Figure(figsize=(4 * len(sets), 6.5), layout="constrained")
    grid = figure.subplots(2, len(sets), squeeze=False)
    for column, (name, part) in zip(grid.T, sets, strict=True):
        titles = {"purity": "purity (%)", "seconds": "CPU seconds"}
        for axes, (value, title) in zip(column, titles.items(), strict=True):
            table = part.pivot(index="delta", columns="gamma", values=value)
            figure.colorbar(axes.pcolormesh(table.columns, table.index, table))
            axes.set(title=f"{name}: {title}", xlabel="gamma", ylabel="delta")
    return figure
