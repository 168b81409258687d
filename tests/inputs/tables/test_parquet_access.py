"""What reading Parquet from an object store costs, counted by the server."""

import contextlib
import http.server
import os
import threading
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError
from gbdask._base.parallel import ranges
from gbdask._inputs import open_input, source
from gbdask._inputs.read_options import Options
from gbdask._inputs.tables import parquet as parquet_module
from gbdask._inputs.tables.parquet import ParquetInput
from gbdask._jobs.conversion import convert
from gbdask._storage.folder import Folder

from ..forms import FRAME, X, parquet, read, source_of

pytest.importorskip("aiohttp")

ROWS = np.random.default_rng(0).random((120_000, 8))
USED = ["c0", "c2", "c3", "c7"]


class Handler(http.server.BaseHTTPRequestHandler):
    def do_HEAD(self):
        path = self.server.root / self.path.lstrip("/")
        if not path.is_file():
            return self.send_error(404)
        data = path.read_bytes()
        if span := self.headers["Range"]:
            first, last = map(int, span.removeprefix("bytes=").split("-"))
            data = data[first : last + 1]
        self.send_response(206 if span else 200)
        self.send_header("Content-Length", str(len(data)))
        self.send_header("Last-Modified", self.date_time_string(path.stat().st_mtime))
        self.end_headers()
        return data

    def do_GET(self):
        began = time.monotonic()
        time.sleep(self.server.delay)
        ended = time.monotonic()
        if data := self.do_HEAD():
            self.server.sent.append((len(data), began, ended))
            with contextlib.suppress(ConnectionError):
                self.wfile.write(data)

    def log_message(self, *_):
        pass


class Server(http.server.ThreadingHTTPServer):
    request_queue_size = 64

    def fetched(self):
        """The bytes sent since this was last asked."""
        sent, self.sent = self.sent, []
        return sum(size for size, _, _ in sent)


@pytest.fixture
def server(tmp_path):
    with Server(("127.0.0.1", 0), Handler) as running:
        running.root, running.sent, running.delay = tmp_path, [], 0
        running.url = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def write_groups(path, heights):
    """Return the stored bytes of the columns in use."""
    table = pa.table({f"c{i}": column for i, column in enumerate(ROWS.T)})
    with pq.ParquetWriter(path, table.schema, use_dictionary=False) as writer:
        for stop, height in zip(np.cumsum(heights), heights, strict=True):
            writer.write_table(table[stop - height : stop])
    return len(ROWS) * 8 * len(USED)


@pytest.mark.parametrize(
    "heights",
    [[120_000], [50_000, 50_000, 20_000], [2000] * 60, [9000, 7000, 4000] * 6],
    ids=["one group", "large groups", "small groups", "uneven groups"],
)
def test_a_pass_fetches_little_more_than_the_columns_in_use(heights, server, tmp_path, monkeypatch):
    monkeypatch.setattr(source, "BLOCK_BYTES", 2**19)
    stored = write_groups(tmp_path / "t.parquet", heights)
    rows = source_of(open_input(f"{server.url}/t.parquet", columns=USED), tmp_path)

    def by_tasks():  # as the passes read: a reader for each task, which reads on in blocks
        for start, stop in ranges(0, rows.n_rows, rows.block_rows):
            reader = rows.reader(start, stop)
            yield from (reader.read(*span) for span in ranges(start, stop, 7000))

    for blocks in (rows.blocks(), by_tasks()):
        server.fetched()
        assert_array_equal(np.concatenate(list(blocks)), ROWS[:, [0, 2, 3, 7]])
        assert stored <= server.fetched() <= 1.2 * stored


def test_a_huge_row_group_is_fetched_once(server, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet_module, "LARGEST_PIECE", 2**20)
    monkeypatch.setattr("gbdask._inputs.tables.parquet_reader.LARGEST_PIECE", 2**20)
    stored = write_groups(tmp_path / "t.parquet", [120_000])
    opened = open_input(f"{server.url}/t.parquet", columns=USED)
    server.fetched()
    assert_array_equal(
        np.concatenate(list(source_of(opened, tmp_path).blocks())), ROWS[:, [0, 2, 3, 7]]
    )
    assert server.fetched() <= 1.2 * stored


def test_footers_are_read_concurrently(server, tmp_path):
    names = [parquet(FRAME[i : i + 20])(tmp_path / f"{i}.parquet").name for i in range(0, 240, 20)]
    opened = ParquetInput(Folder(server.url), names, Options())
    server.delay, server.sent = 0.2, []
    rows = source_of(opened, tmp_path)
    assert max(sum(a <= at < b for _, a, b in server.sent) for _, at, _ in server.sent) > 4
    server.delay = 0
    assert_array_equal(np.concatenate(list(rows.blocks())), X)


def test_a_file_rewritten_under_its_reader_is_an_error(tmp_path):
    reader = source_of(open_input(parquet(FRAME)(tmp_path / "t")), tmp_path).reader(0, 240)
    parquet(FRAME[:100])(tmp_path / "t")
    with pytest.raises(InputError, match="has changed since it was opened"):
        reader.read(0, 240)


@pytest.mark.parametrize("rows", [20_000, 120_000])
@pytest.mark.parametrize("dictionary", [False, True])
def test_converting_a_file_fetches_it_once(rows, dictionary, server, tmp_path):
    table = {f"c{i}": column[:rows] for i, column in enumerate(ROWS.T)}
    path = parquet(table, use_dictionary=dictionary, data_page_size=2**16)(tmp_path / "t.parquet")
    convert(f"{server.url}/t.parquet", tmp_path / "z")
    assert server.fetched() <= 1.05 * path.stat().st_size
    assert_array_equal(read(tmp_path / "z", tmp_path), ROWS[:rows])


def test_a_change_shows_in_last_modified_alone(server, tmp_path):
    path = parquet(FRAME)(tmp_path / "t.parquet")
    opened = open_input(f"{server.url}/t.parquet")
    before = opened.fingerprint()
    assert before and opened.fingerprint() == before
    os.utime(path, (0, 0))
    assert opened.fingerprint() != before
