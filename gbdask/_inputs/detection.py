"""Recognise a file or a folder by its contents, whatever its name."""

from __future__ import annotations

from .._errors import InputError
from .._storage.containers import ZipFiles
from .._storage.file_access import Files
from .._text import listed
from .chunked.hierarchy import METADATA_FILES
from .chunked.zarr_input import ZarrInput
from .input_base import Input
from .npy import NpyInput
from .read_options import Options
from .tables.dispatch import open_table_files

_UNSUPPORTED = {
    b"\x89HDF": "an HDF5 file. Save it as Zarr, or pass dask.array.from_array(dataset) in Python",
    b"CDF\x01": "a NetCDF file. Open it with xarray and pass the array, or save it as Zarr",
    b"CDF\x02": "a NetCDF file. Open it with xarray and pass the array, or save it as Zarr",
    b"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"SQLite format": "a SQLite database. Export the table as CSV or Parquet",
    b"%%MatrixMarket": "a sparse matrix, and sparse input is not supported. Reduce it with PCA",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch the file with git lfs pull",
}


def _is_store(files: Files) -> bool:
    try:
        return any(files.stamp(name) for name in METADATA_FILES)
    except InputError:
        if files.stamp():  # to a reader who may not list, an absent name is a forbidden one
            return False
        raise


def open_files(files: Files, options: Options) -> Input:
    if _is_store(files):
        return ZarrInput(files, options)
    if files.stamp():
        return _open_file(files, options)
    names = sorted(files.listing() or ())
    if not names:
        raise InputError(f"The input {files.path()} is empty or does not exist. Check the path.")
    stores = [name.rpartition("/")[0] for name in names if name.endswith(METADATA_FILES)]
    if stores and options.array:
        return ZarrInput(files, options)
    if not stores and (table := open_table_files(files, names, options)):
        return table
    raise InputError(
        f"The folder {files.path()} is not a Zarr store or a set of Parquet files. It holds "
        f"{listed(map(repr, (stores or names)[:5]))}; give the path of one store or file."
    )


def _open_file(files: Files, options: Options) -> Input:
    with files.open() as file, files.reading():
        magic = file.read(32)
    if magic.startswith(b"\x93NUMPY"):
        return NpyInput(files, options)
    if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_archive(files, options)
    for start, kind in _UNSUPPORTED.items():
        if magic.startswith(start):
            raise InputError(f"{files.path()} is {kind}.")
    return _open_table(files, "", options)


def _open_table(files: Files, name: str, options: Options) -> Input:
    table = open_table_files(files, [name], options)
    assert table is not None  # a lone file is taken for text
    return table


def _open_archive(archive: Files, options: Options) -> Input:
    members = ZipFiles(archive)
    names = [name for name in members.listing() or () if not name.startswith("__MACOSX/")]
    split = (name.rpartition("/") for name in names)
    nodes = sorted({folder for folder, _, name in split if name in METADATA_FILES}, key=len)
    if nodes:  # zipping a store's folder, not its contents, adds a level
        is_root = all(node.startswith(nodes[0] + "/") for node in nodes[1:])
        through_root = (options.array or "").strip("/").partition("/")[0] == nodes[0]
        return ZarrInput(
            ZipFiles(archive, nodes[0] if is_root and not through_root else ""), options
        )
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(f"{archive.path()} is a spreadsheet or a document. Save the sheet as CSV.")
    if any(name.endswith(".npy") for name in names):
        raise InputError(
            f"{archive.path()} is an .npz archive. Unzip it and give one .npy file; "
            "if it holds a sparse matrix, reduce that to dense columns first."
        )
    if len(names) != 1:
        raise InputError(
            f"The archive {archive.path()} holds neither a Zarr store nor a single text table. "
            "Unzip it and give one file."
        )
    return _open_table(members, names[0], options)
