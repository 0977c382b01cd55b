"""An S3 server on loopback, which can be told to fail."""

import contextlib
import os
import re
import threading

import fsspec
import pytest
from moto.server import create_backend_app
from werkzeug import Request, Response
from werkzeug.serving import WSGIRequestHandler, make_server

KEY, SECRET = "made-up-key-id", "made-up-secret"


def error(status, code):
    return Response(f"<Error><Code>{code}</Code><Message>{code}</Message></Error>", status)


def deny_deletes(request, serve):
    """As S3 does without the right to DeleteObject: a bulk delete succeeds, and lists refusals."""
    if request.method == "DELETE":
        return error(403, "AccessDenied")
    if "delete" in request.args:
        keys = re.findall("<Key>.*?</Key>", request.get_data(as_text=True))
        refusals = "".join(f"<Error>{key}<Code>AccessDenied</Code></Error>" for key in keys)
        return Response(f"<DeleteResult>{refusals}</DeleteResult>")
    return serve()


class _Quiet(WSGIRequestHandler):
    def log(self, *_):
        pass


class Store:
    """`behaviour(request, serve)` gives each response; `serve()` is what moto would answer."""

    def __init__(self):
        self.behaviour = None
        self._moto, self._one_at_a_time = create_backend_app("s3"), threading.Lock()
        self.server = make_server("127.0.0.1", 0, self._answer, True, request_handler=_Quiet)
        self.environment = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{self.server.server_port}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "AWS_MAX_ATTEMPTS": "1",  # so that every failure reaches ted-dask
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }

    def _answer(self, environ, start_response):
        def serve():
            with self._one_at_a_time:  # moto's own writes are not atomic
                return Response.from_app(self._moto, environ, buffered=True)

        response = self.behaviour(Request(environ), serve) if self.behaviour else serve()
        return response(environ, start_response)


@contextlib.contextmanager
def serving():
    """A store with the bucket `bucket`, which this process's `s3://` URLs then name."""
    store = Store()
    threading.Thread(target=store.server.serve_forever, daemon=True).start()
    with contextlib.ExitStack() as stack:
        stack.callback(store.server.shutdown)
        patch = stack.enter_context(pytest.MonkeyPatch.context())
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        for name, value in store.environment.items():
            patch.setenv(name, value)
        kind = fsspec.get_filesystem_class("s3")
        kind.clear_instance_cache()
        stack.callback(kind.clear_instance_cache)
        store.files = kind(use_listings_cache=False)
        store.files.mkdirs("bucket", exist_ok=True)
        yield store
