"""Folders on stores that are slow, stingy with permissions, or late with their copies."""

import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fsspec
import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem
from numpy.testing import assert_array_equal

from gbdask import open_input
from gbdask._base.errors import InputError, LostWorkError, OutputError
from gbdask._storage import folder as folder_module
from gbdask._storage.folder import Folder
from gbdask._storage.guards import is_same_place
from gbdask._storage.secrets import redact
from gbdask._storage.temporary import replacing

from ..object_store import new_bucket, s3_server


def folder_on(system):
    system.protocol = protocol = f"test{uuid.uuid4().hex}"
    system._strip_protocol = staticmethod(lambda path: "/" + path.split("://")[-1].lstrip("/"))
    fsspec.register_implementation(protocol, system)
    return Folder(f"{protocol}://{protocol}")


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    if request.param == "disk":
        yield Folder(tmp_path)
        return
    with s3_server() as options:
        yield Folder(f"{new_bucket(options)}/scratch", options)


def test_many_ranges_are_read_into_their_buffers(folder, monkeypatch):
    monkeypatch.setattr(folder_module, "BYTES_IN_FLIGHT", 32 * 100)
    values = np.arange(300.0).reshape(3, 100)
    for name, row in zip("abc", values, strict=True):
        folder.write(name, row)
    out = np.zeros((3, 40))
    folder.read_ranges([("c", 0, out[0]), ("a", 480, out[1]), ("c", 8, out[2]), ("b", 0, out[:0])])
    assert_array_equal(out, [values[2, :40], values[0, 60:], values[2, 1:41]])
    for start in (790, 800, 900):
        with pytest.raises(LostWorkError, match="/b is shorter"):
            folder.read_ranges([("a", 0, out[0]), ("b", start, out[1])])
    with pytest.raises(FileNotFoundError, match="/d "):
        folder.read_ranges([("a", 0, out[0]), ("d", 0, out[1])])


def test_requests_to_an_object_store_overlap():
    together = threading.Barrier(20, timeout=20)

    class Meeting(MemoryFileSystem):
        def cat_file(self, *arguments, **options):
            together.wait()
            return super().cat_file(*arguments, **options)

        def rm_file(self, path):
            together.wait()
            super().rm_file(path)

    folder, names = folder_on(Meeting), [str(i) for i in range(20)]
    for name in names:
        folder.write(f"old/{name}", bytes([int(name)]))
    (folder / "new").copy_from(folder / "old", {name: name for name in names})
    (folder / "old").remove()
    out = np.zeros((20, 1), "u1")
    folder.read_ranges((f"new/{name}", 0, row) for name, row in zip(names, out, strict=True))
    assert out.ravel().tolist() == list(range(20)) and not (folder / "old").files()


def test_a_copy_is_complete_before_its_source_is_deleted():
    class Pending(MemoryFileSystem):
        def cp_file(self, old, new):
            self.pipe_file(new, b"")  # as Azure shows a copy that it has only scheduled

    folder = folder_on(Pending)
    folder.write("draft/chunk", b"labels")
    folder.copy_from(folder / "draft", {"chunk": "chunk"})
    (folder / "draft").remove()
    assert folder.read("chunk") == b"labels"


@pytest.mark.parametrize("scheme", ["abfss", "abfs", "az", "wasbs", "oci"])
def test_a_container_is_not_a_credential(scheme):
    url = f"{scheme}://raw-data@account.dfs.core.windows.net/a"
    assert Folder(url).location == url
    assert redact(f"at {url}?sig=secret now") == f"at {url} now"
    assert "secret" not in redact(url.replace("@", ":secret@"))
    assert not is_same_place(url, url.replace("raw-data", "results"))


def test_one_file_needs_no_permission_but_to_get_it(tmp_path, monkeypatch):
    pytest.importorskip("s3fs")
    values = np.arange(12.0).reshape(4, 3)
    np.save(tmp_path / "x.npy", values)
    content = (tmp_path / "x.npy").read_bytes()

    class OnlyOneObject(BaseHTTPRequestHandler):
        def do_GET(self):
            first, _, last = self.headers.get("Range", "bytes=0-")[6:].partition("-")
            allowed = self.path == "/bucket/x.npy"
            body = content[int(first) : int(last or len(content)) + 1] if allowed else b""
            self.send_response(200 if allowed else 403)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("ETag", '"1"')
            self.end_headers()
            self.wfile.write(body if self.command == "GET" else b"")

        do_HEAD = do_GET

        def log_message(self, *_):
            pass

    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), OnlyOneObject) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        address = f"http://127.0.0.1:{server.server_port}"
        options = {"endpoint_url": address, "key": "dummy-key", "secret": "dummy-secret"}
        try:
            opened = open_input("s3://bucket/x.npy", storage_options=options)
            assert_array_equal(opened.to_dask().compute(), values)
            assert opened.fingerprint()
            with pytest.raises(InputError, match="PermissionError"):
                open_input("s3://bucket/y.npy", storage_options=options)
        finally:
            server.shutdown()


def test_a_failed_draft_leaves_the_old_file_and_tells_no_secret(tmp_path):
    target = Folder(tmp_path / "out.csv", {"client_kwargs": {"token": "sesame"}})
    target.write("", b"old")
    with pytest.raises(OutputError, match=r"out\.csv: refused \*\*\*"), replacing(target) as draft:
        Folder(draft).write("", b"new")
        raise OSError("refused sesame")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]
