"""Whole commands, each in a process of its own, on warm workers. Peers take turns with them."""

import shutil
from functools import partial

import dask
import numpy as np
import zarr

from gbdask import GBClustering

from .harness import Bench, ari, medians, report, report_stages
from .inputs import Input
from .jobs import BLOBS, TOPICS
from .peers import run_peer

WIDE = Input("topics", 800_000, 384, 150)
SAMPLED = "--max-samples", 200_000


def _scored(bench, data, *options):
    """The finished process, and a way to score it that a timer does not see."""
    done = bench.command(data, *options)
    shutil.rmtree(kept := bench.folder / f"labels{len(options)}", ignore_errors=True)
    (bench.output / "labels").rename(kept)
    return done, lambda: ari(data.labels(), zarr.open_array(kept)[:])


def _race(bench, data, repeats, peers, targets):
    actions = {"default": partial(_scored, bench, data)}
    actions |= {"sampled": partial(_scored, bench, data, *SAMPLED)}
    actions |= {name: partial(run_peer, bench.folder, data, name) for name in peers}
    bench.scan(data)
    seconds, found = medians(repeats, scan=partial(bench.scan, data), **actions)
    report("{} {:,} x {}, {} groups: a scan, s".format(*data), seconds["scan"])
    for name in actions:
        (done, score), spent = found[name], seconds[name]
        figures = f"{spent:.3g} s, {spent / seconds['scan']:.1f} scans, "
        figures += f"{spent / seconds['faiss']:.2f} of faiss, {done.peak_megabytes:,} MB"
        report(name, f"{figures}, ARI {score():.4f}", targets.get(name, ""))
        if name not in peers:
            report_stages(done.json)


def narrow(folder, repeats):
    with Bench(folder) as bench:
        targets = {"default": "7.5 scans", "sampled": "5 scans"}
        _race(bench, BLOBS, repeats, ["faiss", "mini_batches"], targets)


def wide(folder, repeats):
    with Bench(folder) as bench:
        targets = {"default": "9 scans", "sampled": "6 scans"}
        _race(bench, WIDE, repeats, ["faiss", "superkmeans"], targets)
        bench.report_memory()


def wider(folder, repeats):
    with Bench(folder) as bench:
        _race(bench, TOPICS[0], repeats, ["faiss", "superkmeans"], {"sampled": "1.25 of faiss"})
        bench.report_memory()


def rare(folder, repeats):
    """The last 0.01% of the rows are a group. The smaller sample expects half a row of it."""
    with Bench(folder) as bench:
        for data in (BLOBS, WIDE):
            data = data._replace(kind=f"rare {data.kind}")
            truth = data.labels()
            for size in (200_000, 5000):
                bench.job(data, "--max-samples", size)
                labels, is_rare = zarr.open_array(bench.output / "labels")[:], truth == data.groups
                is_found = labels == np.bincount(labels[is_rare]).argmax()
                overlap = (is_found & is_rare).sum() / (is_found | is_rare).sum()
                figures = f"Jaccard index {overlap:.3f}, ARI {ari(truth, labels):.4f}"
                report("{} {:,} x {}".format(*data) + f" from {size:,}", figures, "found")
            shutil.rmtree(data.on_disk(folder))


def very_wide(folder, repeats):
    data = Input("topics", 25_000, 4096)
    with Bench(folder) as bench:
        data.on_disk(folder)
        bench.forget_peaks()
        seconds, found = medians(repeats, job=lambda: bench.command(data))
        size = sum(path.stat().st_size for path in bench.output.rglob("*") if path.is_file())
        report("25,000 x 4,096", f"{seconds['job']:.3g} s, ARI {bench.ari(data):.4f}")
        report_stages(found["job"].json)
        report("peak MB of the command", found["job"].peak_megabytes, "under 1000")
        report("result / input", size / (4 * data.n * data.d), "under 0.333")
        bench.report_memory()


def lazy(folder, repeats):
    """In this process, both. Each array is computed by itself."""

    def fit_and_compute(path):
        model = GBClustering().fit(path)
        names = "labels_", "probabilities_", "outlier_scores_"
        return [getattr(model, name).compute() for name in names]

    with Bench(folder) as bench, dask.config.set({"gbdask.scratch": str(bench.scratch)}):
        for data in (BLOBS, WIDE):
            path = data.on_disk(folder)
            actions = {"job": partial(bench.job, data), "fit": partial(fit_and_compute, path)}
            with dask.config.set(scheduler=bench.client):
                job, fit = medians(repeats, **actions)[0].values()
            figures = f"{fit / job:.2f} ({fit:.3g} s and {job:.3g} s)"
            report("{} {:,} x {}: fit and three arrays / job".format(*data), figures, "1.15")
