"""One table in every input form."""

import gzip
import shutil
import warnings

import dask.array as da
import dask.dataframe as dd
import h5py
import numcodecs
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.orc
import pyarrow.parquet as pq
import rasterio
import xarray as xr
import zarr
from zarr import codecs

from gbdask._base.csr import dense
from gbdask._inputs import open_input
from gbdask._pipeline.copying import staging_in
from gbdask._storage.folder import Folder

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
    return opened.rows(staging_in(lambda: Folder(tmp_path / "staging")))


def read(data, tmp_path, **options):
    return np.concatenate(
        list(map(dense, source_of(open_input(data, **options), tmp_path).blocks()))
    )


def ids(opened, column):
    pieces = [p if isinstance(p, pa.Array) else pa.array(p) for p in opened.ids(column)]
    return [value for piece in pieces for value in piece.to_pylist()]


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


def packed(method="to_zarr", **options):
    def make(path):
        packing = {"dtype": "int16", "scale_factor": 0.25, "add_offset": 30.0, "_FillValue": -999}
        dataset = labelled_array().to_dataset(name="values")
        getattr(dataset, method)(path, encoding={"values": packing}, **options)
        return path

    return make


def npy(values):
    return written(np.save, values)


def npy_shards(path):
    path.mkdir()
    np.save(path / "part-2.npy", X[:99].astype("f2"))
    np.save(path / "part-3.npy", X[:0])
    np.save(path / "part-10.npy", np.asfortranarray(X[99:]))
    return path


def hdf5(**layout):
    def make(path):
        with h5py.File(path, "w") as file:
            file.create_dataset("run/values", data=X, **layout)
        return path

    return make


def netcdf(engine):
    return packed("to_netcdf", engine=engine)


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


def written(write, *args, **options):
    def make(path):
        with open(path, "wb") as file:
            write(file, *args, **options)
        return path

    return make


def arrow(table, new=pa.ipc.new_file, **options):
    def write(file):
        whole = pa.table(table)
        with new(file, whole.schema, options=pa.ipc.IpcWriteOptions(**options)) as writer:
            writer.write_table(whole, 70)

    return written(write)


def orc(table):
    return written(lambda file: pyarrow.orc.write_table(pa.table(table), file, stripe_size=1024))


def records(frame, encode=str.encode, **options):
    text = frame.to_json(**({"orient": "records", "double_precision": 15} | options))
    return written(lambda file: file.write(encode(text)))


def workbook(frame, **options):
    return written(frame.to_excel, engine="openpyxl", **({"index": False} | options))


def tiff(values, **profile):
    def make(path):
        count, height, width = values.shape
        size = {"count": count, "height": height, "width": width, "dtype": values.dtype}
        with (
            warnings.catch_warnings(action="ignore"),  # that it has no georeference
            rasterio.open(path, "w", "GTiff", **size, **profile) as image,
        ):
            image.write(values)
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
    "xarray store 2": packed(zarr_format=2),
    "xarray store 3": packed(zarr_format=3),
    "xarray array": lambda _: labelled_array(),
    "xarray objects": lambda _: labelled_array().astype(object).to_dataset(name="values"),
    "xarray on dask": lambda _: labelled_array().chunk(item=100),
    "xarray unloaded": lambda path: xr.open_zarr(packed(zarr_format=3)(path), chunks=None),
    "hdf5": hdf5(),
    "hdf5 compressed": hdf5(chunks=(70, 2), compression="gzip"),
    "hdf5 object": lambda path: h5py.File(hdf5()(path)),
    "netcdf 4": netcdf("h5netcdf"),
    "netcdf 3": netcdf("scipy"),
    "npy shards": npy_shards,
    "npy": npy(X),
    "npy fortran, big-endian": npy(np.asfortranarray(X.astype(">f4"))),
    "parquet": parquet(LABELLED, row_group_size=70),
    "parquet folder": parquet_folder,
    "parquet vectors": parquet({"embedding": X.tolist()}),
    "npy, structured": npy(LABELLED.to_records(index=False, column_dtypes={"name": "U9"})),
    "structured array": lambda _: FRAME.to_records(index=False),
    "npz": written(np.savez, X=X, y=np.arange(240)),
    "npz compressed, fortran": written(np.savez_compressed, np.asfortranarray(X)),
    "npz, structured": written(np.savez, FRAME.to_records(index=False, column_dtypes=">f4")),
    "tiff": tiff(X.T.reshape(3, 12, 20)),
    "tiff in tiles": tiff(X.T.reshape(3, 6, 40), tiled=True, blockxsize=16, blockysize=16),
    "feather": arrow(LABELLED, compression="zstd"),
    "arrow stream": arrow({"embedding": X.tolist()}, pa.ipc.new_stream),
    "orc": orc(LABELLED),
    "json lines": records(LABELLED, lines=True),
    "json lines, gzip": records(LABELLED, lambda t: gzip.compress(t.encode()), lines=True),
    "json records": records(LABELLED, indent=2),
    "json lists": records(FRAME, orient="values"),
    "xlsx": workbook(LABELLED, startrow=2, startcol=1),
    "word2vec": text(lambda t: f"240 3\n{t}".encode(), FRAME, sep=" ", header=False, index=True),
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
