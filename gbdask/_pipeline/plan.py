"""Sizing the work to the workers, before any of it starts."""

from __future__ import annotations

import math
import os
from typing import Any, NamedTuple

import psutil
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from .._errors import ParameterError, ResourceError
from .._inputs import Source
from .._outputs import STORED
from .._settings import BallSettings, check_integer
from .._tree.auto import auto_delta
from .._tree.grow import XIE_LEAF_ROWS
from .._tree.upper.sampled import Sampling
from .._types import Model

XIE_MAX_ROWS = 1_000_000
FAN_IN = 8  # results that one task combines; the client combines as many at the most

_USABLE_SHARE = 0.72  # of a worker's memory limit; Dask pauses a worker at 0.8
_WORKER_BASELINE = 240e6  # a worker with Dask, Zarr and the kernels loaded
_THREAD_BUDGET = 1e9  # at most, for each thread of a client that works alone
_LEAST_BUDGET = 16e6
_LEAST_VALUES = 2**17  # in a block of an array in memory
_SMALL_BYTES = 16e6  # of rows: dividing less than this among workers gains nothing


class Capacity(NamedTuple):
    """The threads that run tasks, and the bytes that each one's task may allocate."""

    threads: int
    memory_per_thread: int
    remote: bool = True  # the threads are not in the process that holds the tree

    @classmethod
    def of_workers(cls, workers: list[tuple[int, int | None]]) -> Capacity:
        """From each worker's threads and memory limit. Any task must fit the smallest."""
        unlimited = psutil.virtual_memory().total / len(workers)
        budgets = [
            (_USABLE_SHARE * (limit or unlimited) - _WORKER_BASELINE) / threads
            for threads, limit in workers
        ]
        return cls(sum(threads for threads, _ in workers), int(min(budgets)))

    @classmethod
    def of_this_process(cls) -> Capacity:
        from distributed.system import MEMORY_LIMIT  # knows of containers, but is slow to import

        free = min(psutil.virtual_memory().available, MEMORY_LIMIT - _resident())
        return cls(
            CPU_COUNT, int(max(_LEAST_BUDGET, min(_THREAD_BUDGET, free / 2 / CPU_COUNT))), False
        )


def _resident() -> int:
    return int(psutil.Process(os.getpid()).memory_info().rss)


class Plan(NamedTuple):
    """How a run divides its work. Nothing in it affects the result."""

    n_rows: int
    n_columns: int
    row_bytes: int  # once scaled
    threads: int
    in_memory: bool  # the tree is grown by this process's threads, with no scratch
    block_rows: int  # read at a time
    partition_rows: int  # read by one task of a pass
    shuffle_rows: int  # read and held by one task of the shuffle
    chunk_rows: int  # of the per-row results
    subtree_rows: int  # a node of at most this many is finished by one task
    batch_rows: int  # smaller subtrees share a task, up to this many
    task_rows: int  # the most that one task can grow
    summary_rows: int  # candidates that a pass sends to the client; the survey sends twice as many
    task_memory: int
    n_nodes: int  # expected in the tree
    requested_subtree_rows: int | None

    def describe(self) -> dict[str, Any]:
        """Counts and sizes. Those that depend on the shape of the tree are estimates."""
        n, d = self.n_rows, self.n_columns
        partitions, writers = _parts(n, self.partition_rows), _parts(n, self.shuffle_rows)
        subtrees = 1 if n <= self.subtree_rows else math.ceil(1.6 * n / self.subtree_rows)
        summary = self.summary_rows * (self.row_bytes + 24)
        return {
            "rows": n,
            "columns": d,
            "threads": self.threads,
            "blocks": _parts(n, self.block_rows),
            "block_rows": self.block_rows,
            "tasks_per_pass": partitions + _combiners(partitions),
            "shuffle_tasks": writers + _combiners(writers),
            "subtrees": subtrees,
            "subtree_rows": self.subtree_rows,
            "label_tasks": _parts(n, self.label_rows(self.chunk_rows)),
            "scratch_files": writers,
            "result_files": len(STORED) * _parts(n, self.chunk_rows),
            "tree_nodes": self.n_nodes,
            "task_memory_bytes": self.task_memory,
            "client_memory_bytes": 8 * summary + _tree_bytes(self.n_nodes, d),
            "scratch_bytes": n * self.row_bytes + writers * (subtrees + 1) * 16,
        }

    def label_rows(self, chunk_rows: int, most_tasks: int | None = None) -> int:
        """Rows that one task labels: whole chunks of the result."""
        rows = _parts(self.n_rows, most_tasks) if most_tasks else self.partition_rows
        return _parts(rows, chunk_rows) * chunk_rows


