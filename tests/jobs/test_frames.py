"""Frames and lists as inputs, and ids that come back with their types."""

import datetime
import decimal
import gzip

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from ted_dask.formats.frames import Frame
from ted_dask.jobs.ingest import reading, shares, staging
from ted_dask.runtime import progress, runner
from tests.runs import (
    connect,
    expected_rows,
    part_stamps,
    some_trees,
    stored_rows,
    ted_dask,
    wait_until,
    write_trees,
)

TREES = some_trees(30)
TABLE = pa.table({"id": range(100, 130), "tree": [*map(str, TREES)], "n": [0.5] * 30})


def on_dask(table, partitions=3):
    import dask.dataframe as dd

    return dd.from_pandas(table.to_pandas(), npartitions=partitions)


KINDS = {
    "arrow": lambda table: table,
    "stream": lambda table: table.to_reader(7),
    "dataset": lambda table: pytest.importorskip("pyarrow.dataset").dataset(table),
    "pandas": lambda table: table.to_pandas().set_index("id"),
    "polars": lambda table: pytest.importorskip("polars").from_arrow(table),
    "duckdb": lambda table: pytest.importorskip("duckdb").from_arrow(table),
    "dask": on_dask,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_call_takes_a_frame(tmp_path, kind):
    make = KINDS[kind]
    read = td.read(make(TABLE), column="tree")
    assert (list(read), read[3].id) == (TREES, "103")
    assert td.pdist(make(TABLE)).tolist() == td.pdist(TREES).tolist()
    assert td.cdist(TREES[:2], make(TABLE)).tolist() == td.cdist(TREES[:2], TREES).tolist()
    assert td.Index(make(TABLE)).nearest(TREES[0], 1) == [(0, "100", 0)]
    td.pairs(make(TABLE), tmp_path, column="tree", against_column="tree", paired=True, keep="n")
    rows = td.read_pairs(tmp_path, typed=True).sort_by("left").to_pydict()
    assert (rows["right_id"], rows["left_n"]) == ([*range(100, 130)], [0.5] * 30)


@pytest.mark.parametrize("kind", ["arrow", "polars", "duckdb", "pandas"])
def test_a_nested_column_of_a_frame(tmp_path, kind):
    records = [{"a": ["x", "a long text, which is not held inline"], "b": None}, {"a": [], "b": 2}]
    table = pa.table({"id": [1, 2], "doc": records})
    expected = [td.parse({k: v for k, v in record.items() if v is not None}) for record in records]
    assert list(td.read(KINDS[kind](table))) == expected
    td.pairs(KINDS[kind](table), tmp_path, column="doc")
    assert list(td.read(tmp_path)) == expected


def test_columns_are_sequences_of_trees():
    texts = ["{a}", "(.)", "<a/>"]
    polars = pytest.importorskip("polars")
    for column in (pa.array(texts), pa.chunked_array([texts]), polars.Series(texts)):
        assert td.pdist(column).tolist() == td.pdist(texts).tolist()
    with pytest.raises(td.InputError, match="collect it first"):
        td.pdist(polars.from_arrow(TABLE).lazy())
    with pytest.raises(td.InputError, match=r"all hold trees.*td\.read\(frame"):
        td.pdist(pa.table({"a": ["{a}"], "b": ["{b}"]}))


def test_python_objects_in_a_column_and_a_dask_series():
    records = pd.DataFrame({"doc": [{"a": 1, "b": None}, {"a": "x"}]})
    assert list(td.read(records)) == [td.parse({"a": 1}), td.parse({"a": "x"})]
    mixed = [{"a": [1.5]}, {"a": [True]}]
    assert list(td.read(pd.DataFrame({"doc": mixed}))) == [*map(td.parse, mixed)]
    assert list(td.read(pd.DataFrame({"id": range(30), "tree": TREES}))) == TREES
    assert list(td.read(on_dask(TABLE)["tree"])) == TREES


def test_a_column_that_arrow_cannot_hold_matters_only_if_it_is_named():
    frame = pd.DataFrame({"tree": ["{a}", "{b}"], "odd": [1, object()]})
    assert td.pdist(frame).tolist() == [1]
    with pytest.raises(td.InputError, match="the column 'odd' of the frame"):
        td.read(frame, column="odd")


@pytest.mark.parametrize(
    "trees",
    [TREES, [*map(str, TREES)], td.read(TABLE), ["{a}", "(.)", {"b": 1}], ["{a}", "<a/>"]],
    ids=["trees", "texts", "read", "objects", "notations"],
)
def test_a_list_of_trees(tmp_path, trees):
    td.pairs(trees, tmp_path)
    assert stored_rows(tmp_path) == expected_rows([*map(td.parse, trees)])


def test_a_series_of_paths_is_still_a_list_of_files(tmp_path):
    td.pairs(pd.Series([str(write_trees(tmp_path / "a.txt", TREES))]), tmp_path / "out")
    assert stored_rows(tmp_path / "out") == expected_rows(TREES)


def test_a_run_resumes_and_grows_however_the_frame_is_cut(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(staging, "PIECE_BYTES", 200)
    cells = TABLE["tree"].to_pylist()
    table = pa.table({"tree": [*cells[:4], "{bad", *cells[4:]]})
    options = {"on_error": "skip", "max_distance": 3}
    td.pairs(table[:20], tmp_path, **options)
    before = part_stamps(tmp_path)
    td.pairs(on_dask(table[:20]), tmp_path, **options)
    assert "already done" in capsys.readouterr().err
    td.pairs(on_dask(table, 2), tmp_path, **options)
    assert before.items() < part_stamps(tmp_path).items()
    assert stored_rows(tmp_path) == expected_rows(TREES, max_distance=3)
    assert td.read(tmp_path)[29].id == "frame:31"
    assert "the frame\trow 5\t" in (tmp_path / "skipped.tsv").read_text()
    next((tmp_path / "pairs").iterdir()).unlink()
    td.pairs(table, tmp_path, **options)
    assert stored_rows(tmp_path) == expected_rows(TREES, max_distance=3)
    assert not (tmp_path / "_work").exists()
    changed = pa.concat_tables([table[:30], pa.table({"tree": ["{z}"]})])
    for other, cause in ((changed, "to 31 of the frame changed"), (table[:30], "has fewer now")):
        with pytest.raises(td.InputError, match=cause):
            td.pairs(other, tmp_path, **options)


def test_partitions_stay_on_the_workers(tmp_path, monkeypatch):
    with connect(1, 2) as client:
        frame = client.persist(on_dask(TABLE))
        monkeypatch.setattr(Frame, "batches", None)  # in this process only
        td.pairs(frame, tmp_path, client=client)
    assert stored_rows(tmp_path) == expected_rows(TREES)


def test_types_come_back_only_when_asked_for(tmp_path):
    moment = datetime.datetime(2020, 1, 2, 3, 4, 5, 6000, datetime.UTC)
    table = pa.table(
        {
            "id": pa.array([7, 2**31 - 1], pa.int32()),
            "tree": ["{a}", "{b}"],
            "zip": ["10", "20"],
            "share": pa.array([0.1, None], pa.float32()),
            "flag": [True, False],
            "price": [decimal.Decimal("1.50")] * 2,
            "day": [moment.date()] * 2,
            "at": pa.array([moment] * 2, pa.timestamp("ms", "UTC")),
        }
    )
    pq.write_table(table, tmp_path / "a.parquet")
    out, kept = tmp_path / "out", table.column_names[2:]
    td.pairs(tmp_path / "a.parquet", out, keep=kept, max_distance=1)
    assert td.read_pairs(out)["left_id"].to_pylist() == ["7"]
    typed = td.read_pairs(out, typed=True)
    for name in ("id", *kept):
        assert typed[f"left_{name}"].to_pylist() == table[name].to_pylist()[:1]
    assert td.read_pairs(out, to="dask", typed=True).compute()["right_id"].tolist() == [2**31 - 1]
    ted_dask("groups", out, tmp_path / "groups.parquet", "--typed")
    assert pq.read_table(tmp_path / "groups.parquet").select(["id", *kept]) == table.drop("tree")


def test_where_the_input_has_no_types_only_plain_numbers_gain_one(tmp_path):
    lines = ["id,tree,zip,score,huge", "1,{a},007,1.5," + "9" * 30, "2,{b},8,,1"]
    td.pairs(
        write_trees(tmp_path / "a.csv", lines), tmp_path / "out", keep=["zip", "score", "huge"]
    )
    (row,) = td.read_pairs(tmp_path / "out", typed=True).to_pylist()
    assert (row["right_id"], row["left_zip"], row["left_huge"]) == (2, "007", "9" * 30)
    assert (row["left_score"], row["right_score"]) == (1.5, None)


@pytest.mark.parametrize("name", ["a.parquet", "a.txt.gz"])
def test_reading_one_large_file_shows_its_progress(tmp_path, monkeypatch, name):
    cells = [f"{{a{{{n * 2654435761 % 2**32}}}}}" for n in range(20_000)]
    pq.write_table(pa.table({"tree": cells}), tmp_path / "a.parquet")
    (tmp_path / "a.txt.gz").write_bytes(gzip.compress("\n".join(cells).encode()))
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 20_000)
    monkeypatch.setattr("ted_dask.formats.chunks.CHUNK_NODES", 2000)
    monkeypatch.setattr(shares, "WATCHED_BYTES", 1)
    monkeypatch.setattr(reading, "_TELLING_SECONDS", 0)
    monkeypatch.setattr(runner, "POLL_SECONDS", 0.01)
    seen, filled = set(), reading._filled_parts
    monkeypatch.setattr(progress.Report, "_show", lambda report: seen.add(report.fraction))

    def filled_once_seen(chunks, receipt):
        for batches in filled(chunks, receipt):
            yield batches
            wait_until(lambda: any(0 < share < 1 for share in seen), 20)

    monkeypatch.setattr(reading, "PART_NODES", 20_000)
    monkeypatch.setattr(reading, "_filled_parts", filled_once_seen)
    assert ted_dask("ingest", tmp_path / name, "-o", tmp_path / "corpus").exit_code == 0
    assert any(0 < share < 1 for share in seen)
