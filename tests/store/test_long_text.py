"""Labels and ids so long that a count of nodes or rows says nothing about their size."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from ted_dask.formats.tabular import parquet, typed
from ted_dask.jobs.ingest import reading
from ted_dask.store import nodes
from ted_dask.store.corpus import open_manifest
from ted_dask.store.folder import Folder
from tests.runs import ted_dask


@pytest.mark.parametrize("long", ["label", "id"])
def test_a_part_holds_a_bounded_amount_of_text(tmp_path, monkeypatch, long):
    for module in (nodes, reading):
        monkeypatch.setattr(module, "PART_TEXT_BYTES", 10_000)
    rows = [{"label": "a", "id": "b"} | {long: f"{n:01000}"} for n in range(50)]
    table = {"id": [row["id"] for row in rows], "tree": [f"{{{row['label']}}}" for row in rows]}
    pq.write_table(pa.table(table), tmp_path / "in.parquet")
    corpus = Folder.at(tmp_path / "corpus")
    assert ted_dask("ingest", tmp_path / "in.parquet", "-o", corpus).exit_code == 0
    assert max(part.rows for part in open_manifest(corpus).parts) <= 10
    assert [{"label": t.labels[0], "id": t.id} for t in td.read(corpus.url)] == rows


def test_long_rows_are_read_a_few_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "BYTES_AT_ONCE", 10_000)
    trees = [f"{{{n:01000}}}" for n in range(50)]
    pq.write_table(pa.table({"tree": trees}), tmp_path / "in.parquet")
    cells, lengths = typed.cells_of, []
    monkeypatch.setattr(typed, "cells_of", lambda c: lengths.append(len(c)) or cells(c))
    assert [*map(str, td.read(tmp_path / "in.parquet"))] == trees
    assert max(lengths) <= 10


def test_a_batch_that_arrow_cannot_hold_is_read_again_in_smaller_ones(tmp_path, monkeypatch):
    rows = [{"id": str(n), "nodes": [{"label": "a", "size": 1}]} for n in range(200)]
    pq.write_table(pa.Table.from_pylist(rows), tmp_path / "in.parquet")
    monkeypatch.setattr(parquet, "_VALUES_AT_ONCE", 150)
    iter_batches, counts = pq.ParquetFile.iter_batches, []

    def overflowing(file, count, **options):
        counts.append(count)
        for number, batch in enumerate(iter_batches(file, count, **options)):
            if number and count > 10:  # as Arrow words it, for labels of over 2 GB
                raise pa.ArrowNotImplementedError("not implemented for chunked array outputs")
            yield batch

    monkeypatch.setattr(pq.ParquetFile, "iter_batches", overflowing)
    assert [tree.id for tree in td.read(tmp_path / "in.parquet")] == [row["id"] for row in rows]
    assert counts == [50, 3]
