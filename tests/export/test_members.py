"""The rows of a cluster, with their ids."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_array_equal

from gbdask import GBClustering
from gbdask._inputs import open_input, source
from gbdask._inputs.tables import id_columns
from gbdask._pipeline.guard import GuardedInput
from gbdask._storage.folder import Folder
from gbdask._storage.row_arrays import RowArrays
from gbdask._storage.temporary import TemporaryFolder
from gbdask._views import members

from ..command_line import blobs, save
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


@pytest.mark.parametrize("on_workers", [False, True])
def test_the_rows_of_a_cluster_can_be_fitted_and_predicted(on_workers, cluster, tmp_path):
    points = blobs([900, 400, 300])[0]
    outer = GBClustering(2).fit(save(tmp_path / "in.zarr", points)).save(tmp_path / "out")
    label = outer.cluster_table()["rows"].idxmax()
    own = points[outer.labels.compute() == label]
    with Client(cluster) if on_workers else contextlib.nullcontext():
        rows = outer.rows(cluster=label)
        assert_array_equal(
            GBClustering(3).fit(rows).labels_.compute(), GBClustering(3).fit_predict(own)
        )
        assert (outer.predict(rows).compute() == label).sum() == len(own)
        assert_array_equal(outer.embed(rows).compute(), outer.embed(own))
