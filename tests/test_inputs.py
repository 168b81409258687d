"""Every input form gives the rows, and so the labels, of the plain array."""

import gzip
import json
import pickle
import shutil
import subprocess
import sys

import cloudpickle
import dask.array as da
import dask.dataframe as dd
import numcodecs
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from zarr import codecs

from gbdask import GBClustering
from gbdask._inputs import open_input, reopen
from gbdask._storage.folder import Folder

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

NAMES = ("width", "höhe", "mass")


def blobs():
    """Quarters, which every form from float16 to decimal text holds exactly."""
    rng = np.random.default_rng(0)
    centers = np.array([[20, 20, 20], [50, 20, 35], [20, 50, 50]])
    return np.round(4 * (centers[rng.integers(3, size=240)] + rng.normal(size=(240, 3)))) / 4


X = blobs()
FRAME = pd.DataFrame(X, columns=NAMES)
LABELLED = FRAME.assign(name=[f"item {i}" for i in range(len(X))])


def source_of(opened, tmp_path):
    return opened.rows(lambda: Folder(tmp_path / "staging"))


def read(data, tmp_path, **options):
    return np.concatenate(list(source_of(open_input(data, **options), tmp_path).blocks()))


def stored(values=X, **layout):
    def make(path):
        zarr.create_array(path, data=values, **({"chunks": (70, 3)} | layout))
        return path

    return make


def zipped(path, **layout):
    with zarr.storage.ZipStore(path, mode="w") as store:
        zarr.create_array(store, data=X, **layout)
    return path


def zipped_folder(path):
    return shutil.make_archive(path, "zip", path.parent, stored()(path).name)


def anndata(path):
    root = zarr.open_group(path, zarr_format=2)
    root.create_group("X").attrs["encoding-type"] = "csr_matrix"
    root.create_array("X/data", data=np.ones(5))
    root.create_array("obsm/X_pca", data=X)
    root.create_array("obsm/X_umap", data=X[:, :2])
    ids = root.create_array("obs/_index", shape=len(X), chunks=100, dtype=str)
    ids[:] = [f"cell-{i}" for i in range(len(X))]
    return path


def labelled_array():
    return xr.DataArray(X, dims=("item", "trait"), coords={"trait": np.array(NAMES, object)})


def packed(version):
    def make(path):
        packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 30.0, "_FillValue": -999}
        dataset = labelled_array().to_dataset(name="values")
        dataset.to_zarr(path, zarr_format=version, encoding={"values": packing})
        return path

    return make


def npy(values):
    def make(path):
        with open(path, "wb") as file:
            np.save(file, values)
        return path

    return make


def parquet(table, **options):
    def make(path):
        pq.write_table(pa.table(table), path, **options)
        return path

    return make


def parquet_folder(path):
    dd.from_pandas(LABELLED, npartitions=12).to_parquet(path)
    (path / "_SUCCESS").touch()
    return path


def text(encode=str.encode, frame=LABELLED, **options):
    def make(path):
        path.write_bytes(encode(frame.to_csv(**({"index": False} | options))))
        return path

    return make


def unknown_chunks(_):
    padded = da.from_array(np.vstack([np.full((50, 3), -1.0), X]), chunks=(25, 2))
    return padded[padded[:, 0] >= 0]


class OnlyArray:
    def __array__(self, dtype=None, copy=None):
        return X


FORMS = {
    "list": lambda _: X.tolist(),
    "fortran order": lambda _: np.asfortranarray(X),
    "big-endian array": lambda _: X.astype(">f4"),
    "objects": lambda _: X.astype(object),
    "only __array__": lambda _: OnlyArray(),
    "masked array": lambda _: np.ma.masked_array(X),
    "memory map": lambda path: np.load(npy(X)(path), mmap_mode="r"),
    "zarr 3": stored(),
    "zarr 2": stored(zarr_format=2),
    "zarr 2, fortran, big-endian": stored(X.astype(">f8"), zarr_format=2, order="F"),
    "zarr 2, filtered": stored(
        zarr_format=2, filters=[numcodecs.Delta("f8")], compressors=numcodecs.Zlib()
    ),
    "zarr 3, big-endian": stored(serializer=codecs.BytesCodec(endian="big")),
    "zarr float16": stored(X.astype("f2")),
    "zarr blosc, checksum": stored(compressors=[codecs.BloscCodec(), codecs.Crc32cCodec()]),
    "zarr transposed": stored(filters=[codecs.TransposeCodec(order=(1, 0))]),
    "zarr uncompressed": stored(compressors=None),
    "zarr sharded": stored(chunks=(25, 2), shards=(100, 2)),
    "zarr by column": stored(chunks=(240, 1)),
    "zarr tiny chunks": stored(chunks=(3, 2)),
    "zarr one chunk": stored(chunks=(1000, 8)),
    "zarr object": lambda path: zarr.open_array(stored()(path)),
    "zarr in memory": lambda _: zarr.array(X, chunks=(70, 2)),
    "zarr zipped": lambda path: zipped(path, chunks=(70, 3)),
    "zarr zipped shards": lambda path: zipped(path, chunks=(25, 3), shards=(100, 3)),
    "zarr zipped folder": zipped_folder,
    "anndata": lambda path: open_input(anndata(path), array="obsm/X_pca"),
    "xarray store 2": packed(2),
    "xarray store 3": packed(3),
    "xarray array": lambda _: labelled_array(),
    "xarray on dask": lambda _: labelled_array().chunk(item=100),
    "xarray unloaded": lambda path: xr.open_zarr(packed(3)(path), chunks=None),
    "npy": npy(X),
    "npy fortran, big-endian": npy(np.asfortranarray(X.astype(">f4"))),
    "parquet": parquet(LABELLED, row_group_size=70),
    "parquet folder": parquet_folder,
    "parquet vectors": parquet({"embedding": X.tolist()}),
    "csv": text(),
    "csv with index": text(index=True),
    "csv, no header": text(frame=FRAME, header=False),
    "csv, numbered columns": text(frame=pd.DataFrame(X)),
    "csv, byte-order mark": text(lambda table: table.encode("utf-8-sig")),
    "csv, title and blank rows": text(lambda t: ("Survey\n\n" + t.replace("\n", "\n\n")).encode()),
    "csv, decimal commas": text(sep=";", decimal=","),
    "csv, code page": lambda path: open_input(
        text(lambda table: table.encode("cp850"))(path), encoding="cp850"
    ),
    "csv, gzip": text(lambda table: gzip.compress(table.encode())),
    "tsv, utf-16": text(lambda table: table.encode("utf-16"), sep="\t"),
    "spaces": text(lambda table: table.replace(",", "   ").encode(), frame=FRAME),
    "pandas": lambda _: LABELLED,
    "pandas, nullable": lambda _: FRAME.convert_dtypes(),
    "pandas, numbers as text": lambda _: FRAME.astype(str),
    "arrow table": lambda _: pa.table(LABELLED),
    "dask frame": lambda _: dd.from_pandas(LABELLED, npartitions=4),
    "dask array": lambda _: da.from_array(X, chunks=(70, 2)),
    "dask empty chunks": lambda _: da.from_array(X, chunks=((0, 100, 0, 140, 0), (1, 0, 2))),
    "dask unknown chunks": unknown_chunks,
}


