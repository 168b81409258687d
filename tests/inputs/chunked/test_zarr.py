"""Zarr stores that are damaged, incomplete, stale, packed, oddly chunked or remote."""

import logging
import os
import pickle
import shutil
import threading
import time
import traceback
import tracemalloc
import warnings
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from zarr import codecs

from gbdask._base.errors import InputError, ParameterError, ResourceError
from gbdask._export.label_table import export_labels
from gbdask._inputs import open_input, source
from gbdask._inputs.chunked import tiles
from gbdask._jobs.conversion import convert

from ..forms import FORMS, NAMES, X, anndata, read, source_of, stored

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

LAYOUTS = {
    "zstd": {},
    "gzip": {"compressors": codecs.GzipCodec()},
    "blosc": {"compressors": codecs.BloscCodec()},
    "raw": {"compressors": None},
    "transposed": {"filters": [codecs.TransposeCodec(order=(1, 0))]},
    "sharded": {"chunks": (35, 3), "shards": (70, 3)},
}


@pytest.fixture
def small_limits(monkeypatch):
    """Make a few dozen rows count as a huge chunk."""
    monkeypatch.setattr(source, "BLOCK_BYTES", 400)
    monkeypatch.setattr(source, "LARGEST_PIECE", 800)


@pytest.mark.parametrize("huge", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_truncated_chunk_is_named(layout, huge, tmp_path, request):
    if huge:
        request.getfixturevalue("small_limits")
    chunk = stored(**LAYOUTS[layout])(tmp_path / "z") / "c/1/0"
    for size in (chunk.stat().st_size - 3, 20, 0):
        os.truncate(chunk, size)
        with pytest.raises(InputError, match="z/c/1/0 is corrupt"):
            read(tmp_path / "z", tmp_path)


@pytest.mark.parametrize("layout", ["zstd", "blosc"])
def test_a_sound_chunk_of_the_wrong_size_is_corrupt(layout, tmp_path):
    values = np.random.default_rng(0).random((8000, 3))
    stored(values, chunks=(4000, 3), **LAYOUTS[layout])(tmp_path / "z")
    stored(values, chunks=(3000, 3), **LAYOUTS[layout])(tmp_path / "other")
    assert_array_equal(read(tmp_path / "z", tmp_path), values)
    shutil.copy(tmp_path / "other/c/0/0", tmp_path / "z/c/0/0")
    with pytest.raises(InputError, match="holds 72,000 bytes instead of 96,000"):
        read(tmp_path / "z", tmp_path)


@pytest.mark.parametrize("layout", ["zstd", "sharded"])
def test_absent_chunks_are_reported_and_filled(layout, tmp_path):
    values = X.copy()
    values[70:175] = 7
    path = stored(values, fill_value=7, **LAYOUTS[layout])(tmp_path / "z")
    count = "3 of the 7" if layout == "sharded" else "1 of the 4"
    with pytest.warns(UserWarning, match=rf"{count} .* c/1/0, from row 70.* fill value, 7"):
        assert_array_equal(read(path, tmp_path), values)


@pytest.mark.parametrize("layout", ["zstd", "sharded"])
def test_what_vanishes_is_never_read_as_fill_values(layout, tmp_path):
    path = stored(**LAYOUTS[layout])(tmp_path / "z")
    opened = open_input(path)
    rows = source_of(opened, tmp_path)
    check, reader = rows.access_check(), rows.reader(0, 240)
    (path / "c/2/0").unlink()
    with pytest.raises(InputError, match="c/2/0 was there"):
        reader.read(0, 240)
    shutil.rmtree(path)
    for use in (check, lambda: reader.read(0, 5), lambda: source_of(opened, tmp_path)):
        with pytest.raises(InputError, match=r"cannot (be found|find)"):
            use()
    stored(X + 1, **LAYOUTS[layout])(path)
    with pytest.raises(InputError, match="sees other contents"):
        check()


def test_anndata_names_the_columns_of_a_dense_matrix(tmp_path):
    root = zarr.open_group(tmp_path / "z")
    root.create_array("X", data=X)
    root.create_group("var").attrs["_index"] = "gene"
    root.create_group("var/gene").attrs["encoding-type"] = "nullable-string-array"
    root.create_array("var/gene/values", shape=3, dtype=str)[:] = ["a", "b", "c"]
    assert_array_equal(read(root, tmp_path, columns=["c", "a"]), X[:, [2, 0]])


def test_a_store_converted_by_the_first_release_still_opens(tmp_path):
    opened = open_input(Path(__file__).parents[2] / "fixtures" / "converted-0.1.0.zarr")
    assert opened.feature_names == NAMES
    assert_array_equal(read(opened, tmp_path), X[:20])


def test_an_irregular_chunk_grid_is_refused(tmp_path):
    metadata = stored()(tmp_path / "z") / "zarr.json"
    metadata.write_text(metadata.read_text().replace('"regular"', '"rectilinear"'))
    with pytest.raises(InputError, match="regular chunks"):
        open_input(tmp_path / "z")


def test_a_dangling_link_is_not_an_absent_chunk(tmp_path):
    chunk = stored()(tmp_path / "z") / "c/2/0"
    chunk.unlink()
    chunk.symlink_to(tmp_path / "unmounted")
    with pytest.raises(InputError, match="c/2/0"):
        read(tmp_path / "z", tmp_path)


def test_the_fingerprint_notices_a_change_that_keeps_size_and_date(tmp_path):
    path = stored(compressors=None)(tmp_path / "z")
    opened = open_input(path)
    before, status = opened.fingerprint(), (path / "c/1/0").stat()
    read(path, tmp_path)
    assert opened.fingerprint() == before
    time.sleep(0.02)  # a tick of the file system's clock
    zarr.open_array(path)[100, 0] = -1
    os.utime(path / "c/1/0", ns=(status.st_atime_ns, status.st_mtime_ns))
    assert opened.fingerprint() != before


@pytest.mark.parametrize("version", [2, 3])
def test_stale_consolidated_metadata_is_ignored(version, tmp_path):
    array = zarr.open_group(tmp_path / "z", zarr_format=version).create_array("x", data=X[:100])
    zarr.consolidate_metadata(tmp_path / "z")
    array.append(X[100:])
    stale = zarr.open_group(tmp_path / "z", mode="r")["x"]
    assert stale.shape == (100, 3)
    for data in (tmp_path / "z", stale):
        assert_array_equal(read(data, tmp_path), X)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        ("pca", r"--array .* 'obsm/X_pca' \(240, 3\), 'obsm/X_umap' \(240, 2\)\. Sparse.* 'X'"),
        ("obsm/pca", "no array 'obsm/pca'.*'obsm/X_pca'"),
        ("X", "sparse matrix .* is damaged"),
        ("X/data", "Reshape"),
    ],
)
def test_a_group_lists_its_candidates(array, message, tmp_path):
    with pytest.raises(InputError, match=message):
        open_input(anndata(tmp_path / "z"), array=array)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {},
        {"dtype": "f4", "_FillValue": -9999.9},
        {"dtype": "i2", "_FillValue": 0},
        {"dtype": "i2", "missing_value": -1, "scale_factor": 0.01, "add_offset": 0.3},
        {"dtype": "i1", "_FillValue": -1, "scale_factor": 0.3, "_Unsigned": "true"},
    ],
)
def test_packed_values_are_those_that_xarray_decodes(encoding, version, tmp_path):
    values = np.where(np.arange(len(X))[:, None] % 50 == 3, np.nan, X)
    dataset = xr.Dataset({"v": (("row", "column"), values)})
    dataset.to_zarr(tmp_path / "z", zarr_format=version, encoding={"v": encoding})
    expected = xr.open_zarr(tmp_path / "z", chunks=None)["v"].values
    assert np.isnan(expected).sum() == 15
    assert_array_equal(read(tmp_path / "z", tmp_path), expected, strict=True)


