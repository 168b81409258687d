"""AMI from raw counts, as the mean over three orders of the rows."""

import tempfile
import warnings

import numpy as np
import scipy.sparse
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import adjusted_mutual_info_score
from sklearn.preprocessing import normalize

from gbdask import GBClustering

from ..quality.peers import kmeans, leiden
from .sets import REFERENCE, Tissue, docstrings, reference

ORDERS = 3


def usual_text(X):
    weights = TfidfTransformer(sublinear_tf=True).fit_transform(X)
    return normalize(TruncatedSVD(100, random_state=0).fit_transform(weights))


def usual_cells(X):
    import anndata
    import scanpy as sc

    data = anndata.AnnData(scipy.sparse.csr_matrix(X, dtype=np.float32))
    sc.pp.normalize_total(data)
    sc.pp.log1p(data)
    sc.pp.highly_variable_genes(data, n_top_genes=2000, subset=True)
    sc.pp.scale(data, max_value=10)
    return sc.pp.pca(data.X, 50)


def scores(X, y, kind):
    """Ours given the count and without, then k-means and Leiden; and the counts that we found."""
    found, counts, k = [], [], len(np.unique(y))
    usual = usual_text(X) if kind == "text" else usual_cells(X)
    for seed in range(ORDERS):
        order = np.random.default_rng(seed).permutation(len(y))
        with tempfile.TemporaryDirectory() as folder:
            scipy.sparse.save_npz(path := f"{folder}/counts.npz", X[order], compressed=False)
            ours = [
                np.asarray(GBClustering(n, prepare=kind).fit_predict(path)) for n in (k, "auto")
            ]
        theirs = [peer(usual[order], k, seed) for peer in (kmeans, leiden)]
        found.append([adjusted_mutual_info_score(y[order], labels) for labels in ours + theirs])
        counts.append(len(np.unique(ours[1])))
    return np.mean(found, axis=0), counts


def show(name, values, *more):
    print("|", " | ".join([name, *(f"{v:.3f}" for v in values), *map(str, more)]), "|", flush=True)


def main():
    warnings.simplefilter("ignore")
    print("| set | given the count | without | k-means | Leiden | classes | clusters found |")
    print("| --- |" + " ---: |" * 6)

    def run(name, kind, X, y):
        means, counts = scores(X, y, kind)
        show(name, means, len(np.unique(y)), ", ".join(map(str, counts)))
        return means

    means = [run(name, kind, *reference(name)) for name, kind in REFERENCE.items()]
    show("mean of those three", np.mean(means, axis=0), "", "")
    run("SciPy's docstrings", "text", *docstrings())
    run("shallow cells", "cells", *Tissue(10_000, 12, 600, 0.03, 1.2, 0.03).cells(4000))
    run("deep, similar cells", "cells", *Tissue(20_000, 15, 2500, 0.01, 1.0, 0.05, 3).cells(4000))
