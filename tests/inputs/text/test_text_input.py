"""Text tables as people save them: the right numbers, or a message that names the cause."""

import bz2
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError
from gbdask._inputs import open_input, reopen
from gbdask._inputs.text import layout, records

from ..forms import FRAME, ids, read

pytestmark = pytest.mark.filterwarnings("error::UserWarning:gbdask")

CLEAN = "name,a,b\nAna,1.5,-2\nBo,3.25,1400\nCy,0.5,6\n"
ROWS = [[1.5, -2], [3.25, 1400], [0.5, 6]]
BARE = "1.5,-2\n3.25,1400\n0.5,6\n"
nan = np.nan


def saved(content, tmp_path):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


NAMED = {
    "old mac": CLEAN.replace("\n", "\r"),
    "windows, end mark": CLEAN.replace("\n", "\r\n") + "\x1a",
    "no last newline": CLEAN.rstrip(),
    "utf-16, no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": CLEAN.replace("Ana", "Анна").encode("cp1251"),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pa.compress(CLEAN.encode(), "zstd", asbytes=True),
    "pipes": CLEAN.replace(",", "|"),
    "aligned": " name    a     b\n Ana   1.5    -2\n Bo   3.25\t 1400 \n Cy    0.5     6\n",
    "padded": CLEAN.replace(",", ", "),
    "padded quotes": 'a, name, b\n1.5, "Ana, Jr", -2\n3.25, "Bo", "1400"\n0.5, "Cy", 6\n',
    "quoted lines": CLEAN.replace("Bo", '"B ""o"",\n\n7,8"'),
    "month names": 'day,a,b\n5 Jan 2024,1.5,-2\n"May 6, 2024",3.25,1400\n7 June 2024,0.5,6\n',
    "inches": CLEAN.replace("Ana", '5" disk').replace("Cy", '3" disk'),
    "title": "Sales, by region, 2024\n\n" + CLEAN,
    "padded notes": "Report,,\nRows:,3,\n,,\n" + CLEAN,
    "groups above": ",Size,Size\n" + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "trailing delimiters": CLEAN.replace("\n", ",\n") + ",,,\n,,,\n",
    "trailing delimiters in rows only": "a,b\n" + BARE.replace("\n", ",\n"),
    "blank lines": "\n" + CLEAN.replace("\n", "\n  \n"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'a,b\n"1,5",-2\n"3,25",1400\n"0,5",6\n',
    "thousands": CLEAN.replace("1400", '"1,400.0"'),
    "thousands, german": "a;b\n1,5;-2\n3,25;1.400,0\n0,5;6\n",
    "thousands, french": "a\tb\n1,5\t\u22122\n3,25\t1\u202f400\n0,5\t6\n",
    "savetxt": "# made today\n# a b\n" + BARE.replace(",", " "),
    "savetxt with commas": "# a,b\n" + BARE,
    "r": '"a" "b"\n"1" 1.5 -2\n"2" 3.25 1400\n"3" 0.5 6\n',
    "exponents": "a,b\n+15E-1,-2.\n.325e1,1.4e+3\n0.5,006\n",
}
HEADLESS = {
    "bare": BARE,
    "title": "Measurements\n" + BARE,
    "padded title": "Measurements,\n" + BARE,
    "padded notes": "Measurements,\nby us,\n,\n" + BARE,
    "title with a comma": "Data, May\n1,5;x;-2\n3,25;y;1400\n0,5;z;6\n",
    "comments": "# one, two, three\n#\n" + BARE,
    "names": CLEAN.partition("\n")[2],
    "colours": "#f00,1.5,-2\n#0f0,3.25,1400\n#00f,0.5,6\n",
    "decimal commas": BARE.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": BARE.replace(",", " ").replace(".", ","),
}


@pytest.mark.parametrize("form", NAMED)
def test_a_table_with_a_header(form, tmp_path):
    opened = open_input(saved(NAMED[form], tmp_path))
    assert opened.feature_names == ("a", "b")
    assert_array_equal(read(opened, tmp_path), ROWS)


@pytest.mark.parametrize("form", HEADLESS)
def test_a_table_with_no_header(form, tmp_path):
    opened = open_input(saved(HEADLESS[form], tmp_path))
    assert opened.feature_names is None
    assert_array_equal(read(opened, tmp_path), ROWS)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("1.5,2.5", [[1.5, 2.5]]),
        ("a,b\n1.5,2.5", [[1.5, 2.5]]),
        ('my value\n1.5\n""\n2\n', [[1.5], [nan], [2]]),
        ("a,b\nNA,?\n1, \n2,3\n4,5\n", [[nan, nan], [1, nan], [2, 3], [4, 5]]),
        ("NA,NA\n,1\n2,3\n4,5\n", [[nan, nan], [nan, 1], [2, 3], [4, 5]]),
        ("a,b\nTrue,inf\nFALSE,1\n", [[1, np.inf], [0, 1]]),
        ("day,a\n01.02.2024,1.5\n02.02.2024,2\n", [[1.5], [2]]),
        ("a,b\n0.1,0.30000000000000004\n", [[0.1, 0.1 + 0.2]]),
    ],
)
def test_small_tables_and_special_values(content, expected, tmp_path):
    assert_array_equal(read(saved(content, tmp_path), tmp_path), expected)


