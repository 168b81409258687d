"""What the arrays beside the clustered ones say: names of columns, ids of rows, coordinates."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from ..._base.parallel import ranges
from ..._base.types import Array
from ..._storage.file_access import join
from ..boxes import Box, grown, row_boxes, shape_of, whole
from ..row_grid import MAP_CELLS, Coordinate, RowGrid, lazy_array
from .choice import Choice
from .flattening import aligned_rows
from .hierarchy import ArrayHierarchy, Node
from .packing import PACKING_ATTRIBUTES, Packing, packing_of
from .stored_array import DaskArray, MemoryArray, StoredArray

FEATURE_NAMES = "feature_names"
"""The attribute in which an array names its columns."""

ID_ROWS = 2**18
_CRS = re.compile(r"(crs|epsg|proj|spatial|grid_mapping|geo_?transform)([_:4].*)?|transform", re.I)


def _all(tree: ArrayHierarchy, node: Node) -> Array:
    array = tree.array(node)
    return array.read(whole(array.shape)) if math.prod(array.shape) else np.empty(0, array.dtype)


def column_names(tree: ArrayHierarchy, choice: Choice) -> list[str] | None:
    """The names of all the columns. Several arrays give names such as "red" and "t2m[0]"."""
    if len(choice.nodes) == 1:
        return _own_names(tree, choice.nodes[0], choice.feature_dims)
    is_distinct = len({node.name for node in choice.nodes}) == len(choice.nodes)
    names = []
    for node in choice.nodes:
        name = node.name if is_distinct else node.path
        sizes = [size for dim, size in node.sizes.items() if dim in choice.feature_dims]
        labels = _own_names(tree, node, choice.feature_dims) or range(math.prod(sizes))
        names += [f"{name}[{label}]" for label in labels] if sizes else [name]
    return names


def _own_names(tree: ArrayHierarchy, node: Node, feature_dims: list[str]) -> list[str] | None:
    """Take the names from our own attribute, from xarray's coordinate, or from AnnData's table."""
    dims = [dim for dim in feature_dims if dim in node.dims]
    if len(dims) != 1:
        return None
    names, width = node.attributes.get(FEATURE_NAMES), node.sizes[dims[0]]
    if names is None and node.path and node.has_named_dims:
        names = vector_values(tree, node.sibling(dims[0]))
    elif names is None:
        names = variable_names(tree, node)
    names = names.tolist() if isinstance(names, np.ndarray) else names
    fits = isinstance(names, list) and len(names) == width
    return names if fits and all(isinstance(name, str) for name in names or ()) else None


def variable_names(tree: ArrayHierarchy, node: Node) -> list[str] | None:
    """AnnData's names for the columns of one of its matrices."""
    if node.path == "X" or node.parent == "layers":
        return vector_values(tree, "var/_index")
    return vector_values(tree, "raw/var/_index") if node.path == "raw/X" else None


def vector_values(tree: ArrayHierarchy, path: str) -> list[str] | None:
    """Those of a vector of strings."""
    vector = find_vector(tree, path)
    if vector is None or (stored := _stored(tree, vector)) is None or stored.is_numeric:
        return None
    values = _all(tree, stored).tolist()
    return values if all(isinstance(value, str) for value in values) else None


def find_vector(tree: ArrayHierarchy, path: str) -> Node | None:
    """Find an array of one dimension, or a column of an AnnData table in any of its encodings."""
    node, (table, _, name) = tree.node(path), path.rpartition("/")
    if node is None and name == "_index" and (frame := tree.node(table)):
        node = tree.node(join(table, str(frame.attributes.get("_index", name))))
    return node if node and (stored := _stored(tree, node)) and len(stored.shape) == 1 else None


def _stored(tree: ArrayHierarchy, node: Node) -> Node | None:
    if node.is_array or "encoding-type" not in node.attributes:
        return node if node.is_array else None
    return tree.node(join(node.path, "codes")) or tree.node(join(node.path, "values"))


