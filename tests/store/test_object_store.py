"""Inputs, corpora and results on an S3 server on loopback."""

import os

import fsspec
import pytest
from moto.server import ThreadedMotoServer

import ted_dask as td
from ted_dask.pipeline.jobs import tiles
from ted_dask.store.folder import Folder
from ted_dask.store.lock import locked
from ted_dask.store.result import Result
from tests.runs import expected_rows, some_trees, ted_dask

TREES = some_trees(10)
KEY, SECRET = "made-up-key-id", "made-up-secret"


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
            patch.delenv(name)
        environment = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": "http://{}:{}".format(*server.get_host_and_port()),
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
            "no_proxy": "127.0.0.1",
        }
        for name, value in environment.items():
            patch.setenv(name, value)
        fsspec.get_filesystem_class("s3").clear_instance_cache()
        system = fsspec.filesystem("s3", use_listings_cache=False)
        system.mkdir("bucket")
        yield system
        system.clear_instance_cache()
    server.stop()


def put(s3, path, trees):
    s3.pipe_file(path, "".join(f"{tree}\n" for tree in trees).encode())


def rows_of(out):
    tables = (part.read() for part in Result.open(out).parts())
    return sorted(tuple(row.values()) for table in tables for row in table.to_pylist())


def test_ingest_run_grow_and_repair(s3, monkeypatch):
    monkeypatch.setattr(tiles, "MAX_SIDE_ROWS", 4)
    ingest = ("ingest", "s3://bucket/raw", "-o", "s3://bucket/corpus", "--append")
    pairs = ("pairs", "s3://bucket/corpus", "-o", "s3://bucket/out")
    logs = ""
    for name, stop, added in (("a", 6, TREES[:6]), ("b", 10, TREES[6:])):
        put(s3, f"bucket/raw/{name}.bracket", added)
        logs += ted_dask(*ingest).output + ted_dask(*pairs).output
        assert rows_of("s3://bucket/out") == expected_rows(TREES[:stop]), logs

    part = s3.ls("bucket/out/pairs")[0]
    s3.pipe_file(part, s3.cat_file(part)[::-1])
    assert ted_dask("status", "s3://bucket/out", "--verify").exit_code == 1
    logs += ted_dask(*pairs).output
    assert rows_of("s3://bucket/out") == expected_rows(TREES)
    assert not s3.find("bucket/out/_work")

    put(s3, "bucket/raw/a.bracket", TREES[5::-1])
    assert "a.bracket changed" in ted_dask(*ingest).stderr
    stored = s3.cat_file("bucket/out/run.json") + s3.cat_file("bucket/corpus/_corpus.json")
    assert not any(secret in logs + stored.decode() for secret in (KEY, SECRET))


def test_worker_processes_read_and_write_the_store(s3):
    put(s3, "bucket/one.bracket", TREES)
    td.pairs("s3://bucket/one.bracket", "s3://bucket/by-workers", workers=1)
    assert rows_of("s3://bucket/by-workers") == expected_rows(TREES)


def test_refusals(s3):
    put(s3, "bucket/taken/mine.bracket", TREES)
    source = "s3://bucket/taken/mine.bracket"
    put(s3, "bucket/other/notes.txt", TREES)
    with pytest.raises(td.InputError, match=r"notes\.txt"):
        td.pairs(source, "s3://bucket/other", overwrite=True)
    with locked(Folder.at("s3://bucket/busy"), print), pytest.raises(td.InputError, match="in use"):
        td.pairs(source, "s3://bucket/busy")
    absent = ted_dask("pairs", source, "-o", "s3://no-such-bucket/out")
    assert (absent.exit_code, "no-such-bucket" in absent.stderr) == (1, True), absent.stderr
    in_url = ted_dask("pairs", source, "-o", f"s3://{KEY}:{SECRET}@bucket/out")
    assert (in_url.exit_code, SECRET in in_url.stderr) == (2, False)


def test_a_file_can_be_created_only_once(s3):
    folder = Folder.at("s3://bucket/once")
    folder.create("name", b"first")
    with pytest.raises(FileExistsError):
        folder.create("name", b"second")
    assert folder.read("name") == b"first"
