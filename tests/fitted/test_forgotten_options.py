"""Ordinary slips get a message that names the remedy."""

import numpy as np
import pandas as pd
import pytest

from gbdask import GBClustering, GbdaskError

from ..command_line import blobs, gbdask, save, threaded_cluster

X = blobs([200, 200, 200])[0]


@pytest.mark.parametrize(
    ("options", "weights", "named"),
    [({"n_clusters": 5}, None, "n_clusters=5"), ({}, 1 + np.arange(600) % 2, "weights")],
)
def test_a_refit_warns_of_options_that_it_was_not_given_again(options, weights, named):
    old = GBClustering(**options).fit(X, sample_weight=weights)
    with pytest.warns(UserWarning, match=f"previous clusters were made with {named}"):
        GBClustering().fit(X, previous=old)


def test_a_night_without_update_is_told_of_it(tmp_path):
    with threaded_cluster():
        assert gbdask("run", save(tmp_path / "x.zarr", X[:500]), tmp_path / "out").code == 0
        refused = gbdask("run", save(tmp_path / "x.zarr", X), tmp_path / "out")
    assert refused.code == 4 and "--update keeps" in refused.err


def test_a_renamed_column_is_blamed_and_not_one_that_the_fit_left_out():
    frame = pd.DataFrame(X, columns=list("abc")).assign(id=range(600), sex=["f", "m"] * 300)
    model = GBClustering(prepare="table").fit(frame)
    with pytest.raises(GbdaskError, match=r"fit\.\nFeature names seen.*\n- sex\nGive the col"):
        model.predict(frame.rename(columns={"sex": "gender"}))
