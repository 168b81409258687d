"""An S3 server on loopback, behind a proxy that counts requests and can delay them or fail them."""

import contextlib
import logging
import os
import select
import socket
import socketserver
import threading
import time
from unittest import mock

from moto.server import ThreadedMotoServer

HOST = "127.0.0.1"
FAULTS = ("busy", "dropped", "unanswered", "refused")  # a client retries all but the last
_ERRORS = {"busy": (503, "SlowDown"), "refused": (403, "AccessDenied")}


def _answer(status, code):
    body = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
    head = f"HTTP/1.1 {status} {code}\r\nConnection: close\r\nContent-Length: {len(body)}"
    return f"{head}\r\n\r\n{body}".encode()


class _Relay(socketserver.BaseRequestHandler):
    """The server closes each connection after one request."""

    def handle(self):
        proxy, client = self.server, self.request
        with contextlib.suppress(OSError):
            if not (first := client.recv(2**16)):
                return
            proxy.requests.append(first.split(maxsplit=2)[:2])
            time.sleep(proxy.delay)
            fault = proxy.next_fault()
            if fault in _ERRORS:
                client.sendall(_answer(*_ERRORS[fault]))
                client.shutdown(socket.SHUT_WR)
                while client.recv(2**20):
                    pass
            elif fault != "dropped":
                self._relay(first, answers=fault is None)

    def _relay(self, first, answers):
        with socket.create_connection((HOST, self.server.target)) as server:
            other = {server: self.request, self.request: server}
            for end in other:
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            server.sendall(first)
            while ready := select.select(list(other), [], [], 120)[0]:
                data = ready[0].recv(2**20)
                if not data or (ready[0] is server and not answers and b" 100 " not in data[:16]):
                    return
                other[ready[0]].sendall(data)


class Proxy(socketserver.ThreadingTCPServer):
    daemon_threads = True
    request_queue_size = 256

    def __init__(self, target):
        super().__init__((HOST, 0), _Relay)
        self.target, self.delay, self.requests = target, 0.0, []
        self.faults = []  # for the next requests, from the last backwards; None lets one pass
        self.options, self.direct = _options(self.server_address[1]), _options(target)

    def next_fault(self):
        with contextlib.suppress(IndexError):
            return self.faults.pop()


def _options(port):
    return {"endpoint_url": f"http://{HOST}:{port}", "key": "dummy", "secret": "dummy-secret"}


@contextlib.contextmanager
def object_store():
    """Yield the proxy of a server that has the bucket s3://bucket."""
    import s3fs

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with contextlib.ExitStack() as stack:
        offline = {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": HOST}
        stack.enter_context(mock.patch.dict(os.environ, offline))
        server = ThreadedMotoServer(HOST, port=0, verbose=False)
        server.start()
        stack.callback(server.stop)
        proxy = stack.enter_context(Proxy(server.get_host_and_port()[1]))
        threading.Thread(target=proxy.serve_forever, args=(0.05,), daemon=True).start()
        stack.callback(proxy.shutdown)
        s3fs.S3FileSystem(**proxy.direct).mkdirs("bucket", exist_ok=True)
        yield proxy
