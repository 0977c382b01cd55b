"""Inputs on a web server on loopback that is slow, busy or unreliable."""

import io
import threading
import time
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import aiohttp
import fsspec
import pytest

import ted_dask as td
from ted_dask.formats.access import retries, web
from tests.runs import expected_rows, some_trees, stored_rows, ted_dask

TREES = some_trees(10)
TEXT = "".join(f"{tree}\n" for tree in TREES).encode()


class Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        self.send_response(self.server.status)
        self.send_header("Content-Length", str(len(self.server.content)))
        self.send_header("ETag", "first")
        self.end_headers()

    def do_GET(self):
        self.server.downloads += 1
        self.do_HEAD()
        self.server.send(self.wfile.write)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(retries, "RETRY_PAUSES", (0.0, 0.0))
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.status, server.content, server.downloads = 200, TEXT, 0
        server.send = lambda write: write(server.content)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_a_download_may_outlast_the_clients_own_limit(server, monkeypatch):
    monkeypatch.setattr(aiohttp.client, "DEFAULT_TIMEOUT", aiohttp.ClientTimeout(total=0.1))
    fsspec.get_filesystem_class("http").clear_instance_cache()
    server.send = lambda write: (write(TEXT[:20]), time.sleep(0.5), write(TEXT[20:]))
    assert list(td.read(f"{server.url}/a.bracket")) == TREES
    assert server.downloads == 1


def test_a_dropped_download_goes_on_unless_the_file_changed(server):
    def send_a_little_more(write):
        write(server.content[: 30 * server.downloads])
        time.sleep(0.05)

    server.send = send_a_little_more
    assert list(td.read(f"{server.url}/a.bracket")) == TREES
    assert server.downloads > 2

    def change_meanwhile(write):
        send_a_little_more(write)
        server.content = TEXT[::-1]

    server.send, server.downloads = change_meanwhile, 0
    with pytest.raises(OSError, match="changed while it was being read"):
        td.read(f"{server.url}/a.bracket", on_error="skip")


def test_a_silent_server_is_named_with_the_cause(server, monkeypatch):
    monkeypatch.setattr(web, "SILENCE_SECONDS", 0.3)
    over = threading.Event()
    server.send = lambda write: over.wait(60)
    shown = ted_dask("show", f"{server.url}/a.bracket?key=secret")
    over.set()
    assert shown.exit_code == 1
    assert f"{server.url}/a.bracket: the request timed out" in shown.stderr


@pytest.mark.parametrize(
    ("status", "code", "cause"), [(503, 1, "503"), (404, 2, "not found"), (403, 2, "denied")]
)
def test_a_busy_server_is_not_a_missing_file(server, status, code, cause):
    server.status = status
    shown = ted_dask("show", f"{server.url}/a.bracket")
    assert (shown.exit_code, cause in shown.stderr) == (code, True), shown.stderr


def test_an_archive_is_fetched_once_and_anew_by_the_next_run(server, tmp_path):
    for runs, count in enumerate((6, 10), 1):
        archive = io.BytesIO()
        with zipfile.ZipFile(archive, "w") as members:
            for number, tree in enumerate(TREES[:count]):
                members.writestr(f"{number}.bracket", str(tree))
        server.content = archive.getvalue()
        td.pairs(f"{server.url}/a.zip", tmp_path / "out")
        assert stored_rows(tmp_path / "out") == expected_rows(TREES[:count])
        assert server.downloads == runs
