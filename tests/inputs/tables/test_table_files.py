"""Many files as one table."""

import gzip
from functools import partial

import numpy as np
import pandas as pd
import pyarrow.dataset as ds
import pytest
from numpy.testing import assert_array_equal
from sklearn.datasets import dump_svmlight_file

from gbdask._base.errors import InputError
from gbdask._inputs import open_input

from ..forms import (
    FRAME,
    NAMES,
    X,
    arrow,
    ids,
    npy,
    orc,
    parquet,
    read,
    records,
    source_of,
    text,
    workbook,
    written,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning:gbdask")


def folder(root, files):
    """Write frames in the format that each name says, and bytes as they are."""
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, bytes):
            (root / name).write_bytes(content)
        else:
            (parquet(content) if "parquet" in name else text(frame=content))(root / name)
    return root


def test_text_files_are_matched_by_their_headers(tmp_path):
    files = {
        "part-0.csv": b"",
        "part-1.csv": FRAME[:100],
        "part-2.csv.gz": gzip.compress(FRAME[100:101].iloc[:, ::-1].to_csv(index=False).encode()),
        "part-3.csv": FRAME[:0],
        "part-10.tsv": b"Title\n" + FRAME[101:].to_csv(index=False, sep="\t").encode("utf-8"),
        "README.txt": b"About the data",
        "_SUCCESS": b"",
    }
    root = folder(tmp_path / "t", files)
    opened = open_input(root)
    assert opened.feature_names == NAMES
    assert_array_equal(read(opened, tmp_path), X)
    before = opened.fingerprint()
    folder(root, {"part-11.csv": FRAME[:1]})
    assert opened.fingerprint() != before