@pytest.fixture(scope="module")
def plain_labels():
    labels = GBClustering(n_clusters=3).fit_predict(X)
    assert len(set(labels)) == 3
    return labels


@pytest.mark.parametrize("form", FORMS)
def test_the_labels_are_those_of_the_plain_array(form, plain_labels, tmp_path):
    model = GBClustering(n_clusters=3).fit(FORMS[form](tmp_path / "data"))
    assert_array_equal(np.asarray(model.labels_), plain_labels)


@pytest.mark.filterwarnings("error::UserWarning:gbdask")
@pytest.mark.parametrize("form", FORMS)
def test_any_range_of_rows_is_that_of_the_plain_array(form, tmp_path):
    opened = open_input(FORMS[form](tmp_path / "data"))
    source = source_of(opened, tmp_path)
    assert (source.n_rows, source.n_columns) == X.shape
    pickle.loads(pickle.dumps(source.access_check()))()
    reader = pickle.loads(pickle.dumps(source.reader(30, 240)))
    for start, stop in [(30, 240), (70, 140), (99, 101), (239, 240), (50, 50)]:
        rows = reader.read(start, stop)
        assert rows.flags.c_contiguous and rows.dtype == source.dtype and rows.dtype.isnative
        assert_array_equal(rows, X[start:stop])
    assert_array_equal(opened.to_dask(source).compute(), X)
    if not opened.in_memory:  # a fitted estimator holds it
        assert pickle.loads(cloudpickle.dumps(opened)).fingerprint() == opened.fingerprint()
    description = json.loads(json.dumps(opened.describe()))
    if opened.location:
        again = reopen(description)
        assert (again.describe(), again.fingerprint()) == (description, opened.fingerprint())
        assert opened.fingerprint()


@pytest.mark.parametrize(
    "form", ["xarray store 2", "xarray store 3", "xarray array", "parquet folder", "csv", "pandas"]
)
def test_names_are_kept_and_choose_columns(form, tmp_path):
    data = FORMS[form](tmp_path / "data")
    assert open_input(data).feature_names == NAMES
    assert_array_equal(read(data, tmp_path, columns=["mass,width"]), X[:, [2, 0]])
    assert_array_equal(read(data, tmp_path, drop_columns="höhe"), X[:, [0, 2]])


@pytest.mark.parametrize(
    "form",
    ["list", "zarr 3", "zarr sharded", "npy", "npy fortran, big-endian", "dask unknown chunks"],
)
def test_positions_choose_columns(form, tmp_path):
    data = FORMS[form](tmp_path / "data")
    assert_array_equal(read(data, tmp_path, columns=[-1, "0:2"]), X[:, [2, 0, 1]])
    assert_array_equal(read(data, tmp_path, drop_columns=["1"]), X[:, [0, 2]])


def test_readers_work_in_a_light_process_with_another_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    readers = []
    for number, form in enumerate(["zarr sharded", "zarr zipped", "npy", "csv"]):
        FORMS[form](tmp_path / str(number))
        source = open_input(str(number)).rows(lambda: Folder("staging"))
        readers.append((source.access_check(), source.reader(0, 240)))
    script = """if True:
        import pickle, sys
        for check, reader in pickle.load(sys.stdin.buffer):
            check()
            print(reader.read(0, 240).sum())
        assert not {"pandas", "pyarrow", "sklearn", "dask.array"} & set(sys.modules)
    """
    (tmp_path / "elsewhere").mkdir()
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps(readers), cwd="elsewhere"
    )
    assert list(map(float, output.split())) == [X.sum()] * 4
