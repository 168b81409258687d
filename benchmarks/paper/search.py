"""GBSC's best purity over a grid of sigma, gamma and delta. This is tuned on the labels."""

from itertools import product

import numpy as np
import pandas as pd

from gbdask import GBSC

from . import published
from .common import DELTAS, GAMMAS, generator, load_sets, markdown
from .scores import DECIMALS, all_scores, purity

SIGMA_FACTORS = (1 / 8, 1 / 4, 1 / 2, 1, 2, 4)  # times the paper's sigma for the set


def _grid(X, classes, sigmas):
    """Yield sigma, gamma, delta and purity. One tree is grown, and equal cuts are scored once."""
    grown = generator("pojg", (GAMMAS[0], min(DELTAS))).fit(X)
    k, scored = len(np.unique(classes)), {}
    for gamma, delta in product(GAMMAS, DELTAS):
        balls = grown.recut(gamma=gamma, delta=delta, X=X)
        key = balls.labels_.tobytes()
        if key not in scored:
            models = (GBSC(k, sigma=sigma).fit_balls(balls) for sigma in sigmas)
            scored[key] = [purity(classes, model.labels_) for model in models]
        for sigma, score in zip(sigmas, scored[key], strict=True):
            yield sigma, gamma, delta, score


def run(folder, output, _seeds):
    grids, best = {}, {}
    for name, X, classes in load_sets(folder, published.REAL):
        sigmas = [factor * published.REAL[name].sigma for factor in SIGMA_FACTORS]
        grid = pd.DataFrame(
            _grid(X, classes, sigmas), columns=["sigma", "gamma", "delta", "purity"]
        )
        sigma, gamma, delta, _ = grid.loc[grid.purity.idxmax()]
        # What is reported comes from a fresh fit, as a reader would repeat it.
        model = GBSC(len(np.unique(classes)), sigma=sigma, balls=generator("pojg", (gamma, delta)))
        grids[name] = grid
        best[name] = {"sigma": sigma, "gamma": gamma, "delta": delta}
        best[name]["published"] = published.SCORES.loc[("purity", name), "pojg GBSC"]
        best[name] |= all_scores(classes, model.fit_predict(X))
    if not best:
        return ""
    pd.concat(grids, names=["set", None]).droplevel(1).to_csv(output / "search.csv")
    return markdown("GBSC, tuned on the labels", _cells(best))


def _cells(best):
    table = pd.DataFrame(best).T.rename_axis("set")
    table.loc["mean"] = table.drop(columns=["sigma", "gamma", "delta"]).mean()
    digits = DECIMALS | {"published": DECIMALS["purity"]}
    for column in table:
        form = f"{{:.{digits[column]}f}}" if column in digits else "{:g}"
        table[column] = table[column].map(form.format, na_action="ignore")
    return table.fillna("")
