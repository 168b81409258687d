"""What is particular to each file format, and what a damaged file gets."""

import gzip
import json
import os
import pickle
import sys

import joblib
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file

from gbdask._base.errors import GbdaskError, InputError
from gbdask._inputs import open_for_model, open_input, reopen, source
from gbdask._inputs.tables import batch_formats
from gbdask._inputs.text import records

from .forms import FORMS, FRAME, LABELLED, X, arrow, ids, npy, read, workbook, written

pytestmark = pytest.mark.filterwarnings("error::UserWarning:gbdask", "ignore:Stored array in")

nan = np.nan


def saved(content, path):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("share", [0.05, 0.5, 0.98])
@pytest.mark.parametrize(
    "form",
    [
        *("feather", "arrow stream", "orc", "json lines", "json lines, gzip", "json records"),
        *("xlsx", "npz", "npz, structured", "npy, structured", "word2vec", "tiff"),
    ],
)
def test_a_truncated_file_is_named(form, share, tmp_path):
    path = FORMS[form](tmp_path / "damaged")
    os.truncate(path, int(share * path.stat().st_size))
    with pytest.raises(InputError, match="/damaged"):
        read(path, tmp_path)


@pytest.mark.parametrize("form", ["npz", "npz compressed, fortran", "xlsx", "json lines"])
def test_a_file_with_a_hole_is_named(form, tmp_path):
    content = bytearray(FORMS[form](tmp_path / "damaged").read_bytes())
    middle = len(content) * 2 // 5
    content[middle : middle + 40] = bytes(40)
    with pytest.raises(InputError, match="/damaged"):
        read(saved(content, tmp_path / "damaged"), tmp_path)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (self.path,)


