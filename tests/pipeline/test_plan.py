"""Plans: what they project, and what they refuse."""

import re

import numpy as np
import pytest
import zarr

from gbdask import GbdaskError
from gbdask._base.settings import BallSettings, ClusterSettings
from gbdask._fitted.fitting import choices_for
from gbdask._inputs import Source, open_input
from gbdask._pipeline import plan as planning
from gbdask._pipeline.plan import Capacity, make_plan

from ..command_line import gbdask


def empty_array(path, n, d, chunk_rows):
    zarr.create_array(path / "x", shape=(n, d), chunks=(chunk_rows, d), dtype="f4")[0] = 1
    with pytest.warns(UserWarning, match="absent"):
        return open_input(path / "x").rows(None)


@pytest.mark.parametrize(
    ("capacity", "subtree_rows", "remedy"),
    [(Capacity(2, 10**6), None, "--memory-limit"), (Capacity(2, 10**9), 10**8, "--subtree-rows")],
)
def test_a_plan_that_cannot_fit_is_refused(capacity, subtree_rows, remedy, tmp_path):
    source = empty_array(tmp_path, 10**9, 16, 10**5)
    with pytest.raises(GbdaskError, match=f"needs .* to spare.*{remedy}"):
        make_plan(source, choices_for(source, BallSettings(), None), capacity, subtree_rows)


def test_the_memory_that_a_refusal_advises_is_enough():
    source = open_input(np.zeros((200_000, 8))).rows(None)
    with pytest.raises(GbdaskError) as caught:
        make_plan(
            source,
            choices_for(source, BallSettings(), None),
            Capacity.of_workers([(1, 256 * 10**6)]),
        )
    advised = int(re.search(r"(\d+)MB or more", str(caught.value))[1]) * 10**6
    assert make_plan(
        source, choices_for(source, BallSettings(), None), Capacity.of_workers([(1, advised)])
    ).subtree_rows


def test_the_plan_counts_the_tree_that_workers_load_to_label(tmp_path):
    source = empty_array(tmp_path, 10**7, 1536, 5000)
    with pytest.raises(GbdaskError, match=r"Labelling with a tree.*larger delta"):
        make_plan(
            source,
            choices_for(source, BallSettings(delta=0.3), None),
            Capacity.of_workers([(1, 10**9)]),
        )


@pytest.mark.parametrize("made_for", ["merge", "dpc"])
@pytest.mark.parametrize("d", [16, 64])
def test_a_terabyte_takes_under_a_million_requests(d, made_for, tmp_path):
    source = empty_array(tmp_path, 10**12 // (4 * d), d, 2**23 // d)
    capacity = Capacity.of_workers([(1, 2 * 10**9)] * 80)
    plan = make_plan(
        source, choices_for(source, BallSettings(), ClusterSettings(made_for)), capacity
    )
    assert plan.exchange.direct_requests > 20_000_000
    assert plan.describe()["object_store_requests"] < 1_000_000
    assert plan.describe()["scratch_bytes"] > 2 * 10**12 - 1
    assert plan.task_memory <= capacity.memory_per_thread


def test_a_disk_is_spared_the_regrouping_that_a_network_needs(tmp_path):
    source, workers = empty_array(tmp_path, 10**9, 16, 2**19), [(1, 10**9)] * 2
    here, spread = (
        make_plan(
            source,
            choices_for(source, BallSettings(), ClusterSettings()),
            Capacity.of_workers(workers, one_machine),
        )
        for one_machine in (True, False)
    )
    assert not here.regroups(local_scratch=True)
    assert here.regroups(local_scratch=False) and spread.regroups(local_scratch=True)


def test_a_dry_run_prints_the_requests(tmp_path):
    zarr.create_array(tmp_path / "x", data=np.eye(50))
    run = gbdask("run", tmp_path / "x", tmp_path / "out", "--dry-run")
    assert re.search(r"object store requests\W+\d", run.out + run.err)


def test_a_large_input_is_divided_for_the_workers_still_to_come(tmp_path):
    source = empty_array(tmp_path, 10**9, 16, 2**19)
    plan = make_plan(
        source,
        choices_for(source, BallSettings(), ClusterSettings()),
        Capacity.of_workers([(1, 8 * 10**9)]),
    )
    described = plan.describe()
    assert plan.threads > 50 and min(described["label_tasks"], plan.exchange.batches) > 100


def test_large_sums_are_merged_few_at_a_time(tmp_path):
    source = empty_array(tmp_path, 10**6, 768, 10**4)
    small, large = (Capacity.of_workers([(1, limit)] * 8) for limit in (10**9, 4 * 10**9))
    plans = [
        make_plan(source, choices_for(source, BallSettings(), ClusterSettings()), capacity)
        for capacity in (small, large)
    ]
    assert 2 <= plans[0].fan_in < plans[1].fan_in == planning.FAN_IN
    assert plans[0].task_memory <= small.memory_per_thread


def test_the_tree_has_to_fit_the_client_s_container(tmp_path, monkeypatch):
    source = empty_array(tmp_path, 10**9, 64, 10**5)
    monkeypatch.setattr("gbdask._base.memory._cgroup_limits", lambda: [2**29])
    with pytest.raises(GbdaskError, match=r"in this process, which may use 512\.00 MiB"):
        make_plan(source, choices_for(source, BallSettings(), None), Capacity(2, 10**10))


@pytest.mark.parametrize("shape", [(25_000, 4096), (300_000, 3072), (2000, 20_000)])
def test_very_wide_rows_fit_small_workers(shape):
    source = Source(*shape, np.dtype("f4"), None, 2**23 // shape[1], 2**25, None)
    choices = choices_for(source, BallSettings(), ClusterSettings())
    plan = make_plan(source, choices, capacity := Capacity.of_workers([(1, 10**9)] * 2))
    assert plan.task_memory <= capacity.memory_per_thread and not choices.keeps_planes
