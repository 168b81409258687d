"""What all the input forms have in common."""

from __future__ import annotations

import json
import math
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

from .._base.errors import InputError, ParameterError
from .._base.types import Array, Legend
from .._storage.file_access import Files, Stamp
from .._storage.folder import Folder
from .columns import Selection, find
from .nodata import masked_source
from .read_options import Column, Options
from .row_grid import RowGrid
from .source import NUMBERS, Source
from .staging import Layout, Staging, staged
from .values import MAX_COLUMNS, check_size

EMPTY_ROWS = "empty_rows_kept"
"""In the description of an input whose empty lines count as rows."""

_WHILE_READ = "changed while it was being read. Run again."


class Opener(NamedTuple):
    """Opens the same data with other options. A pickle does without it, and so without the data."""

    open: Callable[[Options], Input] | None

    def __reduce__(self) -> Any:
        return tuple, ([None],)


class Input(ABC):
    """Data that has been recognised and checked, but not yet read. Made by `open_input`.

    Attributes
    ----------
    in_memory : bool
        Whether the rows are in this process's memory.
    location : str or None
        The absolute path, or the URL without its credentials.
    feature_names : tuple of str, or None
        The names of the columns in use.
    n_columns : int
        The number of columns in use.
    """

    format: str
    in_memory = False
    is_sparse = False  # its blocks are `SparseRows`
    most_columns = MAX_COLUMNS
    on_dask = False  # lazy results are built on its own graph, and need no copy
    location: str | None = None
    row_grid: RowGrid | None = None
    _given: Any = None  # the object that it was made of, if that is in memory
    _opener: tuple[Callable[[Options], Input] | None] = (None,)
    _subset: Sequence[str] = ()  # of its files, if it was made by `only`

    def __init__(self, options: Options, selection: Selection, n_rows: int | None) -> None:
        self.options = options
        self.selection = selection
        self.n_rows = n_rows  # None until the rows have been counted
        self._token = uuid.uuid4().hex
        check_size(n_rows, self.n_columns, self.what, self.most_columns)

    @property
    def what(self) -> str:
        """The input as messages name it."""
        return self.location or f"the {self.format}"

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        return self.selection.feature_names

    @property
    def n_columns(self) -> int:
        return len(self.selection.positions)

    def __repr__(self) -> str:
        return f"<gbdask input: {self.what}, {self.n_columns} columns>"

    def announce(self) -> None:
        """Log what is read."""
        self.selection.announce()

    def with_options(self, options: Options) -> Input:
        """The same rows, with other columns."""
        if (opener := self._opener[0]) is None:
            raise ParameterError(f"{self.what} was opened in another process. Open it again.")
        return opener(options).allowing_missing(EMPTY_ROWS in self.describe())

    def legend(self) -> Legend:
        return NUMBERS

    def grid(self) -> RowGrid | None:
        """The input's own dimensions and coordinates for its rows. None for a plain table."""
        return self.row_grid

    def describe(self) -> dict[str, Any]:
        """Say what is read and how, in plain JSON values and with no credentials."""
        return {
            "format": self.format,
            "location": self.location,
            "options": self.options.given(),
            "columns_used": list(self.selection.used),
            "columns_left_out": [self.selection.label(i) for i in self.selection.left_out],
        }

    def fingerprint(self) -> str | None:
        """Digest a fresh listing of the files. None if there is none that would show a change."""
        return None

    def file_stamps(self) -> dict[str, Stamp] | None:
        """The files whose rows follow one another, in that order, by their names below the root.

        None unless this is a folder, a pattern or a list of such files.
        """
        if (shards := self._shards()) is None or (listing := shards[0].listing()) is None:
            return None
        files, names = shards
        for name in set(names).difference(listing):
            raise files.vanished(name)
        return {files.stored_name(name): listing[name] for name in names}

    def only(self, names: Iterable[str]) -> Input:
        """The rows of some of the `file_stamps`, with the columns and the reading of them all."""
        shards, wanted = self._shards(), set(names)
        assert shards is not None
        part = self._of_shards([n for n in shards[1] if shards[0].stored_name(n) in wanted])
        part._subset = sorted(wanted)
        return part

    def chunk_rows(self) -> int | None:
        """The rows that one stored chunk spans, if this is an array that can grow in place."""
        return None

    def fingerprint_before(self, n_rows: int) -> tuple[int, str | None]:
        """How many of the first ``n_rows`` fill files of their own, and a digest of those files."""
        return 0, None

    def _shards(self) -> tuple[Files, list[str]] | None:
        return None

    def _of_shards(self, names: list[str]) -> Input:
        raise NotImplementedError

    def allowing_missing(self, allowed: bool = True) -> Input:
        """This input, for a reader that takes missing values or that does not.

        An empty line of a text table is a row to the first, and no row to the second.
        """
        return self

    @abstractmethod
    def _rows(self, staging: Staging) -> Source: ...

    def rows(self, staging: Staging) -> Source:
        """Give random access to the rows. A form that has none is copied into ``staging``."""
        rows, nodata = replace(self._rows(staging), legend=self.legend()), self.options.nodata
        return rows if nodata is None else masked_source(rows, nodata)

    def blocks(self, staging: Staging) -> Iterator[Array]:
        """Read the rows once, in order, in this process."""
        return self.rows(staging).blocks()

    def to_dask(self, source: Source | None = None) -> Any:
        """Return the rows as a 2-D Dask array of floats, with one chunk across the columns."""
        return (source or self.rows(self.no_staging())).to_dask()

    @abstractmethod
    def ids(self, column: Column) -> Iterator[Any]:
        """Read one column as it is stored, in pieces: NumPy, pandas or Arrow arrays."""

    def id_runs(self, column: Column) -> list[tuple[int, Iterator[Any]]]:
        """The same in runs that threads may read side by side, each with its first row."""
        return [(0, self.ids(column))]

    def id_name(self, column: Column) -> str:
        """Return the title under which `ids` of this column are exported."""
        try:
            label = self.selection.label(self._position(column))
        except ParameterError:  # an index or a vector, or else `ids` will refuse it
            label = str(column).rpartition("/")[2]
        return label if isinstance(label, str) and label else "id"

    def _staged(self, staging: Staging, write: Callable[[Folder], Layout]) -> Source:
        """Make a copy in ``staging``, unless it has a complete one of this very input."""
        before = self.fingerprint()

        def write_unchanged(folder: Folder) -> Layout:
            layout = write(folder)
            check_size(math.prod(layout.row_shape), 1, self.what)
            self.check_unchanged(before)
            return layout

        key = json.dumps([before or self._token, self.describe(), *self._subset])
        return staged(staging.folder(), key, write_unchanged, self.feature_names)

    def check_unchanged(self, fingerprint: str | None, complaint: str = _WHILE_READ) -> None:
        if self.fingerprint() != fingerprint:
            raise InputError(f"{self.what} {complaint}")

    def _position(self, column: Column) -> int:
        found = find([column], self.selection.width, self.selection.names)
        if len(found) != 1:
            raise ParameterError(f"The id must be a single column; got {column!r}.")
        return found[0]

    def no_staging(self) -> Staging:
        return Staging(self._no_staging, self._no_staging)

    def _no_staging(self) -> NoReturn:
        raise ParameterError(
            f"{self.what} has to be copied before it can be read by range; convert it to Zarr."
        )
