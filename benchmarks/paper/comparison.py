"""Scores and time for the eleven methods on the twelve real sets, at the paper's parameters."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gbdask import GBDPC, GBSC

from . import baselines, published
from .common import GENERATORS, generator, load_sets, markdown, timed
from .scores import DECIMALS, all_scores


def _methods(k, given, seed):
    """Map each method's name to a function from rows to labels."""
    methods = {}
    for name in GENERATORS:
        peaks = GBDPC(k, balls=generator(name, given.gbdpc, seed))
        cut = GBSC(k, sigma=given.sigma, balls=generator(name, given.gbsc, seed), random_state=seed)
        methods |= {f"{name} GBDPC": peaks.fit_predict, f"{name} GBSC": cut.fit_predict}
    return methods | {
        "DPC": partial(baselines.density_peaks, k=k, cutoff_share=given.cutoff_share),
        "SC": partial(baselines.spectral, k=k, sigma=given.sigma, seed=seed),
        "k-means++": partial(baselines.kmeans_plus_plus, k=k, seed=seed),
        "U-SPEC": partial(baselines.u_spec, k=k, seed=seed),
        "U-SENC": partial(baselines.u_senc, k=k, seed=seed),
    }


def run(folder, output, seeds):
    records = []
    for name, X, classes in load_sets(folder, published.REAL):
        for seed in seeds:
            methods = _methods(len(np.unique(classes)), published.REAL[name], seed)
            for method, cluster in methods.items():
                labels, seconds = timed(cluster, X)
                record = {"set": name, "method": method, "seed": seed, "seconds": seconds}
                records.append(record | all_scores(classes, labels))
    if not records:
        return ""
    runs = pd.DataFrame(records)
    runs.to_csv(output / "comparison.csv", index=False)
    _bars(runs).savefig(output / "comparison.png")
    return "\n".join(_table(runs, score) for score in DECIMALS)


def _means(runs, score):
    table = runs.pivot_table(score, "set", "method", sort=False)
    table.loc["mean"] = table.mean()
    return table


def _published(score, ours):
    """The paper's figures for the same cells. Its own mean holds only for all twelve sets."""
    table = published.SCORES.loc[score].loc[ours.index, ours.columns]
    if len(table) <= len(published.REAL):
        table.loc["mean"] = table.drop("mean").mean()
    return table


def _table(runs, score):
    ours, text = _means(runs, score), f"{{:.{DECIMALS[score]}f}}".format
    if score not in published.SCORES.index:
        return markdown(score, ours.map(text))
    cells = ours.map(text) + " (" + _published(score, ours).map(text) + ")"
    return markdown(f"{score} (published)", cells)


def _bars(runs):
    figure = Figure(figsize=(12, 4.5), layout="constrained")
    for axes, score in zip(figure.subplots(1, 2), ("purity", "NMI"), strict=True):
        ours = _means(runs, score)
        means = {"here": ours.loc["mean"], "published": _published(score, ours).loc["mean"]}
        pd.DataFrame(means).plot.barh(ax=axes, legend=False, width=0.8)
        axes.set(title=f"Mean {score} over {len(ours) - 1} sets", ylabel="")
        axes.invert_yaxis()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
