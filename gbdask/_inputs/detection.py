"""Find the files at a path, a URL, a pattern or a list, and recognise them by their contents."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from .._base.errors import InputError, ParameterError
from .._base.text import listed
from .._storage.containers import StoreFiles, ZipFiles
from .._storage.file_access import Files
from .._storage.folder import Folder
from .._storage.shards import Shards, is_pattern, natural, pattern_of
from .chunked.choice import choose
from .chunked.hdf5 import HDF5File
from .chunked.hierarchy import ArrayHierarchy
from .chunked.hierarchy_input import HierarchyInput
from .chunked.netcdf3 import NetCDF3File
from .chunked.raster import Raster
from .chunked.zarr_store import METADATA_FILES, ZarrStore
from .input_base import Input
from .npy import MAGIC, NpyShards, NpzArchive, is_structured, npy_file
from .read_options import Options
from .tables.table_files import (
    announce,
    is_parquet,
    parquet_names,
    refuse_versioned_table,
    table_names,
    visible_names,
)

Opener = Callable[[Files, list[str], Options], Input]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATRIX_MARKET = re.compile(r".*\.mtx(\.\w+)?", re.IGNORECASE)
_BARCODES = re.compile(r".*barcodes\.tsv(\.\w+)?")
_TIFF = (b"II*\x00", b"II+\x00", b"MM\x00*", b"MM\x00+")


def names_files(data: Any) -> bool:
    """Whether this is a path or a URL, or a list of them."""
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def files_at(data: Any, storage_options: dict[str, Any] | None) -> Files:
    """The file, the folder or the shards that `names_files` found."""
    places = [
        _place(item, storage_options)
        for item in (data if isinstance(data, list | tuple) else [data])
    ]
    files = places[0]
    if len(places) > 1:
        for pattern in filter(is_pattern, places):
            raise ParameterError(
                f"{pattern.location} is a pattern in a list. Give one pattern, such as "
                "'{train,test}-*.npy', or a list of files."
            )
        return Shards(files.at(pattern_of([place.location for place in places])))
    if is_pattern(files):
        return Shards(files)
    if files.is_local and not files.exists():
        raise InputError(f"The input {files.location} does not exist. Check the path.")
    if files.is_local and not os.path.isdir(files.location) and not os.path.isfile(files.location):
        raise InputError(
            f"The input {files.location} is a pipe or a device, which cannot be read more than "
            "once. Save it to a file first."
        )
    return files


def _place(location: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Folder:
    path = os.fspath(location).removeprefix("file://")
    if re.match(r"[A-Za-z][\w+.:-]+://", path):
        return Folder(path, storage_options)
    if not path:
        raise ParameterError("The input path is empty.")
    return Folder(os.path.abspath(path if os.path.lexists(path) else os.path.expanduser(path)))


def files_of(store: Store) -> Files:
    if isinstance(store, LocalStore):
        return files_at(store.root.absolute(), None)
    if isinstance(store, ZipStore):
        return files_at(store.path.absolute(), None)
    if isinstance(store, FsspecStore):
        system = getattr(store.fs, "sync_fs", store.fs)
        options = {k: v for k, v in system.storage_options.items() if k != "asynchronous"}
        return files_at(system.unstrip_protocol(store.path), options)
    return StoreFiles(store)


def _is_store(files: Files) -> bool:
    try:
        return any(files.stamp(name) for name in METADATA_FILES)
    except InputError:
        if files.stamp():  # to a reader who may not list, an absent name is a forbidden one
            return False
        raise


def open_hierarchy(tree: ArrayHierarchy, options: Options, names: list[str] | None = None) -> Input:
    """One of a kind that may hold sparse matrices."""
    choice = choose(tree, options)
    if not choice.nodes[0].is_sparse:
        return HierarchyInput(tree, options, choice)
    from .sparse.compressed import StoredMatrixInput

    return StoredMatrixInput(tree, choice.nodes[0], options, names)


def open_files(files: Files, options: Options) -> Input:
    if not isinstance(files, Shards) and _is_store(files):
        return open_hierarchy(ZarrStore(files), options)
    if files.stamp():
        return _open_file(files, options)
    names = sorted(files.listing() or (), key=natural)
    if not names:
        raise InputError(f"The input {files.path()} is empty or does not exist. Check the path.")
    stores = [name.rpartition("/")[0] for name in names if name.endswith(METADATA_FILES)]
    if stores and options.array and not isinstance(files, Shards):
        return open_hierarchy(ZarrStore(files), options)
    if not stores and (shards := _open_shards(files, names, options)):
        return shards
    raise InputError(
        f"{files.path()} is not one Zarr store, or a set of .npy or table files. It holds "
        f"{listed(map(repr, (stores or names)[:5]))}. Give the path of one store or file; to join "
        "NetCDF files or stores, open them with xarray.open_mfdataset and pass the dataset; for "
        "TIFF files that are the bands of one scene, give a pattern."
    )


def _open_shards(files: Files, names: list[str], options: Options) -> Input | None:
    visible = visible_names(names)
    matrices = list(filter(_MATRIX_MARKET.fullmatch, visible))
    if matrices and any(map(_BARCODES.fullmatch, visible)):  # as 10x writes them
        if len(matrices) > 1:
            raise InputError(
                f"{files.path()} has several matrices: {listed(map(repr, matrices), 5)}. Give the "
                "path of one; its barcodes and features are found beside it."
            )
        return _open_table(files, matrices[0], options)
    stored = [name for name in visible if name.lower().endswith((".npz", ".h5ad", ".h5"))]
    others = set(visible).difference(stored)
    if stored and all(name.lower().endswith((".md", ".json")) for name in others):
        return _open_matrices(files, stored, options)
    arrays = [name for name in visible if name.lower().endswith(".npy")]
    if visible and not arrays:
        magic = files.read(visible[0], 0, 8)
        arrays = visible if magic.startswith(MAGIC) else []
        is_other = magic.startswith((_HDF5, b"CDF\x01", b"CDF\x02", b"PK\x03\x04"))
        if len(names) == 1 and is_other and not table_names(names):
            return None
        images = [name for name in visible if name.lower().endswith((".tif", ".tiff"))]
        if images and isinstance(files, Shards) and images == visible:
            return HierarchyInput(Raster(files, images), options)
    if arrays and not any(name.lower().endswith(".parquet") for name in visible):
        skipped = set(names if isinstance(files, Shards) else visible).difference(arrays)
        if skipped := {name for name in skipped if not name.lower().endswith((".md", ".json"))}:
            warnings.warn(
                f"Of {files.path()}, only the {len(arrays):,} .npy file(s) are read, and not "
                f"{listed(map(repr, sorted(skipped)), 5)}. Give a pattern to choose the files.",
                stacklevel=2,
            )
        if is_structured(files, arrays[0]):
            return _open_table_files(files, arrays, options)
        return HierarchyInput(NpyShards(files, arrays), options)
    return _open_table_files(files, names, options)


def _open_matrices(files: Files, names: list[str], options: Options) -> Input | None:
    from .sparse.matrix_shards import MatrixShards

    root = files.root if isinstance(files, Shards) else files
    if not isinstance(root, Folder):
        return None
    return MatrixShards(
        files, names, lambda name: _open_file(root / files.stored_name(name), options)
    )


def _open_file(files: Files, options: Options) -> Input:
    magic = files.read("", 0, 4096)
    if magic.startswith(MAGIC) and not is_structured(files, ""):
        return HierarchyInput(npy_file(files), options)
    if any(magic.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)):  # after any user block
        return open_hierarchy(HDF5File(files), options)
    if magic.startswith((b"CDF\x01", b"CDF\x02")):
        return HierarchyInput(NetCDF3File(files), options)
    if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_archive(files, options)
    if magic.startswith(_TIFF):
        return HierarchyInput(Raster(files, [""]), options)
    return _open_table(files, "", options)


def _open_table(files: Files, name: str, options: Options) -> Input:
    table = _open_table_files(files, [name], options)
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
        inner = nodes[0] if is_root and not through_root else ""
        return open_hierarchy(ZarrStore(ZipFiles(archive, inner)), options)
    if "xl/workbook.xml" in names:
        return _open_table(archive, "", options)
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise InputError(
            f"{archive.path()} is a document, or a spreadsheet that is not .xlsx. Save the sheet "
            "as .xlsx or CSV."
        )
    if any(name.endswith("/data.pkl") for name in names):
        raise InputError(
            f"{archive.path()} is a PyTorch file. It holds a pickle, which gbdask never loads "
            "because that can run any code. Save the tensor as .npy."
        )
    if any(name.endswith(".npy") for name in names):
        chosen = f"{options.array}.npy" if options.array else names[0] * (len(names) == 1)
        if chosen in names and is_structured(members, chosen):
            return _open_table(members, chosen, options)
        return open_hierarchy(NpzArchive(members, names), options)
    if len(names) != 1:
        raise InputError(
            f"The archive {archive.path()} holds neither a Zarr store nor a single text table. "
            "Unzip it and give one file."
        )
    return _open_table(members, names[0], options)


def _open_table_files(files: Files, names: Sequence[str], options: Options) -> Input | None:
    """Open files as one table. None if there are several, and none is named like a table.

    ``names`` is [""] for the root file. For a folder it is the whole listing, with the hidden
    files, since they show a table format. A lone file of no known format is taken for text.
    """
    if list(names) == [""]:
        parquet, others = [""] * is_parquet(files, ""), [""]
    else:
        refuse_versioned_table(files, names)
        parquet = parquet_names(files, names)
        others = list(names) if len(names) == 1 else table_names(names)
    if not parquet and not others:
        return None
    title, opener = _parquet() if parquet else _format_of(files, others, options)
    if len(names) > 1:
        announce(files, names, parquet or others, title)
    return opener(files, parquet or others, options)


def _parquet() -> tuple[str, Opener]:
    from .tables.parquet import ParquetInput

    return "Parquet", ParquetInput


def _format_of(files: Files, names: Sequence[str], options: Options) -> tuple[str, Opener]:
    """The first file that is not empty decides."""
    from .sparse.matrix_market import MatrixMarketInput, is_matrix_market
    from .tables.batch_formats import BatchFilesInput, format_of
    from .text.svmlight import SvmlightInput, is_svmlight
    from .text.text_input import TextInput, WorkbookInput

    name = next((name for name in names[:-1] if files.size(name)), names[-1])
    if files.read(name, 0, 4) == b"PK\x03\x04":
        return "Excel", WorkbookInput
    if form := format_of(files, name, options):
        return form.title, partial(BatchFilesInput, form)
    if is_matrix_market(files, name, options):
        return "Matrix Market", MatrixMarketInput
    return ("svmlight", SvmlightInput) if is_svmlight(files, name, options) else ("text", TextInput)
