"""GeoTIFF and plain TIFF, read by tiles through rasterio, and laid out as rioxarray would."""

from __future__ import annotations

import itertools
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.types import Array
from ..._storage.file_access import Files
from ..._storage.folder import Folder
from .annotations import FEATURE_NAMES
from .hierarchy import ArrayHierarchy, Node
from .stored_array import MemoryArray, SlicedArray, StoredArray

_CACHE_BYTES = 2**24  # GDAL's own default is a share of the machine's memory
_OPAQUE = (2**8 - 1, 2**16 - 1)
_ALIAS = "image.tif"

logger = logging.getLogger("gbdask")


class _Image(NamedTuple):
    """One page of a file, and those of its bands that hold data."""

    name: str
    page: int  # from 1, or 0 if there is just one
    bands: list[int]


@contextmanager
def _opened(files: Files, name: str, page: int = 0) -> Iterator[Any]:
    """GDAL gets a local path, or our own stream: never a URL, and no driver but TIFF's."""
    try:
        import rasterio
    except ImportError:
        raise InputError(
            f"{files.path(name)} is a TIFF image. To read it, install gbdask's rasters extra on "
            "the client and on the workers."
        ) from None

    def opener(path: str, mode: str = "rb") -> IO[bytes]:
        if path != _ALIAS:  # GDAL looks for other files beside it
            raise FileNotFoundError(path)
        return files.open(name)

    # For good, since threads that each saved and restored the filters would garble them.
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    root = getattr(files, "root", files)
    is_local = isinstance(root, Folder) and root.is_local
    with files.reading(name), rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES), ExitStack() as stack:
        how = {"fp": files.path(name)} if is_local else {"fp": _ALIAS, "opener": opener}
        try:
            image = stack.enter_context(rasterio.open(driver="GTiff", **how))
            if page > 1:
                inner = f"GTIFF_DIR:{page}:{image.files[0]}"
                image = stack.enter_context(rasterio.open(inner, driver="GTiff"))
            yield image
        except rasterio.errors.RasterioIOError as error:
            raise error.__cause__ or error from None  # which says what is wrong


class Raster(ArrayHierarchy):
    """The bands of one file, of its pages, or of several files that cover the same place."""

    format = "TIFF image"
    files: Files

    def __init__(self, files: Files, names: Sequence[str]) -> None:
        self.files, self._images, self._arrays = files, list[_Image](), dict[str, StoredArray]()
        self._nodes, labels, dtypes, grid = {"": Node("")}, [], [], None
        for name in names:
            with _opened(files, name) as image:
                count = len(image.subdatasets)
            for page in range(1, count + 1) if count else [0]:
                with _opened(files, name, page) as image:
                    if grid is None:
                        self._locate(image)
                        grid, block = (
                            (image.shape, image.transform, image.crs),
                            image.block_shapes[0],
                        )
                    if image.shape != grid[0] or (
                        page < 2 and (image.transform, image.crs) != grid[1:]
                    ):
                        raise self._other_grid(name, page)
                    bands = _data_bands(image)
                    if len(bands) < image.count:
                        logger.info("The alpha band of %s serves as a mask.", files.path(name))
                    is_packed = set(image.scales) != {1} or set(image.offsets) != {0}
                    dtypes.append("f8" if is_packed else image.dtypes[0].replace("_int16", "64"))
                    stem = PurePosixPath(files.stored_name(name)).stem * (len(bands) == 1)
                    labels += [image.descriptions[band - 1] or stem for band in bands]
                self._images.append(_Image(name, page, bands))
        assert grid is not None
        self._add_values(labels, np.result_type(*dtypes), grid[0], block)

    def _add_values(self, labels: list[str], dtype: Any, shape: Any, block: Any) -> None:
        """A writer may also have stored rows of pixels as pages, of which there are then many."""
        is_stack = any(image.page for image in self._images)
        dims = ("page" if is_stack and len(labels) > min(shape) else "band", "y", "x")
        attributes: dict[str, Any] = (
            {"grid_mapping": "spatial_ref"} if self.node("spatial_ref") else {}
        )
        if all(labels) and len(set(labels)) == len(labels):
            attributes[FEATURE_NAMES] = labels
        values = _Bands(self.files, self._images, (len(labels), *shape), block, dtype)
        self._add("values", values, dims, attributes)

    def _add(self, path: str, array: StoredArray, dims: Sequence[str], attributes: Any) -> None:
        self._arrays[path] = array
        self._nodes[path] = Node(path, attributes, array.shape, array.dtype, dims)

    def _locate(self, image: Any) -> None:
        """Add the reference system and, unless the image is rotated, the centres of its pixels."""
        (points, their_crs), to_map = image.gcps, image.transform
        attributes: dict[str, Any] = {}
        if crs := image.crs or their_crs:
            attributes |= dict.fromkeys(("crs_wkt", "spatial_ref"), crs.to_wkt())
        if points:
            attributes["control_points"] = [
                n for p in points for n in (p.row, p.col, p.x, p.y, p.z)
            ]
        if not to_map.is_identity:
            attributes["GeoTransform"] = " ".join(map(repr, to_map.to_gdal()))
        if attributes:
            self._add("spatial_ref", MemoryArray(np.array(0)), (), attributes)
        if not to_map.is_identity and not to_map.b and not to_map.d:
            for dim, first, step, count in (
                ("x", to_map.c, to_map.a, image.width),
                ("y", to_map.f, to_map.e, image.height),
            ):
                self._add(dim, MemoryArray(first + step * (np.arange(count) + 0.5)), [dim], {})

    def _other_grid(self, name: str, page: int) -> InputError:
        return InputError(
            f"{f'Page {page} of ' * bool(page)}{self.files.path(name)} differs from the first "
            "image in its size or its place. Several images are read as the bands of one scene; "
            "resample them to one grid, or join tiles into one file first."
        )

    def node(self, path: str) -> Node | None:
        return self._nodes.get(path)

    def paths(self, group: str) -> list[str]:
        return list(self._arrays)

    def array(self, node: Node) -> StoredArray:
        return self._arrays[node.path]

    def where(self, path: str = "") -> str:
        return self.files.path()

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        return self.files.fingerprint() if self._images[0].name else super().fingerprint(nodes)


