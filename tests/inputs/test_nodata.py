"""A value that means missing: declared, inherited, and suspected."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import ParameterError
from gbdask._inputs import open_for_model, open_input, reopen
from gbdask._inputs.nodata import warn_of_nodata
from gbdask._jobs.conversion import convert

from .forms import FORMS, X, npy, read, source_of

MARKER = X[0, 0]
MASKED = np.where(X == MARKER, np.nan, X)


@pytest.mark.parametrize(
    "form",
    ["list", "zarr 3", "npy", "netcdf 4", "parquet", "csv", "pandas", "dask frame", "dask array"],
)
def test_every_form_reads_it_as_missing(form, tmp_path):
    opened = open_input(FORMS[form](tmp_path / "data"), nodata=MARKER)
    source = source_of(opened, tmp_path)
    assert_array_equal(pickle.loads(pickle.dumps(source.reader(0, 240))).read(0, 240), MASKED)
    assert_array_equal(opened.to_dask(source).compute(), MASKED)
    convert(opened, tmp_path / "converted")
    assert_array_equal(read(tmp_path / "converted", tmp_path), MASKED)
    assert opened.describe()["options"]["nodata"] == MARKER
    if opened.location:
        assert_array_equal(read(reopen(opened.describe()), tmp_path), MASKED)


def test_the_input_is_left_alone_and_predictions_inherit_it(tmp_path):
    values = X.copy()
    fitted = open_input(FORMS["zarr 3"](tmp_path / "first"), nodata=MARKER).describe()
    for data in (values, open_input(values), npy(X)(tmp_path / "new")):
        assert_array_equal(read(open_for_model(data, None, 3, fitted=fitted), tmp_path), MASKED)
    assert_array_equal(values, X)


def test_it_is_compared_as_it_was_stored(tmp_path):
    single = np.array([[-3.4028235e38, 2**24]], "f4")
    for data in (single, pd.DataFrame(single).astype({1: "f8"})):
        assert np.isnan(read(data, tmp_path, nodata=-3.4028235e38)).tolist() == [[True, False]]
        assert not np.isnan(read(data, tmp_path, nodata=2**24 + 1)).any()
    assert np.isnan(read(np.array([[-99999999]], "f4"), tmp_path, nodata=-99999999)).all()
    with pytest.raises(ParameterError, match="finite number"):
        open_input(X, nodata="none")


@pytest.mark.parametrize("marker", ["-9999", "-999", "9999", "-32768", "-99.9", "-3.4028235e+38"])
def test_a_probable_marker_is_named(marker):
    rng = np.random.default_rng(0)
    sample = rng.normal(20, 10, (2000, 3)).astype("f4")
    sample[rng.random(2000) < 0.01, 1] = float(marker)
    sample[0] = np.nan
    with pytest.warns(UserWarning, match="of column 'b', far") as caught:
        warn_of_nodata(sample, ("a", "b", "c"))
    assert f"--nodata={marker} " in str(caught[0].message) and len(caught) == 1


def test_a_marker_that_float16_has_rounded_is_named(tmp_path):
    rows = np.random.default_rng(0).normal(size=(2000, 3)).astype("f2")
    rows[::50, 1] = -9999
    with pytest.warns(UserWarning, match="--nodata=-10000 "):
        warn_of_nodata(read(rows, tmp_path, nodata=-9999), None)
    assert np.isnan(read(rows, tmp_path, nodata=-10000)).sum() == 40


def test_ordinary_values_get_no_warning():
    rng = np.random.default_rng(0)
    columns = [
        np.where(rng.random(5000) < 0.3, 0, rng.normal(5000, 10, 5000)),
        rng.normal(200, 60, 5000).clip(0, 255).round(),
        rng.normal(50_000, 9000, 5000).clip(0, 65535).round(),
        rng.lognormal(5, 2, 5000).clip(0, 9999).round(),
        rng.poisson(0.2, 5000),
        rng.choice([0, 255], 5000),
        rng.choice([0, 65535], 5000),
        rng.choice([1, 2, 99], 5000),
        rng.standard_cauchy(5000),
    ]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_nodata(np.column_stack(columns), None)
    assert caught == []
