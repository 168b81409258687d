"""A column of vectors gives its items as columns, in every format."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError
from gbdask._inputs import open_for_model, open_input

from ..forms import parquet, read
from .formats import FORMATS, TYPED

pytestmark = pytest.mark.filterwarnings("error::UserWarning:gbdask")

V = np.random.default_rng(0).integers(0, 100, (60, 24))
ITEMS = tuple(f"v[{i}]" for i in range(24))
NAME = [f"item {i}" for i in range(len(V))]


@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("values", [V.astype("f4") / 4, V.astype("i1")], ids=["float", "int8"])
def test_arrays_in_cells(form, values, tmp_path):
    frame = pd.DataFrame({"name": NAME, "v": list(values), "w": 0.5})
    data = FORMATS[form](frame, tmp_path / "data")
    assert open_input(data).feature_names == (*ITEMS, "w")
    assert_array_equal(read(data, tmp_path), np.c_[values, frame["w"]])
    chosen = read(data, tmp_path, columns="v[3],w,v[1]")
    assert_array_equal(chosen, np.c_[values[:, 3], frame["w"], values[:, 1]])
    assert open_input(data, drop_columns="v").feature_names == ("w",)
    if form in TYPED:
        assert read(data, tmp_path, columns="v").dtype == "f4"


@pytest.mark.parametrize(
    "column",
    [
        pa.array(V.tolist(), pa.list_(pa.uint8(), 24)),
        pa.array(V.tolist(), pa.large_list(pa.int64())),
        pa.array(V.reshape(-1, 4, 6).tolist()),
        pa.array(list(V.astype("f2"))),
        pa.FixedShapeTensorArray.from_numpy_ndarray(V.reshape(-1, 4, 6).astype("f4")),
    ],
    ids=lambda column: str(column.type)[:30],
)
def test_lists_and_tensors_of_arrow(column, tmp_path):
    table = pa.table({"v": column})
    for data in (table, pl.from_arrow(table), parquet(table)(tmp_path / "data")):
        assert_array_equal(read(data, tmp_path), V)
    assert_array_equal(read(table[7:], tmp_path), V[7:])


@pytest.mark.parametrize(
    "cell",
    [tuple, list, lambda v: v.reshape(4, 6), lambda v: v.astype(">f4"), lambda v: str(list(v))],
)
def test_other_python_cells_and_missing_ones(cell, tmp_path):
    frame = pd.DataFrame({"v": [None, *map(cell, V), np.nan]})
    assert_array_equal(read(frame, tmp_path), np.r_[[[np.nan] * 24], V, [[np.nan] * 24]])


@pytest.mark.parametrize("form", ["pandas", "polars", "dask", "dask strings"])
def test_a_series_of_vectors_is_a_table(form, tmp_path):
    frame = FORMATS[form](pd.DataFrame({"v": list(V), "name": NAME}), None)
    assert_array_equal(read(frame["v"], tmp_path), V)
    with pytest.raises(InputError, match="Expected a 2D array"):
        open_input(frame["name"])


def test_vectors_are_found_below_many_missing_cells():
    assert open_input(pd.DataFrame({"v": [None] * 1500 + list(V)})).feature_names == ITEMS


@pytest.mark.parametrize("form", ["pandas", "parquet", "dask strings", "csv"])
def test_a_scalar_that_would_dominate_gets_a_warning(form, tmp_path):
    frame = pd.DataFrame({"tokens": 5 * V[:, 0], "share": V[:, 1] / 100, "v": list(V / 100)})
    data = FORMATS[form](frame, tmp_path / "data")
    with pytest.warns(UserWarning, match="Column 'tokens' varies more than .* 'v'.*--columns v"):
        assert open_input(data).n_columns == 26
    assert open_input(data, columns="tokens,v").n_columns == 25


@pytest.mark.parametrize("form", ["pandas", "parquet", "csv"])
def test_lists_that_are_not_vectors_are_left_out_aloud(form, tmp_path):
    frame = pd.DataFrame({"x": 0.5, "ids": [row[: 2 + i % 7].tolist() for i, row in enumerate(V)]})
    data = FORMATS[form](frame, tmp_path / "data")
    with pytest.warns(UserWarning, match="'ids' was left out: .* unequal length"):
        assert open_input(data).feature_names == ("x",)
    with pytest.raises(InputError, match="'ids' holds lists of unequal length"):
        open_input(data, columns="ids")


@pytest.mark.parametrize("form", ["pandas", "lazy frame", "csv"])
def test_one_short_vector_is_an_error_with_its_place(form, tmp_path):
    cells = (V / 4).tolist()
    cells[40].pop()
    data = FORMATS[form](pd.DataFrame({"v": cells, "x": 0.5}), tmp_path / "data")
    with pytest.raises(InputError, match=r"(index 40|row 40|line 42).*'v', has 23 items"):
        read(data, tmp_path)


def test_vectors_that_dask_has_abridged_get_the_remedy(tmp_path):
    frame = pd.DataFrame({"x": 0.5, "v": list(np.tile(V / 4, 64))})
    with pytest.warns(UserWarning, match=r"abridged .*dataframe\.convert-string"):
        assert open_input(FORMATS["dask strings"](frame, None)).feature_names == ("x",)


def test_a_position_means_the_stored_column(tmp_path):
    frame = pd.DataFrame({"v": list(V.astype("i1")), "a": V[:, 0] / 4, "b": V[:, 1] / 4})
    for data in (frame, parquet(frame)(tmp_path / "data")):
        assert open_input(data, columns=[2, 0]).feature_names == ("b", *ITEMS)
        assert open_input(data, drop_columns=[0]).feature_names == ("a", "b")
        assert open_input(data).id_name(1) == "a"
    floats = parquet(frame.assign(v=list(V / 4)))(tmp_path / "floats")
    assert open_input(floats, columns="0:2").feature_names == ITEMS[:2]


@pytest.mark.parametrize("labels", [["a", "v", "b"], [0, 1, 2]])
def test_a_model_that_did_not_use_the_vector_still_does_not(labels, tmp_path):
    frame = pd.DataFrame(dict(zip(labels, [V[:, 0] / 4, list(V), V[:, 1] / 4], strict=True)))
    fitted = {"columns_used": labels[::2], "columns_left_out": labels[1:2], "options": {}}
    names = None if labels[0] == 0 else labels[::2]
    assert_array_equal(read(open_for_model(frame, names, 2, fitted=fitted), tmp_path), V[:, :2] / 4)
