"""Labelled counts: the reference sets, SciPy's docstrings, and generated cells."""

import importlib
import os
from pathlib import Path

import numpy as np
import scipy.sparse
from sklearn.feature_extraction.text import CountVectorizer

REFERENCE = {"reuters_r8": "text", "bbc_news": "text", "sc_bladder": "cells"}
_PACKAGES = "integrate interpolate linalg ndimage optimize signal sparse.linalg special stats fft"


def reference(name):
    folder = Path(os.environ["GBDASK_DATA"], "sparse")
    return scipy.sparse.load_npz(folder / f"{name}.npz"), np.load(folder / f"{name}.labels.npy")


def docstrings():
    """Of SciPy's public names, labelled by their package."""
    labels = {}
    for label, name in enumerate(_PACKAGES.split()):
        package = importlib.import_module(f"scipy.{name}")
        texts = (getattr(package, each).__doc__ for each in package.__all__)
        labels |= {text: label for text in texts if text and len(text) > 200}
    return CountVectorizer().fit_transform(labels), np.array(list(labels.values()))


class Tissue:
    """Cell types that differ in the rates of some genes. Depths vary, and so does each rate."""

    def __init__(self, n_genes, n_types, depth, changed=0.05, fold=1.5, rarest=0.1, seed=0):
        random = np.random.default_rng(seed)
        shape, self.depth = (n_types, n_genes), depth
        changes = random.normal(0, fold, shape) * (random.random(shape) < changed)
        rates = np.exp(random.normal(0, 1.5, n_genes) + changes)
        self.rates = rates / rates.sum(axis=1, keepdims=True)
        self.shares = (shares := np.geomspace(1, rarest, n_types)) / shares.sum()

    def cells(self, n, seed=0):
        random, n_genes = np.random.default_rng(seed), self.rates.shape[1]
        types = random.choice(len(self.shares), n, p=self.shares)
        bursts = random.lognormal(np.log(self.depth), 0.4, n).astype(int) + 1
        rows = np.arange(n, dtype=np.int32).repeat(bursts)
        genes = np.empty(len(rows), np.int32)
        for kind, rates in enumerate(self.rates):
            own = (types == kind)[rows]
            genes[own] = random.choice(n_genes, own.sum(), p=rates)
        counts = random.geometric(0.75, len(rows)).astype(np.float32)
        return scipy.sparse.csr_matrix((counts, (rows, genes)), (n, n_genes)), types
