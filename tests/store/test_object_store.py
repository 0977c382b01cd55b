"""Inputs, corpora and results on an S3 server on loopback."""

import json

import pyarrow as pa
import pytest

import ted_dask as td
from ted_dask.engines.plan import tiles
from ted_dask.jobs.ingest import changes
from ted_dask.store.folder import Folder
from ted_dask.store.lock import locked
from ted_dask.store.result import Result
from tests.runs import expected_rows, some_trees, ted_dask
from tests.store.s3 import KEY, SECRET, deny_deletes, serving

pytestmark = pytest.mark.slow

TREES = some_trees(10)


@pytest.fixture(scope="module")
def store():
    with serving() as store:
        yield store


@pytest.fixture
def s3(store):
    yield store.files
    store.behaviour = None


def put(s3, path, trees):
    s3.pipe_file(path, "".join(f"{tree}\n" for tree in trees).encode())


def rows_of(out):
    tables = (part.read() for part in Result.open(out).parts())
    return sorted(tuple(row.values()) for table in tables for row in table.to_pylist())


def test_a_delta_table_and_a_frame(s3, tmp_path):
    for mode, trees in (("append", ["{old}"]), ("overwrite", [*map(str, TREES)])):
        table = pa.table({"tree": trees})
        pytest.importorskip("deltalake").write_deltalake(tmp_path / "t", table, mode=mode)
    s3.put(str(tmp_path / "t"), "bucket/delta", recursive=True)
    for name, inputs in (("of-delta", "s3://bucket/delta"), ("of-frame", table)):
        td.pairs(inputs, f"s3://bucket/{name}")
        assert rows_of(f"s3://bucket/{name}") == expected_rows(TREES)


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


@pytest.mark.parametrize("name", ["exp[1]", "exp*", "e?p1"])
def test_no_stored_path_acts_as_a_pattern(s3, name):
    theirs = ["against.parquet", "skipped.tsv", "_work/scratch/x", "_work/locks/1", "_receipts/x"]
    s3.pipe({f"bucket/exp1/{file}": b"theirs" for file in theirs})
    put(s3, f"bucket/in-{name}/a.bracket", TREES)
    put(s3, "bucket/in-exp1/a.bracket", TREES[:2])
    out = f"s3://bucket/{name}"
    for limit in (None, 2):
        td.pairs(f"s3://bucket/in-{name}", out, max_distance=limit, overwrite=True)
    assert rows_of(out) == expected_rows(TREES, max_distance=2)
    assert len(s3.ls(f"{out}/pairs")) == len(Result.open(out).parts())
    Folder.at(out).remove("")
    assert not s3.find(out)
    assert len(s3.find("bucket/exp1")) == len(theirs)


def test_a_refused_delete_is_never_silent(store, s3, caplog):
    put(s3, "bucket/kept.bracket", TREES)
    out, store.behaviour = "s3://bucket/kept", deny_deletes
    command = ("pairs", "s3://bucket/kept.bracket", "-o", out)
    assert ted_dask(*command).exit_code == 0
    assert "_receipts: AccessDenied; it is no longer needed" in caplog.text

    refused = ted_dask(*command, "--max-distance", 1, "--overwrite")
    assert (refused.exit_code, "cannot remove" in refused.stderr) == (1, True)
    assert rows_of(out) == expected_rows(TREES)

    (part,) = s3.ls(f"{out}/pairs")
    s3.pipe_file(f"{out}/pairs/00000000-0000-older.parquet", s3.cat_file(part))
    for words in (("status", out, "--verify"), command):
        refused = ted_dask(*words)
        assert (refused.exit_code, "removed" in refused.stderr) == (1, False)
        assert "older.parquet: AccessDenied" in refused.stderr
        assert not Result.open(out, unfinished=True).finished
    store.behaviour = None
    assert ted_dask(*command).exit_code == 0
    assert s3.ls(f"{out}/pairs") == [part]


def upload_in_parts(s3, path, data):
    place = dict(zip(("Bucket", "Key"), path.split("/", 1), strict=True))
    place["UploadId"] = s3.call_s3("create_multipart_upload", **place)["UploadId"]
    tag = s3.call_s3("upload_part", **place, PartNumber=1, Body=data)["ETag"]
    parts = {"Parts": [{"PartNumber": 1, "ETag": tag}]}
    s3.call_s3("complete_multipart_upload", **place, MultipartUpload=parts)


@pytest.mark.parametrize("has_counts", [True, False], ids=["now", "as 0.1.0 recorded it"])
def test_the_same_bytes_under_another_etag_are_unchanged(s3, monkeypatch, has_counts):
    home = f"bucket/again-{has_counts}"
    command = (f"s3://{home}/in", f"s3://{home}/out")
    for added in ({"c": TREES[:2]}, {"a": TREES[2:5], "b": TREES[5:8]}):
        for name, trees in added.items():
            put(s3, f"{home}/in/{name}.bracket", trees)
        td.pairs(*command)
    if not has_counts:
        (path,) = s3.glob(f"{home}/out/inputs/*/left/_corpus.json")
        manifest = json.loads(s3.cat_file(path))
        for facts in manifest["files"].values():
            del facts["trees"]
        s3.pipe_file(path, json.dumps(manifest).encode())
    file = f"{home}/in/b.bracket"
    data, etag = s3.cat_file(file), s3.info(file)["ETag"]

    upload_in_parts(s3, file, data.replace(b"a", b"z", 1))
    with pytest.raises(td.InputError, match=r"b\.bracket changed"):
        td.pairs(*command)
    upload_in_parts(s3, file, data)
    assert s3.info(file)["ETag"] != etag
    put(s3, f"{home}/in/d.bracket", TREES[8:])
    td.pairs(*command)
    assert rows_of(command[1]) == expected_rows(TREES)
    monkeypatch.delattr(changes, "gives")  # the new ETag is on record
    td.pairs(*command)
