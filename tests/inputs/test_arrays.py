"""Arrays and frames in memory or on Dask, Parquet, and the choice of columns."""

import decimal
import logging
import os
import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from distributed import Client
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError, OutputError, ParameterError
from gbdask._inputs import npy as npy_module
from gbdask._inputs import open_for_model, open_input
from gbdask._inputs.tables import parquet as parquet_module

from .forms import (
    FORMS,
    FRAME,
    LABELLED,
    NAMES,
    X,
    npy,
    parquet,
    read,
    source_of,
    stored,
    text,
)


class Endless:
    def __len__(self):
        return 1000

    def __getitem__(self, index):
        raise AssertionError("an unknown object must not be indexed")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones(5), "Reshape your data"),
        (np.ones((2, 2, 2)), r"3 dimension\(s\).* --feature-dims"),
        (Endless(), "type Endless"),
        ([Endless(), Endless()], "type Endless"),
        (FRAME["mass"], "Reshape your data"),
        (dd.from_pandas(FRAME)["mass"], "Reshape your data"),
        (np.ones((0, 3)), "no rows"),
        (FRAME[:0], "no rows"),
        (da.from_array(X)[da.from_array(X)[:, 0] < 0], "no rows"),
        (
            np.ones((12, 0)),
            r"0 feature\(s\) \(shape=\(12, 0\)\) while a minimum of 1 is required\.",
        ),
        (np.ones((1, 100_001)), "the limit is 100,000"),
        (X + 1j, "Complex data not supported"),
        (FRAME + 1j, "Complex data not supported"),
        ([["a", "b"]], "not numeric"),
        (np.array([[1, "b"]], object), "row 0, column 1, is not numeric"),
        (LABELLED[["name"]], r"no numeric column.*'name' \(text\)"),
        ([[1, 2], [3]], "one length"),
        (None, "type NoneType"),
        (FRAME.astype(pd.SparseDtype()), "sparse"),
        (da.from_array(X).map_blocks(scipy.sparse.csr_array, meta=X), "sparse"),
        (da.from_array(X).map_blocks(np.sqrt, meta=np.empty((0, 0), "f4")), "more precise"),
        (da.from_array(X).map_blocks(lambda block: block[:, :2]), "declares 3 columns"),
        ("no-such-file.zarr", "does not exist"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(data, tmp_path)


def test_an_object_that_is_no_number_is_a_type_error():
    with pytest.raises(TypeError, match=r"argument must be .* string.* number"):
        open_input(np.array([[1.0, {"a": 1}]], object))


@pytest.mark.parametrize(
    ("stored_as", "expected"),
    [("?", "f4"), ("u1", "f4"), (">i2", "f4"), ("f2", "f4"), ("i4", "f8"), (">u8", "f8")],
)
def test_float32_is_used_only_where_it_is_exact(stored_as, expected, tmp_path):
    values = np.array([[0, 1], [100, 1]]).astype(stored_as)
    for data in (values, stored(values, zarr_format=2)(tmp_path / "z"), pd.DataFrame(values)):
        rows = read(data, tmp_path)
        assert rows.dtype == expected
        assert_array_equal(rows, values)


@pytest.mark.parametrize(
    "make",
    [
        lambda values, _: values,
        lambda values, _: values.astype(object),
        lambda values, _: [[0.5, int(big)] for big in values[:, 1]],
        lambda values, _: pd.DataFrame(values).astype("Int64"),
        lambda values, _: da.from_array(values),
        lambda values, path: stored(values)(path),
        lambda values, path: parquet({"a": values[:, 1]})(path),
        lambda values, path: text(frame=pd.DataFrame(values, columns=["a", "b"]))(path),
    ],
)
def test_integers_are_never_rounded(make, tmp_path):
    assert read(make(np.array([[1, 5], [1, 2**60]]), tmp_path / "a"), tmp_path)[1, -1] == 2.0**60
    with pytest.raises(InputError, match=f"{2**53 + 1} .* too large"):
        read(make(np.array([[1, 5], [1, 2**53 + 1]]), tmp_path / "b"), tmp_path)


def test_every_kind_of_missing_value_is_nan(tmp_path):
    masked = np.ma.masked_array([[1, 2**62 + 1], [3, 4]], [[0, 1], [0, 0]])
    table = {"a": [1, 3], "b": [None, decimal.Decimal(4)]}
    for data in (
        masked,
        list(masked.astype(float)),
        da.from_array(masked, chunks=1),
        [[1, None], [3, 4]],
        pd.DataFrame({"a": [1, 3], "b": pd.array([pd.NA, 4], "Int8")}),
        pd.DataFrame(table),
        parquet(table)(tmp_path / "table"),
    ):
        assert_array_equal(read(data, tmp_path), [[1, np.nan], [3, 4]])


def test_an_array_is_not_copied_and_its_reader_holds_one_slice(tmp_path):
    source = source_of(open_input(X), tmp_path)
    assert np.shares_memory(source.reader(0, 240).read(5, 9), X)
    assert len(pickle.dumps(source.reader(0, 10))) < X.nbytes / 4


def test_a_large_memory_map_is_read_from_its_file(tmp_path, monkeypatch):
    monkeypatch.setattr(npy_module, "SMALL_MAP_BYTES", 100)
    path = npy(X)(tmp_path / "x.npy")
    mapped = np.load(path, mmap_mode="r")
    assert len(pickle.dumps(source_of(open_input(mapped), tmp_path).reader(0, 240))) < X.nbytes / 4
    private = np.load(path, mmap_mode="c")
    private[-1] = 0
    for view in (mapped[7:], mapped.T, mapped[::2], private):
        assert_array_equal(read(view, tmp_path), view)
    path.unlink()
    assert_array_equal(read(mapped, tmp_path), X)


@pytest.mark.parametrize("form", ["npy", "parquet", "csv, gzip", "zarr zipped"])
def test_a_truncated_file_is_named(form, tmp_path):
    path = FORMS[form](tmp_path / "cut")
    os.truncate(path, path.stat().st_size - 30)
    with pytest.raises(InputError, match="/cut"):
        read(path, tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x89PNG\r\n", "picture"),
        (np.random.default_rng(0).bytes(5000), "a binary file"),
        (b"<rows>\n<row/>\n</rows>", "markup"),
    ],
    ids=["png", "noise", "xml"],
)
def test_other_formats_are_named(content, message, tmp_path):
    (tmp_path / "data.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_input(tmp_path / "data.csv")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["mas"]}, "Did you mean 'mass'"),
        ({"columns": [4]}, "from 0 to 3"),
        ({"columns": ["mass", 2]}, "more than once"),
        ({"columns": []}, "no column"),
        ({"columns": [True, False]}, "names or positions"),
        ({"delimiter": ";"}, "applies to CSV"),
        ({"array": "X"}, "applies to Zarr"),
        ({"encoding": "klingon"}, "text encoding"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ParameterError, match=message):
        open_input(LABELLED, **options)


def test_the_columns_used_and_left_out_are_announced(caplog):
    frame = LABELLED.assign(day=pd.Timestamp(0), code="007", kind=pd.Categorical([1] * len(X)))
    with caplog.at_level(logging.INFO, "gbdask"):
        open_input(frame, drop_columns="mass")
    assert caplog.messages == [
        "Using 2 of 7 columns: 'width', 'höhe'. Left out: 'mass', 'name' (text), "
        "'day' (dates or times), 'code' (text), 'kind' (categories).",
        "You can use categories and dates too with --prepare table (prepare='table').",
    ]


@pytest.mark.parametrize(
    "make", [lambda f, _: f, lambda f, path: parquet(f)(path), lambda f, path: text(frame=f)(path)]
)
def test_row_ids_get_a_warning_and_stray_words_an_error(make, tmp_path):
    shuffled = np.random.default_rng(0).permutation(len(X))
    with pytest.warns(UserWarning, match="looks like a row id") as caught:
        open_input(
            make(
                FRAME.assign(n=range(len(X)), userId=shuffled, fluid=shuffled * 999), tmp_path / "a"
            )
        )
    assert [str(warning.message).split()[1] for warning in caught] == ["'n'", "'userId'"]
    dirty = FRAME.astype(str)
    dirty.loc[100, "mass"] = "heavy"
    with pytest.raises(InputError, match=r"'heavy' .. (index 100|row 100|line 102).*'mass'"):
        read(make(dirty, tmp_path / "b"), tmp_path)


def test_parquet_files_may_differ_in_type_and_order_but_not_in_columns(tmp_path):
    (tmp_path / "t").mkdir()
    parquet({"a": pd.array([1], "int8"), "b": [True]})(tmp_path / "t" / "2.parquet")
    before = open_input(tmp_path / "t").fingerprint()
    parquet({"b": [0.1], "a": [2**40]})(tmp_path / "t" / "10.parquet")
    assert open_input(tmp_path / "t").fingerprint() != before
    assert_array_equal(read(tmp_path / "t", tmp_path), [[1, 1], [2**40, 0.1]])
    parquet({"a": [3]})(tmp_path / "t" / "11.parquet")
    with pytest.raises(InputError, match=r"11\.parquet lacks the column 'b'"):
        read(tmp_path / "t", tmp_path)


def test_parquet_vectors_must_be_equally_long(tmp_path):
    path = parquet({"v": [[1.0, 2.0], None, [3.0, 4.0]], "w": [5, 6, 7]})(tmp_path / "a")
    assert_array_equal(read(path, tmp_path, columns="v"), [[1, 2], [np.nan, np.nan], [3, 4]])
    with pytest.raises(InputError, match=r"row 1 .* has 3 items"):
        read(parquet({"v": [[1.0, 2.0], [1.0, 2.0, 3.0]]})(tmp_path / "b"), tmp_path)


def test_a_huge_row_group_is_staged(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_module, "LARGEST_PIECE", 100)
    assert_array_equal(read(FORMS["parquet"](tmp_path / "data"), tmp_path), X)
    assert (tmp_path / "staging").exists()


def test_a_staged_copy_is_reused_only_if_complete_and_current(tmp_path):
    path, part = FORMS["csv"](tmp_path / "data"), tmp_path / "staging" / "part-0-0"
    read(path, tmp_path)
    os.utime(part, ns=(0, 0))
    source = source_of(open_input(path), tmp_path)
    assert part.stat().st_mtime_ns == 0
    part.unlink()
    with pytest.raises(OutputError, match="same scratch folder"):
        source.reader(0, 5).read(0, 5)
    assert_array_equal(read(path, tmp_path), X)
    assert_array_equal(read(text(frame=FRAME + 1)(path), tmp_path), X + 1)
    with pytest.raises(OutputError, match="same scratch folder"):
        source.access_check()()


def test_persisted_collections_are_staged_by_a_cluster(tmp_path):
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **loopback):
        frame = dd.from_pandas(
            pd.concat([LABELLED.assign(mass=-1.0), LABELLED], ignore_index=True), 4
        )
        for data in (FORMS["dask unknown chunks"](None), frame[frame["mass"] > 0]):
            opened = open_input(data.persist())
            assert_array_equal(read(opened, tmp_path), X)
            assert opened.to_dask().shape == X.shape
            assert_array_equal(opened.to_dask()[100:].compute(), X[100:])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME[list(NAMES[::-1])], "must be in the same order"),
        (FRAME.rename(columns={"mass": "m"}), "unseen at fit time:\n- m\n.*missing:\n- mass\n"),
    ],
)
def test_a_frame_must_have_the_models_names(data, message):
    with pytest.raises(InputError, match=message):
        open_for_model(data, NAMES, 3)


