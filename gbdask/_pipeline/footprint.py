"""The memory that each kind of task needs, term by term."""

from __future__ import annotations

from typing import NamedTuple

from .._model.outputs import STORED
from .._refinement.search import NARROW_COLUMNS
from .buckets import SEGMENT_BYTES

_SUM_TERMS = 2  # an exact sum is usually a rounded one and its error


class Footprint(NamedTuple):
    """Gives bytes. A ``per_`` figure is for each row of a task."""

    n_rows: int
    n_columns: int
    row_bytes: int  # once scaled
    extra_copy: bool  # skipping rows, and 2-means, take one
    read_overhead: int
    chunk_rows: int  # of the per-row results
    n_nodes: int
    n_buckets: int  # leaves of the upper tree
    sample_stride: int  # of the refinement's sample; 0 if the balls are not refined
    routes: bool  # whether the finished tree takes rows
    remote: bool  # tasks load their own copy of what the client holds
    wider_bytes: int = 0  # of a row on its way through a transform that makes it narrower

    @property
    def tree(self) -> int:
        """A centre, two pivots and a few numbers to a node, and two copies while it is joined."""
        return 3 * self.n_nodes * (24 * self.n_columns + 48)

    @property
    def _centers(self) -> int:
        """Of the balls, in the refinement."""
        return self.n_nodes // 2 * 8 * self.n_columns * (self.sample_stride > 0)

    def _loaded(self, size: int) -> int:
        return size * self.remote

    @property
    def loading(self) -> int:
        """The largest shared argument, as read and as decoded. No rows are held meanwhile."""
        return 2 * self.labelling

    def _forks(self, count: int) -> int:
        """Two pivots, the plane between them in float32, and a few numbers."""
        return count * (16 * self.n_columns + 4 * self.n_columns + 64)

    @property
    def _index(self) -> int:
        """The centres, and as much again for their panels, cells and surroundings."""
        return 2 * self._centers

    @property
    def labelling(self) -> int:
        """The forks, and the index or else the leaves' cores."""
        leaves = self.n_nodes // 2
        forks = self._forks(leaves) * self.routes
        return self._loaded(forks + (self._index or leaves * 4 * self.n_columns))

    @property
    def _ball_sums(self) -> int:
        return _SUM_TERMS * self._centers

    @property
    def refining(self) -> int:
        """What finds the balls, and their sums as they are added up and as they are returned."""
        is_narrow = self.n_columns <= NARROW_COLUMNS
        return (self.labelling if is_narrow else self._loaded(self._index)) + 2 * self._ball_sums

    @property
    def _bucket_sums(self) -> int:
        return self.n_buckets * (_SUM_TERMS * 8 * self.n_columns + 256)

    def merging(self, fan_in: int) -> int:
        """The results, the total so far, and the next as it is added up and as it is returned."""
        return (fan_in + 3) * max(self._ball_sums, self._bucket_sums)

    @property
    def per_read(self) -> int:
        """A block as read, as scaled and as grouped, and a few numbers for each row."""
        return (3 + self.extra_copy) * self.row_bytes + self.wider_bytes + 64

    @property
    def _outputs(self) -> int:
        """A chunk of each, in the blocks' pieces and joined."""
        return 2 * 4 * len(STORED) * self.chunk_rows * self.remote

    def reading(self, block_rows: int) -> int:
        fixed = self.read_overhead + max(self.labelling, self.refining) + self._outputs
        return fixed + block_rows * self.per_read

    def sample(self, rows: int) -> int:
        """The refinement's share of these rows, each with its position and weight."""
        return rows // self.sample_stride * (self.row_bytes + 16) if self.sample_stride else 0

    def surveying(self, block_rows: int, partition_rows: int) -> int:
        """A task's sample waits for its last block, and is then encoded."""
        return self.read_overhead + block_rows * self.per_read + 2 * self.sample(partition_rows)

    @property
    def per_shuffled(self) -> int:
        """The rows as read and as grouped, and their buckets."""
        return 2 * self.row_bytes + 16

    def shuffling(self, rows: int) -> int:
        fixed = self.read_overhead + self._loaded(self._forks(self.n_buckets)) + self._bucket_sums
        return fixed + rows * self.per_shuffled

    def regrouping(self, rows: int) -> int:
        """The rows, and the segment that is in transit, as received and as joined."""
        return rows * self.row_bytes + 2 * SEGMENT_BYTES

    @property
    def per_grown(self) -> int:
        """The rows, room to reorder them, the pair search's lists, and their share of the tree."""
        return (2 + self.extra_copy) * self.row_bytes + 40 + self.tree // self.n_rows

    def checkpoints(self, shuffle_tasks: int, assign_tasks: int) -> int:
        """In scratch: the subtrees, and the sums that these tasks return."""
        return self.tree // 3 + shuffle_tasks * self._bucket_sums + assign_tasks * self._ball_sums

    def client(self, summary_rows: int, upper_sample_rows: int, fan_in: int) -> int:
        """The tree, what the survey and the passes send, and the last merge."""
        sampled = 2 * upper_sample_rows * (self.row_bytes + 16)
        return self.tree + 8 * summary_rows * (self.row_bytes + 24) + sampled + self.merging(fan_in)
