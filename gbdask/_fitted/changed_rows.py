"""Which rows of an input are those of an earlier run: by its listing, or by comparing them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .._continuity.stretches import Stretches
from .._inputs import Source
from .._inputs.manifest import Comparison, Listing, compare_array, compare_files, gathered
from .._inputs.values import NoRowsError
from .._model import Model
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._pipeline.old_rows import same_pieces
from .._pipeline.partitions import PreparedInput
from .._pipeline.preparing import plan_labels
from .._storage.folder import Folder
from .._transform.steps import CheckValues
from .fitted import Fitted

_PIECE_ROWS = 1024  # that are kept together, or else all labelled again


def plan_leniently(model: Model, source: Source, context: Context) -> PreparedInput:
    """For rows that are only compared with a model's. Their missing values are no error here."""
    rows = plan_labels(model, source, context)
    return rows._replace(transform=rows.transform.with_step(CheckValues(skip_missing=True)))


class Changed(NamedTuple):
    """The rows of an input that are not known to be those of an earlier run."""

    comparison: Comparison
    source: Source | None  # which has at least those
    where: Stretches  # the places of its rows in the input

    @classmethod
    def of(
        cls,
        data: GuardedInput,
        old: Fitted,
        staging: Callable[[], Folder] | None,
        whole: bool = False,
    ) -> Changed:
        """Only changed files are opened, unless the ``whole`` input is read anyway."""
        manifest, n_old = (old.model.manifest, old.model.n_rows) if old.known else (None, 0)
        listing = Listing.of(data.input, manifest)
        if not listing.stamps:
            source = data.source(staging)
            comparison = compare_array(data.input, source, manifest, n_old)
            return cls(comparison, source, Stretches.first(source.n_rows))
        rows = data.source(staging) if whole else None
        if rows is not None:  # other reading options may find other rows in the same file
            same = {k: n for k, n in listing.unchanged.items() if n == rows.file_rows.get(k, 0)}
            listing = listing._replace(unchanged=same)
        try:
            if listing.changed and not whole:
                rows = data.only(listing.changed).source(staging)
        except NoRowsError:
            if not any(listing.unchanged.values()):
                raise
        file_rows = rows.file_rows if rows else {}
        comparison, where = compare_files(listing, file_rows, manifest, n_old)
        return cls(comparison, rows, Stretches.first(rows.n_rows) if whole and rows else where)

    @property
    def n_rows(self) -> int:
        """Of the whole input."""
        return int(self.comparison.manifest.rows.sum())

    @property
    def n_unknown(self) -> int:
        """The rows that an update is likely to read."""
        return self.where.n_rows - self.comparison.likely.n_rows + self.comparison.probes.n_rows

    @property
    def n_bytes(self) -> int:
        source = self.source
        return self.n_unknown * source.row_bytes if source else 0

    def rows_at(self, stretches: Stretches) -> Source:
        assert self.source is not None
        return gathered(self.source, self.where.locate(stretches.places), stretches.lengths)

    def kept(self, old: Fitted, context: Context) -> Stretches:
        """The rows that are the ``old`` ones, with their starts among those."""
        (_, same, likely, probes, doubtful), known = self.comparison, old.known

        def unchanged(stretches: Stretches) -> Stretches:
            if not stretches.n_rows or known is None or old.model.codebook is None:
                return Stretches.first(0)
            rows = plan_leniently(old.model, self.rows_at(stretches), context)
            return same_pieces(rows, stretches.pieces(_PIECE_ROWS), old.model, known, context)

        if unchanged(probes).n_rows == probes.n_rows:
            return same.plus(likely).plus(unchanged(doubtful))
        return same.plus(unchanged(likely.plus(doubtful)))
