"""The rows of a cluster, with their ids."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbdask._inputs import open_input, source
from gbdask._inputs.tables import id_columns
from gbdask._pipeline.guard import GuardedInput
from gbdask._storage.folder import Folder
from gbdask._storage.row_arrays import RowArrays
from gbdask._storage.temporary import TemporaryFolder
from gbdask._views import members

from ..inputs.forms import LABELLED, NAMES, X, parquet


@pytest.mark.parametrize("inline", [0, 2**20])
def test_ids_come_along(inline, tmp_path, monkeypatch):
    monkeypatch.setattr(members, "_INLINE_BYTES", inline)
    monkeypatch.setattr(id_columns, "BATCH_ROWS", 32)
    monkeypatch.setattr(source, "BLOCK_BYTES", 50 * 24)
    keys = pd.array([None, *range(2**60, 2**60 + 239)], "Int64")
    path = parquet(LABELLED.assign(key=keys), row_group_size=50)(tmp_path / "t")
    opened, labels = open_input(path, columns=NAMES), np.arange(240, dtype="i4") % 3
    labels[50:100] = 2
    stored = RowArrays(Folder(tmp_path / "result"), 240, 240, ("labels",))
    stored.write(0, labels=labels)
    monkeypatch.setattr(
        members, "TemporaryFolder", lambda: TemporaryFolder(Folder(tmp_path / "ids"))
    )
    frame = members.member_rows(GuardedInput(opened), stored, "labels", 0, ["name", "key", "mass"])
    found, rows = frame.compute(), np.flatnonzero(labels == 0)
    assert list(frame.columns) == list(found) == ["name", "key", "input_mass", *NAMES]
    assert list(found["name"]) == [f"item {row}" for row in rows]
    assert list(found["key"]) == list(keys[rows][:1]) + [2**60 + int(row) - 1 for row in rows[1:]]
    assert_array_equal(found[list(NAMES)], X[rows])
    assert (tmp_path / "ids").exists() == (inline == 0)
