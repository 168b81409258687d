"""The requests that a run makes, term by term, and the layout that keeps them few."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._model.outputs import STORED
from .buckets import SEGMENT_BYTES

_PER_PIECE = 2  # its place in the file's table, and its rows
_PER_FILE = 2  # to write it, and to delete it
_DISK_REQUEST_BYTES = 2**15  # what a request is worth
_NETWORK_REQUEST_BYTES = 2**20
_BOOKKEEPING = 500  # the lock, the metadata, and the arrays of the model


class Exchange(NamedTuple):
    """A shuffle's rows on their way from the tasks that write them to the batches that read them.

    Read directly, every batch has a piece in every file. Regrouping first writes new files that
    each hold one section of the buckets, so that a batch reads only its own section's.
    """

    n_bytes: int
    files: int
    batches: int
    regrouped_files: int

    @property
    def sections(self) -> int:
        """The number that makes `regrouped_requests` least."""
        best = math.sqrt(self.batches * self.regrouped_files / self.files)
        return max(1, min(round(best), self.regrouped_files))

    @property
    def _segments(self) -> int:
        return self.n_bytes // SEGMENT_BYTES

    @property
    def direct_requests(self) -> int:
        """The subtrees, the coverage and, at worst, the anomalies read every batch."""
        written = _PER_FILE * (self.files + self._segments)
        return written + 3 * (_PER_PIECE * self.files * self.batches + self._segments)

    @property
    def regrouped_requests(self) -> int:
        """The client keeps the new files' tables, and the coverage reads file by file."""
        written = _PER_FILE * (self.files + self.regrouped_files + 2 * self._segments)
        regrouping = _PER_PIECE * self.files * self.sections
        growing = 2 * self.batches * -(-self.regrouped_files // self.sections)
        return written + regrouping + growing + self.regrouped_files + 4 * self._segments

    def regroups(self, on_disk: bool) -> bool:
        """Whether the requests saved are worth reading and writing all the rows once more."""
        saved = self.direct_requests - self.regrouped_requests
        return (
            saved * (_DISK_REQUEST_BYTES if on_disk else _NETWORK_REQUEST_BYTES) > 2 * self.n_bytes
        )

    @property
    def requests(self) -> int:
        """Over a network."""
        return self.regrouped_requests if self.regroups(on_disk=False) else self.direct_requests


def task_requests(tasks: int) -> int:
    """A task looks for its checkpoint and writes it, and a worker loads what tasks share."""
    return (2 + _PER_FILE) * tasks


def refinement_requests(samples: int, readings: int, chunks: int) -> int:
    """The sample's files, and each row's ball, distance and leaf."""
    return (_PER_FILE + readings) * samples + (_PER_FILE + 1) * 3 * chunks


def result_requests(chunks: int) -> int:
    """Each chunk is drafted, and then copied into place."""
    return (_PER_FILE + 1) * len(STORED) * chunks + _BOOKKEEPING
