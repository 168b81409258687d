"""A large .h5ad on two workers of 1 GB, beside scanpy on as much of it as 2 GB hold. Linux only."""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import anndata
import h5py
import numpy as np
import pandas as pd
import zarr

from ..speed.harness import Bench, ari, own_peak_megabytes, report, report_stages, timed
from .sets import Tissue

GENES, DEPTH, STEP = 20_000, 550, 10_000  # which gives 500 entries a row
PEER_MEGABYTES = 2000


def generated(folder, n_rows):
    path = Path(folder, f"cells-{n_rows}.h5ad")
    if path.exists():
        return path
    tissue, types = Tissue(GENES, 20, DEPTH), []
    with h5py.File(draft := path.with_suffix(".partial"), "w") as file:
        for start in range(0, n_rows, STEP):
            X, own = tissue.cells(min(STEP, n_rows - start), start)
            types.append(own)
            if start:
                anndata.io.sparse_dataset(file["X"]).append(X)
            else:
                chunks = {"chunks": (2**16,)} if len(own) == STEP else {}
                X.indptr = X.indptr.astype(np.int64)
                anndata.io.write_elem(file, "X", X, dataset_kwargs=chunks)
        obs = pd.DataFrame({"type": np.concatenate(types)}, np.arange(n_rows).astype(str))
        anndata.io.write_elem(file, "obs", obs)
        anndata.io.write_elem(file, "var", pd.DataFrame(index=[f"g{k}" for k in range(GENES)]))
    return draft.rename(path)


def types_of(path):
    with h5py.File(path) as file:
        return file["obs/type"][:]


def with_scanpy(path, n_rows):
    """The seconds of PCA, neighbours and Leiden alone, and the ARI."""
    import scanpy as sc

    with h5py.File(path) as file:
        data = anndata.AnnData(anndata.io.sparse_dataset(file["X"])[:n_rows])
    sc.pp.normalize_total(data)
    sc.pp.log1p(data)
    sc.pp.highly_variable_genes(data, n_top_genes=2000, subset=True)
    began = time.perf_counter()
    sc.pp.pca(data, 50)
    sc.pp.neighbors(data)
    sc.tl.leiden(data, flavor="igraph", n_iterations=2)
    seconds = time.perf_counter() - began
    return seconds, ari(types_of(path)[:n_rows], data.obs["leiden"].cat.codes.to_numpy())


def scanpy_seconds_per_row(path, n_rows):
    """On ever more rows, until it needs more memory than our two workers have together."""
    warnings.simplefilter("ignore")
    with_scanpy(path, STEP)  # to compile; with fewer rows it would search in another way
    rows, pace = min(n_rows, 2 * STEP), None
    while True:
        (seconds, score), peak = with_scanpy(path, rows), own_peak_megabytes()
        report(f"scanpy on {rows:,} rows: seconds, ARI, MB", f"{seconds:.1f}, {score:.4f}, {peak}")
        pace = seconds / rows if peak <= PEER_MEGABYTES or pace is None else pace
        if peak > PEER_MEGABYTES or rows == n_rows:
            return pace
        rows = min(n_rows, 2 * rows)


def apart(function, *arguments):
    """In a fresh process, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def with_gbdask(folder, path, small):
    with Bench(folder) as bench:
        bench.job(small, "--prepare", "cells")  # which compiles for its type of rows
        bench.forget_peaks()
        seconds, summary = timed(lambda: bench.job(path, "--prepare", "cells"))
        report(f"{path.name}: seconds", seconds)
        report_stages(summary)
        bench.report_memory("the same at both sizes")
        labels = zarr.open_group(bench.output)["labels"][:]
        report(
            "clusters, ARI", f"{len(np.unique(labels))}, {ari(types_of(path), labels):.4f}", "0.95"
        )
    return seconds


def main(folder, n_rows):
    Path(folder).mkdir(parents=True, exist_ok=True)
    small = apart(generated, folder, STEP)
    for rows in (n_rows // 10, n_rows):
        path = apart(generated, folder, rows)
        ours = apart(with_gbdask, folder, path, small)
    theirs = n_rows * apart(scanpy_seconds_per_row, path, n_rows)
    report("scanpy's seconds, scaled up by rows, over ours", theirs / ours, "over 1")
