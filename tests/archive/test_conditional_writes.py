"""A held lock means "wait", however the object store says so. The server is ours, on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import xsipf
from xsipf.archive import locks
from xsipf.archive.storage.places import open_folder

REFUSALS = {
    "AWS": (412, "<Code>PreconditionFailed</Code><Condition>If-None-Match</Condition>"),
    "AWS, in a race": (409, "<Code>ConditionalRequestConflict</Code><Message>Retry</Message>"),
    "MinIO": (412, "<Code>PreconditionFailed</Code><Message>At least one failed</Message>"),
    "no body": (412, None),
}


class Bucket(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, *arguments):
        pass

    def answer(self, status, error=None, body=b""):
        body = f"<Error>{error}</Error>".encode() if error else body
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(b"" if self.command == "HEAD" else body)

    def do_PUT(self):
        server, body = self.server, self.rfile.read(int(self.headers["Content-Length"]))
        if self.headers["If-None-Match"] and self.path in server.objects:
            return self.answer(*server.refusal)
        server.objects[self.path] = body
        self.answer(*server.refusal if server.loses_answers else [200])

    def do_GET(self):
        if self.path not in self.server.objects:
            return self.answer(404, "<Code>NoSuchKey</Code>")
        self.answer(200, body=self.server.objects[self.path])

    do_HEAD = do_GET

    def do_DELETE(self):
        self.server.objects.pop(self.path, None)
        self.answer(204)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with ThreadingHTTPServer(("127.0.0.1", 0), Bucket) as server:
        server.objects, server.loses_answers = {}, False
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        options = {
            "key": "id",
            "secret": "word",
            "endpoint_url": f"http://127.0.0.1:{server.server_port}",
        }
        server.folder = open_folder("s3://bucket/runs", options)
        yield server
        server.shutdown()


@pytest.mark.parametrize("store", REFUSALS)
def test_the_second_owner_waits(server, store):
    server.refusal, waits = REFUSALS[store], []
    first = locks.claim(server.folder, "job")
    first.__enter__()

    def release_in_a_while(seconds):
        waits.append(seconds)
        if len(waits) == 3:
            first.__exit__(None, None, None)

    with locks.claim(server.folder, "job", release_in_a_while):
        assert (len(waits), len(server.objects)) == (3, 1)
    assert server.objects == {}


def test_a_retry_that_meets_our_own_write_has_the_lock(server):
    server.refusal, server.loses_answers = REFUSALS["MinIO"], True
    with locks.claim(server.folder, "job", lambda seconds: pytest.fail("waited for itself")):
        assert locks.is_claimed(server.folder, "job")


def test_another_refusal_is_an_error(server):
    server.refusal = 403, "<Code>AccessDenied</Code><Message>Access Denied</Message>"
    with locks.claim(server.folder, "job"), pytest.raises(xsipf.CatalogError, match="Denied"):
        locks.claim(server.folder, "job").__enter__()