def _data_bands(image: Any) -> list[int]:
    """An alpha band says where there is data, and is no measurement.

    GDAL takes the fourth of any four bytes for one unless told otherwise, so its values decide.
    """
    kinds = [kind.name for kind in image.colorinterp]
    if "alpha" not in kinds or image.dtypes[0] not in ("uint8", "uint16"):
        return list(image.indexes)
    rows = np.unique(np.linspace(0, image.height - 1, 16).astype(int)).tolist()
    band = kinds.index("alpha") + 1
    some = np.array([image.read(band, window=((y, y + 1), (0, image.width))) for y in rows])
    is_mask = 10 * np.isin(some, _OPAQUE).sum() > 9 * np.count_nonzero(some)
    return [index for index in image.indexes if index != band or not is_mask]


class _Bands(SlicedArray):
    def __init__(
        self, files: Files, images: list[_Image], shape: Any, block: Any, dtype: np.dtype[Any]
    ) -> None:
        self._files, self._images, self.shape, self.dtype = files, images, shape, dtype
        self.chunk_shape = (len(images[0].bands), *block)

    def file_names(self) -> list[str]:
        return list(dict.fromkeys(image.name for image in self._images))

    @property
    def overhead(self) -> int:
        return 2 * super().overhead + _CACHE_BYTES  # for the masks too

    @contextmanager
    def opened(self) -> Iterator[Any]:
        yield self

    def __getitem__(self, key: Any) -> Array:
        wanted, down, across, _ = key
        window = (down.start, down.stop), (across.start, across.stop)
        every = [(image, band) for image in self._images for band in image.bands]
        parts = []
        for image, pairs in itertools.groupby(every[wanted], lambda pair: pair[0]):
            bands = [band for _, band in pairs]
            with _opened(self._files, image.name, image.page) as file:
                parts.append(self._read(file, bands, window, len(image.bands) < file.count))
        values = parts[0] if len(parts) == 1 else np.ma.concatenate(parts)
        return values if np.ma.is_masked(values) else np.ma.getdata(values)

    def _read(self, file: Any, bands: list[int], window: Any, has_alpha: bool) -> Array:
        by_alpha = any(flag.name == "alpha" for flag in file.mask_flag_enums[0])
        values = file.read(bands, window=window, masked=has_alpha or not by_alpha)
        values = values.astype(self.dtype, copy=False)
        if set(file.scales) != {1} or set(file.offsets) != {0}:
            scales, offsets = np.array([file.scales, file.offsets])[:, np.array(bands) - 1]
            values = values * scales[:, None, None] + offsets[:, None, None]
        return values
