"""Mixed tables and weights: python -m benchmarks.tables [real] [spoilt] [weights]

Each score is a mean over three orders of the rows, or ten for dry_bean, whose scores vary most.
"""

import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score, adjusted_rand_score

from gbdask import GBClustering, GranularBalls

from .quality.peers import kmeans, leiden
from .quality.sets import DATA

ORDERS = range(3)


def show(name, *values):
    cells = (f"{v:.3f}" if isinstance(v, float) else str(v) for v in values)
    print("|", " | ".join([name, *cells]), "|", flush=True)


def heading(*names):
    show(*names)
    show("---", *["---:"] * (len(names) - 1))


def shuffled(n, seed):
    return np.random.default_rng(seed).permutation(n)


def given_and_auto(model, y):
    return model.recut(n_clusters=len(np.unique(y))).labels_, model.labels_


def usual(table):
    """Cells filled, numbers ranked and standardised, and categories as 0 and 1."""
    numbers = table.select_dtypes("number")
    ranks = numbers.fillna(numbers.median()).rank()
    others = table.drop(columns=numbers.columns)
    parts = (
        (ranks - ranks.mean()) / ranks.std(),
        pd.get_dummies(others.fillna(others.mode().iloc[0])),
    )
    return pd.concat(parts, axis=1).to_numpy(float)


def real():
    """AMI from the files. The peers get the usual preparation, and k-means the count."""
    heading("table", "given the count", "without", "k-means", "Leiden")
    means = []
    for path in sorted((DATA / "tables").glob("*.csv")):
        whole, found = pd.read_csv(path), []
        for seed in ORDERS:
            table = whole.iloc[shuffled(len(whole), seed)]
            y = table.pop("class")
            with tempfile.TemporaryDirectory() as folder:
                table.to_csv(file := f"{folder}/table.csv", index=False)
                ours = list(
                    map(np.asarray, given_and_auto(GBClustering(prepare="table").fit(file), y))
                )
            theirs = [peer(usual(table), y.nunique(), seed) for peer in (kmeans, leiden)]
            found.append([adjusted_mutual_info_score(y, labels) for labels in ours + theirs])
        means.append(np.mean(found, axis=0))
        show(path.stem, *means[-1])
    show("mean", *np.mean(means, axis=0))


def spoilt():
    """ARI on dry_bean, clean and with 3% of its cells missing and three random columns."""
    with np.load(DATA / "real" / "dry_bean.npz") as file:
        clean, y = pd.DataFrame(file["X"]).add_prefix("x"), file["y"]
    random, n = np.random.default_rng(0), len(y)
    dirty = clean.assign(coin=random.random(n) < 0.5, rare=random.random(n) < 0.2)
    dirty = dirty.assign(kind=random.choice(list("abcde"), n))
    dirty = dirty.mask(random.random(dirty.shape) < 0.03)
    heading("dry_bean", "given the count", "without")
    for name, table, balls in [
        ('clean, `scale="standard"`', clean, GranularBalls(scale="standard")),
        ('clean, `prepare="table"`', clean, GranularBalls(prepare="table")),
        ('spoilt, `prepare="table"`', dirty, GranularBalls(prepare="table")),
    ]:
        found = []
        for order in (shuffled(n, seed) for seed in range(10)):
            model = GBClustering(balls=balls).fit(table.iloc[order])
            found.append([adjusted_rand_score(y[order], own) for own in given_and_auto(model, y)])
        show(name, *np.mean(found, axis=0))


def weights():
    """ARI over all the rows of kdd99, each of which takes the label of its distinct row."""
    with np.load(DATA / "real" / "kdd99.npz") as file:
        X, y = file["X"].astype(np.float32), file["y"]
    distinct, places, counts = np.unique(X, axis=0, return_inverse=True, return_counts=True)
    heading("kdd99", "rows", "given the count", "without")
    for name, rows, weight, own in [
        ("all rows", X, None, np.arange(len(X))),
        ("distinct rows, with their counts", distinct, counts, places),
        ("distinct rows alone", distinct, None, places),
    ]:
        found = []
        for order in (shuffled(len(rows), seed) for seed in ORDERS):
            model = GBClustering().fit(
                rows[order], sample_weight=None if weight is None else weight[order]
            )
            back = np.argsort(order)[own]
            found.append([adjusted_rand_score(y, each[back]) for each in given_and_auto(model, y)])
        show(name, f"{len(rows):,}", *np.mean(found, axis=0))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (real, spoilt, weights):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
