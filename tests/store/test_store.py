"""Corpora and results as files: ours, other programs', damaged ones and those of version 1."""

import json
import shutil
import threading
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from ted_dask.jobs.ingest import shares
from ted_dask.model.errors import DamagedError
from ted_dask.store.cache import Cache
from ted_dask.store.corpus import open_manifest
from ted_dask.store.folder import Folder
from ted_dask.store.parts import Part, encode_part
from ted_dask.store.result import Result
from ted_dask.store.scratch import Scratch
from tests.runs import expected_rows, flip_bit, some_trees, stored_rows, ted_dask, write_trees

TREES = some_trees(20)
VERSION_1 = Path(__file__).parents[1] / "stored" / "version1"


def nodes_of(tree):
    pairs = zip(tree.labels, tree.sizes.tolist(), strict=True)
    return [{"label": label, "size": size} for label, size in pairs]


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    """A corpus of four parts, from the folder `in`."""
    monkeypatch.setattr(shares, "SMALLEST_TASK_BYTES", 1)
    for at in range(0, 20, 5):
        write_trees(tmp_path / "in" / f"{at:02}.bracket", TREES[at : at + 5])
    assert ted_dask("ingest", tmp_path / "in", "-o", tmp_path / "corpus").exit_code == 0
    return tmp_path / "corpus"


def test_other_programs_read_a_corpus_in_row_order(corpus):
    table = pq.read_table(corpus, page_checksum_verification=True)
    assert table.column_names == ["id", "nodes"]
    assert table.schema.field("nodes").type.value_type.field("label").type == pa.string()
    assert table["nodes"].to_pylist() == [nodes_of(tree) for tree in TREES]


@pytest.mark.parametrize("rows", [range(20), range(3, 12), range(4, 4), [17, 2, 2, 9], []], ids=str)
def test_rows_are_read_in_the_order_asked(corpus, rows):
    opened = open_manifest(Folder.at(corpus)).corpus(Folder.at(corpus))
    assert len(opened.parts) == 4
    assert list(opened.read(rows)) == [TREES[row] for row in rows]


def test_odd_labels_and_a_deep_chain_are_stored(tmp_path):
    trees = [td.parse("{{\\{}{ä 𝛼}{}}"), td.parse("{a" * 100_000 + "}" * 100_000)]  # noqa: RUF001
    (tmp_path / "in.bracket").write_text(f"{trees[0]}\n{trees[1]}\n", encoding="utf-8")
    ted_dask("ingest", tmp_path / "in.bracket", "-o", tmp_path / "corpus")
    assert list(td.read(tmp_path / "corpus")) == trees


def test_ingest_again(corpus, tmp_path):
    assert "20 trees (0 new)" in ted_dask("ingest", tmp_path / "in", "-o", corpus).stderr
    fewer = ted_dask("ingest", tmp_path / "in" / "00.bracket", "-o", corpus)
    assert (fewer.exit_code, "also holds" in fewer.stderr) == (2, True)
    write_trees(tmp_path / "in" / "0.bracket", TREES[:1])
    assert "--append" in ted_dask("ingest", tmp_path / "in", "-o", corpus).stderr
    other = ted_dask("ingest", tmp_path / "in", "-o", corpus, "--append", "--drop-text")
    assert "drop_text was False, now True" in other.stderr
    assert "(1 new)" in ted_dask("ingest", tmp_path / "in", "-o", corpus, "--append").stderr
    for _ in range(2):
        ted_dask("ingest", "-", "-o", corpus, "--append", stdin=f"{TREES[1]}\n")
    assert list(td.read(corpus)) == [*TREES, TREES[0], TREES[1], TREES[1]]


@pytest.mark.parametrize("flag", ["--append", "--overwrite"])
def test_bad_input_leaves_a_corpus_as_it_was(corpus, tmp_path, flag):
    before = {file.name: file.read_bytes() for file in corpus.iterdir()}
    write_trees(tmp_path / "in" / "good.bracket", TREES)
    write_trees(tmp_path / "in" / "wrong.bracket", ["{a"])
    assert ted_dask("ingest", tmp_path / "in", "-o", corpus, flag).exit_code == 2
    assert {file.name: file.read_bytes() for file in corpus.iterdir()} == before


def test_a_corpus_can_be_one_input_of_several(corpus, tmp_path):
    td.pairs([corpus, tmp_path / "in" / "00.bracket"], tmp_path / "out")
    assert stored_rows(tmp_path / "out") == expected_rows(TREES + TREES[:5])


def test_reading_options_that_come_too_late_are_pointed_out(corpus, tmp_path):
    done = ted_dask("pairs", corpus, "-o", tmp_path / "out", "--drop-text")
    assert "--drop-text does not apply to the corpus" in done.stderr


def test_a_damaged_or_tampered_corpus_is_refused(corpus, tmp_path):
    part = min(corpus.glob("*.parquet"))
    shutil.copy(part, corpus / "extra.parquet")
    with pytest.raises(td.InputError, match=r"extra\.parquet is no part"):
        td.pairs(corpus, tmp_path / "out")
    (corpus / "extra.parquet").unlink()
    flip_bit(part, 60)
    with pytest.raises(DamagedError, match=part.name):
        td.pairs(corpus, tmp_path / "out")


