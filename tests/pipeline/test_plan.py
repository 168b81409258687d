"""Plans: what they project, and what they refuse."""

import re

import numpy as np
import pytest
import zarr

from gbdask import GbdaskError
from gbdask._inputs import open_input
from gbdask._pipeline.plan import Capacity, make_plan
from gbdask._settings import BallSettings


@pytest.mark.parametrize(
    ("capacity", "subtree_rows", "remedy"),
    [(Capacity(2, 10**6), None, "--memory-limit"), (Capacity(2, 10**9), 10**8, "--subtree-rows")],
)
def test_a_plan_that_cannot_fit_is_refused(capacity, subtree_rows, remedy, tmp_path):
    zarr.create_array(tmp_path / "x", shape=(10**9, 16), chunks=(10**5, 16), dtype="f4")[0] = 1
    with pytest.warns(UserWarning, match="absent"):
        source = open_input(tmp_path / "x").rows(None)
    with pytest.raises(GbdaskError, match=f"needs .* to spare.*{remedy}"):
        make_plan(source, BallSettings(), None, capacity, subtree_rows)


def test_the_memory_that_a_refusal_advises_is_enough():
    source = open_input(np.zeros((200_000, 8))).rows(None)
    with pytest.raises(GbdaskError) as caught:
        make_plan(source, BallSettings(), None, Capacity.of_workers([(1, 256 * 10**6)]))
    advised = int(re.search(r"(\d+)MB or more", str(caught.value))[1]) * 10**6
    assert make_plan(source, BallSettings(), None, Capacity.of_workers([(1, advised)])).subtree_rows


def test_the_plan_counts_the_tree_that_workers_load_to_label(tmp_path):
    zarr.create_array(tmp_path / "x", shape=(10**7, 1536), chunks=(5000, 1536), dtype="f4")[0] = 1
    with pytest.warns(UserWarning, match="absent"):
        source = open_input(tmp_path / "x").rows(None)
    with pytest.raises(GbdaskError, match=r"Labelling with a tree.*larger delta"):
        make_plan(source, BallSettings(delta=0.3), None, Capacity.of_workers([(1, 10**9)]))
