"""Whole jobs, from Zarr to labels, on warm workers."""

import dask.array as da
import numpy as np
import zarr
from sklearn.metrics import adjusted_rand_score, roc_auc_score

from . import inputs
from .harness import Bench, medians, passes, report, report_stages, timed

N = 10_000_000


def _ari(bench, kind, n, d):
    truth, labels = inputs.true_labels(kind, n, d), zarr.open_group(bench.output)["labels"][:]
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


def _against_scans(bench, path, repeats, most):
    bench.scan(path)
    scan = medians(2 * repeats + 1, scan=lambda: bench.scan(path))[0]["scan"]
    seconds, found = medians(repeats, job=lambda: bench.job(path))
    report("scan, s", scan)
    report("job, s", seconds["job"])
    report("job in scans", seconds["job"] / scan, f"at most {most}")
    report_stages(found["job"])
    return seconds["job"]


def blobs(folder, repeats):
    with Bench(folder) as bench:
        _against_scans(bench, bench.input("blobs", N, 16), repeats, 20)
        report("ARI", _ari(bench, "blobs", N, 16), "at least 0.99")


def dask_ml(folder, repeats):
    """It takes minutes, so it runs once."""
    from dask_ml.cluster import KMeans

    with Bench(folder) as bench:
        path = bench.input("blobs", N, 16)
        job = medians(repeats, job=lambda: bench.job(path))[0]["job"]
        peer, labels = timed(
            lambda: KMeans(20, random_state=0).fit(da.from_zarr(path)).labels_.compute()
        )
    report("job, s", job)
    report("dask-ml KMeans, s", peer)
    report("its ARI", adjusted_rand_score(inputs.true_labels("blobs", N, 16), labels))
    report("dask-ml / job", peer / job, "at least 6")


def outliers(folder, repeats):
    with Bench(folder) as bench:
        for options in ((), ("--n-clusters", 20)):
            bench.job(bench.input("outliers", N, 16), *options)
            report(f"ARI on the rest {options}", _ari(bench, "outliers", N, 16), "at least 0.99")
        scores = zarr.open_group(bench.output)["outlier_scores"][:]
    report("AUC", roc_auc_score(inputs.true_labels("outliers", N, 16) < 0, scores), "at least 0.99")


def hundred_million(folder, repeats):
    with Bench(folder) as bench:
        small, large = bench.input("blobs", N, 16), bench.input("blobs", 10 * N, 16)
        base = medians(repeats, job=lambda: bench.job(small))[0]["job"]
        with bench.watching_scratch() as sizes:
            seconds, summary = timed(lambda: bench.job(large))
        report("10,000,000 and 100,000,000 rows, s", f"{base:.3g}, {seconds:.3g}")
        report("ratio", seconds / base, "at most 13")
        report_stages(summary)
        report("scratch / raw data", max(sizes) / (10 * N * 64), "at most 1.5")
        bench.report_memory("under 1000")


def small_workers(folder, repeats):
    with Bench(folder, memory="750MB") as bench:
        path = bench.input("blobs", 5 * N, 16)
        seconds, summary = timed(lambda: bench.job(path))
        report("50,000,000 rows on 2 x 750 MB, s", seconds)
        report("passes", passes(summary))
        report_stages(summary)
        bench.report_memory()


def heavy(folder, repeats):
    with Bench(folder) as bench:
        light, tails = bench.input("blobs", N, 8), bench.input("heavy", N, 8)
        seconds, found = medians(
            repeats,
            blobs=lambda: bench.job(light, "--split", "diameter"),
            heavy=lambda: bench.job(tails, "--split", "diameter"),
        )
    report("blobs and heavy, s", f"{seconds['blobs']:.3g}, {seconds['heavy']:.3g}")
    report("heavy / blobs", seconds["heavy"] / seconds["blobs"], "at most 3")
    report("passes", passes(found["heavy"]), "at most 20")
    report("upper levels", found["heavy"]["record"]["upper_levels"])
    report_stages(found["heavy"])


def embeddings(folder, repeats):
    n, feasible = 2_000_000, 100_000
    with Bench(folder) as bench:
        _against_scans(bench, bench.input("embeddings", n, 128), repeats, 25)
        report("ARI", _ari(bench, "embeddings", n, 128))
        scores = []
        for split in ("auto", "diameter"):
            bench.job(bench.input("embeddings", feasible, 128), "--split", split)
            scores.append(_ari(bench, "embeddings", feasible, 128))
    report(f"ARI of auto and diameter on {feasible:,} rows", np.round(scores, 4).tolist())
    report("diameter's lead", scores[1] - scores[0], "within 0.01")


def awkward(folder, repeats):
    with Bench(folder) as bench:
        paths = {k: bench.input(k, N, 16) for k in ("blobs", "sorted", "duplicates", "one-row")}
        seconds, _ = medians(repeats, **{k: lambda p=p: bench.job(p) for k, p in paths.items()})
    base = seconds.pop("blobs")
    for kind, spent in seconds.items():
        report(f"{kind} / blobs", spent / base, "at most 2")


def workers(folder, repeats):
    with Bench(folder, workers=1) as one, Bench(folder) as two:
        path = one.input("blobs", N, 16)
        seconds, _ = medians(repeats, one=lambda: one.job(path), two=lambda: two.job(path))
    report("one and two workers, s", f"{seconds['one']:.3g}, {seconds['two']:.3g}")
    report("speed-up", seconds["one"] / seconds["two"], "at least 1.7")
