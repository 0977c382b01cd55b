"""Each storage request of a small run fails in turn. The run ends right, or resumes right."""

import gzip
import io
import itertools
import threading
import zipfile

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fsspec.spec import AbstractBufferedFile, AbstractFileSystem

import ted_dask as td
from ted_dask.formats.access import retries
from ted_dask.model.batch import Batch
from ted_dask.model.errors import StorageError
from ted_dask.store.nodes import encode_trees
from ted_dask.store.result import Result
from tests.runs import expected_rows, some_trees

pytestmark = pytest.mark.slow

TREES = some_trees(10)


class FailingStore(AbstractFileSystem):
    """An object store in memory. The rest is fsspec's own code, which hides many errors."""

    protocol = "failing"

    def __init__(self, **options):
        super().__init__(**options)
        self.objects, self._guard = {}, threading.Lock()
        self.fail([])

    def fail(self, numbers):
        self._failing, self.requests = numbers, 0

    def request(self):
        with self._guard:
            self.requests += 1
            if self.requests - 1 in self._failing:
                raise OSError("the connection was reset")  # with no number, as Arrow's own are

    def ls(self, path, detail=True, **_):
        self.request()
        entries = {}
        for key, data in list(self.objects.items()):
            if key.startswith(f"{path}/"):
                name, deeper, _ = key.removeprefix(f"{path}/").partition("/")
                kind = "directory" if deeper else "file"
                entries[name] = {"name": f"{path}/{name}", "type": kind, "size": len(data)}
        return list(entries.values())

    def info(self, path, **_):
        self.request()
        if path in self.objects:
            return {"name": path, "type": "file", "size": len(self.objects[path])}
        if any(key.startswith(f"{path}/") for key in list(self.objects)):
            return {"name": path, "type": "directory", "size": 0}
        raise FileNotFoundError(path)

    def cat_file(self, path, start=None, end=None, **_):
        self.request()
        if path not in self.objects:
            raise FileNotFoundError(path)
        return self.objects[path][start:end]

    def pipe_file(self, path, value, mode="overwrite", **_):
        if mode == "create" and path in self.objects:
            raise FileExistsError(path)
        self.objects[path] = value
        self.request()  # the answer is lost

    def rm_file(self, path):
        self.request()
        self.objects.pop(path, None)

    def _open(self, path, mode="rb", **_):
        return AbstractBufferedFile(self, path, mode, cache_type="none")


def lines(trees):
    return "".join(f"{tree}\n" for tree in trees).encode()


def input_files():
    """Two trees in each kind of file that is read in its own way."""
    column, archive = io.BytesIO(), io.BytesIO()
    pq.write_table(pa.table({"tree": [*map(str, TREES[2:4])]}), column)
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("1.bracket", lines(TREES[4:5]))
        members.writestr("2.bracket", lines(TREES[5:6]))
    return {
        "in/a.parquet": bytes(encode_trees(Batch.of(TREES[:2]))),
        "in/b.parquet": column.getvalue(),
        "in/c.zip": archive.getvalue(),
        "in/d.bracket.gz": gzip.compress(lines(TREES[6:8])),
        "in/deeper/e.bracket": lines(TREES[8:]),
    }


@pytest.fixture
def store(monkeypatch):
    store = FailingStore(skip_instance_cache=True)
    monkeypatch.setattr(fsspec.core, "url_to_fs", lambda url, **_: (store, url.partition("://")[2]))
    monkeypatch.setattr(retries, "RETRY_PAUSES", (0.0,))
    return store


@pytest.mark.parametrize("failures", [1, 2], ids=["passing", "outlasting the retries"])
def test_each_request_of_a_run_fails_in_turn(store, failures):
    expected, files, stopped = expected_rows(TREES), input_files(), 0
    for first in itertools.count():
        store.objects = dict(files)
        store.fail(range(first, first + failures))
        try:
            td.pairs("failing://in", "failing://out", on_error="skip")
            if store.requests <= first:
                break
            store.fail([])
        except StorageError as error:
            assert "failing://" in str(error) and "connection was reset" in str(error)
            stopped += 1
            store.fail([])
            td.pairs("failing://in", "failing://out", on_error="skip")
        result = Result.open("failing://out")
        rows = [tuple(row.values()) for p in result.parts() for row in p.read().to_pylist()]
        assert (sorted(rows), result.skipped, result.mismatches()) == (expected, 0, []), first
    assert first > 100
    assert stopped == 0 if failures == 1 else stopped > 100


@pytest.mark.parametrize("name", ["failing://in", "failing://in/**", "failing://i[n]/*/*.bracket"])
def test_no_listing_drops_a_file(store, name):
    store.objects = input_files()
    expected = TREES[8:] if name.endswith("bracket") else TREES
    store.ls = lambda path, ls=store.ls, **_: ls(path) if path else [store.info("in")]
    for failing in itertools.count():
        store.fail([failing])
        assert list(td.read(name, on_error="skip")) == expected
        if store.requests <= failing:
            break