def test_an_array_must_have_the_models_width():
    with pytest.raises(InputError, match="X has 2 features, but GBDPC is expecting 3 features"):
        open_for_model(X[:, :2], None, 3, owner="GBDPC")
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        open_for_model(X, NAMES, 3)


def test_a_new_file_is_read_like_the_training_input(tmp_path):
    def rows(path, first):
        opened = open_for_model(path, first.feature_names, first.n_columns, fitted=first.describe())
        return read(opened, tmp_path)

    first = open_input(FORMS["csv"](tmp_path / "first"), drop_columns="höhe", delimiter=",")
    shuffled = FRAME.assign(extra=0.5)[["extra", "mass", "höhe", "width"]]
    for path in (parquet(shuffled)(tmp_path / "a"), text(frame=shuffled, sep=";")(tmp_path / "b")):
        assert_array_equal(rows(path, first), X[:, [0, 2]])
    with pytest.raises(InputError, match="yet now missing:\n- mass"):
        rows(text(frame=FRAME[["width"]])(tmp_path / "c"), first)

    group = FORMS["anndata"](tmp_path / "group").location
    first = open_input(group, array="obsm/X_pca", columns="1:")
    for path in (group, npy(X)(tmp_path / "d"), npy(X[:, 1:])(tmp_path / "e")):
        assert_array_equal(rows(path, first), X[:, 1:])
    zarr.open_group(tmp_path / "other").create_array("umap", data=X)
    with pytest.raises(InputError, match="no array 'obsm/X_pca'"):
        rows(tmp_path / "other", first)
    assert_array_equal(rows(LABELLED, open_input(LABELLED, columns="mass")), X[:, 2:])
