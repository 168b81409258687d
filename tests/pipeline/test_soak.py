"""A few of the soak's schedules."""

import os
import random

import pytest

pytest.importorskip("moto.server")
pytest.importorskip("s3fs")

from benchmarks.soak import Schedule, Soak

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals"),
]


@pytest.fixture(scope="module")
def soak():
    with Soak() as started:
        yield started


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_schedule_of_faults_ends_with_the_calm_result(seed, soak):
    soak.struck.clear()
    assert soak.follow(seed)[-1] == "done"
    assert all(soak.struck[fault.stage] for fault in Schedule.draw(random.Random(seed)).faults)