def _parts(total: int, size: int) -> int:
    return -(-total // size)


def _tree_bytes(n_nodes: int, d: int) -> int:
    """A centre, two pivots and a few numbers for each node, and two copies while it is joined."""
    return 3 * n_nodes * (24 * d + 48)


def _model_bytes(n_nodes: int, d: int, refined: bool) -> int:
    """What labelling loads, as read and as decoded: the forks, and the cores or the centres."""
    forks = n_nodes // 2 * (16 * d + 4 * d + 64)
    return 2 * (forks + n_nodes // 2 * (16 if refined else 4) * d)


def _combiners(results: int) -> int:
    count = 0
    while results > FAN_IN:
        results = _parts(results, FAN_IN)
        count += results
    return count


def chunk_rows_for(source: Source) -> int:
    """Set by the input alone, so that a resumed run can keep the chunks already written."""
    if source.block_rows > 2**20:
        return _parts(source.block_rows, _parts(source.block_rows, 2**20))
    return min(source.n_rows, source.block_rows * _parts(2**17, source.block_rows))


def _too_little(what: str, needed: float, capacity: Capacity, remedy: str = "") -> ResourceError:
    budget = format_bytes(max(0, capacity.memory_per_thread))
    limit = f"{50 * math.ceil(1.1 * (needed + _WORKER_BASELINE) / _USABLE_SHARE / 50e6)}MB"
    return ResourceError(
        f"{what} needs {format_bytes(int(needed))}, but each worker thread has {budget} to spare. "
        f"{remedy}Give each worker one thread and {limit} or more (--memory-limit)."
    )


def _block_rows(source: Source, per_row: int, model: int, capacity: Capacity) -> int:
    """The input's natural block, or an equal share of it if that is too large."""
    fixed = source.read_overhead + model
    room = 0.85 * capacity.memory_per_thread - fixed
    least = min(source.n_rows, source.block_rows, max(64, int(_LEAST_BUDGET / 2 / per_row)))
    if room < least * per_row:
        what, remedy = "Reading a block of the input", ""
        if model > max(source.read_overhead, 50e6):
            what, remedy = (
                "Labelling with a tree this large",
                "Use a larger delta, or larger workers. ",
            )
        elif source.read_overhead > 100e6:
            remedy = "Make its chunks smaller with `gbdask convert`, or use larger workers. "
        raise _too_little(what, (fixed + least * per_row) / 0.85, capacity, remedy)
    rows = min(source.block_rows, source.n_rows)
    return _parts(rows, _parts(rows, int(room / per_row)))


def _expected_nodes(settings: BallSettings, made_for: str | None, n: int, d: int) -> int:
    if settings.method == "xie":
        return 2 * n // 5 + 1
    delta = 1.0 if settings.method == "cheng" else settings.delta
    delta = auto_delta(n, d, made_for) if delta == "auto" else delta
    return int(min(2 * n, 3 * math.sqrt(n) / delta))


def _check_tree(settings: BallSettings, n: int, n_nodes: int, d: int) -> None:
    if settings.method == "xie" and n > XIE_MAX_ROWS:
        raise ParameterError(
            f"method='xie' makes a ball for about every 5 rows, so it takes at most "
            f"{XIE_MAX_ROWS:,} rows; the input has {n:,}. Use method='pojg'."
        )
    needed, total = _tree_bytes(n_nodes, d), psutil.virtual_memory().total
    if needed > total:
        raise ResourceError(
            f"A tree of about {n_nodes:,} nodes needs {format_bytes(needed)} in this process, and "
            f"the machine has {format_bytes(total)}. Use a larger delta or fewer columns."
        )


def _subtree_rows(n: int, row_bytes: int, task_rows: int, threads: int) -> int:
    """As large as memory allows, short of leaving threads idle."""
    shared = max(_parts(n, 2 * threads), int(_SMALL_BYTES / row_bytes))
    return min(task_rows, n, shared)


def plan_for_model(
    source: Source, model: Model, capacity: Capacity, in_memory: bool = False
) -> Plan:
    """Plan passes that send rows down a finished tree."""
    settings, n_nodes = model.settings, len(model.tree.left)
    return make_plan(
        source, settings, model.made_for, capacity, in_memory=in_memory, n_nodes=n_nodes
    )


def make_plan(
    source: Source,
    settings: BallSettings,
    made_for: str | None,
    capacity: Capacity,
    subtree_rows: int | None = None,
    *,
    in_memory: bool = False,
    n_nodes: int | None = None,
) -> Plan:
    """Plan a run, or refuse it. Given the ``n_nodes`` of a tree, it grows no new one.

    ``in_memory`` says that the source is an array in this process.
    """
    n, d = source.n_rows, settings.width(source.n_columns)
    row_bytes = d * (8 if settings.changes_rows else source.dtype.itemsize)
    if subtree_rows is not None:
        subtree_rows = check_integer("subtree_rows", subtree_rows, 1, "None or ")
    in_memory = in_memory and (subtree_rows is None or subtree_rows >= n)
    grows = n_nodes is None
    if n_nodes is None:
        n_nodes = _expected_nodes(settings, made_for, n, d)
        _check_tree(settings, n, n_nodes, d)

    # A pass holds a block as read, as scaled and as grouped, and a few numbers for each row.
    copies = 4 if settings.method == "cheng" or settings.missing == "skip" else 3
    per_read = copies * row_bytes + 64
    model = _model_bytes(n_nodes, d, settings.refines(made_for)) if capacity.remote else 0
    block_rows = _block_rows(source, per_read, model, capacity)
    if in_memory:
        block_rows = min(block_rows, max(_parts(n, 2 * capacity.threads), _LEAST_VALUES // d))
    read_memory = source.read_overhead + model + block_rows * per_read
    n_blocks, n_tasks = _parts(n, block_rows), max(32, 4 * capacity.threads)
    partition_blocks = _parts(n_blocks, n_tasks)
    held = (capacity.memory_per_thread - source.read_overhead) // (2 * row_bytes + 16)
    shuffle_blocks = max(1, min(partition_blocks, held // block_rows - 1))

    # Growing holds the rows, room to reorder them, and the pair search's lists.
    per_grown = (copies - 1) * row_bytes + 40 + _tree_bytes(n_nodes, d) // n
    task_rows = max(1, capacity.memory_per_thread // per_grown)
    chosen = subtree_rows or _subtree_rows(n, row_bytes, task_rows, capacity.threads)
    least = max(math.isqrt(n), XIE_LEAF_ROWS)
    if settings.split == "auto" and settings.method != "cheng" and settings.refines(made_for):
        least = Sampling.of(n, source.n_columns).largest_leaf
    chosen = n if in_memory else min(n, max(chosen, least))
    if grows and not in_memory and chosen > task_rows:
        lower = f"Lower --subtree-rows to {task_rows:,}, or use larger workers. "
        remedy = lower if task_rows >= least else ""
        raise _too_little(f"A subtree of {chosen:,} rows", chosen * per_grown, capacity, remedy)
    batch_rows = min(
        task_rows, max(0 if in_memory else chosen // 2, _parts(n, 4 * capacity.threads))
    )
    summary_bytes = min(24e6, capacity.memory_per_thread / 8 / FAN_IN * 2)
    return Plan(
        n_rows=n,
        n_columns=d,
        row_bytes=row_bytes,
        threads=capacity.threads,
        in_memory=in_memory,
        block_rows=block_rows,
        partition_rows=partition_blocks * block_rows,
        shuffle_rows=shuffle_blocks * block_rows,
        chunk_rows=chunk_rows_for(source),
        subtree_rows=chosen,
        batch_rows=batch_rows,
        task_rows=task_rows,
        summary_rows=max(1024, int(summary_bytes / (row_bytes + 16))),
        task_memory=max(
            read_memory,
            source.read_overhead + shuffle_blocks * block_rows * (2 * row_bytes + 16),
            max(chosen, min(batch_rows, n)) * per_grown if grows else 0,
        ),
        n_nodes=n_nodes,
        requested_subtree_rows=subtree_rows,
    )
