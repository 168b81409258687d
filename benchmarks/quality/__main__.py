"""python -m benchmarks.quality PART ...: print a Markdown table for each part.

The reference data is read from the folder that GBDASK_DATA names.
"""

import argparse
import math
import warnings

import numpy as np
from scipy.stats import spearmanr
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score, f1_score

from gbdask import GBClustering, GranularBalls

from . import peers, sets
from .sets import DATA
from .steadiness import ABSENT, agreement, draws, in_input_order, recoveries

LEAF_ROWS = 12
GRAPH_ROWS = 70_000  # of a set, for the peers that need each row's neighbours


def ari(y, labels):
    return adjusted_rand_score(y[y >= 0], labels[y >= 0])


def ami(y, labels):
    return adjusted_mutual_info_score(y[y >= 0], labels[y >= 0])


def text(cell, digits):
    if isinstance(cell, np.ndarray):
        return " / ".join(text(value, digits) for value in cell)
    return "" if cell is None else f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell)


def row(*cells, digits=2):
    print("| " + " | ".join(text(cell, digits) for cell in cells) + " |", flush=True)


def table(names, rows, with_means=True):
    """Columns in which every row has a score get a mean, and one for each half of the sets."""
    print()
    row(*names)
    row("---", *["---:"] * (len(names) - 1))
    shown = [row(*cells) or cells for cells in rows]
    halves = {"**mean**": shown, "1st, 3rd, ...": shown[::2], "2nd, 4th, ...": shown[1::2]}
    for title, some in halves.items() if with_means else ():
        columns = list(zip(*some, strict=True))[1:]
        are_scores = [all(isinstance(c, float | np.ndarray) for c in column) for column in columns]
        means = (np.mean(c, 0) if ok else None for c, ok in zip(columns, are_scores, strict=True))
        row(title, *means, digits=3)


def fit(X, y, **options):
    """The labels given the count, and the model that chose its own."""
    auto = GBClustering(**options).fit(X)
    return auto.recut(n_clusters=len(set(y) - {-1})).labels_, auto


def _ours(X, y):
    """Three fits, each cut at the true count and at its own."""
    models = [GBClustering().fit(X[rows]) for rows in draws(len(X))]
    given = [model.recut(n_clusters=len(set(y) - {-1})) for model in models]
    return [
        in_input_order([each.labels_ for each in some], len(X)) for some in (given, models)
    ], models


def _theirs(peer, X, y):
    k = len(set(y) - {-1})
    found = [peer(X[rows], k, seed) for seed, rows in enumerate(draws(len(X)))]
    return None if found[0] is None else in_input_order(found, len(X))


def _scores(y, fits, *kinds):
    """The mean of each kind of score, and then the agreement."""
    if fits is None:
        return None
    means = [np.mean([kind(y[f != ABSENT], f[f != ABSENT]) for f in fits]) for kind in kinds]
    return np.array([*means, agreement(fits)])


def _counts(models):
    return ", ".join(str(model.n_clusters_) for model in models)


def real():
    """The real sets: ARI / AMI / agreement, and how well stability_ ranks the clusters."""
    claimed, measured = [], []

    def rows():
        for name, (X, y) in sets.real(DATA):
            (given, auto), models = _ours(X, y)
            claimed.append(np.concatenate([model.stability_ for model in models]))
            measured.append(recoveries(auto))
            scores = _scores(y, given, ari, ami), _scores(y, auto, ari, ami)
            yield name, f"{len(X):,} x {X.shape[1]}", len(set(y) - {-1}), *scores, _counts(models)

    table(("set", "rows x columns", "k", "given", "auto", "auto's counts"), rows())
    within = [spearmanr(*pair)[0] for pair in zip(claimed, measured, strict=True)]
    pooled = spearmanr(np.concatenate(claimed), np.concatenate(measured))[0]
    print(f"\nSpearman of stability_ and recovery: {pooled:.2f} over all clusters, ", end="")
    print(f"and {np.nanmean(within):.2f} within a set, on average")


def real_peers():
    """k-means, Leiden and EVoC on the same: ARI / AMI / agreement."""

    def rows():
        for name, (X, y) in sets.real(DATA):
            some = np.random.default_rng(0).permutation(len(X))[:GRAPH_ROWS]
            found = [_scores(y, _theirs(peers.kmeans, X, y), ari, ami)]
            for peer in (peers.leiden, peers.evoc):
                found.append(_scores(y[some], _theirs(peer, X[some], y[some]), ari, ami))
            yield name, *found

    table(("set", "k-means", "Leiden", "EVoC"), rows())


def _shapes(labelled, kinds=(ari,)):
    def rows():
        for name, (X, y) in labelled:
            fits, models = _ours(X, y)
            scores = (_scores(y, some, *kinds) for some in fits)
            yield name, f"{len(X):,} x {X.shape[1]}", len(set(y) - {-1}), *scores, _counts(models)

    table(("set", "rows x columns", "k", "given", "auto", "auto's counts"), rows())


def pieces():
    """Small samples of the real sets, and some of their classes: ARI / AMI / agreement."""
    _shapes(sets.pieces(DATA), (ari, ami))


def suite():
    """The suite: ARI / agreement."""
    _shapes(sets.stored(DATA / "suite"))


def generated():
    """The same on generated sets."""
    _shapes(sets.generated())


def tables():
    """The same on the paper's small tables."""
    _shapes(sets.tables(DATA))


def shape_peers():
    """k-means, Genie and HDBSCAN on those three, in one fit each: mean ARI."""
    kinds = {"suite": sets.stored(DATA / "suite"), "generated": sets.generated()}
    others = peers.kmeans, peers.genie, peers.hdbscan

    def rows():
        for name, labelled in (kinds | {"tables": sets.tables(DATA)}).items():
            found = [
                [ari(y, peer(X, len(set(y) - {-1}), 0)) for peer in others]
                for _, (X, y) in labelled
            ]
            yield name, *np.mean(found, axis=0)

    table(("sets", "k-means", "Genie", "HDBSCAN"), rows(), False)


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


def large():
    """Millions of rows, outliers and tiny clusters: ARI."""

    def rows():
        for name, (X, y) in sets.large():
            given, auto = fit(X, y)
            yield name, X.shape[1], ari(y, given), ari(y, auto.labels_), auto.n_clusters_

    table(("set", "columns", "count given", "auto", "auto's k"), rows(), False)


def main():
    every = real, real_peers, pieces, suite, generated, tables, shape_peers, checks, noise, large
    parts = {part.__name__: part for part in every}
    listing = "\n".join(f"  {name:12} {part.__doc__}" for name, part in parts.items())
    parser = argparse.ArgumentParser(
        description=__doc__, epilog=listing, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    names = parser.parse_args().parts
    if set(names) - {"generated", "large"} and not (DATA / "suite").is_dir():
        parser.error(f"there is no reference data in {DATA}; set GBDASK_DATA")
    warnings.simplefilter("ignore")  # every method gets the same data
    for name in names:
        parts[name]()


if __name__ == "__main__":
    main()
