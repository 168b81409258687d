"""URLs other than those of an object store or a web server."""

import contextlib
import json
import os
import socket
import threading

import pytest
from numpy.testing import assert_array_equal

from gbdask._base.errors import InputError
from gbdask._inputs import open_input, reopen

from .forms import FORMS, X, read, stored

PASSWORD = "dummy-password-51c2"


@pytest.fixture
def sftp(tmp_path):
    """The URL of ``tmp_path`` on a read-only server on loopback, and its storage options."""
    paramiko = pytest.importorskip("paramiko")
    describe, key, sessions = paramiko.SFTPAttributes.from_stat, paramiko.ECDSAKey.generate(), []

    class Login(paramiko.ServerInterface):
        def check_auth_password(self, user, password):
            return paramiko.AUTH_SUCCESSFUL if password == PASSWORD else paramiko.AUTH_FAILED

        def check_channel_request(self, kind, number):
            return paramiko.OPEN_SUCCEEDED

    class Disk(paramiko.SFTPServerInterface):
        def stat(self, path):
            place = tmp_path / path.lstrip("/")
            return (
                describe(place.stat(), place.name) if place.exists() else paramiko.SFTP_NO_SUCH_FILE
            )

        def list_folder(self, path):
            return [self.stat(f"{path}/{name}") for name in os.listdir(tmp_path / path.lstrip("/"))]

        def open(self, path, flags, attributes):
            if not (place := tmp_path / path.lstrip("/")).is_file():
                return paramiko.SFTP_NO_SUCH_FILE
            handle = paramiko.SFTPHandle(flags)
            handle.readfile = place.open("rb")
            return handle

    def serve():
        with contextlib.suppress(OSError):
            while True:
                connection = listener.accept()[0]
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                sessions.append(session := paramiko.Transport(connection))
                session.add_server_key(key)
                session.set_subsystem_handler("sftp", paramiko.SFTPServer, Disk)
                session.start_server(server=Login())

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        login = {"password": PASSWORD, "allow_agent": False, "look_for_keys": False}
        yield f"sftp://me@127.0.0.1:{listener.getsockname()[1]}", login
        for session in sessions:
            session.close()


@pytest.mark.parametrize("form", ["csv", "parquet", "zarr 3", "npy shards", "tiff"])
def test_sftp(form, sftp, tmp_path):
    url, login = sftp
    FORMS[form](tmp_path / "data")
    opened = open_input(f"{url}/data", storage_options=login)
    assert_array_equal(read(opened, tmp_path), X)
    assert opened.fingerprint() and PASSWORD not in json.dumps(opened.describe())


@pytest.mark.parametrize("inside", ["", "values"])
def test_kerchunk_references(inside, tmp_path):
    store = stored(zarr_format=2)(tmp_path / "z")
    chunks = [(store / f"{i}.0").read_bytes() for i in range(4)]
    (tmp_path / "all").write_bytes(b"".join(chunks))
    references = {
        ".zgroup": '{"zarr_format": 2}',
        "values/.zarray": (store / ".zarray").read_text(),
    }
    for i, chunk in enumerate(chunks):
        references[f"values/{i}.0"] = [str(tmp_path / "all"), len(b"".join(chunks[:i])), len(chunk)]
    (tmp_path / "refs.json").write_text(json.dumps({"version": 1, "refs": references}))
    options = {"fo": str(tmp_path / "refs.json"), "remote_protocol": "file"}
    opened = open_input(f"reference://{inside}", storage_options=options)
    assert_array_equal(read(opened, tmp_path), X)
    assert_array_equal(read(reopen(opened.describe(), options), tmp_path), X)
    (tmp_path / "all").unlink()
    with pytest.raises(InputError, match=r"reference://values/0\.0"):
        read(opened, tmp_path)