def test_text_files_need_no_header(tmp_path):
    root = folder(tmp_path / "t", {"a.txt": b"1.5 2\n3 4\n", "b.txt": b"5 6\n"})
    assert_array_equal(read(root, tmp_path), [[1.5, 2], [3, 4], [5, 6]])


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (b"a,b\n1.5,2\n", b"a\n3\n", r"1\.csv lacks the column 'b'"),
        (b"a,b\n1.5,2\n", b"3.5,4\n5,6\n", r"1\.csv lacks the column 'a'"),
        (b"a,b\n1.5,2\n", b"3.5,4\n", r"1\.csv lacks the column 'a'"),
        (b"a,b\n1.5,2\n", b"a,b\n1,2\n3,x\n", r"'x' on line 3 of .*1\.csv, column 'b'"),
        (b"1.5,2\n", b"3,4,5\n", r"1\.csv has 3 columns"),
        (b"1.5,2\n", b"a,b\n3,4\n", r"'a' on line 1 of .*1\.csv"),
    ],
)
def test_a_text_file_that_does_not_fit_is_named(first, second, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(folder(tmp_path / "t", {"0.csv": first, "1.csv": second}), tmp_path)


@pytest.mark.parametrize("form", ["csv", "parquet", "dataset"])
def test_a_column_of_later_files_gets_a_warning(form, tmp_path):
    ending = "csv" if form == "csv" else "parquet"
    files = {f"0.{ending}": FRAME[:100], f"1.{ending}": FRAME[100:].assign(added=0.5)}
    root = folder(tmp_path / "t", files)
    with pytest.warns(UserWarning, match="Column 'added' .*left out"):
        assert_array_equal(read(ds.dataset(root) if form == "dataset" else root, tmp_path), X)
    assert_array_equal(read(root, tmp_path, columns=NAMES), X)


def test_a_parquet_column_that_begins_later(tmp_path):
    later = FRAME[100:].assign(added=0.5)
    root = folder(tmp_path / "t", {"0.parquet": FRAME[:100], "1.parquet": later})
    with pytest.raises(InputError, match=r"'added' is in .*1\.parquet, but not in .*0\.parquet"):
        open_input(root, columns="mass,added")
    folder(root, {"0.parquet": FRAME[:100].assign(added=None)})
    with pytest.warns(UserWarning, match="Column 'added' was left out"):
        open_input(root)
    assert np.isnan(read(root, tmp_path, columns="added")).sum() == 100


@pytest.mark.parametrize("other", ["1.csv", "sub/1.json", "_1.parquet"])
def test_skipped_data_files_get_a_warning(other, tmp_path):
    quiet = {"README.md": b"Notes", "_SUCCESS": b"", ".0.crc": b"", "_temporary/2.parquet": FRAME}
    root = folder(tmp_path / "t", {"0.parquet": FRAME, **quiet})
    open_input(root)
    with pytest.warns(UserWarning, match=f"only the 1 Parquet file.* not '{other}'"):
        assert_array_equal(read(folder(root, {other: FRAME}), tmp_path), X)


@pytest.mark.parametrize(
    ("sign", "opened", "kind"),
    [
        ("sales/.hoodie/hoodie.properties", "sales", "Hudi"),
        ("sales/.hoodie/hoodie.properties", "sales/year=2024", "Hudi"),
        ("sales/eu/5f1c-0_0-26-31_20240131120000123.parquet", "sales/eu", "Hudi"),
        ("sales/_delta_log/0.json", "", "Delta"),
        ("sales/_delta_log/0.json", "sales/year=2024/month=1", "Delta"),
        ("sales/metadata/v1.metadata.json", "", "Iceberg"),
        ("sales/metadata/v1.metadata.json", "sales/data", "Iceberg"),
        ("sales/metadata/00002-8f3a-41.metadata.json", "sales/data/day=1", "Iceberg"),
        ("sales/metadata/v1.metadata.json", "sales/data/*/*.parquet", "Iceberg"),
        ("sales/metadata/v1.metadata.json", "*/d*/**/*.parquet", "Iceberg"),
        ("sales/_delta_log/0.json", "*/year=*/*/*.parquet", "Delta"),
    ],
)
def test_tables_with_superseded_rows_are_refused(sign, opened, kind, tmp_path):
    root = folder(tmp_path / "t", {"sales/year=2024/month=1/0.parquet": FRAME, sign: b"{}"})
    folder(root, {"sales/data/day=1/0.parquet": FRAME})
    with pytest.raises(InputError, match=f"in {kind} format.*superseded"):
        open_input(root / opened)


def test_a_dataset_gives_the_columns_of_its_folder(tmp_path):
    files = {"year=2023/0.parquet": FRAME[:100], "year=2024/0.parquet": FRAME[100:]}
    dataset = ds.dataset(folder(tmp_path / "t", files), partitioning="hive")
    assert_array_equal(read(dataset, tmp_path), X)
    assert_array_equal(read(dataset.filter(ds.field("year") == 2024), tmp_path), X[100:])
    opened = open_input(dataset)
    before = opened.fingerprint()
    folder(tmp_path / "t", {"year=2024/0.parquet": pd.concat([FRAME, FRAME])})
    assert opened.fingerprint() != before
    with pytest.raises(InputError, match="no rows"):
        open_input(dataset.filter(ds.field("year") == 1900))


@pytest.mark.parametrize("order", ["folder", "list"])
@pytest.mark.parametrize(
    "ending", ["csv", "parquet", "arrow", "orc", "jsonl", "xlsx", "svm", "npy"]
)
def test_each_file_has_its_stamp_and_rows_and_can_be_read_alone(ending, order, tmp_path):
    def svmlight(frame):
        return written(lambda file: dump_svmlight_file(frame.to_numpy(), np.ones(len(frame)), file))

    writers = {"parquet": parquet, "arrow": arrow, "orc": orc, "xlsx": workbook, "svm": svmlight}
    writers |= {"csv": lambda f: text(frame=f), "npy": npy, "jsonl": partial(records, lines=True)}
    names = [
        f"day={day}/rows.{ending}" for day in ((2, 3, 10) if order == "folder" else (3, 10, 2))
    ]
    for name, rows in zip(names, (FRAME[:100], FRAME[100:130], FRAME[130:]), strict=True):
        (tmp_path / "t" / name).parent.mkdir(parents=True)
        writers[ending](rows.reset_index(drop=True))(tmp_path / "t" / name)
    opened = open_input(
        tmp_path / "t" if order == "folder" else [tmp_path / "t" / n for n in names]
    )
    assert list(opened.file_stamps()) == names
    for _ in ("copied", "resumed"):
        assert source_of(opened, tmp_path).file_rows == dict(
            zip(names, (100, 30, 110), strict=True)
        )
    assert_array_equal(read(opened, tmp_path), X)
    later = opened.only(names[1:])
    assert source_of(later, tmp_path).file_rows == {names[1]: 30, names[2]: 110}
    assert_array_equal(read(later, tmp_path), X[100:])
    assert open_input(tmp_path / "t" / names[0]).file_stamps() is None
    if ending != "npy":
        assert ids(later, "day") == [
            int(n[4 : -len(ending) - 6]) for n in np.repeat(names[1:], (30, 110))
        ]


def test_a_text_file_of_empty_rows_keeps_their_places(tmp_path):
    files = {"0.csv": b"a,b\n,\n", "1.csv": b"a,b\n1.5,2\n", "2.csv": b"a,b\n,\n,\n", "3.csv": b""}
    rows = read(open_input(folder(tmp_path / "t", files)).allowing_missing(), tmp_path)
    assert np.isnan(rows).all(axis=1).tolist() == [True, False, True, True]
    folder(tmp_path / "t", {"3.csv": b"a,b\n" + b",\n" * 1500 + b"3,4\n"})
    with pytest.raises(InputError, match=r"first 1,000 rows of .*3\.csv are empty"):
        read(tmp_path / "t", tmp_path)
