"""Recognise a file or a folder by its contents, whatever its name."""

from __future__ import annotations

import warnings

from .._base.errors import InputError
from .._base.text import listed
from .._storage.containers import ZipFiles
from .._storage.file_access import Files
from .._storage.shards import Shards, natural
from .chunked.hdf5 import HDF5File
from .chunked.hierarchy_input import HierarchyInput
from .chunked.netcdf3 import NetCDF3File
from .chunked.raster import Raster
from .chunked.zarr_store import METADATA_FILES, ZarrStore
from .input_base import Input
from .npy import MAGIC, NpyShards, NpzArchive, is_structured, npy_file
from .read_options import Options
from .tables.dispatch import open_table_files
from .tables.table_files import table_names, visible_names

_HDF5 = b"\x89HDF\r\n\x1a\n"
_TIFF = (b"II*\x00", b"II+\x00", b"MM\x00*", b"MM\x00+")


def _is_store(files: Files) -> bool:
    try:
        return any(files.stamp(name) for name in METADATA_FILES)
    except InputError:
        if files.stamp():  # to a reader who may not list, an absent name is a forbidden one
            return False
        raise


def open_files(files: Files, options: Options) -> Input:
    if not isinstance(files, Shards) and _is_store(files):
        return HierarchyInput(ZarrStore(files), options)
    if files.stamp():
        return _open_file(files, options)
    names = sorted(files.listing() or (), key=natural)
    if not names:
        raise InputError(f"The input {files.path()} is empty or does not exist. Check the path.")
    stores = [name.rpartition("/")[0] for name in names if name.endswith(METADATA_FILES)]
    if stores and options.array and not isinstance(files, Shards):
        return HierarchyInput(ZarrStore(files), options)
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
            return open_table_files(files, arrays, options)
        return HierarchyInput(NpyShards(files, arrays), options)
    return open_table_files(files, names, options)


def _open_file(files: Files, options: Options) -> Input:
    magic = files.read("", 0, 4096)
    if magic.startswith(MAGIC) and not is_structured(files, ""):
        return HierarchyInput(npy_file(files), options)
    if any(magic.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)):  # after any user block
        return HierarchyInput(HDF5File(files), options)
    if magic.startswith((b"CDF\x01", b"CDF\x02")):
        return HierarchyInput(NetCDF3File(files), options)
    if magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _open_archive(files, options)
    if magic.startswith(_TIFF):
        return HierarchyInput(Raster(files, [""]), options)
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
        inner = nodes[0] if is_root and not through_root else ""
        return HierarchyInput(ZarrStore(ZipFiles(archive, inner)), options)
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
        return HierarchyInput(NpzArchive(members, names), options)
    if len(names) != 1:
        raise InputError(
            f"The archive {archive.path()} holds neither a Zarr store nor a single text table. "
            "Unzip it and give one file."
        )
    return _open_table(members, names[0], options)