@pytest.mark.parametrize("list_type", [pa.list_, pa.large_list])
def test_a_corpus_from_another_program(tmp_path, list_type):
    kind = list_type(pa.struct([("size", pa.int64()), ("label", pa.string())]))
    (tmp_path / "theirs").mkdir()
    for name, rows in (("a.parquet", range(13)), ("b.parquet", range(13, 20))):
        nodes = pa.array([nodes_of(TREES[row]) for row in rows], kind)
        table = pa.table({"id": list(rows), "nodes": nodes})
        pq.write_table(table, tmp_path / "theirs" / name, row_group_size=4)
    td.pairs(tmp_path / "theirs", tmp_path / "out")
    assert stored_rows(tmp_path / "out") == expected_rows(TREES)
    assert Result.open(tmp_path / "out").trees()["id"].to_pylist() == [*map(str, range(20))]


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [
        ([], "not the subtree sizes"),
        ([3, 1], "not the subtree sizes"),
        ([4, 2, 2, 1], "not the subtree sizes"),
        ([2, -1], "not the subtree sizes"),
        ([2, 2**32 + 1], "not in range"),
        ([2, None], "size is null"),
        (None, "nodes is null"),
    ],
)
def test_a_bad_row_from_another_program_is_named_or_skipped(tmp_path, sizes, cause):
    bad = None if sizes is None else [{"label": "x", "size": size} for size in sizes]
    nodes = [nodes_of(TREES[0]), nodes_of(TREES[1]), bad, nodes_of(TREES[2])]
    pq.write_table(pa.table({"id": list("abcd"), "nodes": nodes}), tmp_path / "theirs.parquet")
    with pytest.raises(td.InputError, match=rf"theirs\.parquet, row 2: .*{cause}"):
        td.pairs(tmp_path / "theirs.parquet", tmp_path / "out")
    td.pairs(tmp_path / "theirs.parquet", tmp_path / "out", on_error="skip")
    assert stored_rows(tmp_path / "out") == expected_rows(TREES[:3])


def test_version_1_opens(tmp_path):
    trees = td.read(VERSION_1 / "corpus")
    assert [str(tree) for tree in trees] == ["{a{b}{c}}", "{a{c}}", "{x{a{b}{c}}}"]
    result = Result.open(VERSION_1 / "result")
    rows = [tuple(row.values()) for part in result.parts() for row in part.read().to_pylist()]
    assert sorted(rows) == [(0, 1, 1), (0, 2, 1), (1, 2, 2)]
    assert result.trees()["id"].to_pylist() == [tree.id for tree in trees]
    td.pairs(VERSION_1 / "corpus", tmp_path / "out")
    assert stored_rows(tmp_path / "out") == sorted(rows)


@pytest.mark.parametrize(
    ("record", "command"),
    [
        ("corpus/_corpus.json", "pairs corpus -o out"),
        ("corpus/_corpus.json", "ingest in.bracket -o corpus --overwrite"),
        ("result/run.json", "status result"),
        ("result/run.json", "pairs corpus -o result --overwrite"),
    ],
)
def test_a_newer_format_is_refused(tmp_path, monkeypatch, record, command):
    shutil.copytree(VERSION_1, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    write_trees(tmp_path / "in.bracket", TREES)
    fields = json.loads(Path(record).read_text())
    Path(record).write_text(json.dumps({**fields, "format_version": 2}))
    refused = ted_dask(*command.split())
    assert (refused.exit_code, "format version 2" in refused.stderr) == (2, True)


def test_no_flipped_bit_in_an_unrecorded_part_is_adopted_as_other_rows(tmp_path):
    columns = (np.arange(9), np.arange(9) + 5, np.arange(9) % 4)
    data = bytes(encode_part("part.parquet", columns, np.dtype(np.int64), {"seen": 9}))
    part = Part(Folder.at(tmp_path), "part.parquet")
    (tmp_path / part.name).write_bytes(data)
    truth = part.read().to_pylist()
    assert part.verified().counts == {"seen": 9}
    for at in range(0, len(data), 2):
        (tmp_path / part.name).write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        if adopted := part.verified():
            assert (adopted.read().to_pylist(), adopted.counts) == (truth, {"seen": 9})


def test_scratch_returns_its_arrays_or_says_it_is_damaged(tmp_path):
    arrays = {"odd": np.arange(3, dtype=np.uint8), "none": np.zeros(0), "grid": np.eye(3, 5).T}
    scratch = Scratch(Folder.at(tmp_path), "arrays")
    assert not scratch.intact()
    scratch.save(arrays)
    np.testing.assert_equal(scratch.read(), arrays)
    flip_bit(tmp_path / "arrays", -1)
    with pytest.raises(DamagedError):
        scratch.read()


def test_the_cache_builds_once_and_keeps_to_its_budget():
    cache, built = Cache(budget=2), []

    def get(key):
        return cache.get(key, lambda: built.append(key), lambda value: 1)

    threads = [threading.Thread(target=get, args="a") for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for key in "bacab":
        get(key)
    assert built == ["a", "b", "c", "b"]
