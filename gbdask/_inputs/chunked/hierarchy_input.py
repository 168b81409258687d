"""One or more arrays of a hierarchy as input: a table, or a cube whose cells are the rows."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import ParameterError
from ..._base.text import listed
from ..._storage.file_access import Files, SameFilesCheck, join
from ..._storage.folder import Folder
from .. import source
from ..columns import select
from ..input_base import Input
from ..read_options import Column, Options
from ..row_grid import RowGrid
from ..source import Source, rows_per_block
from ..staging import Layout, Staging
from .annotations import column_names, find_vector, row_grid, spread, vector_ids
from .choice import Choice, choose
from .flattening import (
    CONVERTED_CELLS,
    Flattening,
    FlatteningReader,
    Variable,
    aligned_rows,
    stored_row_bytes,
)
from .hierarchy import ArrayHierarchy, Node, SingleArray
from .packing import UNBOUNDED, packing_of
from .stored_array import DaskArray, StoredArray
from .tiles import unpack

_TALLEST_BLOCK = 2**21  # of a cube: a taller one would be divided by the plan, and decoded twice

logger = logging.getLogger("gbdask")


class HierarchyInput(Input):
    def __init__(
        self, tree: ArrayHierarchy, options: Options, choice: Choice | None = None
    ) -> None:
        options.allow(
            f"the {tree.format}", "feature_dims", *["array"] * (not isinstance(tree, SingleArray))
        )
        self._tree, self.format = tree, tree.format
        self.location = tree.location
        self._choice = choice = choice or choose(tree, options)
        self.in_memory = all(map(tree.in_memory, choice.nodes))
        self._packings = [
            packing_of(
                n.attributes, np.dtype(n.dtype), tree.where(n.path), tree.is_netcdf, options.nodata
            )
            for n in choice.nodes
        ]
        self._starts = np.cumsum(
            [0, *(math.prod(self._features(n).values()) for n in choice.nodes)]
        )
        options = replace(options, array=choice.array)
        if not choice.is_table:
            options = replace(options, feature_dims=list(choice.feature_dims))
        selection = select(int(self._starts[-1]), column_names(tree, choice), options)
        super().__init__(options, selection, math.prod(choice.rows.values()))

    def _features(self, node: Node) -> dict[str, int]:
        return {dim: node.sizes[dim] for dim in self._choice.feature_dims if dim in node.dims}

    @property
    def what(self) -> str:
        return self._tree.where(self._choice.nodes[0].path if len(self._choice.nodes) == 1 else "")

    def announce(self) -> None:
        announce_choice(self._tree, self._choice)
        for node, packing in zip(self._choice.nodes, self._packings, strict=True):
            if packing.valid != UNBOUNDED:
                where = self._tree.where(node.path)
                logger.info("Values outside the valid range of %s are missing.", where)
        super().announce()

    def describe(self) -> dict[str, Any]:
        return super().describe() | (
            {} if self._choice.is_table else {"dimensions": self._choice.rows}
        )

    def fingerprint(self) -> str | None:
        return self._tree.fingerprint(self._choice.nodes)

    def grid(self) -> RowGrid | None:
        return row_grid(self._tree, self._choice)

    def _variables(self) -> list[Variable]:
        dtype, variables = np.result_type(*(packing.dtype for packing in self._packings)), []
        used = self.selection.positions
        for number, node in enumerate(self._choice.nodes):
            first, last = self._starts[number : number + 2].tolist()
            positions = columns = used
            if used != range(first, last):
                columns = [i for i, position in enumerate(used) if first <= position < last]
                positions = [used[i] - first for i in columns]
            if not columns:
                continue
            array, packing = self._tree.array(node), replace(self._packings[number], dtype=dtype)
            if absent := array.absent_chunks():
                value = packing.decode(np.reshape(absent[1], (1, 1)), 0, [0]).item()
                warnings.warn(
                    f"In {self._tree.where(node.path)}, {absent[0]}, and are read as the fill "
                    f"value, {value}. That is right if they held nothing else; otherwise the "
                    "store is incomplete.",
                    stacklevel=2,
                )
            axes = tuple(map(node.dims.index, [*self._choice.rows, *self._features(node)]))
            rank = len(self._choice.rows)
            variables.append(
                (array, Flattening(node.shape, axes, rank, positions, columns, packing))
            )
        return variables

    def _rows(self, staging: Staging) -> Source:
        suspects = [value for packing in set(self._packings) for value in packing.suspects()]
        files, file_rows = self._tree.files, {}
        if files and self._shards():
            per_item = math.prod(list(self._choice.rows.values())[1:])
            lengths = self._tree.file_rows().items()
            file_rows = {files.stored_name(name): n * per_item for name, n in lengths if n}
        return replace(self._in_place_or_unpacked(staging), suspects=suspects, file_rows=file_rows)

    def _lengthwise(self) -> tuple[int, list[tuple[StoredArray, int]]]:
        """The rows in one step of the first dimension, and each array with its axis for that."""
        first, *others = self._choice.rows
        arrays = [(self._tree.array(node), node.dims.index(first)) for node in self._choice.nodes]
        return math.prod(self._choice.rows[dim] for dim in others), arrays

    def chunk_rows(self) -> int | None:
        step, arrays = self._lengthwise()
        if not all(array.grows for array, _ in arrays):
            return None
        return step * max(1 if a.is_ranged else a.chunk_shape[axis] for a, axis in arrays)

    def fingerprint_before(self, n_rows: int) -> tuple[int, str | None]:
        step, arrays = self._lengthwise()
        found = [array.fingerprint_before(axis, n_rows // step) for array, axis in arrays]
        stops, digests = zip(*found, strict=True)
        return step * min(stops), None if None in digests else " ".join(digests)

    def _shards(self) -> tuple[Files, list[str]] | None:
        files, names = self._tree.files, list(self._tree.file_rows())
        is_by_rows = self._choice.nodes[0].dims[0] in self._choice.rows
        return (files, names) if files and names and is_by_rows else None

    def _of_shards(self, names: list[str]) -> Input:
        return HierarchyInput(self._tree.of_files(names), self.options)

    def _in_place_or_unpacked(self, staging: Staging) -> Source:
        variables, n_rows = self._variables(), math.prod(self._choice.rows.values())
        dtype = variables[0][1].packing.dtype
        row_bytes = self.n_columns * dtype.itemsize
        height = math.lcm(
            *(
                aligned_rows(f.rows_of(a.shape), f.rows_of(a.chunk_shape))
                for a, f in variables
                if not a.is_ranged
            )
        )
        stored_bytes = [stored_row_bytes(*variable) for variable in variables]
        is_tall = height > _TALLEST_BLOCK or height * row_bytes > 2 * source.BLOCK_BYTES
        if (
            any(isinstance(array, DaskArray) for array, _ in variables)
            or (height > 1 and height * sum(stored_bytes) > source.LARGEST_PIECE)
            or any(not a.is_ranged and a.chunk_bytes > source.LARGEST_PIECE for a, _ in variables)
            or (height > 1 and is_tall and not self._choice.is_table)
        ):
            return self._staged(staging, partial(self._unpack, variables, staging))
        overhead = max(array.overhead for array, _ in variables)
        if all(array.is_ranged for array, _ in variables):
            block_rows = rows_per_block(max(row_bytes, *stored_bytes))
        else:
            block_rows = rows_per_block(row_bytes, height)
            if height * row_bytes <= source.LARGEST_PIECE:  # each part would decode all its chunks
                block_rows = max(block_rows, height)
        widest = max(CONVERTED_CELLS, self.selection.width)
        converting = 32 * min(widest, min(block_rows, n_rows) * self.selection.width)
        files = self._tree.files

        def access_check() -> SameFilesCheck:
            assert files is not None
            return SameFilesCheck(files, [name for a, _ in variables for name in a.file_names()])

        return Source(
            n_rows=n_rows,
            n_columns=self.n_columns,
            dtype=dtype,
            feature_names=self.feature_names,
            block_rows=block_rows,
            read_overhead=overhead + converting,
            reader=partial(FlatteningReader, variables),
            make_access_check=access_check if files else None,
        )

    def _unpack(self, variables: list[Variable], staging: Staging, folder: Folder) -> Layout:
        if self.location:
            logger.info(
                "The chunks of %s do not suit reading by rows, so they are first unpacked to "
                "scratch space.",
                self.what,
            )
        return unpack(variables, self.what, staging, folder)

    def ids(self, column: Column) -> Iterator[Any]:
        """Read a column in the arrays, a vector beside them, or a coordinate of a cube."""
        if isinstance(column, str) and (found := self._ids_at(column.strip("/"))):
            return found
        try:
            position = self._position(column)
        except ParameterError:
            paths = (self._choice.nodes[0].sibling(str(column)), join("obs", str(column)))
            if found := next(filter(None, map(self._ids_at, paths)), None):
                return found
            raise
        number = int(np.searchsorted(self._starts, position, "right")) - 1
        node = self._choice.nodes[number]
        features = self._features(node)
        index = np.unravel_index(position - self._starts[number], (1, *features.values()))[1:]
        at = {dim: range(i, i + 1) for dim, i in zip(features, map(int, index), strict=True)}
        return spread(self._tree.array(node), node.dims, self._choice.rows, at)

    def _ids_at(self, path: str) -> Iterator[Any] | None:
        if len(self._choice.rows) == 1:
            vector = find_vector(self._tree, path)
            return vector_ids(self._tree, vector) if vector else None
        node = self._tree.node(path)
        if node and node.shape and node.sizes.items() <= self._choice.rows.items():
            return spread(self._tree.array(node), node.dims, self._choice.rows, {})
        return None


def announce_choice(tree: ArrayHierarchy, choice: Choice) -> None:
    if choice.array or not choice.is_table:
        arrays = listed(map(str, choice.nodes))
        each = "" if choice.is_table else f", with a row for each ({', '.join(choice.rows)})"
        logger.info("Reading the array %s of %s%s.", arrays, tree.where(), each)