@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ("a\tb\n1,234\t5\n", "'1,234' on line 2.*--decimal", {"decimal": "."}, [[1234, 5]]),
        ("a;b\n1.234;5\n17;6\n", "--decimal", {"decimal": ","}, [[1234, 5], [17, 6]]),
        ("a;b\n1,5;1.400\n", "'1.400' on line 2.*--decimal", {"decimal": ","}, [[1.5, 1400]]),
        ("a\n1,5\n2,25\n", "--decimal ,", {"decimal": ","}, [[1.5], [2.25]]),
        ("1,5\n2,05\n", "one number or two", {"decimal": ","}, [[1.5], [2.05]]),
        (
            "Data, 1 May\n9,1,2\n7,3,4\n5,5,6\n",
            "--header 0",
            {"header": 0},
            [[9, 1, 2], [7, 3, 4], [5, 5, 6]],
        ),
        ("land,2019,2020\nA,1.5,2\nB,3,4\n", "--header 1", {"header": 1}, [[1.5, 2], [3, 4]]),
        ("0,1,2\n3,4,5\n", "--header 0", {"header": 0}, [[0, 1, 2], [3, 4, 5]]),
        ("a,b\ncm,kg\n" + BARE, "Line 2 .* 'cm'.*--header 2", {"header": 2}, ROWS),
        ("a:b\n1.5:2\n", "no numeric column", {"delimiter": ":"}, [[1.5, 2]]),
    ],
)
def test_an_ambiguous_table_names_the_option_that_settles_it(
    content, message, options, expected, tmp_path
):
    with pytest.raises(InputError, match=message):
        read(saved(content, tmp_path), tmp_path)
    assert_array_equal(read(saved(content, tmp_path), tmp_path, **options), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("a,b\n\n", "no rows"),
        (CLEAN.replace("1.5", "oops"), "'oops' on line 2 .*column 'a'"),
        (CLEAN.replace("3.25", "#DIV/0!"), "'#DIV/0!' on line 3"),
        ("name,a\nAna,oops\nBo,1\nCy,2\n", "Line 2 .*'oops'"),
        (BARE.replace("-2", "oops"), "Line 1 .*oops"),
        ("a,b\n$5,1\n$6,2\n", r"'\$5' on line 2.*plain digits"),
        (CLEAN + CLEAN, "'a' on line 5"),
        (CLEAN + "Di,1", r"Line 5 .* 2 field\(s\)"),
        ("1.5\n" + BARE, r"Line 1 .* 1 field\(s\)"),
        ("a,b\n1,5,2,5\n3,5,4,5\n", "Line 1 .* has 2 fields, but the rows below it have 4"),
        (CLEAN.replace("Bo", '"Bo'), "quotation mark on line 3"),
        (CLEAN + "Total,5.25,1404\n", "Line 5 .* totals"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(saved(content, tmp_path), tmp_path)


def test_names_in_a_code_page_come_with_a_warning(tmp_path):
    path = saved(CLEAN.replace(",a,", ",Größe,").encode("cp1252"), tmp_path)
    with pytest.warns(UserWarning, match="--encoding"):
        assert open_input(path).feature_names == ("Größe", "b")
    with pytest.raises(InputError, match="not utf-8 text"):
        open_input(path, encoding="utf8")


@pytest.mark.parametrize("batch", [1, 10_000])
@pytest.mark.parametrize(
    ("width", "options"),
    [(3, {}), (3, {"sep": "\t"}), (3, {"header": False}), (2, {"quoting": 1}), (1, {})],
)
def test_empty_rows_keep_their_places_if_values_may_be_missing(
    width, options, batch, tmp_path, monkeypatch
):
    monkeypatch.setattr(records, "BATCH_CHARACTERS", batch)
    frame = FRAME.iloc[:30, :width].copy()
    frame.iloc[[0, 5, 6, 29]] = nan
    content = frame.to_csv(index=False, **options)
    opened = open_input(saved(content.replace('""\n', "\n") if width == 1 else content, tmp_path))
    with pytest.warns(UserWarning, match=r"3 line\(s\).*--missing skip"):
        assert_array_equal(read(opened, tmp_path), frame.dropna())
    keeping = opened.allowing_missing()
    assert_array_equal(read(keeping, tmp_path), frame)
    assert_array_equal(read(reopen(keeping.describe()), tmp_path), frame)
    assert len(ids(keeping, 0)) == 30


def test_three_decimals_among_semicolons_get_a_warning(tmp_path):
    path = saved("k0;84.672;45\nk1;12.100;7\n", tmp_path)
    with pytest.warns(UserWarning, match="'84.672' on line 1 .* ambiguous.*--decimal"):
        assert_array_equal(read(path, tmp_path), [[84.672, 45], [12.1, 7]])
    assert_array_equal(read(path, tmp_path, decimal=","), [[84_672, 45], [12_100, 7]])
    assert read(saved("k0;84.672;45\nk1;0.100;7\n", tmp_path), tmp_path)[0, 0] == 84.672


@pytest.mark.parametrize("cell", ["Ana 1.5", "12 kg", "1;2;3"])
def test_numbers_inside_a_text_column_get_a_warning(cell, tmp_path):
    with pytest.warns(UserWarning, match="'a' was left out as text, but holds numbers"):
        assert open_input(saved(f"a\tb\n{cell}\t2\n{cell}\t3\n", tmp_path)).feature_names == ("b",)


def test_a_zipped_table(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", CLEAN)
    assert_array_equal(read(tmp_path / "table.zip", tmp_path), ROWS)


@pytest.mark.parametrize("batch", [1, 40, 10_000])
def test_rows_and_lines_are_right_past_the_sample_and_across_batches(batch, tmp_path, monkeypatch):
    monkeypatch.setattr(layout, "SAMPLE_LINES", 10)
    monkeypatch.setattr(records, "BATCH_CHARACTERS", batch)
    rng = np.random.default_rng(batch)
    notes = rng.choice(["x", "a,b", "two\nlines", "1,2\n\n3", 'say "hi"', ""], 60)
    frame = pd.DataFrame({"a": rng.normal(size=60), "late": nan, "note": ["x"] * 9 + [*notes[9:]]})
    content = frame.to_csv(index=False, lineterminator="\n") + "\n"
    opened = open_input(saved(content, tmp_path))
    assert_array_equal(read(opened, tmp_path), frame[["a"]])
    assert pa.concat_arrays(list(opened.ids("note"))).to_pylist() == list(frame["note"])
    line = content.count("\n") + 1
    for last, message in [
        ("oops,,x", f"'oops' on line {line} "),
        ("1,,x,y", f"Line {line} .* 4 field"),
        ("1,2,x", f"number on line {line} .*'late'"),
        ('1,,"x\n2,,y\n3,,"z"', f"quotation mark on line {line} "),
    ]:
        with pytest.raises(InputError, match=message):
            read(saved(content + last, tmp_path), tmp_path)
