"""Sizing the work to the workers, before any of it starts."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from .._base.errors import ResourceError
from .._base.memory import free_memory, memory_limit
from .._base.settings import check_integer
from .._inputs import Source
from .._inputs.source import BLOCK_BYTES, rows_per_block
from .._model.choices import Choices
from .._model.outputs import STORED
from .._refinement.rounds import ROUNDS
from .._transform import Transform
from .._tree.grow import XIE_LEAF_ROWS
from . import traffic
from .buckets import ENTRY_BYTES
from .footprint import Footprint

FAN_IN = 8  # the most results that one task combines, or the client

_USABLE_SHARE = 0.72  # of a worker's memory limit; Dask pauses a worker at 0.8
_WORKER_BASELINE = 240e6  # a worker with Dask, Zarr and the kernels loaded
_THREAD_BUDGET = 1e9  # at most, for each thread of a client that works alone
_LEAST_BUDGET = 16e6
_LEAST_VALUES = 2**17  # in a block of an array in memory
_SMALL_BYTES = 16e6  # of rows: dividing less than this among workers gains nothing
_SHARE_BYTES = 2**30  # of rows: a cluster may gain a thread for each such share of the input
_MOST_SHARES = 256
_MOST_CHUNKS = 4096  # of a per-row array, unless they would pass 2**21 rows
_GROUPS_PER_SPAN = 5  # so that a task which must start inside a row group fetches a fifth more
_ROWS_PER_SUM = 64  # for each node of the tree, in a task that adds up the balls
_LARGER_DELTA = "Use a larger delta, or larger workers. "


class Capacity(NamedTuple):
    """The threads that run tasks, and the bytes that each one's task may allocate."""

    threads: int
    memory_per_thread: int
    remote: bool = True  # the threads are not in the process that holds the tree
    one_machine: bool = True

    @classmethod
    def of_workers(cls, workers: list[tuple[int, int]], one_machine: bool = True) -> Capacity:
        """From each worker's threads and memory limit. Any task must fit the smallest."""
        budgets = [
            (_USABLE_SHARE * limit - _WORKER_BASELINE) / threads for threads, limit in workers
        ]
        return cls(sum(threads for threads, _ in workers), int(min(budgets)), True, one_machine)

    @classmethod
    def of_this_process(cls) -> Capacity:
        budget = max(_LEAST_BUDGET, min(_THREAD_BUDGET, free_memory() / 2 / CPU_COUNT))
        return cls(CPU_COUNT, int(budget), False)

    def threads_for(self, n_bytes: int) -> int:
        """Workers may still be on their way, so a large input is divided for more than are here."""
        shares = min(_MOST_SHARES, n_bytes // _SHARE_BYTES) if self.remote else 0
        return self.threads * max(1, shares // self.threads)


class Plan(NamedTuple):
    """How a run divides its work. Nothing in it affects the result."""

    n_rows: int
    n_columns: int
    threads: int  # that the work is divided for
    one_machine: bool  # so that a folder is taken for a disk of its own
    in_memory: bool  # the tree is grown by this process's threads, with no scratch
    block_rows: int  # read at a time
    partition_rows: int  # read by one task of a pass
    shuffle_rows: int  # read and held by one task of the shuffle
    regroup_rows: int  # held by one task that regroups the shuffle's files
    chunk_rows: int  # of the per-row results
    span_rows: int  # a task that labels takes a multiple of this many, rounded up to whole chunks
    subtree_rows: int  # a node of at most this many is finished by one task
    batch_rows: int  # smaller subtrees share a task, up to this many
    task_rows: int  # the most that one task can grow
    summary_rows: int  # candidates that a pass sends to the client; the survey sends twice as many
    fan_in: int  # results that one task combines
    task_memory: int
    client_memory: int
    footprint: Footprint
    requested_subtree_rows: int | None
    of_sample: Plan | None = None  # grows the tree in its place, given ``max_samples``

    @property
    def exchange(self) -> traffic.Exchange:
        if self.of_sample is not None:
            return self.of_sample.exchange
        n = self.n_rows
        batches = min(self.footprint.n_buckets, math.ceil(1.25 * n / self.batch_rows))
        regrouped = math.ceil(1.05 * n / self.regroup_rows)
        return traffic.Exchange(
            n * self.footprint.row_bytes, _parts(n, self.shuffle_rows), batches, regrouped
        )

    @property
    def assigning_tasks(self) -> int:
        """Few, because each returns an array the size of the centres."""
        worthwhile = self.n_rows // (_ROWS_PER_SUM * self.footprint.n_nodes * self.threads)
        return self.threads * min(max(worthwhile, 1), 8)

    def regroups(self, local_scratch: bool) -> bool:
        return self.exchange.regroups(on_disk=local_scratch and self.one_machine)

    def _requests(self) -> int:
        """With input, scratch and output in an object store, and one to read each block."""
        n, exchange, refines = self.n_rows, self.exchange, self.footprint.sample_stride > 0
        blocks, partitions, chunks = (
            _parts(n, rows) for rows in (self.block_rows, self.partition_rows, self.chunk_rows)
        )
        tasks = 4 * partitions + exchange.files + 3 * exchange.batches
        tasks += exchange.regrouped_files * self.regroups(local_scratch=False)
        # The survey and the shuffle; then one to assign, or one for the upper tree and the labels.
        passes = 4 - refines - (self.of_sample is not None)
        total = passes * blocks + exchange.requests + traffic.task_requests(tasks)
        total += refines * traffic.refinement_requests(partitions, ROUNDS + 1, chunks)
        return total + traffic.result_requests(chunks)

    def _scratch_bytes(self, local_scratch: bool) -> int:
        n, exchange, footprint = self.n_rows, self.exchange, self.footprint
        rows = exchange.n_bytes * (1 + self.regroups(local_scratch))
        tables = exchange.files * (footprint.n_buckets + 1) * ENTRY_BYTES
        per_row = 16 * (footprint.sample_stride > 0)  # before compression
        checkpoints = footprint.checkpoints(exchange.files, self.assigning_tasks)
        samples = sum(plan.footprint.sample(plan.n_rows) for plan in (self, self.of_sample) if plan)
        return rows + tables + samples + n * per_row + checkpoints

    def describe(self, local_scratch: bool = False) -> dict[str, Any]:
        """Counts and sizes. Those that depend on the shape of the tree are estimates."""
        n, exchange, grown = self.n_rows, self.exchange, self.of_sample or self
        partitions = _parts(n, self.partition_rows)
        regrouped = exchange.regrouped_files * self.regroups(local_scratch)
        return {
            "rows": n,
            **({"sampled_rows": grown.n_rows} if self.of_sample else {}),
            "columns": self.n_columns,
            "threads": self.threads,
            "blocks": _parts(n, self.block_rows),
            "block_rows": self.block_rows,
            "tasks_per_pass": partitions + _combiners(partitions, self.fan_in),
            "shuffle_tasks": exchange.files + _combiners(exchange.files, self.fan_in) + regrouped,
            "subtrees": grown.footprint.n_buckets,
            "subtree_rows": grown.subtree_rows,
            "label_tasks": len(self.label_bounds(self.chunk_rows)) - 1,
            "scratch_files": exchange.files + regrouped,
            "result_files": len(STORED) * _parts(n, self.chunk_rows),
            "object_store_requests": self._requests(),
            "tree_nodes": self.footprint.n_nodes,
            "task_memory_bytes": max(self.task_memory, grown.task_memory),
            "client_memory_bytes": grown.client_memory,
            "scratch_bytes": self._scratch_bytes(local_scratch),
        }

    def label_bounds(self, chunk_rows: int, most_tasks: int | None = None) -> list[int]:
        """Where the tasks that label meet. Each has whole chunks, and the larger come first."""
        n, unit = self.n_rows, _parts(self.span_rows, chunk_rows) * chunk_rows
        units = _parts(n, unit)
        tasks = min(units, most_tasks or _parts(units, _parts(self.partition_rows, unit)))
        each, larger = divmod(units, tasks)
        return [min(n, unit * (k * each + min(k, larger))) for k in range(tasks + 1)]


def _parts(total: int, size: int) -> int:
    return -(-total // size)


def _combiners(results: int, fan_in: int) -> int:
    count = 0
    while results > fan_in:
        results = _parts(results, fan_in)
        count += results
    return count


def chunk_rows_for(source: Source) -> int:
    """Set by the input alone, so that a resumed run can keep the chunks already written."""
    wanted = min(2**21, max(2**17, source.n_rows // _MOST_CHUNKS))
    if source.block_rows > (most := max(2**20, wanted)):
        return _parts(source.block_rows, _parts(source.block_rows, most))
    return min(source.n_rows, source.block_rows * _parts(wanted, source.block_rows))


def _tallest_group(source: Source) -> int:
    return int(np.diff(source.group_stops, prepend=0).max(initial=1))


def _span_rows(source: Source, chunk_rows: int) -> int:
    """Tasks that label meet where chunks of the result do, which may be inside a row group."""
    tallest = _tallest_group(source)
    are_even = not any(stop % tallest for stop in source.group_stops[:-1])
    lined_up = are_even and not max(tallest, chunk_rows) % min(tallest, chunk_rows)
    return tallest if lined_up else _GROUPS_PER_SPAN * tallest


def _too_little(what: str, needed: float, capacity: Capacity, remedy: str = "") -> ResourceError:
    budget = format_bytes(max(0, capacity.memory_per_thread))
    limit = f"{50 * math.ceil(1.1 * (needed + _WORKER_BASELINE) / _USABLE_SHARE / 50e6)}MB"
    return ResourceError(
        f"{what} needs {format_bytes(int(needed))}, but each worker thread has {budget} to spare. "
        f"{remedy}Give each worker one thread and {limit} or more (--memory-limit)."
    )


def _block_rows(source: Source, footprint: Footprint, capacity: Capacity) -> int:
    """The input's natural block, or an equal share of it if that is too large."""
    per_row, fixed = footprint.per_read, footprint.reading(0)
    room = 0.85 * capacity.memory_per_thread - fixed
    least = min(source.n_rows, source.block_rows, max(64, int(_LEAST_BUDGET / 2 / per_row)))
    needed = max(fixed + least * per_row, footprint.loading)
    if needed > 0.85 * capacity.memory_per_thread:
        what, remedy = "Reading a block of the input", ""
        if footprint.loading > max(source.read_overhead, 50e6):
            what, remedy = "Labelling with a tree this large", _LARGER_DELTA
        elif source.read_overhead > 100e6:
            remedy = "Make its chunks smaller with `gbdask convert`, or use larger workers. "
        raise _too_little(what, needed / 0.85, capacity, remedy)
    rows = min(source.block_rows, source.n_rows)
    return _parts(rows, _parts(rows, max(least, int(room / per_row))))


def _fan_in(footprint: Footprint, capacity: Capacity) -> int:
    """A process's own threads hand their results over one by one."""
    for fan_in in range(FAN_IN, 1, -1):
        if not capacity.remote or footprint.merging(fan_in) <= capacity.memory_per_thread:
            return fan_in
    raise _too_little("Adding up this many balls", footprint.merging(2), capacity, _LARGER_DELTA)


def _wider_bytes(source: Source, transform: Transform) -> int:
    """A few copies of a row, as floats or as entries with their columns."""
    if transform.takes_sparse and source.n_columns != transform.width:
        return 64 * (source.row_entries or source.n_columns)
    return 24 * source.n_columns * (source.n_columns > transform.width)


def _footprint(source: Source, choices: Choices, n_nodes: int | None, remote: bool) -> Footprint:
    """With one bucket, since their number follows from it."""
    transform = choices.transform
    return Footprint(
        n_rows=source.n_rows,
        n_columns=transform.width,
        row_bytes=transform.width * transform.dtype(source.dtype).itemsize,
        extra_copy=choices.split == "2-means" or choices.settings.missing == "skip",
        read_overhead=source.read_overhead,
        chunk_rows=chunk_rows_for(source),
        n_nodes=n_nodes or choices.expected_nodes,
        n_buckets=1,
        sample_stride=choices.refining_stride,
        routes=choices.keeps_planes,
        remote=remote,
        wider_bytes=_wider_bytes(source, transform),
    )


def _check_tree(footprint: Footprint) -> None:
    if footprint.tree > memory_limit():
        raise ResourceError(
            f"A tree of about {footprint.n_nodes:,} nodes needs {format_bytes(footprint.tree)} in "
            f"this process, which may use {format_bytes(memory_limit())}. Use a larger delta or "
            "fewer columns."
        )


def _subtree_rows(n: int, row_bytes: int, task_rows: int, threads: int) -> int:
    """As large as memory allows, short of leaving threads idle."""
    shared = max(_parts(n, 2 * threads), int(_SMALL_BYTES / row_bytes))
    return min(task_rows, n, shared)


def _as_sampled(source: Source, choices: Choices) -> Source:
    """The shape that its sample will have. It cannot be read."""
    width, dtype = choices.transform.width, choices.transform.dtype(source.dtype)
    block_rows = rows_per_block(width * dtype.itemsize)
    return Source(
        choices.grown_rows, width, dtype, None, block_rows, 2 * BLOCK_BYTES, source.reader
    )


def make_plan(
    source: Source,
    choices: Choices,
    capacity: Capacity,
    subtree_rows: int | None = None,
    *,
    in_memory: bool = False,
    n_nodes: int | None = None,
    is_sample: bool = False,
) -> Plan:
    """Plan a run, or refuse it. Given the ``n_nodes`` of a tree, it grows no new one.

    ``in_memory`` says that the source is an array in this process.
    """
    if subtree_rows is not None:
        subtree_rows = check_integer("subtree_rows", subtree_rows, 1, "None or ")
    if choices.takes_sample and n_nodes is None and not is_sample:
        sample = _as_sampled(source, choices)
        inner = make_plan(
            sample, choices, capacity, subtree_rows, in_memory=in_memory, is_sample=True
        )
        choices = choices._replace(refining_stride=source.n_rows // sample.n_rows)
        outer = make_plan(
            source, choices, capacity, in_memory=in_memory, n_nodes=choices.expected_nodes
        )
        return outer._replace(of_sample=inner)
    footprint = _footprint(source, choices, n_nodes, capacity.remote)
    n, row_bytes, budget = source.n_rows, footprint.row_bytes, capacity.memory_per_thread
    in_memory = in_memory and (subtree_rows is None or subtree_rows >= n)
    grows, threads = n_nodes is None, capacity.threads_for(n * row_bytes)
    if grows:
        _check_tree(footprint)
    block_rows = _block_rows(source, footprint, capacity)
    if in_memory:
        shared = _parts(n, threads * max(2, _parts(n, block_rows * threads)))  # equally
        block_rows = min(block_rows, max(shared, _LEAST_VALUES // footprint.n_columns))

    task_rows = max(1, budget // footprint.per_grown)
    sampling, is_sampled = choices.sampling, choices.split == "means"
    least = sampling.largest_leaf if is_sampled else max(math.isqrt(n), XIE_LEAF_ROWS)
    chosen = subtree_rows or _subtree_rows(n, row_bytes, task_rows, threads)
    chosen = n if in_memory else min(n, max(chosen, least))
    if grows and not in_memory and chosen > task_rows:
        lower = f"Lower --subtree-rows to {task_rows:,}, or use larger workers. "
        what, remedy = f"A subtree of {chosen:,} rows", lower if task_rows >= least else ""
        raise _too_little(what, chosen * footprint.per_grown, capacity, remedy)
    batch_rows = min(task_rows, max(0 if in_memory else chosen // 2, _parts(n, 4 * threads)))
    bucket_rows = sampling.leaf_sample * sampling.stride if is_sampled else chosen
    footprint = footprint._replace(
        n_buckets=1 if n <= bucket_rows else _parts(8 * n, 5 * bucket_rows)
    )

    blocks = _parts(_parts(n, block_rows), max(32, 4 * threads))
    blocks = max(blocks, _parts(_tallest_group(source), block_rows))
    while blocks > 1 and footprint.surveying(block_rows, blocks * block_rows) > budget:
        blocks = _parts(blocks, 2)
    held = (budget - footprint.shuffling(0)) // footprint.per_shuffled
    shuffle_rows = max(1, min(blocks, held // block_rows - 1)) * block_rows
    regroup_rows = max(shuffle_rows, int(0.85 * budget - footprint.regrouping(0)) // row_bytes)
    summary_rows = max(1024, int(min(24e6, budget / 8 / FAN_IN * 2) / (row_bytes + 16)))
    fan_in = _fan_in(footprint, capacity) if grows or footprint.sample_stride else FAN_IN
    plan = Plan(
        n_rows=n,
        n_columns=footprint.n_columns,
        threads=threads,
        one_machine=capacity.one_machine,
        in_memory=in_memory,
        block_rows=block_rows,
        partition_rows=blocks * block_rows,
        shuffle_rows=shuffle_rows,
        regroup_rows=regroup_rows,
        chunk_rows=footprint.chunk_rows,
        span_rows=_span_rows(source, footprint.chunk_rows),
        subtree_rows=chosen,
        batch_rows=batch_rows,
        task_rows=task_rows,
        summary_rows=summary_rows,
        fan_in=fan_in,
        task_memory=0,
        client_memory=footprint.client(summary_rows, n // sampling.stride * is_sampled, fan_in),
        footprint=footprint,
        requested_subtree_rows=subtree_rows,
    )
    return plan._replace(task_memory=_task_memory(plan, grows))


def _task_memory(plan: Plan, grows: bool) -> int:
    """Of the largest task."""
    footprint = plan.footprint
    return max(
        footprint.loading,
        footprint.reading(plan.block_rows),
        footprint.surveying(plan.block_rows, plan.partition_rows),
        footprint.shuffling(plan.shuffle_rows),
        footprint.merging(plan.fan_in) * footprint.remote,
        footprint.regrouping(plan.regroup_rows) * (grows and plan.regroups(local_scratch=False)),
        footprint.per_grown * max(plan.subtree_rows, min(plan.batch_rows, plan.n_rows)) * grows,
    )
