"""Real data in nights: 80% of the rows, then 8 nights, of which the fourth brings a new class."""

from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_mutual_info_score

from gbdask import GBClustering, open_result
from gbdask._jobs.options import ClusterOptions, JobOptions
from gbdask._jobs.run import RunRequest, run_job

from ..quality.sets import DATA

SETS = ("mnist_raw", "optdigits", "text_stackoverflow", "text_banking77", "sc_cbmc", "satimage")
SETS += ("activity_raw", "anuran", "dry_bean", "cytof_multicenter")
NIGHTS, NEW_NIGHT = 8, 4


def history(name, options):
    """The rows in the order of their arrival, their classes, the new one, and each run's end.

    The new class is drawn from those with 1% to 25% of the rows.
    """
    with np.load(DATA / "real" / f"{name}.npz") as file:
        X, y = file["X"], file["y"].astype(np.int64)
    dice = np.random.default_rng(options.seed)
    rows = dice.permutation(len(y))[: options.rows or 15_000]
    shares = np.bincount(y[y >= 0]) / len(y)
    unseen = dice.choice(np.flatnonzero((shares >= 0.01) & (shares <= 0.25)))
    known = rows[y[rows] != unseen]
    first, later = np.split(known, [int(0.8 * len(known))])
    runs = [first, *np.array_split(later, NIGHTS)]
    runs[NEW_NIGHT] = dice.permutation(np.append(runs[NEW_NIGHT], rows[y[rows] == unseen]))
    rows = np.concatenate(runs)
    return X[rows].astype(np.float32), y[rows], unseen, np.cumsum(list(map(len, runs)))


def ami(y, labels):
    return adjusted_mutual_info_score(y[y >= 0], labels[y >= 0])


def relabelled(before, after):
    return float(np.mean(before != after[: len(before)]))


def table(titles, measure, options):
    print("| set |", " | ".join(titles), "|\n| --- |" + " ---: |" * len(titles))
    rows = []
    for name in [*options.sets, "mean"]:
        rows.append(np.nanmean(rows, axis=0) if name == "mean" else measure(name, options))
        cells = (f"{value:.3f}" if isinstance(value, float) else str(value) for value in rows[-1])
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def _updates(name, options):
    X, y, unseen, ends = history(name, options)
    (files := Path(options.folder, name)).mkdir()
    output = JobOptions(f"{files}.zarr", cluster=ClusterOptions(borrow=lambda: None))
    labels, changed, appeared, drifts = np.empty(0), 0.0, [], []
    for night, rows in enumerate(np.split(X, ends[:-1])):
        np.save(files / f"night-{night}.npy", rows)
        run_job(RunRequest(str(files), update=True), output)
        result, before = open_result(output.output), labels
        labels = result.labels.compute()
        if night:
            changes = result.provenance["changes"]
            changed = max(changed, relabelled(before, labels))
            appeared.append([cluster["id"] for cluster in changes["appeared"]])
            drifts.append(changes["drift"])
    new = appeared.pop(NEW_NIGHT - 1)
    is_found = np.isin(labels, new) & (y >= 0)
    hits = np.count_nonzero(is_found & (y == unseen))
    scores = hits / np.count_nonzero(y == unseen), hits / is_found.sum() if hits else np.nan
    fresh = ami(y, GBClustering().fit(X).labels_)
    return changed, len(new), sum(map(len, appeared)), *scores, max(drifts), ami(y, labels), fresh


def update(options):
    """`gbdask run --update` on a folder that gains a file each night."""
    titles = "relabelled", "new clusters", "on other nights", "recall", "precision", "most drift"
    table((*titles, "last AMI", "fresh AMI"), _updates, options)
    print("\nTargets: none relabelled; 1 or 2 new clusters, and none on other nights;")
    print("mean recall 0.7 and precision 0.9; AMI within 0.03 of a fresh fit's.")


def _refits(name, options):
    X, y, _, ends = history(name, options)
    model = GBClustering().fit(X[: ends[0]])
    # k-means is told the true count, and starts each night from the centres of the last.
    kmeans = KMeans(len(np.unique(y[y >= 0])), n_init=3, random_state=0).fit(X[: ends[0]])
    nights = []
    for end in ends[1:]:
        rows, truth, old, old_kmeans = X[:end], y[:end], model, kmeans
        model, fresh = GBClustering().fit(rows, previous=old), GBClustering().fit(rows)
        kmeans = KMeans(kmeans.n_clusters, init=kmeans.cluster_centers_, n_init=1).fit(rows)
        ours = relabelled(old.labels_, model.labels_), ami(truth, model.labels_)
        theirs = relabelled(old_kmeans.labels_, kmeans.labels_), ami(truth, kmeans.labels_)
        nights.append((*ours, ami(truth, fresh.labels_), *theirs))
    return np.mean(nights, axis=0)


def refit(options):
    """A fit of all the rows so far, with `previous`. Each figure is a mean over the nights."""
    table(("relabelled", "AMI", "fresh AMI", "k-means: relabelled", "AMI"), _refits, options)
    print("\nTargets: at most 0.03 relabelled, at an AMI within 0.02 of fresh fits'.")