@pytest.mark.parametrize("chunks", [(240, 3), (100, 2), (250, 1)])
@pytest.mark.parametrize("layout", ["zstd", "gzip", "blosc", "raw"])
def test_huge_chunks_are_read_in_small_blocks(layout, chunks, tmp_path, small_limits):
    path = stored(chunks=chunks, **LAYOUTS[layout])(tmp_path / "z")
    for columns in ([0, 1, 2], [1, 2, 0]):
        rows = source_of(open_input(path, columns=columns), tmp_path)
        assert rows.block_rows < 20
        assert_array_equal(np.concatenate(list(rows.blocks())), X[:, columns])
    assert (tmp_path / "staging").exists() == (layout != "raw")


def test_a_chunk_that_cannot_fit_is_refused(tmp_path, small_limits, monkeypatch):
    monkeypatch.setattr(tiles, "free_memory", lambda: 1)
    assert_array_equal(read(stored()(tmp_path / "streamed"), tmp_path), X)
    with pytest.raises(ResourceError, match="can only be decoded whole"):
        read(stored(**LAYOUTS["blosc"])(tmp_path / "whole"), tmp_path)


@pytest.mark.parametrize(
    ("dtype", "layout"),
    [
        ("f4", {}),
        ("i8", {}),
        (">f8", {"zarr_format": 2, "order": "F"}),
        ("f4", {"shards": (40_000, 8)}),
        ("f4", LAYOUTS["transposed"]),
        ("i2", {"attributes": {"scale_factor": 0.5, "_FillValue": 7}}),
    ],
)
def test_a_read_keeps_within_its_stated_overhead(dtype, layout, tmp_path):
    values = np.random.default_rng(0).integers(2**15, size=(40_000, 8)).astype(dtype)
    rows = source_of(
        open_input(stored(values, chunks=(20_000, 8), **layout)(tmp_path / "z")), tmp_path
    )
    for start, stop in [(0, 20_000), (0, 40_000), (19_000, 21_000)]:
        tracemalloc.start()
        try:
            block = rows.reader(start, stop).read(start, stop)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
        assert peak - block.nbytes <= rows.read_overhead + 100_000


