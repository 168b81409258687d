"""Ball counts, time and pictures for the three generators under GBSC, on the plane sets."""

import pandas as pd
from matplotlib.collections import PatchCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from gbdask import GBSC

from . import published
from .common import GENERATORS, generator, load_sets, markdown, timed


def run(folder, output, seeds):
    records, fits = [], {}
    for name, X, _ in load_sets(folder, published.SYNTHETIC):
        k, sigma, counts = published.SYNTHETIC[name]
        for method in GENERATORS:
            for seed in seeds:
                balls = generator(method, published.SYNTHETIC_CUT, seed)
                model, seconds = timed(GBSC(k, sigma=sigma, balls=balls, random_state=seed).fit, X)
                fits.setdefault((name, method), (X, model))
                records.append((name, method, seed, model.balls_.n_balls_, counts[method], seconds))
    if not records:
        return ""
    runs = pd.DataFrame(records, columns=["set", "method", "seed", "balls", "published", "seconds"])
    runs.to_csv(output / "synthetic.csv", index=False)
    _panels(fits, _draw_balls).savefig(output / "balls.png")
    _panels(fits, _draw_clusters).savefig(output / "clusters.png")
    cells = runs.groupby(["set", "method"]).apply(_cell).unstack()[list(GENERATORS)]
    return markdown("Balls (published), and CPU seconds for balls and GBSC", cells)


def _cell(runs):
    count = "-".join(map(str, sorted({runs.balls.min(), runs.balls.max()})))
    return f"{count} ({runs.published.iloc[0]}), {runs.seconds.mean():.3f} s"


def _panels(fits, draw):
    n_sets = len(fits) // len(GENERATORS)
    figure = Figure(figsize=(3.2 * n_sets, 3.2 * len(GENERATORS)), layout="constrained")
    grid = figure.subplots(len(GENERATORS), n_sets, squeeze=False)
    for axes, ((name, method), (X, model)) in zip(grid.T.flat, fits.items(), strict=True):
        draw(axes, X, model)
        axes.set(title=f"{name}, {method}: {model.balls_.n_balls_} balls", xticks=[], yticks=[])
        axes.set_aspect("equal", adjustable="datalim")
    return figure


def _draw_balls(axes, X, model):
    axes.scatter(*X.T, s=1.5, c="black", linewidths=0)
    circles = list(map(Circle, model.balls_.centers_, model.balls_.mean_radii_))
    axes.add_collection(PatchCollection(circles, facecolor="none", edgecolor="red", linewidth=0.6))


def _draw_clusters(axes, X, model):
    axes.scatter(*X.T, s=4, c=model.labels_, cmap="tab10", vmin=0, vmax=9, linewidths=0)
