"""One matrix of counts in every sparse form."""

import gzip

import anndata
import dask.array as da
import h5py
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file

from ..forms import written


def counts(n_rows, n_columns=300, n_groups=4, seed=0):
    """Each group has 15 columns of its own, from ``15 * group`` on. Depths vary."""
    random = np.random.default_rng(seed)
    groups = random.integers(n_groups, size=n_rows)
    rates = 0.15 + 2.0 * (np.arange(n_columns) // 15 == groups[:, None])
    values = random.poisson(rates * random.lognormal(0.0, 0.3, (n_rows, 1)))
    return sp.csr_array(values.astype(np.float32)), groups


def genes(n_columns):
    return [f"G{k}" + "abc"[k % 3] for k in range(n_columns)]


def barcodes(n_rows):
    return [f"cell-{k}" for k in range(n_rows)]


def cells(X, **more):
    obs, var = pd.DataFrame(index=barcodes(X.shape[0])), pd.DataFrame(index=genes(X.shape[1]))
    return anndata.AnnData(X, obs, var, **more)


def h5ad(X, path, **options):
    cells(X).write_h5ad(path, **options)
    return path


def anndata_zarr(X, path):
    cells(X).write_zarr(path)
    return path


def tenx_hdf5(X, path, kinds=None, group="matrix"):
    with h5py.File(path, "w") as file:
        vectors = {"data": X.data.astype("i4"), "indices": X.indices, "indptr": X.indptr}
        vectors |= {"shape": X.shape[::-1], "barcodes": np.array(barcodes(X.shape[0]), "S")}
        names = np.array(genes(X.shape[1]), "S")
        kinds = np.array(kinds or ["Gene Expression"] * X.shape[1], "S")
        if group == "matrix":
            vectors |= {"features/name": names, "features/feature_type": kinds}
        else:
            vectors |= {"gene_names": names, "genes": names}
        for name, values in vectors.items():
            file.create_dataset(f"{group}/{name}", data=values, compression="gzip")
    return path


def tenx_folder(X, path, prefix="", kinds=None, names=None):
    path.mkdir()
    with gzip.open(path / f"{prefix}matrix.mtx.gz", "wb") as file:
        scipy.io.mmwrite(file, X.T.astype(int))
    kinds, names = kinds or ["Gene Expression"] * X.shape[1], names or genes(X.shape[1])
    features = [f"ENSG{k}\t{name}\t{kinds[k]}" for k, name in enumerate(names)]
    for name, lines in (("features", features), ("barcodes", barcodes(X.shape[0]))):
        (path / f"{prefix}{name}.tsv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    return path


def untidy(X):
    """In no order, with each value in two parts, and with stored zeros."""
    X = X.tocoo()
    order = np.random.default_rng(0).permutation(2 * X.nnz)
    values = np.concatenate([X.data - 1, np.ones_like(X.data)])[order]
    return sp.coo_array((values, (np.tile(X.row, 2)[order], np.tile(X.col, 2)[order])), X.shape)


def unsorted(X):
    turned = X[:, ::-1].tocsr().sorted_indices()
    return sp.csr_matrix((turned.data, X.shape[1] - 1 - turned.indices, turned.indptr), X.shape)


def on_dask(X, chunks, kind=sp.csr_matrix):
    return da.from_array(X.toarray(), chunks).map_blocks(kind, meta=kind((0, 0), dtype=X.dtype))


def saved(X, path, **options):
    return written(sp.save_npz, X, **options)(path)


def shards(X, path, write=saved, ending="npz"):
    path.mkdir()
    for number, rows in ((2, X[:150]), (10, X[150:].tocsc())):
        write(rows, path / f"day-{number}.{ending}")
    return path


NAMED = {
    "AnnData": lambda X, _: cells(X),
    "AnnData, CSC": lambda X, _: cells(X.tocsc()),
    "AnnData, backed": lambda X, path: anndata.read_h5ad(h5ad(X, path), backed="r"),
    "AnnData, backed CSC": lambda X, path: anndata.read_h5ad(h5ad(X.tocsc(), path), backed="r"),
    "AnnData, lazy": lambda X, path: anndata.experimental.read_lazy(anndata_zarr(X, path)),
    "h5ad": h5ad,
    "h5ad, unsorted and compressed": lambda X, path: h5ad(unsorted(X), path, compression="gzip"),
    "h5ad, CSC": lambda X, path: h5ad(X.tocsc(), path),
    "AnnData Zarr": anndata_zarr,
    "AnnData Zarr, CSC": lambda X, path: anndata_zarr(X.tocsc(), path),
    "10x HDF5": tenx_hdf5,
    "10x HDF5, version 2": lambda X, path: tenx_hdf5(X, path, group="GRCh38"),
    "10x folder": tenx_folder,
    "10x matrix": lambda X, path: tenx_folder(X, path, "GSM1_") / "GSM1_matrix.mtx.gz",
}
FORMS = NAMED | {
    "CSR array": lambda X, _: X,
    "CSC matrix of integers": lambda X, _: sp.csc_matrix(X.astype(np.int64)),
    "COO": lambda X, _: untidy(X),
    "unsorted": lambda X, _: unsorted(X),
    "LIL": lambda X, _: X.tolil(),
    "pandas": lambda X, _: pd.DataFrame(X.toarray()).astype(pd.SparseDtype("float32", 0)),
    "npz": saved,
    "npz, CSC": lambda X, path: saved(X.tocsc(), path, compressed=False),
    "npz, COO": lambda X, path: saved(untidy(X), path),
    "npz, a folder": shards,
    "h5ad, a pattern": lambda X, path: shards(X, path, h5ad, "h5ad") / "day-*.h5ad",
    "Dask": lambda X, _: on_dask(X, (70, -1)),
    "Dask, in tiles": lambda X, _: on_dask(X, (200, 110), sp.csc_array),
    "Matrix Market": lambda X, path: written(scipy.io.mmwrite, untidy(X))(path),
    "svmlight": lambda X, path: written(
        lambda file: dump_svmlight_file(X, np.zeros(X.shape[0]), file)
    )(path),
}