def test_the_reader_of_a_memory_store_holds_only_its_chunks(tmp_path):
    values = np.random.default_rng(0).random((10_000, 3))
    rows = source_of(open_input(zarr.array(values, chunks=(500, 3))), tmp_path)
    assert len(pickle.dumps(rows.reader(0, 500))) < values.nbytes / 10


SECRET = "dummy-secret-value"


def test_input_on_a_web_server_that_cannot_list_or_seek(tmp_path):
    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    stored()(tmp_path / "z")
    FORMS["npy"](tmp_path / "n")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            for name in ("z", f"n?signature={SECRET}"):
                opened = open_input(f"http://127.0.0.1:{server.server_port}/{name}")
                reader = source_of(opened, tmp_path).reader(10, 200)
                assert_array_equal(reader.read(10, 200), X[10:200])
                assert SECRET not in str(opened.describe())
        finally:
            server.shutdown()
    with pytest.raises(InputError, match="Cannot read") as caught:
        reader.read(10, 200)
    assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.fixture(scope="module")
def s3():
    """A file system on an S3 server on loopback, and its storage options."""
    s3fs = pytest.importorskip("s3fs")
    server = pytest.importorskip("moto.server").ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        server.start()
        options = {
            "key": "dummy-key",
            "secret": SECRET,
            "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "client_kwargs": {"region_name": "eu-west-1"},
        }
        system = s3fs.S3FileSystem(**options, use_listings_cache=False)
        system.mkdir("inputs")
        yield system, options
        server.stop()


@pytest.mark.parametrize("form", ["zarr sharded", "parquet", "csv, gzip"])
def test_input_on_s3(form, s3, tmp_path, caplog):
    (system, options), url = s3, f"s3://inputs/{tmp_path.name}"
    system.put(str(FORMS[form](tmp_path / "data")), url, recursive=True)
    with caplog.at_level(logging.INFO, "gbdask"):
        opened = open_input(url, storage_options=options)
        rows = source_of(opened, tmp_path)
    pickle.loads(pickle.dumps(rows.access_check()))()
    reader = pickle.loads(pickle.dumps(rows.reader(10, 200)))
    assert_array_equal(reader.read(10, 200), X[10:200])
    before = opened.fingerprint()
    system.pipe(system.find(url)[-1], b"changed")
    assert before is not None and opened.fingerprint() != before
    assert SECRET not in f"{opened!r} {opened.describe()} {rows} {reader} {caplog.text}"


def test_conversion_export_and_loss_on_s3(s3, tmp_path):
    system, options = s3
    for values in (X + 1, X):
        convert(values, "s3://inputs/x.zarr", overwrite=True, storage_options=options)
    array = zarr.open_array("s3://inputs/x.zarr", mode="r", storage_options=options)
    assert_array_equal(read(array, tmp_path), X)
    labels = lambda name, start, stop: np.arange(start, stop)  # noqa: E731
    export_labels(labels, 2, "s3://inputs/x.csv", names=["labels"], storage_options=options)
    assert system.cat("inputs/x.csv") == b'"row","label"\n0,0\n1,1\n'
    reader = source_of(open_input(array), tmp_path).reader(0, 240)
    system.rm("inputs/x.zarr", recursive=True)
    with pytest.raises(InputError, match="cannot be found now"):
        reader.read(0, 240)
    for url, kind, cause in [
        ("s3://inputs/x.zarr", InputError, "does not exist"),
        ("s3://no-bucket/x", InputError, "does not exist"),
        (f"s3://me:{SECRET}@inputs/x", ParameterError, "holds credentials"),
    ]:
        with pytest.raises(kind, match=cause) as caught:
            open_input(url, storage_options=options)
        assert SECRET not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("index_location", ["start", "end"])
def test_chunks_that_are_absent_inside_a_shard_are_reported(index_location, tmp_path):
    shards = {"shape": (300, 4), "index_location": index_location}
    array = zarr.create_array(
        tmp_path / "z", shape=X.shape, dtype="f8", chunks=(50, 2), shards=shards
    )
    array[:150] = X[:150]
    with pytest.warns(UserWarning, match="4 of the 10 chunks are absent .*in c/0/0, from row 150"):
        read(tmp_path / "z", tmp_path)
    array[:] = X
    with warnings.catch_warnings(action="error"):  # the chunks past the array's end do not count
        assert_array_equal(read(tmp_path / "z", tmp_path), X)
