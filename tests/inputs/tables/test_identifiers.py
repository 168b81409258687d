"""Digits that name things are not measurements, whatever the format."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError
from gbdask._inputs import open_for_model, open_input

from ..forms import arrow, ids, parquet, read
from .formats import FORMATS, TYPED

pytestmark = pytest.mark.filterwarnings("error::UserWarning:gbdask")

rng = np.random.default_rng(0)
N = 40
DAYS = pd.Series(rng.permutation(pd.date_range("2019-01-01", periods=N, freq="17D")))
PHONES = rng.integers(2_000_000_000, 9_999_999_999, N)
CODES = pd.DataFrame(
    {
        "area": rng.choice(["02134", "60601", "10001"], N),
        "diagnosis": rng.choice(["038", "250.01"], N),
        "home_zip": rng.choice(["60601", "10001"], N),
        "ZipCode": rng.choice([2134, 60601], N),
        "contact": [f"+1{number}" for number in PHONES],
        "second": PHONES.astype(str),
        "third": PHONES,
        "Tel": rng.choice(["612 345 678", "699 000 111"], N),
        "day": DAYS.dt.strftime("%Y%m%d"),
        "moment": DAYS.dt.strftime("%Y%m%d%H%M"),
        "month": DAYS.dt.strftime("%Y%m").astype(int),
    }
)
MEASUREMENTS = pd.DataFrame(
    {
        "income": rng.integers(20_000, 90_000, N),
        "income_by_zip": rng.integers(20_000, 90_000, N),
        "hotel": rng.integers(1_000_000, 9_000_000, N),
        "phone": rng.integers(0, 2, N),
        "year": rng.integers(1990, 2020, N).astype(str),
        "revenue": rng.integers(1_000_000_000, 9_999_999_999, N),
        "Total Sales (EUR)": rng.integers(1_000_000_000, 1_999_999_999, N),
        "num_children": rng.integers(0, 4, N),
        "floor_number": rng.integers(0, 9, N),
        "hertz": 1000 * rng.integers(2_400_000, 5_800_000, N),
        "offset": rng.choice(["-05", "007", "012"], N),
    }
)


@pytest.mark.parametrize("form", FORMATS)
def test_one_table_gives_one_answer(form, tmp_path):
    data = FORMATS[form](CODES.join(MEASUREMENTS), tmp_path / "data")
    with pytest.warns(UserWarning, match="was left out: it seems to hold") as caught:
        opened = open_input(data)
    assert opened.feature_names == tuple(MEASUREMENTS)
    assert_array_equal(read(opened, tmp_path), MEASUREMENTS.astype(float))
    warned = " ".join(str(warning.message) for warning in caught)
    assert [name for name in CODES if repr(name) not in warned] == []
    assert_array_equal(
        read(data, tmp_path, columns="area,day"), CODES[["area", "day"]].astype(float)
    )


@pytest.mark.parametrize("form", ["pandas", "parquet", "csv"])
def test_a_leading_zero_below_the_sample_is_an_error(form, tmp_path):
    frame = pd.DataFrame({"area": ["60601", "10001"] * 600 + ["02134"], "x": 0.5})
    data = FORMATS[form](frame, tmp_path / "data")
    with pytest.raises(InputError, match=r"'02134' .*120[02].*'area', has a leading zero"):
        read(data, tmp_path)
    assert read(data, tmp_path, columns="area")[-1] == 2134


@pytest.mark.parametrize("form", ["pandas", "arrow", "parquet", "dataset"])
def test_categories_and_the_index_are_not_data(form, tmp_path):
    frame = pd.DataFrame(
        {"kind": pd.Categorical([3, 1, 3]), "x": 0.5}, pd.Index([7, 2, 9], name="n")
    )
    assert open_input(TYPED[form](frame, tmp_path / "data")).feature_names == ("x",)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_model_that_used_a_code_still_does(form, tmp_path):
    frame, names = CODES[["area", "day"]].assign(x=0.5), ["area", "day", "x"]
    fitted = {"columns_used": names, "columns_left_out": [], "options": {}}
    opened = open_for_model(FORMATS[form](frame, tmp_path / "data"), names, 3, fitted=fitted)
    assert_array_equal(read(opened, tmp_path), frame.astype(float))


@pytest.mark.parametrize("form", ["pandas", "parquet", "csv"])
@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("user_id", rng.integers(100, 110, N), "an id"),
        ("movieId", np.r_[np.nan, rng.integers(100, 110, N - 1)], "an id"),
        ("order_no", rng.permutation(10**6)[:N], "a row id"),
        ("InvoiceNumber", rng.permutation(10**5)[:N], "a row id"),
        ("Order Date", rng.integers(45_000, 45_300, N), "a spreadsheet's count of days"),
        ("x7", rng.permutation(N) + 500, "a row id"),
        ("timestamp", rng.integers(1_600_000_000, 1_700_000_000, N), "a Unix time"),
        ("sale_time", rng.uniform(1.6e9, 1.7e9, N), "a Unix time"),
        ("seen", rng.integers(1_600_000_000_000, 1_700_000_000_000, N), "a Unix time"),
    ],
)
def test_ids_and_times_are_used_with_a_warning(name, values, kind, form, tmp_path):
    data = FORMATS[form](pd.DataFrame({name: values, "x": rng.random(N)}), tmp_path / "data")
    with pytest.warns(UserWarning, match=f"'{name}' looks like {kind}"):
        assert open_input(data).feature_names == (name, "x")
    open_input(data, columns=[name, "x"])


@pytest.mark.parametrize("form", ["pandas", "parquet", "csv", "json", "xlsx"])
def test_stand_ins_for_missing_numbers(form, tmp_path):
    amounts, is_missing = rng.integers(0, 99, N) / 4, np.arange(N) % 4 > 0
    frame = pd.DataFrame({"x": 0.5, "refund": np.where(is_missing, "-", amounts.astype(str))})
    rows = read(FORMATS[form](frame, tmp_path / "dashes"), tmp_path)
    assert_array_equal(rows[:, 1], np.where(is_missing, np.nan, amounts))
    with pytest.warns(UserWarning, match="'refund' was left out: .* mostly 'unknown'"):
        open_input(FORMATS[form](frame.replace("-", "unknown"), tmp_path / "words"))


@pytest.mark.parametrize("form", ["pandas", "parquet", "csv"])
def test_leaving_out_most_columns_gets_a_warning(form, tmp_path):
    data = FORMATS[form](pd.DataFrame({"x": [0.5, 2], "a": "u", "b": "v"}), tmp_path / "data")
    with pytest.warns(UserWarning, match="Most columns were left out.*'a', 'b'. Only 'x'"):
        open_input(data)
    open_input(data, columns="x")
    open_input(data, drop_columns="a")


@pytest.mark.parametrize("lazy", [False, True])
def test_integers_of_128_bits(lazy, tmp_path):
    wide = {"n": pl.Int128, "key": pl.Int128, "v": pl.List(pl.Int128)}
    frame = pl.DataFrame({"n": [3, None], "key": [2**100 + 1, 7], "v": [[1, 2], [3, 4]]}, wide)
    data = frame.lazy() if lazy else frame
    opened = open_input(data, columns="n,v")
    assert_array_equal(read(opened, tmp_path), [[3, 1, 2], [np.nan, 3, 4]])
    assert ids(opened, "key") == [str(2**100 + 1), "7"]
    with pytest.raises(InputError, match="too large"):
        read(data, tmp_path, columns="key")


@pytest.mark.parametrize("write", [parquet, arrow])
def test_an_index_that_is_stored_as_a_range_gives_ids(write, tmp_path):
    (tmp_path / "t").mkdir()
    indexes = [pd.RangeIndex(100, 300, 2), pd.Index([9, 4, 5]), pd.RangeIndex(7, 9)]
    for number, index in enumerate(indexes):
        frame = pd.DataFrame({"x": 0.5}, index.rename("doc"))
        write(frame)(tmp_path / f"t/{number}.{write.__name__}")
    assert ids(open_input(tmp_path / "t"), "doc") == [i for index in indexes for i in index]
