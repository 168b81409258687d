"""The examples of docs/counts.md run as they stand."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ..inputs.sparse.matrices import barcodes, counts, genes, h5ad, shards
from ..pages import run_examples


@pytest.mark.slow
def test_the_examples_run(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, words = counts(600)[0], np.array(genes(300))
    h5ad(X, "cells.h5ad")
    shards(X, Path("batches"))
    titles = [" ".join(words.repeat(row)) for row in X.toarray().astype(int)]
    pd.DataFrame({"title": titles}).to_parquet("articles.parquet")
    names = run_examples("docs/counts.md")
    exported = pd.read_parquet("labels.parquet")
    assert exported["_index"].tolist() == barcodes(600)
    assert exported["label"].tolist() == names["adata"].obs["cluster"].tolist()
    assert names["model"].summary()["name"].str.fullmatch(r"g\d+\w(, g\d+\w)+").all()
