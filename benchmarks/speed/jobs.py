"""Whole jobs, from Zarr to labels, on warm workers."""

import itertools
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import zarr

from ..quality.sets import DATA
from .harness import Bench, ari, medians, passes, report, report_stages, stages, timed
from .inputs import Input

N = 10_000_000
BLOBS = Input("blobs", N, 16)
TOPICS = Input("topics", 1_000_000, 768, 200), Input("topics", 4_000_000, 128, 200)


def _against_scans(bench, data, repeats, target):
    """Scans and jobs take turns, since the machine drifts."""
    bench.scan(data)
    seconds, found = medians(repeats, scan=lambda: bench.scan(data), job=lambda: bench.job(data))
    scan, job = seconds.values()
    figures = f"{job:.3g} s, {job / scan:.1f} scans, ARI {bench.ari(data):.4f}"
    report("{} {:,} x {}, {} groups".format(*data), figures, target)
    report_stages(found["job"])


def blobs(folder, repeats):
    with Bench(folder) as bench:
        for d, groups in itertools.product((16, 32), (20, 200)):
            _against_scans(bench, Input("blobs", N, d, groups), repeats, "9 scans, ARI 0.99")
        for d in (2, 4, 8, 12):
            _against_scans(bench, Input("blobs", N, d), 1, "no slower than 16 columns")
            bench.recut("--n-clusters", 20)
            report("ARI given the count", bench.ari(Input("blobs", N, d)), "k-means's")


def topics(folder, repeats):
    with Bench(folder) as bench:
        for data in TOPICS:
            data.on_disk(folder)
            bench.forget_peaks()
            _against_scans(bench, data, repeats, "12 scans, ARI 0.99")
            bench.report_memory()
            bench.recut("--n-clusters", data.groups)
            report("ARI given the count", bench.ari(data), "0.99")


def grid(folder, repeats):
    """ARI with auto, and given the count, as rows and groups grow. Each runs once."""
    shapes = {32: (10**5, 10**6, N), 128: (10**5, 10**6, 4 * 10**6), 768: (10**5, 10**6)}
    with Bench(folder) as bench:
        for d, n in ((d, n) for d, sizes in shapes.items() for n in sizes):
            cells = []
            for groups in (20, 200, 2000):
                bench.job(data := Input("topics", n, d, groups))
                auto, _ = bench.ari(data), bench.recut("--n-clusters", groups)
                cells.append(f"{auto:.3f} / {bench.ari(data):.3f}")
                if data not in TOPICS:
                    shutil.rmtree(data.on_disk(folder))
            report(f"{n:,} x {d}; 20, 200 and 2,000 groups", "; ".join(cells), "no fall")


def mnist(folder, repeats):
    path = Path(folder, "mnist.zarr")
    with np.load(DATA / "real" / "mnist_raw.npz") as file, Bench(folder) as bench:
        zarr.create_array(path, data=file["X"].astype("f4"), chunks=(10_000, 784), overwrite=True)
        summary = bench.job(path, "--n-clusters", 10)
        report("subtrees", summary["record"]["subtrees"], "several")
        report("ARI", ari(file["y"], zarr.open_group(bench.output)["labels"][:]), "at least 0.80")


def cube(folder, repeats):
    """4 GB, chunked by band and tile, against the same values as a table. Each runs once."""
    data, side, tile = Input("blobs", 4000**2, 64), 4000, 1000
    table, path = zarr.open_array(data.on_disk(folder)), Path(folder, "cube.zarr")
    layout = {"chunks": (1, tile, tile), "dimension_names": ("band", "y", "x"), "dtype": "f4"}
    array = zarr.create_array(path, shape=(data.d, side, side), overwrite=True, **layout)
    for top in range(0, side, tile):
        rows = table[top * side : (top + tile) * side]
        array[:, top : top + tile] = rows.T.reshape(-1, tile, side)
    with Bench(folder) as bench:
        bench.forget_peaks()
        seconds, _ = medians(
            1, table=lambda: bench.job(data), cube=lambda: bench.job(path, "--feature-dims", "band")
        )
        report("table and cube, s", f"{seconds['table']:.3g}, {seconds['cube']:.3g}")
        report("cube / table", seconds["cube"] / seconds["table"], "at most 2")
        report("ARI of the cube", bench.ari(data))
        bench.report_memory()
    shutil.rmtree(path)


def hundred_million(folder, repeats):
    with Bench(folder) as bench:
        large = BLOBS._replace(n=10 * N)
        BLOBS.on_disk(folder), large.on_disk(folder)
        base = medians(repeats, job=lambda: bench.job(BLOBS))[0]["job"]
        bench.forget_peaks()
        busy = bench.busy_seconds()
        with bench.watching_scratch() as sizes:
            seconds, summary = timed(lambda: bench.job(large))
        report("10,000,000 and 100,000,000 rows, s", f"{base:.3g}, {seconds:.3g}")
        report("ratio", seconds / base, "at most 10")
        report("passes of the upper tree", stages(summary)["upper tree"]["passes"], "at most 2")
        report("workers idle", 1 - (bench.busy_seconds() - busy) / 2 / seconds, "under 0.1")
        report_stages(summary)
        report("scratch / raw data", max(sizes) / (10 * N * 64), "at most 1.5")
        bench.report_memory("under 1000")
        report("ARI", bench.ari(large), "at least 0.99")


def small_workers(folder, repeats):
    with Bench(folder, memory="750MB") as bench:
        (data := BLOBS._replace(n=5 * N)).on_disk(folder)
        seconds, summary = timed(lambda: bench.job(data))
        report("50,000,000 rows on 2 x 750 MB, s", seconds)
        report("passes", passes(summary))
        report_stages(summary)
        bench.report_memory()


def _on_disk(folder, *inputs):
    return [Path(data.on_disk(folder)) for data in inputs]


def heavy(folder, repeats):
    with Bench(folder) as bench:
        light, tails = _on_disk(folder, Input("blobs", N, 8), Input("heavy", N, 8))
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


def awkward(folder, repeats):
    kinds = "blobs", "sorted", "duplicates", "one-row"
    with Bench(folder) as bench:
        paths = dict(zip(kinds, _on_disk(folder, *(Input(k, N, 16) for k in kinds)), strict=True))
        seconds, _ = medians(repeats, **{k: lambda p=p: bench.job(p) for k, p in paths.items()})
    base = seconds.pop("blobs")
    for kind, spent in seconds.items():
        report(f"{kind} / blobs", spent / base, "at most 2")


def workers(folder, repeats):
    """One cluster at a time, since an idle one takes a tenth of a core."""
    (path,), runs = _on_disk(folder, BLOBS), {1: [], 2: []}
    for count in [1, 2] * repeats:
        with Bench(folder, workers=count) as bench:
            bench.scan(BLOBS)
            scan, _ = timed(partial(bench.scan, BLOBS))
            before = bench.busy_seconds()
            job, _ = timed(partial(bench.job, path))
            runs[count].append((job, scan, (bench.busy_seconds() - before) / count))
    one, two = (np.median(found, axis=0) for found in runs.values())
    report("one and two workers, s", f"{one[0]:.3g}, {two[0]:.3g}")
    report("of that in tasks, s", f"{one[2]:.3g}, {two[2]:.3g}")
    report("speed-up", one[0] / two[0], "at least 1.7")
    report("that of a scan", one[1] / two[1])
