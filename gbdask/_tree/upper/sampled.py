"""The upper levels of the "means" split, grown from rows picked by index. They take no pass.

Their depth is set by the input's shape alone, so that the tree does not depend on the workers.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ..._base.types import Array, Tree
from ..grow import Grower

_SAMPLE_ROWS = 2**16
_SAMPLE_VALUES = 2**24
_LEAF_VALUES = 2**21
_LEAST_LEAVES = 128
_LEAST_SAMPLED = 32  # rows from which pivots are taken


class Sampling(NamedTuple):
    stride: int  # one row is sampled from each run of this many
    leaf_sample: int  # a node with more sampled rows is split on them

    @classmethod
    def of(cls, n_rows: int, n_columns: int) -> Sampling:
        root = math.isqrt(n_rows)
        size = max(16 * root, min(_SAMPLE_ROWS, _SAMPLE_VALUES // n_columns))
        stride = -(-n_rows // size)
        leaf_rows = max(2 * root, min(_LEAF_VALUES // n_columns, n_rows // _LEAST_LEAVES))
        return cls(stride, max(_LEAST_SAMPLED, leaf_rows // stride))

    @property
    def largest_leaf(self) -> int:
        """Rows that a leaf exceeds only if its sampled rows are all equal."""
        return 3 * self.leaf_sample * self.stride

    def grow(self, sample: Array) -> Tree:
        """Sizes in this tree count sampled rows. This reorders ``sample``."""
        grower = Grower("means", self.leaf_sample, len(sample), 0, means_rows=len(sample))
        return grower.grow_on_threads(sample)