@pytest.mark.parametrize(
    "write",
    [
        *(lambda x, f, n=n: pickle.dump(x, f, n) for n in (0, 1, 2, 5)),
        lambda x, f: f.write(gzip.compress(pickle.dumps(x))),
        lambda x, f: joblib.dump(x, f, compress=3),
        lambda x, f: np.save(f, np.array([x, None], object)),
        lambda x, f: np.savez(f, np.array([x, None], object)),
    ],
)
def test_a_pickle_is_named_and_never_loaded(write, tmp_path):
    with open(tmp_path / "table.csv", "wb") as file:
        write(["a,b\n" + "1.5,2\n" * 500, Trap(str(tmp_path / "sprung"))], file)
    with pytest.raises(InputError, match=r"table\.csv.* pickle.*never loads"):
        read(tmp_path / "table.csv", tmp_path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("values", [X, X.astype("f4"), np.random.default_rng(0).random(9000)])
def test_raw_bytes_are_never_parsed_as_text(values, tmp_path):
    with pytest.raises(InputError, match="is a binary file"):
        open_input(saved(values.tobytes(), tmp_path / "raw"))


def test_a_later_file_may_not_be_more_precise_or_lack_a_column(tmp_path):
    (tmp_path / "t").mkdir()
    arrow(FRAME.astype("f4"))(tmp_path / "t/0.arrow")
    for frame, message in [(FRAME + 0.1, "more precise"), (FRAME[["mass"]], "lacks the column")]:
        arrow(frame)(tmp_path / "t/1.arrow")
        with pytest.raises(InputError, match=message) as caught:
            read(tmp_path / "t", tmp_path)
        assert "1.arrow" in str(caught.value)


def test_a_saved_hugging_face_data_set(tmp_path):
    (tmp_path / "t").mkdir()
    for name in ("data-00000-of-00001.arrow", "cache-0123456789abcdef.arrow"):
        arrow(LABELLED, pa.ipc.new_stream)(tmp_path / "t" / name)
    saved("{}", tmp_path / "t/state.json")
    with pytest.warns(UserWarning, match="and not 'cache-0123456789abcdef.arrow'. If"):
        assert_array_equal(read(tmp_path / "t", tmp_path), X)


@pytest.mark.parametrize("batch", [30, 2**22])
@pytest.mark.parametrize("form", ["lines", "list", "indented"])
def test_json_records_may_vary(form, batch, tmp_path, monkeypatch):
    monkeypatch.setattr(batch_formats, "BATCH_CHARACTERS", batch)
    items = [
        {"id": 2**60 + 1, "n": 1, "at": {"x": 2}, "v": [0.5, 1], "note": "a]\n"},
        {"id": 2, "v": [1, 2], "n": 2.5, "at": {"x": "NA"}, "note": "{"},
        {},
        {"id": 4, "n": "7", "at": None, "v": [nan, 3], "note": {"text": [1, "x"]}},
    ]
    text = "\r\n".join(map(json.dumps, items))
    text = text if form == "lines" else json.dumps(items, indent=2 if form == "indented" else None)
    opened = open_input(saved(text.encode("utf-8-sig"), tmp_path / "j"), columns="n,at.x,v")
    expected = [[1, 2, 0.5, 1], [2.5, nan, 1, 2], [nan] * 4, [7, nan, nan, 3]]
    assert_array_equal(read(opened, tmp_path), expected)
    assert ids(opened, "id") == [2**60 + 1, 2, None, 4]


def test_a_json_key_that_begins_late_gets_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr(batch_formats, "BATCH_CHARACTERS", 100)
    text = '{"a": 1, "b": null}\n' * 50 + '{"a": 0.5, "b": 2, "c": 3}\n'
    with pytest.warns(UserWarning, match="Column 'b', 'c' was left out"):
        assert read(saved(text, tmp_path / "j"), tmp_path).tolist() == [[1]] * 50 + [[0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((FRAME.to_json(orient=how), "single JSON value") for how in ("columns", "split")),
        ("Exported today\n" + '{"a": 1.5, "b": "x 1"}\n' * 3, "begins with 'Exported today'"),
        ("[1.5, 2.5, 3.5]", "single JSON value"),
        ("[1.5, 2]\n[1, 2]\n[3]\n", "Row 2 of .* differs"),
        ('{"a": 1.5}\n{"a": 2}\n{"a": oops}\n{"a": 3}\n', "on line 3"),
        ('{"a": 1.5}\n{"a": 2}\n{"a": "oops"}\n', "'oops' in row 2 of .*/j, column 'a'"),
        ('[{"a": 1.5}, {"a": 2}', "cut short"),
        ('[{"a": 1.5}]\n[{"a": 2}]', "on line 2"),
    ],
)
def test_json_that_is_no_list_of_records_is_refused(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(saved(text, tmp_path / "j"), tmp_path)


def test_a_workbook_as_people_make_them(tmp_path):
    book = openpyxl.Workbook()
    day = pd.Timestamp("2024-01-31").to_pydatetime()
    table = [["A|a\nJr", day, 1.5, True], [], ["Bo", day, "2.25", False], ["Cy", day, 0.1 + 0.7]]
    for row in [["Sales, 2024"], [], ["name", "day", "a", "b"], *table]:
        book.active.append(row)
    book.active["F90"].number_format = "0.00"
    book.create_sheet("Blank")
    book.create_sheet("Notes").append(["Made in", 2024])
    book.save(path := tmp_path / "book.xlsx")
    opened = open_input(path).allowing_missing()
    assert_array_equal(read(opened, tmp_path), [[1.5, 1], [nan, nan], [2.25, 0], [0.1 + 0.7, nan]])
    assert ids(opened, "name") == ["A|a\nJr", "", "Bo", "Cy"]
    assert ids(opened, "day")[0] == "2024-01-31"
    for row in (["x"], [1], [2], ["#DIV/0!"]):
        book["Blank"].append(row)
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets.*--array.*'Sheet', 'Blank'"):
        open_input(path)
    with pytest.raises(InputError, match=r"'#DIV/0!' on line 4 of sheet 'Blank' of .*book\.xlsx"):
        read(path, tmp_path, array="Blank")
    with pytest.raises(GbdaskError, match="no sheet 'Other'"):
        open_input(path, array="Other")


def test_excels_library_is_named_by_its_extra(tmp_path, monkeypatch):
    path = workbook(FRAME[:2])(tmp_path / "a")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="excel extra"):
        open_input(path)


@pytest.mark.parametrize("order", "CF")
def test_an_archive_gives_its_only_matrix_or_the_chosen_one(order, tmp_path, monkeypatch):
    names = np.array(LABELLED["name"], "U")
    path = written(np.savez_compressed, a=X + 1, b=X.copy(order), names=names)(tmp_path / "z")
    with pytest.raises(InputError, match=r"--array .*'a' \(240, 3\), 'b'"):
        open_input(path)
    monkeypatch.setattr(source, "BLOCK_BYTES", 500)
    monkeypatch.setattr(source, "LARGEST_PIECE", 1000)
    opened = open_input(path, array="b")
    assert_array_equal(read(opened, tmp_path), X)
    assert ids(opened, "names") == list(names)


@pytest.mark.parametrize("write", [np.save, np.savez])
def test_a_vector_in_a_file_is_one_column(write, tmp_path):
    assert_array_equal(read(written(write, X[:, 0])(tmp_path / "v"), tmp_path), X[:, :1])


def test_records_may_hold_vectors_records_and_text(tmp_path):
    kinds = [("key", "S3"), ("v", ">f4", (2,)), ("at", [("高", "i2")]), ("day", "M8[D]")]
    path = npy(np.array([(b"ab", [1, 2], (3,), 0), (b"c", [4, 5], (6,), 1)], kinds))(tmp_path / "r")
    opened = open_input(path)
    assert opened.feature_names == ("v[0]", "v[1]", "at.高")
    assert read(opened, tmp_path).tolist() == [[1, 2, 3], [4, 5, 6]]
    assert ids(opened, "key") == ["ab", "c"]


@pytest.mark.parametrize("counts", ["", "40 12\n"])
def test_word_vectors_may_have_any_words(counts, tmp_path):
    words = [",", '"', "#", "2010", ". . .", "nan", "a;b", '"x', "\u00a0", "[", *"abcde" * 6]
    values = np.random.default_rng(0).normal(size=(40, 12)).round(5)
    lines = [" ".join([w, *map(str, row)]) + " \n" for w, row in zip(words, values, strict=True)]
    opened = open_input(saved(counts + "".join(lines[::-1][:20] + lines[:20]), tmp_path / "w"))
    assert_array_equal(read(opened, tmp_path), np.r_[values[::-1][:20], values[:20]])
    opened = open_input(saved(counts + "".join(lines), tmp_path / "w"))
    assert_array_equal(read(opened, tmp_path), values)
    assert ids(opened, 0) == words
    for wrong in ("x 0.5\n", "x" + " 0.5" * 13 + "\n"):
        with pytest.raises(InputError, match=f"Line {40 + bool(counts)} of"):
            read(saved(counts + "".join([*lines[:39], wrong]), tmp_path / "w"), tmp_path)


@pytest.mark.parametrize("batch", [20, 2**22])
@pytest.mark.parametrize("first", [0, 1])
def test_svmlight_is_read_as_scikit_learn_reads_it(first, batch, tmp_path, monkeypatch):
    monkeypatch.setattr(records, "BATCH_CHARACTERS", batch)
    rows = np.where(np.random.default_rng(0).random(X.shape) < 0.6, 0, X)
    rows[:150, 2] = 0
    options = {"zero_based": not first, "comment": "made today", "query_id": np.arange(240)}
    dump_svmlight_file(rows, np.arange(240) % 3, str(tmp_path / "s"), **options)
    opened = open_input(tmp_path / "s")
    assert opened.feature_names == tuple(str(first + i) for i in range(3))
    assert_array_equal(read(opened, tmp_path), rows)
    assert ids(opened, "label") == ["0", "1", "2"] * 80 and ids(opened, "qid")[-1] == "239"
    new = saved(f"1 {first + 1}:2.5\n", tmp_path / "new")
    alike = open_for_model(new, opened.feature_names, 3, fitted=opened.describe())
    assert read(alike, tmp_path).tolist() == [[0, 2.5, 0]]


def test_the_limits_of_svmlight(tmp_path):
    with pytest.raises(InputError, match=r"9,000,000 columns.*limit is 2,097,152"):
        open_input(saved("1 1:0.5 9000000:2\n", tmp_path / "s"))
    saved("1 1:0.5 9000:2\n", tmp_path / "s")
    assert open_input(tmp_path / "s", columns="0:9500").feature_names[-1] == "9500"
    assert read(tmp_path / "s", tmp_path, columns="9000,1").tolist() == [[2, 0.5]]
    with pytest.raises(InputError, match=r"Line 3 of .*/s is not svmlight: '1 2:'"):
        open_input(saved("1 1:0.5\n\n1 2:\n", tmp_path / "s"))
    with pytest.raises(InputError, match=r"Line 1 of .*/s is not svmlight"):
        open_input(saved("label features\n1 1:0.5\n0 1:2\n", tmp_path / "s"))
    assert open_input(saved("1.5 12:30\n2 9:05\n", tmp_path / "s")).format == "text table"


def test_a_result_that_took_svmlight_for_a_table_finds_its_rows_again(tmp_path):
    path = saved("1.5 1:2\n0.5 1:3\n", tmp_path / "s")
    description = {"location": str(path), "options": {}, "columns_used": [0]}
    assert read(reopen(description), tmp_path).tolist() == [[1.5], [0.5]]