def _in_pieces(tree: ArrayHierarchy, node: Node) -> Iterator[Array]:
    array = tree.array(node)
    height = 1 if array.is_ranged else array.chunk_shape[0]
    for start, stop in ranges(0, array.shape[0], -(-ID_ROWS // height) * height):
        yield array.read((range(start, stop),))


def vector_ids(tree: ArrayHierarchy, node: Node) -> Iterator[Any]:
    """Read what `find_vector` found."""
    import pyarrow as pa  # most workers never need it

    stored = _stored(tree, node)
    assert stored is not None
    older = join(node.parent, "__categories", node.name)  # before AnnData 0.8
    categories = tree.node(older if node.is_array else join(node.path, "categories"))
    if categories and (values := _stored(tree, categories)):
        labels = pa.array(_all(tree, values).tolist() or [""])
        return (labels.take(pa.array(c, mask=c < 0)) for c in _in_pieces(tree, stored))
    if not node.is_array and (mask := tree.node(join(node.path, "mask"))):
        masks = tree.array(mask)

        def masked() -> Iterator[Any]:
            done = 0
            for values in _in_pieces(tree, stored):
                missing = masks.read((range(done, done := done + len(values)),))
                yield pa.array(values.tolist(), mask=missing.astype(bool))

        return masked()
    return _in_pieces(tree, stored)


def spread(
    array: StoredArray, dims: tuple[str, ...], rows: dict[str, int], at: dict[str, range]
) -> Iterator[Array]:
    """Read one value for each row, in pieces, repeating it along dimensions that the array lacks.

    ``at`` gives the index along any of the array's ``dims`` that are not those of the rows.
    """
    shape, order = tuple(rows.values()), [dims.index(dim) for dim in rows if dim in dims]
    order += [axis for axis in range(len(dims)) if axis not in order]
    height = 1
    if not array.is_ranged:  # whole chunks, so that none is decoded over and over
        chunk = dict(zip(dims, array.chunk_shape, strict=True))
        height = min(aligned_rows(shape, tuple(chunk.get(dim, 1) for dim in rows)), 64 * ID_ROWS)
    for start, stop in ranges(0, math.prod(shape), -(-ID_ROWS // height) * height):
        for part in row_boxes(shape, start, stop):
            spans = dict(zip(rows, part, strict=True))
            wanted = tuple(spans[dim] if dim in rows else at[dim] for dim in dims)
            lengths = [len(span) if dim in dims else 1 for dim, span in spans.items()]
            values = array.read(wanted).transpose(order).reshape(lengths)
            yield np.broadcast_to(values, shape_of(part)).ravel()


def row_grid(tree: ArrayHierarchy, choice: Choice) -> RowGrid | None:
    """The row dimensions, with the coordinates that lie along them and the reference system."""
    first = choice.nodes[0]
    if choice.is_table and not first.has_named_dims:
        return None
    group = tree.node(first.parent) if first.path else None
    names = [*choice.rows, "spatial_ref", "crs"] if group else []
    for node in [*choice.nodes, group] if group else ():
        names += node.named_in("coordinates", "grid_mapping")
    found = (tree.node(first.sibling(name)) for name in dict.fromkeys(names))
    coordinates = {
        node.name: _coordinate(tree, node)
        for node in found
        if node
        and node.is_array
        and node.path not in {chosen.path for chosen in choice.nodes}
        and (node.has_named_dims and node.sizes.items() <= choice.rows.items())
    }
    own, shared = (
        {key: value for key, value in node.attributes.items() if _CRS.fullmatch(key)}
        if node
        else {}
        for node in (first, group)
    )
    return RowGrid(choice.rows, coordinates, own, shared)


def _coordinate(tree: ArrayHierarchy, node: Node) -> Coordinate:
    array, dropped = (
        tree.array(node),
        ("bounds", "climatology", "coordinates", "_Encoding", *PACKING_ATTRIBUTES),
    )
    attributes = {key: value for key, value in node.attributes.items() if key not in dropped}
    if isinstance(array, MemoryArray | DaskArray):
        return Coordinate(node.dims, array.values, attributes)
    given = {key: value for key, value in node.attributes.items() if key in PACKING_ATTRIBUTES}
    packing = packing_of(given, array.dtype, node.path) if node.is_numeric else None
    is_packed = packing and not packing.is_plain and node.shape
    read = partial(_read_decoded, array, packing if is_packed else None)
    if not node.shape or not node.is_numeric or node.dims == (node.name,):
        return Coordinate(node.dims, read(whole(node.shape)), attributes)
    unit = (1,) * len(node.shape) if array.is_ranged else array.chunk_shape
    dtype = packing.dtype if packing and is_packed else array.dtype
    lazy = lazy_array(read, node.shape, grown(unit, node.shape, MAP_CELLS), dtype)
    return Coordinate(node.dims, lazy, attributes)


def _read_decoded(array: StoredArray, packing: Packing | None, box: Box) -> Array:
    values = array.read(box)
    if packing is None:
        return values
    return packing.decode(values.reshape(-1, 1), None, [0]).reshape(values.shape)
