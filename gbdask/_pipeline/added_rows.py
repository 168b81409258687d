"""The first pass of an update: check the added rows, and sample them."""

from __future__ import annotations

import operator

import numpy as np

from .._base.parallel import ranges
from .._base.stats import sampled_positions
from .._base.types import Array
from .._continuity.stretches import Stretches
from .context import Context
from .partitions import Partition, PreparedInput
from .tasks import count


def _sample(part: Partition, shared: tuple[int, Stretches]) -> list[Array]:
    (stride, in_input), samples = shared, []
    for start, stop in ranges(part.start, part.stop, part.block_rows):
        X, weights = part.reader.read(start, stop), part.read_weights(start, stop)
        count(rows_read=len(X), bytes_read=X.nbytes)
        for first, place, length in np.array(in_input.within(start, stop)).T.tolist():
            # An error names a row by its place in the whole input.
            block = part.transform(X[first - start :][:length], place)
            picks = sampled_positions(first, first + length, stride) - first + place
            if weights is not None:
                picks = picks[weights[picks - place + first - start] > 0.0]
            samples.append(block.rows[np.isin(block.positions, picks)])
    return samples


def sample_added(
    rows: PreparedInput, added: Stretches, most: int, context: Context
) -> tuple[Array, int]:
    """Up to ``most`` of the rows, and for how many each stands. ``added`` has their places."""
    stride = -(-rows.source.n_rows // most)
    with context.stage("survey"):
        parts = context.reduce(_sample, operator.add, rows.partitions(), (stride, added.turned()))
    return np.concatenate(parts), stride
