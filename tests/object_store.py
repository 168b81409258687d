"""An S3 server on loopback, with dummy keys."""

import contextlib
import logging
import uuid

import pytest

SECRET = "dummy-secret-7f3a9c"


@contextlib.contextmanager
def s3_server():
    """Yield the storage options of a running server."""
    server_module = pytest.importorskip("moto.server")
    pytest.importorskip("s3fs")
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = server_module.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
            patch.setenv("NO_PROXY", "127.0.0.1")
            yield {
                "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
                "key": "dummy-key",
                "secret": SECRET,
            }
    finally:
        server.stop()


def new_bucket(options):
    import s3fs

    name = f"bucket-{uuid.uuid4().hex[:8]}"
    s3fs.S3FileSystem(**options).mkdir(name)
    return f"s3://{name}"
