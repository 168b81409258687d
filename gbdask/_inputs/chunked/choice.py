"""Which arrays of a hierarchy are clustered, and which of their dimensions make the columns."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from operator import attrgetter

from ..._base.errors import InputError, ParameterError
from ..._base.text import listed
from ..._storage.file_access import join
from ..read_options import Column, Options
from ..values import check_rank
from .hierarchy import ArrayHierarchy, Node

_ANNDATA_DEFAULT = "obsm/X_pca"
_ANNDATA_COUNTS = ("layers/counts", "X")
_ANNDATA_SIDE = ("obsp/", "uns/", "varm/", "varp/", "raw/varm/")
_CF_REFERENCES = (
    "coordinates",
    "bounds",
    "climatology",
    "grid_mapping",
    "ancillary_variables",
    "cell_measures",
    "formula_terms",
)
_SIDE_NAME = re.compile(r".*_(bnds|bounds|vertices)|(nav_)?(lat|lon|latitude|longitude)", re.I)
_FEATURE_DIM = re.compile(r"(band|channel|feature|variable|wavelength)s?", re.I)
_MAP_DIM = re.compile(r"r?(lat|lon|latitude|longitude)", re.I)


@dataclass(frozen=True)
class Choice:
    """Each cell of the row dimensions is a row, in C order. The other dimensions make columns."""

    nodes: list[Node]
    rows: dict[str, int]
    feature_dims: list[str]

    @property
    def is_table(self) -> bool:
        first = self.nodes[0]
        return (
            len(self.nodes) == 1 and len(first.dims) == 2 and self.feature_dims == [first.dims[1]]
        )

    @property
    def array(self) -> str | None:
        """The option that chooses these arrays."""
        return ",".join(node.path for node in self.nodes) or None


def choose(tree: ArrayHierarchy, options: Options) -> Choice:
    nodes = _arrays(tree, options)
    first, what = nodes[0], tree.where(nodes[0].path)
    if first.is_sparse and len(nodes) == 1:
        return Choice(nodes, {}, [])
    for node in filter(attrgetter("is_sparse"), nodes):
        raise InputError(f"{tree.where(node.path)} is sparse, so it can only be read by itself.")
    if options.feature_dims is not None:
        features = list(dict.fromkeys(_dim(nodes, dim, what) for dim in options.feature_dims))
    else:
        features = _evident_features(nodes, what)
    rows = {dim: size for dim, size in first.sizes.items() if dim not in features}
    if not rows:
        raise ParameterError(f"feature_dims leaves no dimension of {what} for the rows.")
    for node in nodes[1:]:
        if {dim: size for dim, size in node.sizes.items() if dim not in features} != rows:
            raise InputError(
                f"The arrays {first} and {node} of {tree.where()} do not have the same rows. Name "
                "the dimensions in which they differ with --feature-dims, or choose other arrays."
            )
    return Choice(nodes, rows, features)


def _dim(nodes: list[Node], wanted: Column, what: str) -> str:
    dims = nodes[0].dims
    if any(wanted in node.dims for node in nodes):
        return str(wanted)
    if re.fullmatch("-?[0-9]+", str(wanted)) and -len(dims) <= int(wanted) < len(dims):
        return dims[int(wanted)]
    raise ParameterError(
        f"There is no dimension {wanted!r} in {what}. It has {listed(map(repr, dims))}, "
        "which may also be given by position, from 0."
    )


def _evident_features(nodes: list[Node], what: str) -> list[str]:
    first = nodes[0]
    bands = list(dict.fromkeys(d for node in nodes for d in node.dims if _FEATURE_DIM.fullmatch(d)))
    if len(nodes) > 1 or (len(bands) == 1 and len(first.dims) > 2):
        return bands
    check_rank(first.shape, what, first.dims if first.has_named_dims else None)
    down, across = first.dims
    if bands == [down] or (down, across) == ("y", "x") or all(map(_MAP_DIM.fullmatch, first.dims)):
        remedy = f"{down} if it lies the other way" if bands else "'' if it is a map of one band"
        warnings.warn(
            f"Reading {what} as a table, with a row for each {down!r} and a column for each "
            f"{across!r}. Give --feature-dims {across} if that is right, or {remedy}.",
            stacklevel=2,
        )
    return [across]


def _arrays(tree: ArrayHierarchy, options: Options) -> list[Node]:
    path = options.array or ""
    if ".." in re.split("[/,]", path):
        raise ParameterError(f"array must be a path inside the group; got {path!r}.")
    node = tree.node(path.strip("/"))
    if node is None and "," in path:
        return _several(tree, [part.strip().strip("/") for part in path.split(",")])
    node = node or _array(tree, path.strip("/"))
    if node.is_array or node.is_sparse:
        return [_array(tree, node.path)]
    for name in _ANNDATA_COUNTS if options.wants_counts else ():
        if (counts := tree.node(join(node.path, name))) and (counts.is_sparse or counts.is_numeric):
            return [counts]
    if (default := tree.node(join(node.path, _ANNDATA_DEFAULT))) and default.is_numeric:
        return [default]
    nodes = _below(tree, node.path)
    names = [part for item in options.columns or () for part in str(item).split(",")]
    if len(names) > 1 and {node.path for node in nodes if node.is_numeric}.issuperset(names):
        return _several(tree, names)
    candidates = [node for node in _data_arrays(tree, nodes) if len(node.shape) > 1]
    named = {dim for dim in options.feature_dims or () if isinstance(dim, str)}
    candidates = [node for node in candidates if named <= set(node.dims)] or candidates
    sparse = [node for node in nodes if node.is_sparse and not node.path.startswith(_ANNDATA_SIDE)]
    if len(candidates) == 1 and not sparse:
        return candidates
    if len(sparse) == 1 and not candidates:
        return sparse
    if main := [each for each in sparse if each.path == join(node.path, "X")]:  # of AnnData
        return main
    raise InputError(
        f"It is not evident what to cluster in {tree.where(node.path)}. {_advice(tree, nodes)}"
    )


def _several(tree: ArrayHierarchy, paths: list[str]) -> list[Node]:
    if len(set(paths)) < len(paths):
        raise ParameterError(f"Give each array once; got {listed(map(repr, paths))}.")
    return [_array(tree, path) for path in paths]


def _array(tree: ArrayHierarchy, path: str) -> Node:
    node = tree.node(path)
    if node and (node.is_array or node.is_sparse):
        return node
    root = tree.node("")
    if root is None:
        raise InputError(f"There is no array or group at {tree.where(path)}.")
    if root.is_array or root.is_sparse:
        raise InputError(f"{tree.where()} is a single array, not a group; leave out --array.")
    advice = _advice(tree, _below(tree, ""))
    raise InputError(f"There is no array {path!r} in {tree.where()}. {advice}")


def _below(tree: ArrayHierarchy, group: str) -> list[Node]:
    return [node for path in tree.paths(group) if (node := tree.node(path))]


def _data_arrays(tree: ArrayHierarchy, nodes: list[Node]) -> list[Node]:
    """Leave out the arrays that describe others: coordinates, bounds, weights and the like."""
    root = tree.node("")
    side = set(root.named_in("coordinates") if root else ())
    for node in nodes:
        dims = filter(None, node.dimension_names)
        side.update(map(node.sibling, [*node.named_in(*_CF_REFERENCES), *map(str, dims)]))
    paths = {node.path for node in nodes}
    hidden = (*(f"{node.path}/" for node in nodes if node.is_sparse),)
    if {"obs", "var"} <= paths:
        hidden += (*_ANNDATA_SIDE, "obs/", "var/", "raw/var/")
    return [
        node
        for node in nodes
        if node.is_numeric
        and node.shape
        and node.path not in side
        and not node.path.startswith(hidden)
        and not _SIDE_NAME.fullmatch(node.name)
    ]


def _advice(tree: ArrayHierarchy, nodes: list[Node]) -> str:
    data = _data_arrays(tree, nodes)
    tables = [node for node in data if len(node.shape) > 1]
    sentences, sparse = [], [repr(node.path) for node in nodes if node.is_sparse]
    if tables:
        sentences.append(f"Choose one with --array (array= in Python): {listed(map(str, tables))}.")
    elif not sparse and (arrays := [node for node in nodes if node.is_array]):
        sentences.append(f"None of its arrays is a table or a cube: {listed(map(str, arrays))}.")
    largest = max(data, key=lambda node: len(node.shape), default=None)
    alike = [node.path for node in data if largest and node.sizes == largest.sizes]
    if len(alike) > 1:
        shown = ",".join(alike[:12]) + ",..." * (len(alike) > 12)
        sentences.append(f"If each array is one band or column, give --array {shown}.")
    if sparse:
        sentences.append(f"Sparse matrices that --array can name: {listed(sparse)}.")
    return " ".join(sentences) or "No array can be listed in it; name one with --array."
