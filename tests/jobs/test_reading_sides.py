"""A run may read another column for each side."""

import ted_dask as td
from tests.runs import ted_dask


def test_one_column_against_another(tmp_path):
    (tmp_path / "a.csv").write_text("true,guess\n{a{b}},{c}\n{a},{a}\n")
    run = ("pairs", tmp_path / "a.csv", "-o", tmp_path / "out", "--paired", "--column", "true")
    assert ted_dask(*run, "--against-column", "guess").exit_code == 0
    assert td.read_pairs(tmp_path / "out").sort_by("left")["distance"].to_pylist() == [2, 0]
    assert "against_column was guess" in ted_dask(*run, "--against-column", "true").stderr
