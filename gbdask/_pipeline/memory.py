"""Growing the tree of an array that is in this process, on all its cores."""

from __future__ import annotations

from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any

import numpy as np

from .._kernels.growth import SIZE
from .._tree.grow import Grower
from .._tree.nodes import assemble
from .._types import Array, Tree
from .context import Context
from .partitions import PreparedInput
from .threads import thread_pool

_LEAST_TASK_VALUES = 2**15


def _load(prepared: PreparedInput, n_used: int) -> Array:
    """A copy of the prepared rows, since growing reorders them."""
    X, filled = np.empty((n_used, prepared.plan.n_columns), prepared.dtype), 0
    for block in prepared.cut_at([0, prepared.source.n_rows])[0].blocks():
        X[filled : filled + len(block.rows)] = block.rows
        filled += len(block.rows)
    return X


def grow_in_memory(prepared: PreparedInput, n_used: int, grower: Grower, context: Context) -> Tree:
    """A task splits one large node and finishes the small ones that come off it."""
    with context.stage("subtrees"), thread_pool() as pool:
        X = _load(prepared, n_used)
        defer_rows = max(
            n_used // (16 * prepared.plan.threads), _LEAST_TASK_VALUES // X.shape[1], 1
        )
        running: set[Future[Any]] = {pool.submit(grower.grow, X, 0, defer_rows)}
        tables, reported = [], 0
        while running:
            context.report(reported, n_used)
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            for future in finished:
                nodes, deferred = future.result()
                tables.append(nodes)
                reported += int(nodes[0, SIZE]) - sum(size for _, size in deferred)
                for start, size in deferred:
                    running.add(pool.submit(grower.grow, X[start:][:size], start, defer_rows))
        context.report(n_used, n_used)
        context.record.subtrees = 1
        return assemble(tables)
