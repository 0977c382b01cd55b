"""How a run reads its inputs: a column for each side, and parts of bounded text."""

import ted_dask as td
from tests.runs import ted_dask


def test_one_column_against_another(tmp_path):
    (tmp_path / "a.csv").write_text("true,guess\n{a{b}},{c}\n{a},{a}\n")
    run = ("pairs", tmp_path / "a.csv", "-o", tmp_path / "out", "--paired", "--column", "true")
    assert ted_dask(*run, "--against-column", "guess").exit_code == 0
    assert td.read_pairs(tmp_path / "out").sort_by("left")["distance"].to_pylist() == [2, 0]
    assert "against_column was guess" in ted_dask(*run, "--against-column", "true").stderr


def test_long_labels_end_a_part(tmp_path, monkeypatch):
    monkeypatch.setattr("ted_dask.formats.chunks.CHUNK_CHARACTERS", 1000)
    monkeypatch.setattr("ted_dask.pipeline.ingest.reading.PART_TEXT_BYTES", 2000)
    (tmp_path / "a.jsonl").write_text("".join(f'["{n:0300}"]\n' for n in range(24)))
    ted_dask("ingest", tmp_path / "a.jsonl", "-o", tmp_path / "corpus")
    assert len(list((tmp_path / "corpus").glob("*.parquet"))) == 3
    assert list(td.read(tmp_path / "corpus")) == list(td.read(tmp_path / "a.jsonl"))
