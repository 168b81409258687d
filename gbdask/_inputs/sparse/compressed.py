"""Matrices that lie in three vectors: SciPy's, and those of .npz, AnnData and 10x HDF5."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._base.errors import InputError
from ..._base.parallel import ranges
from ..._base.types import Array
from ..._storage.file_access import SameFilesCheck, join
from .. import source
from ..chunked.annotations import find_vector, variable_names, vector_ids, vector_values
from ..chunked.hierarchy import ArrayHierarchy, Node
from ..chunked.stored_array import MemoryArray, StoredArray
from ..read_options import Column, Options
from ..source import Source, reblock
from ..staging import Staging
from ..values import check_rank
from .runs import Entries
from .sparse_input import (
    SparseInput,
    block_entries,
    check_inside,
    damaged,
    is_turned,
    other_than_genes,
)

_PARTS = {"csr": "indices indptr", "csc": "indices indptr", "coo": "col row"}
_MARKS_PER_BLOCK = 8


class Vectors(NamedTuple):
    layout: str  # "csr", "csc" or "coo"
    shape: tuple[int, int]
    data: StoredArray
    indices: StoredArray  # for "coo", the columns
    indptr: StoredArray  # for "coo", the rows

    @property
    def arrays(self) -> tuple[StoredArray, ...]:
        return self[2:]

    def turned(self) -> Vectors:
        shape = self.shape[1], self.shape[0]
        if self.layout == "coo":
            return self._replace(shape=shape, indices=self.indptr, indptr=self.indices)
        return self._replace(shape=shape, layout="csc" if self.layout == "csr" else "csr")


def _in_order(array: StoredArray) -> Iterator[Array]:
    """All of a vector, in pieces, with each chunk decoded once."""
    step, height = block_entries(), 1 if array.is_ranged else max(1, array.chunk_shape[0])
    if height > step:
        for first in range(0, array.shape[0], height):
            for (start,), values in array.slabs((range(first, first + height),), (step,)):
                yield values[: max(0, array.shape[0] - start)]
    else:
        for span in ranges(0, array.shape[0], step // height * height):
            yield array.read((range(*span),))


def _pointers(matrix: Vectors, what: str) -> Iterator[tuple[int, Array]]:
    """Stretches of ``indptr`` that overlap by one, each with its first position."""
    done, last = -1, np.zeros(1, np.int64)
    for piece in _in_order(matrix.indptr):
        pointers = np.concatenate([last, piece.astype(np.int64)])
        if (np.diff(pointers) < 0).any() or pointers[-1] > matrix.data.shape[0]:
            raise damaged(what, "its pointers do not rise to the count of its values")
        yield max(done, 0), pointers[done < 0 :]
        done, last = done + len(piece), pointers[-1:]


def _expanded(matrix: Vectors, what: str) -> Iterator[Array]:
    """For each entry, the row of a CSR matrix or the column of a CSC one."""
    for first, pointers in _pointers(matrix, what):
        for span in ranges(int(pointers[0]), int(pointers[-1]), block_entries()):
            yield first + np.repeat(np.arange(len(pointers) - 1), np.diff(pointers.clip(*span)))


def _entries(matrix: Vectors, what: str) -> Iterator[Entries]:
    majors = _in_order(matrix.indptr) if matrix.layout == "coo" else _expanded(matrix, what)
    streams = (
        reblock((piece[:, None] for piece in pieces), block_entries())
        for pieces in (majors, _in_order(matrix.indices), _in_order(matrix.data))
    )
    for major, minor, values in zip(*streams, strict=False):  # there may be room to spare
        places = major.ravel(), minor.ravel()[: len(major)]
        rows, columns = places[::-1] if matrix.layout == "csc" else places
        check_inside(rows, matrix.shape[0], what)
        check_inside(columns, matrix.shape[1], what)
        yield rows, columns, values.ravel()[: len(major)]


@dataclass(frozen=True)
class _CsrReader:
    matrix: Vectors
    dtype: np.dtype[Any]
    what: str

    def read(self, start: int, stop: int) -> Any:
        matrix = self.matrix
        pointers = matrix.indptr.read((range(start, stop + 1),)).astype(np.int64)
        span, shape = range(pointers[0], pointers[-1]), (stop - start, matrix.shape[1])
        if not span:
            return scipy.sparse.csr_array(shape, dtype=self.dtype)
        check_inside(columns := matrix.indices.read((span,)), shape[1], self.what)
        places = columns.astype(np.int32, copy=False), (pointers - span.start).astype(np.int32)
        values = matrix.data.read((span,)).astype(self.dtype, copy=False)
        return scipy.sparse.csr_array((values, *places), shape)


class MatrixInput(SparseInput):
    """A sparse matrix in memory."""

    format = "sparse matrix"
    in_memory = True

    def __init__(self, X: Any, options: Options, names: Sequence[str] | None = None) -> None:
        options.allow("a sparse matrix", "feature_dims")
        check_rank(X.shape, self.what)
        X = (X.T if is_turned(options) else X).tocsr()
        self._matrix = Vectors("csr", X.shape, *map(MemoryArray, (X.data, X.indices, X.indptr)))
        self._describe_matrix(options, X.shape, X.dtype, names)

    def _rows(self, staging: Staging) -> Source:
        matrix, step = self._matrix, max(1, block_entries() // _MARKS_PER_BLOCK)
        marks = [
            first + np.searchsorted(p, np.arange(p[0] + -p[0] % step, p[-1], step), "right") - 1
            for first, p in _pointers(matrix, self.what)
        ]
        reader = _CsrReader(matrix, self._dtype, self.what)
        return self._source(
            matrix.shape[0],
            np.concatenate(marks),
            step,
            reader=lambda start, stop: self._part(reader, start, stop),
            read_overhead=0 if self.in_memory else max(array.overhead for array in matrix.arrays),
        )

    def _part(self, reader: _CsrReader, start: int, stop: int) -> _CsrReader:
        """Rows in memory travel with their reader, so it has no others."""
        if not self.in_memory:
            return reader
        matrix, rows = reader.matrix, (range(start, stop + 1),)
        span = (range(*matrix.indptr.read(rows)[[0, -1]].tolist()),)
        arrays = matrix.data.part(span), matrix.indices.part(span), matrix.indptr.part(rows)
        return replace(reader, matrix=Vectors("csr", matrix.shape, *arrays))


def _stored_matrix(tree: ArrayHierarchy, node: Node) -> Vectors:
    layout, what = str(node.sparse_layout), tree.where(node.path)
    shape = node.attributes.get("shape", node.attributes.get("h5sparse_shape", ()))
    if layout not in _PARTS:
        raise InputError(f"{what} is sparse in the {layout} format. Save it as CSR, with tocsr().")
    if len(shape := tuple(map(int, shape))) != 2:
        raise damaged(what, f"its shape is {shape}, and not one of rows by columns")
    arrays = []
    for name in ["data", *_PARTS[layout].split()]:
        part = tree.node(join(node.path, name))
        if part is None or len(part.shape) != 1 or not part.dtype:
            raise damaged(what, f"it has no vector {name!r}")
        if name != "data" and part.dtype.kind not in "iu":
            raise damaged(what, f"{name!r} does not hold integers")
        arrays.append(tree.array(part))
    n_values, n_indices, n_pointers = (array.shape[0] for array in arrays)
    wanted = n_values if layout == "coo" else shape[layout == "csc"] + 1
    if (n_indices, n_pointers) != (n_values, wanted):
        raise damaged(what, "the lengths of its vectors do not fit its shape")
    return Vectors(layout, (shape[0], shape[1]), *arrays)


def _features(tree: ArrayHierarchy, node: Node) -> tuple[Sequence[str] | None, Mapping[int, str]]:
    """AnnData's names or else 10x's, in either version, and the features that are no genes."""
    own = (vector_values(tree, join(node.path, name)) for name in ("features/name", "gene_names"))
    kinds = vector_values(tree, join(node.path, "features/feature_type"))
    names = variable_names(tree, node) or next(filter(None, own), None)
    return names, other_than_genes(kinds or ())


class StoredMatrixInput(MatrixInput):
    """A sparse matrix in a file or a store. CSR is read in place, if its chunks allow that."""

    def __init__(
        self, tree: ArrayHierarchy, node: Node, options: Options, names: Sequence[str] | None = None
    ) -> None:
        options.allow(f"the {tree.format}", "array", "feature_dims")
        self._tree, self._node, self.format, self.location = tree, node, tree.format, tree.location
        matrix, self.in_memory = _stored_matrix(tree, node), False
        own, unusable = _features(tree, node)
        if is_turned(options, is_10x := "barcodes" in node.attributes):
            matrix = matrix.turned()
        if is_turned(options, is_10x) != is_10x:  # then the names are those of the rows
            own, unusable = None, {}
        self._matrix, options = matrix, replace(options, array=node.path or None)
        self._describe_matrix(options, matrix.shape, matrix.data.dtype, names or own, unusable)

    @property
    def what(self) -> str:
        return self._tree.where(self._node.path)

    def announce(self) -> None:
        logging.getLogger("gbdask").info("Reading the sparse matrix %s.", self.what)
        super().announce()

    def fingerprint(self) -> str | None:
        return self._tree.fingerprint([self._node])

    def _check_chunks(self) -> None:
        for array in self._matrix.arrays:
            if array.shape[0] and (absent := array.absent_chunks()):
                if array is self._matrix.data:
                    raise damaged(self.what, absent[0])
                warnings.warn(  # writers leave out a chunk of zeros
                    f"Among the positions of {self.what}, {absent[0]}. That is right if they held "
                    "only zeros; otherwise the store is incomplete.",
                    stacklevel=2,
                )

    def entries(self) -> Iterator[Entries]:
        self._check_chunks()
        return _entries(self._matrix, self.what)

    def _rows(self, staging: Staging) -> Source:
        matrix, files = self._matrix, self._tree.files
        assert files is not None
        largest = max(0 if array.is_ranged else array.chunk_bytes for array in matrix.arrays)
        if matrix.layout != "csr" or largest > source.BLOCK_BYTES or not matrix.data.shape[0]:
            return self._copied_batches(staging, [("", matrix.shape[0], self.entries())])
        self._check_chunks()
        names = [name for array in matrix.arrays for name in array.file_names()]
        rows = super()._rows(staging)
        return replace(rows, make_access_check=lambda: SameFilesCheck(files, names))

    def _ids(self, column: Column) -> Iterator[Any] | None:
        for group in ("", self._node.path, "obs"):
            vector = find_vector(self._tree, join(group, str(column).strip("/")))
            if vector is not None:
                return vector_ids(self._tree, vector)
        return None
