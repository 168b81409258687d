"""Dividing work into pieces, and spreading the client's own over its cores."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from dask.system import CPU_COUNT

T = TypeVar("T")
U = TypeVar("U")

_MOST_THREADS = 16  # beyond this, the Python between compiled calls is the limit


@contextlib.contextmanager
def thread_pool(threads: int = CPU_COUNT) -> Iterator[ThreadPoolExecutor]:
    """On an error, queued work is dropped."""
    pool = ThreadPoolExecutor(threads, thread_name_prefix="gbdask")
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def thread_map(function: Callable[[T], U], items: Iterable[T]) -> list[U]:
    """Like ``map``, for functions that spend their time outside the GIL."""
    items = list(items)
    threads = min(len(items), CPU_COUNT, _MOST_THREADS)
    if threads < 2:
        return list(map(function, items))
    with thread_pool(threads) as pool:
        return list(pool.map(function, items))


@contextlib.contextmanager
def in_background(function: Callable[..., T], *arguments: Any) -> Iterator[Future[T]]:
    """For while the client waits on workers. An error within does not wait for it."""
    pool = ThreadPoolExecutor(1, thread_name_prefix="gbdask")
    try:
        yield pool.submit(function, *arguments)
    finally:
        pool.shutdown(wait=False)


def ranges(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def runs(sizes: Iterable[int], most: int) -> list[slice]:
    """Of items whose sizes add up to ``most`` or less. A larger item has a run to itself."""
    found, total = [slice(0, 0)], 0
    for k, size in enumerate(sizes):
        if total and size and total + size > most:
            found.append(slice(k, k))
            total = 0
        found[-1], total = slice(found[-1].start, k + 1), total + size
    return found
