"""A worker's large buffers are used again, but never while an array still lies in them."""

import time
import tracemalloc

import numpy as np
import pytest

from gbdask._base.memory import LARGE_BYTES, allocate, spare_buffers
from gbdask._pipeline import allocator
from gbdask._pipeline.allocator import reusing_memory


@pytest.fixture
def held(monkeypatch):
    """Gives the large buffers' worth of memory that NumPy holds."""
    monkeypatch.setattr(allocator, "_IDLE_SECONDS", 5.0)
    tracemalloc.start()
    yield lambda: round(tracemalloc.get_traced_memory()[0] / LARGE_BYTES)
    tracemalloc.stop()
    spare_buffers.clear()


def test_a_buffer_serves_the_next_task_once_its_last_view_is_gone(held):
    with reusing_memory("reading"):
        rows = allocate((LARGE_BYTES // 16, 4), np.float32)
        rows[:] = 7.0
        address, view = rows.ctypes.data, rows[5:9].T[1]
        del rows
        other = allocate(LARGE_BYTES)
        other[:] = 0
        assert view.tolist() == [7.0] * 4 and held() == 2
        del view
    with reusing_memory("reading"):
        assert allocate(LARGE_BYTES + 1000).ctypes.data == address and held() == 2


def test_spare_buffers_do_not_pile_up(held):
    with reusing_memory("growing"):
        for size in (1, 2, 4, 1):
            allocate(size * LARGE_BYTES)
            assert held() == size
    with reusing_memory("adding"):
        assert held() == 0


def test_a_buffer_that_outlives_its_task_is_not_kept_beside_its_successor(held):
    """Dask's profiler may hold on to a task's frames for a moment."""
    with reusing_memory("growing"):
        late = allocate(LARGE_BYTES)
    with reusing_memory("growing"):
        rows = allocate(LARGE_BYTES)
        del late
        assert held() == 1 and len(rows) == LARGE_BYTES


def test_an_idle_worker_gives_them_back(held, monkeypatch):
    monkeypatch.setattr(allocator, "_IDLE_SECONDS", 0.01)
    with reusing_memory("labelling"):
        allocate(LARGE_BYTES)
        assert held() == 1
    deadline = time.monotonic() + 10
    while held() and time.monotonic() < deadline:
        time.sleep(0.01)
    allocate(LARGE_BYTES)
    assert held() == 0
