"""A value that means missing: declared, inherited, and suspected."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import ParameterError
from gbdask._inputs import open_for_model, open_input, reopen
from gbdask._inputs.nodata import warn_of_nodata
from gbdask._jobs.conversion import convert

from .forms import FORMS, X, npy, parquet, read, source_of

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


HOLDERS = {
    "array": lambda rows, _: rows,
    "dask": lambda rows, _: da.from_array(rows, 1),
    "npy": lambda rows, path: npy(rows)(path),
    "pandas": lambda rows, _: pd.DataFrame(rows),
    "parquet": lambda rows, path: parquet(pd.DataFrame(rows, columns=["a", "b"]))(path),
    "vectors": lambda rows, _: pd.DataFrame({"v": list(rows)}),
}


@pytest.mark.parametrize("form", HOLDERS)
@pytest.mark.parametrize(
    ("dtype", "marker"), [("f2", -9999), ("i8", 2**63 - 1), ("i8", 2 - 2**63), ("u8", 2**64 - 1)]
)
def test_a_marker_that_floats_would_change_is_found(dtype, marker, form, tmp_path):
    data = HOLDERS[form](np.array([[1, marker], [2, 3]], dtype), tmp_path / "data")
    assert_array_equal(read(data, tmp_path, nodata=marker), [[1, np.nan], [2, 3]])


def test_a_huge_marker_is_found_in_text_and_in_lists(tmp_path):
    (tmp_path / "t").write_text(f"a,b\n1.5,{2**63 - 1}\n2,3\n")
    for data in (tmp_path / "t", [[1.5, 2**63 - 1], [2, 3]]):
        assert_array_equal(read(data, tmp_path, nodata=2**63 - 1), [[1.5, np.nan], [2, 3]])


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
