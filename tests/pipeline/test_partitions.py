"""What the tasks of a pass fetch of remote Parquet, counted by the server."""

import dataclasses

import numpy as np
import pytest

from gbdask._base.settings import BallSettings
from gbdask._fitted.fitting import choices_for
from gbdask._inputs import open_input, source
from gbdask._pipeline.partitions import PreparedInput
from gbdask._pipeline.plan import Capacity, make_plan
from gbdask._transform import Transform

from ..inputs.tables.test_parquet_access import ROWS, USED, server, write_groups  # noqa: F401


@pytest.mark.parametrize(
    "heights",
    [[50_000, 50_000, 20_000], [7001, 8999, 4000] * 6, [15_000] * 8],
    ids=["large", "uneven", "even"],
)
def test_every_pass_fetches_little_more_than_the_columns(heights, server, tmp_path, monkeypatch):  # noqa: F811
    """The blocks are smaller than the groups, as when memory is short."""
    monkeypatch.setattr(source, "BLOCK_BYTES", 2**17)
    stored = write_groups(tmp_path / "t.parquet", heights)
    rows = open_input(f"{server.url}/t.parquet", columns=USED).rows(None)
    rows = dataclasses.replace(rows, block_rows=3500)
    monkeypatch.setattr("gbdask._pipeline.plan.chunk_rows_for", lambda _: 3500)
    plan = make_plan(rows, choices_for(rows, BallSettings(), None), Capacity(2, 2**28))
    prepared = PreparedInput(rows, Transform(rows.n_columns, None, ()), plan)
    for partitions in (
        prepared.partitions(),
        prepared.partitions_within(plan.shuffle_rows),
        prepared.cut_at(plan.label_bounds(plan.chunk_rows)),
    ):
        server.fetched()
        read = [block.rows for partition in partitions for block in partition.blocks()]
        np.testing.assert_array_equal(np.concatenate(read), ROWS[:, [0, 2, 3, 7]])
        assert stored <= server.fetched() <= 1.2 * stored
