"""Oversized text is refused without being parsed, and a long read shows progress."""

import gzip
import logging
import lzma
import zipfile

import pytest

from gbdask._base.errors import InputError
from gbdask._inputs import open_input
from gbdask._inputs.tables import table_input
from gbdask._inputs.text import layout, records, stream

from ..forms import FORMS, read


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1," * 2_999_999 + "1", {}, "Line 1 .* 3,000,000 fields"),
        ("1," * 2_999_999 + "1", {"columns": "0:3"}, "Line 1 .* 3,000,000 fields"),
        ("Title\n" + ('"1,5";' * 199_999 + "2\n") * 3, {}, "Line 2 .* 200,000 fields"),
        (("0.5  " * 200_000 + "\n") * 3, {}, "Line 1 .* 200,000 fields"),
        ("a:" * 199_999 + "b", {"delimiter": ":"}, "Line 1 .* 200,000 fields"),
        ("1" * 2**24 + "\n", {}, "Line 1 .* longer than the limit"),
        ("\n" * 200_000 + "1,2\n", {}, "first lines .* are blank"),
    ],
    ids=range(7),
)
def test_oversized_text_is_never_parsed(content, options, message, tmp_path, monkeypatch):
    monkeypatch.delattr(layout, "find_dialect")
    (tmp_path / "t.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        open_input(tmp_path / "t.csv", **options)


@pytest.mark.parametrize("row", ['1.5,"{}"\n', "1.5\t{}\n"])
def test_a_long_text_is_one_field(row, tmp_path):
    (tmp_path / "t.csv").write_text(row.format("and, " * 110_000 + "so on") * 2)
    assert read(tmp_path / "t.csv", tmp_path, header=0).tolist() == [[1.5], [1.5]]


def test_a_long_line_below_the_sample_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "LONGEST_LINE", 100)
    monkeypatch.setattr(records, "BATCH_CHARACTERS", 1000)
    (tmp_path / "t.csv").write_text("1.5,2\n" * 2000 + "3" * 2000)
    with pytest.raises(InputError, match="longer than the limit of 100 characters"):
        read(tmp_path / "t.csv", tmp_path)


def zipped(data, path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", data)


@pytest.mark.parametrize(
    "pack",
    [
        lambda data, path: path.write_bytes(gzip.compress(data)),
        lambda data, path: path.write_bytes(lzma.compress(data, preset=1)),
        zipped,
        lambda data, path: zipped(gzip.compress(data), path),
    ],
    ids=["gzip", "xz", "zip", "gzip in zip"],
)
def test_expansion_meets_its_limit(pack, tmp_path, monkeypatch):
    pack(b"1.5,2\n" * 100_000, tmp_path / "t")
    assert len(read(tmp_path / "t", tmp_path)) == 100_000
    monkeypatch.setattr(stream, "UNCHECKED_BYTES", 100_000)
    with pytest.raises(InputError, match=r"unpacks to .* the limit is 200 times"):
        read(tmp_path / "t", tmp_path / "again")


def test_a_long_read_shows_progress(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(table_input, "SECONDS_BETWEEN_NOTICES", 0)
    monkeypatch.setattr(records, "BATCH_CHARACTERS", 2000)
    with caplog.at_level(logging.INFO, "gbdask"):
        read(FORMS["csv, gzip"](tmp_path / "t"), tmp_path)
    counts = [int(line.split()[1]) for line in caplog.messages if line.startswith("Read ")]
    assert 0 < counts[0] < counts[1] < counts[-1] == 240
