"""python -m benchmarks.quality PART ...: print a Markdown table for each part.

The reference data is read from the folder that GBDASK_DATA names.
"""

import argparse
import math
import warnings
from unittest import mock

import numpy as np
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score, f1_score

from gbdask import GBClustering, GranularBalls
from gbdask._base.settings import ClusterSettings
from gbdask._clusterers import dendrogram, levels, merge

from . import peers, sets
from .sets import DATA

LEAF_ROWS = 12


def ari(y, labels):
    return adjusted_rand_score(y[y >= 0], labels[y >= 0])


def ami(y, labels):
    return adjusted_mutual_info_score(y[y >= 0], labels[y >= 0])


def both(y, labels):
    return np.array([ari(y, labels), ami(y, labels)])


def text(cell, digits):
    if isinstance(cell, np.ndarray):
        return " / ".join(text(value, digits) for value in cell)
    return "" if cell is None else f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell)


def row(*cells, digits=2):
    print("| " + " | ".join(text(cell, digits) for cell in cells) + " |", flush=True)


def table(names, rows, with_means=True):
    """Columns in which every row has a score get a mean."""
    print()
    row(*names)
    row("---", *["---:"] * (len(names) - 1))
    shown = [row(*cells) or cells for cells in rows]
    means = [
        np.mean(column, axis=0) if all(isinstance(c, float | np.ndarray) for c in column) else None
        for column in zip(*shown, strict=True)
    ]
    if with_means:
        row("**mean**", *means[1:], digits=3)


def fit(X, y, **options):
    """The labels given the count, and the model that chose its own."""
    auto = GBClustering(**options).fit(X)
    return auto.recut(n_clusters=len(set(y) - {-1})).labels_, auto


def compare(labelled, score, given_peers, auto_peers):
    def rows():
        for name, (X, y) in labelled:
            k, (given, auto) = len(set(y) - {-1}), fit(X, y)
            first, second = (
                [None if (found := peer(X, k)) is None else score(y, found) for peer in some]
                for some in (given_peers.values(), auto_peers.values())
            )
            ours = score(y, given), *first, score(y, auto.labels_), auto.n_clusters_
            yield name, f"{len(X):,} x {X.shape[1]}", k, *ours, *second

    names = "set", "rows x columns", "k", "gbdask", *given_peers, "auto", "auto's k", *auto_peers
    table(names, rows())


def real():
    """The real sets, beside k-means, Leiden and EVoC: ARI / AMI."""
    others = {"Leiden": peers.leiden, "EVoC": peers.evoc}
    compare(sets.real(DATA), both, {"k-means": peers.kmeans}, others)


def _beside_genie(labelled):
    given = {"k-means": peers.kmeans, "Genie": peers.genie}
    compare(labelled, ari, given, {"HDBSCAN": peers.hdbscan})


def suite():
    """The suite, beside k-means, Genie and HDBSCAN: ARI."""
    _beside_genie(sets.stored(DATA / "suite"))


def generated():
    """The same on generated sets."""
    _beside_genie(sets.generated())


def tables():
    """The same on the paper's small tables."""
    _beside_genie(sets.tables(DATA))


def checks():
    """AMI on the real sets with fuller leaves, and of each half of the rows by probability."""

    def rows():
        for name, (X, y) in sets.real(DATA):
            given, auto = fit(X, y)
            order = np.argsort(-auto.probabilities_, kind="stable")
            halves = [ami(y[half], auto.labels_[half]) for half in np.array_split(order, 2)]
            if (root := math.sqrt(len(X))) * auto.balls_.delta_ < LEAF_ROWS:
                given, auto = fit(X, y, balls=GranularBalls(delta=(LEAF_ROWS + 0.5) / root))
            yield name, ami(y, given), ami(y, auto.labels_), *halves

    table(("set", "count given", "auto", "firmer half", "other half"), rows())


def noise():
    """F1 of the noise label on planted noise, beside HDBSCAN."""

    def rows():
        for name, (X, y) in sets.in_noise(DATA):
            found = GBClustering(noise=True).fit_predict(X), peers.hdbscan(X)
            yield name, *(f1_score(y < 0, labels < 0) for labels in found)

    table(("set", "gbdask", "HDBSCAN"), rows())


def _variants():
    yield "defaults", levels, "DISCOUNTS", levels.DISCOUNTS
    for module, name in ((dendrogram, "PRICE"), (levels, "DISCOUNTS")):
        for field, value in (constants := getattr(module, name))._asdict().items():
            for factor in (0.75, 1.25):
                moved = constants._replace(**{field: factor * value})
                yield f"{field} x {factor}", module, name, moved


def constants():
    """Move each constant of the merges and the levels by a quarter, on fixed balls."""
    scores, names = [], [name for name, *_ in _variants()]
    for score, labelled in ((ami, sets.real(DATA)), (ari, sets.stored(DATA / "suite"))):
        found = []
        for _, (X, y) in labelled:
            fitted, some = GBClustering().fit(X), slice(None, None, len(X) // 20_000 + 1)
            model, balls = fitted._core.model, fitted.balls_.labels_[some]
            for _, module, name, value in _variants():
                with mock.patch.object(module, name, value):
                    tree = merge.build_hierarchy(model.graph, model.balls, None, None)
                for count in (len(set(y) - {-1}), "auto"):
                    cut = merge.cut_hierarchy(tree, ClusterSettings(n_clusters=count))
                    found.append(score(y[some], cut.labels[balls]))
        scores.append(np.reshape(found, (-1, len(names), 2)))
    every = np.concatenate(scores)
    best = (every.sum(axis=(0, 2)) - every.sum(axis=2)).argmax(axis=1)  # on all the other sets
    held = np.split(every[np.arange(len(every)), best], [len(scores[0])])
    table(("constants", "real AMI, given / auto", "suite ARI, given / auto"), [], False)
    for k, name in enumerate(names):
        row(name, *(part[:, k].mean(axis=0) for part in scores), digits=3)
    row("**leave one set out**", *(part.mean(axis=0) for part in held), digits=3)


def large():
    """Millions of rows, outliers and tiny clusters: ARI."""

    def rows():
        for name, (X, y) in sets.large():
            given, auto = fit(X, y)
            yield name, X.shape[1], ari(y, given), ari(y, auto.labels_), auto.n_clusters_

    table(("set", "columns", "count given", "auto", "auto's k"), rows(), False)


def main():
    parts = {
        f.__name__: f for f in (real, suite, generated, tables, checks, noise, constants, large)
    }
    listing = "\n".join(f"  {name:10} {part.__doc__}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    names = parser.parse_args().parts
    if set(names) - {"generated", "large"} and not (DATA / "suite").is_dir():
        parser.error(f"there is no reference data in {DATA}; set GBDASK_DATA")
    warnings.filterwarnings("ignore", "One column dominates")  # every method gets the same data
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
