"""Refusals, from a server that answers as the test tells it to."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from study.base.errors import RunError, StudyError
from study.store.backends import s3


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, code, words = self.server.refusal
        body = f"<Error><Code>{code}</Code><Message>{words}</Message></Error>".encode()
        if f"Credential={self.server.valid_key}/" in self.headers["Authorization"]:
            status, body = 200, b"data"
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture
def server(aws):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.valid_key, server.refusal = None, (400, "ExpiredToken", "The token has expired.")
        aws(f"http://127.0.0.1:{server.server_port}", "key", "secret")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.fixture
def log_in(server, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))

    def log_in(key):
        server.valid_key = key
        (tmp_path / "credentials").write_text(f"[default]\naws_access_key_id={key}\naws_secret_access_key=s")

    return log_in


def ask(operation="get_object"):
    return s3.request("s3://results/s", operation, Bucket="results", Key="s")


@pytest.mark.parametrize("operation", ["get_object", "head_object"])
def test_renewed_credentials_are_read_with_no_request_lost(log_in, operation):
    for key in ("first", "second", "third"):  # The very first request has a client of its own.
        log_in(key)
        assert ask(operation)["ContentLength"] == 4


def test_credentials_that_come_late_are_read(log_in):
    with pytest.raises(StudyError, match="found no credentials"):
        ask()
    log_in("first")
    assert ask()["Body"] == b"data"


def test_credentials_that_are_known_to_have_expired(server, monkeypatch):
    monkeypatch.setenv("AWS_CREDENTIAL_EXPIRATION", "2001-01-01T00:00:00Z")
    with pytest.raises(RunError, match="expired"):
        ask()


@pytest.mark.parametrize(
    ("status", "code", "kind", "advice"),
    [
        (403, "RequestTimeTooSkewed", RunError, "clock"),
        (400, "BadDigest", RunError, "AWS_REQUEST_CHECKSUM_CALCULATION"),
        (400, "XAmzContentSHA256Mismatch", RunError, "AWS_REQUEST_CHECKSUM_CALCULATION"),
        (400, "ExpiredToken", StudyError, "renew"),
        (400, "InvalidBucketName", StudyError, "address"),
        (403, "SignatureDoesNotMatch", StudyError, "AWS_SECRET_ACCESS_KEY"),
        (501, "NotImplemented", RunError, "run again"),
    ],
)
def test_a_refusal_keeps_the_servers_words_and_gets_its_own_advice(server, status, code, kind, advice):
    server.refusal = status, code, "Its own\n  words."
    with pytest.raises(kind) as caught:
        ask()
    said, _, remedy = str(caught.value).partition("; ")
    assert said.endswith(f'({code}): "Its own words."') and advice in remedy
    assert ("AWS_ACCESS_KEY_ID" in remedy) == (code == "SignatureDoesNotMatch")
