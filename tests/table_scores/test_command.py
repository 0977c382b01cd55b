"""`ted-dask teds`: its inputs, its notes and its errors."""

import csv
import gzip
import json
import re
from concurrent.futures import ProcessPoolExecutor

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ted_dask.runtime import progress
from ted_dask.table_scores import many_pages
from tests.runs import ted_dask

CELL = '<table border="1"><tr><td>{}</td></tr></table>'
PREDICTED = {"a": CELL.format("a, b"), "b": CELL.format("é"), "extra": CELL}
TRUE = {"a": CELL.format("a; c"), "b": CELL.format("é"), "c": CELL}
ROW_FORMS = ["list", "lines", "csv", "tsv", "parquet", "packed csv"]
FORMS = ["map", "map of records", "folder", "tabs", "bare csv", *ROW_FORMS]


def with_records(path, form, records):
    """Returns the path, which gains an ending where its form needs one."""
    if form == "parquet":
        pq.write_table(pa.Table.from_pylist(records), path)
    elif form.endswith("sv"):
        path = path.with_suffix(".csv.gz" if form == "packed csv" else f".{form[-3:]}")
        opened = gzip.open if form == "packed csv" else open
        with opened(path, "wt", encoding="utf-8-sig", newline="") as stream:
            rows = csv.writer(stream, delimiter="\t" if form == "tsv" else ",")
            rows.writerows([records[0]] * (form != "bare csv") + [r.values() for r in records])
    else:
        text = json.dumps(records) if form == "list" else "\n".join(map(json.dumps, records))
        path.write_text(text)
    return path


def written(path, form, tables):
    if form == "folder":
        path.mkdir()
        for id, table in tables.items():
            (path / f"{id}.html").write_text(table, encoding="utf-8-sig")
    elif form == "map":
        path.write_text(json.dumps(tables, indent=1), encoding="utf-16")
    elif form == "map of records":
        path.write_text(json.dumps({id: {"html": table} for id, table in tables.items()}))
    elif form == "tabs":
        path.write_text("".join(f"{id}\t{t}\n" for id, t in tables.items()), encoding="utf-8")
    else:
        return with_records(path, form, [{"id": id, "html": t} for id, t in tables.items()])
    return path


@pytest.fixture
def run(tmp_path):
    """Scores two maps. Gives the mean, or None after an error, and stderr."""

    def run(predicted, true, *options):
        sides = [
            written(tmp_path / name, "map", side) if isinstance(side, dict) else side
            for name, side in (("p", predicted), ("t", true))
            if side is not None
        ]
        result = ted_dask("teds", *sides, *options)
        assert result.exit_code == (0 if result.stdout else 2)
        return float(result.stdout) if result.stdout else None, result.stderr

    return run


@pytest.mark.parametrize("form", FORMS)
def test_two_sides(form, tmp_path, run):
    sides = written(tmp_path / "p", form, PREDICTED), written(tmp_path / "t", form, TRUE)
    mean, notes = run(*sides, "-o", tmp_path / "scores.csv")
    assert mean == pytest.approx(1.75 / 3)
    assert "1 prediction was missing (scored 0): 'c'" in notes
    assert "1 prediction had no true table (left out): 'extra'" in notes
    assert (tmp_path / "scores.csv").read_text() == "id,teds\na,0.75\nb,1.0\nc,0.0\n"


@pytest.mark.parametrize("form", ROW_FORMS)
def test_one_file_with_both_sides(form, tmp_path, run):
    guesses = {"a": "| a, b |\n|---|\n", "b": "<fcel>é<nl>"}
    records = [{"ID": id, "predicted": guesses.get(id), "true": TRUE[id]} for id in TRUE]
    run(with_records(tmp_path / "both", form, records), None, "-o", tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text()) == {"a": 0.75, "b": 1, "c": 0}


@pytest.mark.parametrize("form", ROW_FORMS)
def test_fields_are_named(form, tmp_path, run):
    records = [{"scan": "s", "out": PREDICTED[id], "gold": TRUE[id]} for id in "ab"]
    file = with_records(tmp_path / "both", form, records)
    assert "--true-column" in run(file, None)[1]
    fields = "--predicted-column", "out", "--true-column", "gold"
    mean, notes = run(file, None, *fields)
    assert mean == 0.875 and "2 records were numbered" in notes
    assert "no record has a field 'scam'" in run(file, None, *fields, "--id-column", "scam")[1]
    run(file, None, *fields, "--id-column", "scan", "-o", tmp_path / "s.tsv")
    assert (tmp_path / "s.tsv").read_text() == "id\tteds\ns#1\t0.75\ns#2\t1.0\n"


def test_each_side_has_fields_of_its_own(tmp_path, run):
    guesses = with_records(tmp_path / "p", "lines", [{"key": 7, "reply": {"text": PREDICTED["a"]}}])
    truths = with_records(tmp_path / "t", "csv", [{"no": 7, "gold": TRUE["a"]}])
    ids = "--id-column", "key", "--id-column", "no"
    fields = "--predicted-column", "reply.text", "--true-column", "2"
    assert run(guesses, truths, *ids, *fields)[0] == 0.75


@pytest.mark.parametrize("start", ["", "sep=;\n", "\nFilename;HTML\n", '"id";"html"\r\n'])
def test_semicolons(start, tmp_path, run):
    (tmp_path / "p.csv").write_text(f"{start}a;{CELL.format('1,2,3,4')}\n")
    assert run(tmp_path / "p.csv", {"a": CELL.format("1,2,3,4")})[0] == 1


def test_lines_as_models_leave_them(tmp_path, run):
    (tmp_path / "p.txt").write_text(
        f"c.png\tNo table here\na.png\t| a; c |\\n|---|\nb.png {CELL}\n"
    )
    mean, notes = run(tmp_path / "p.txt", TRUE)
    assert mean == 0.5
    assert "1 prediction had no table that could be found (scored 0): 'c'" in notes


def test_the_summary_counts_each_kind(run):
    guesses = {"1": "| x |\n|-|\n", "2": "|x|y|\n|-|-|\n|1|2|3|", "3": "<fcel>x", "4": "<td>x</td>"}
    truths = dict.fromkeys("12345", CELL.replace("td", "th")) | {"6": "Prose", "7": float("nan")}
    _, notes = run(guesses | {"5": "Sorry", "6": CELL}, truths)
    assert notes.startswith(
        "5 tables were scored\ntrue tables: 5 in HTML\n"
        "predicted tables: 2 in Markdown, 1 in OTSL, 1 in bare rows\n"
    )
    assert "1 prediction had no table that could be found (scored 0): '5'" in notes
    assert "2 true pages had no table (left out): '6', ..." in notes
    assert re.search("1 page had Markdown rows longer than .*: '2'", notes)
    assert re.search("3 pages had thead, tbody or th .* --th-as-td", notes)


def test_notes_name_the_option_that_helps(run):
    for predicted, option in ((CELL.format("\n x\n"), "--trim"), (CELL * 2, "--all-tables")):
        assert option in run({"a": predicted}, {"a": CELL.format("x")})[1]
        assert option not in run({"a": predicted}, {"a": CELL.format("x")}, option)[1]
    assert "swell the divisor" in run({"a": CELL.format("<br>" * 50)}, {"a": CELL})[1]


def test_all_tables(tmp_path, run):
    guesses, truths = {"a": TRUE["b"], "b": CELL * 2}, {"a": TRUE["a"] + TRUE["b"], "b": CELL}
    mean, notes = run(guesses, truths, "--all-tables", "-o", tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text()) == {"a#1": 0, "a#2": 1, "b": 1}
    assert mean == pytest.approx(2 / 3)
    assert "fewer tables than the truth" in notes and "more tables than the truth" in notes


def test_two_single_pages(tmp_path, run):
    (tmp_path / "guess.md").write_text("| é |\n|---|\n", encoding="utf-8")
    (tmp_path / "gold.html").write_text(f"<meta charset=latin1>{TRUE['b']}", encoding="latin-1")
    assert run(tmp_path / "guess.md", tmp_path / "gold.html")[0] == 1


def test_a_folder_holds_more_than_tables(tmp_path, run):
    folder = written(tmp_path / "t", "folder", {"a": TRUE["a"]})
    (folder / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\r")
    (folder / "summary.json").write_text('{"engine": "mine", "pages": 2}')
    (folder / "b.json").write_text(json.dumps({"html": TRUE["b"]}))
    (folder / "todo.txt").write_text("Check the totals.")
    mean, notes = run(PREDICTED, folder)
    assert mean == 0.875 and "2 files held no table" in notes
    assert "neither text nor Parquet" in run(PREDICTED, folder / "a.png")[1]


def test_ids_that_differ_by_an_ending(tmp_path, run):
    guesses = {"a.v1": CELL, "b.png.md": CELL, "c.jpg": TRUE["a"], "c.png": CELL}
    assert run(guesses, dict.fromkeys(["a.v1.PNG", "b.png", "c.png"], CELL))[0] == 1
    assert "'c', 'c.jpg', 'c.png' differ only by their endings" in run(guesses, {"c": CELL})[1]
    assert re.search("no id matches: .* has 'a.v1', .* has 'a.v2'", run(guesses, {"a.v2": CELL})[1])
    folders = (written(tmp_path / name, "folder", {name: CELL}) for name in "xy")
    assert "no id matches" in run(*folders)[1]


def annotation(*cells, around=()):
    tags = ["<tr>", "<td", ' rowspan="2"', ">", "</td>", "<td>", "</td>", "</tr>"]
    tokens = [*around[:1], *tags, *around[1:]]
    return {"cells": [{"tokens": cell} for cell in cells], "structure": {"tokens": tokens}}


ANNOTATED = "<table><tr><td rowspan=2><i>p</i>&lt;b&gt;&amp;</td><td></td></tr></table>"
LETTERS = ["<i>", "p", "</i>", "<", "b", ">", "&"]


@pytest.mark.parametrize("form", ["lines", "parquet", "first release"])
def test_pubtabnet(form, tmp_path, run):
    records = [
        {"filename": f"{n}.png", "split": split, "imgid": n, "html": annotation(LETTERS, [])}
        for n, split in enumerate(["train", "val"])
    ]
    wrapped = form == "first release"
    file = {"images": records} if wrapped else with_records(tmp_path / "t", form, records)
    mean, notes = run({"1.png": ANNOTATED}, file)
    assert mean == 0.5 and "2 in annotation tokens" in notes and "--split" in notes
    assert run({"1.png": ANNOTATED}, file, "--split", "val")[0] == 1
    assert "the splits are 'train', 'val'" in run({"1.png": ANNOTATED}, file, "--split", "dev")[1]


def test_fintabnet_by_table_or_by_page(tmp_path, run):
    tables = [annotation(c, [], around=("<table>", "</table>")) for c in (LETTERS, ["x"])]
    records = [
        {"table_id": 40 + n, "filename": "AB/2010/page_3.pdf", "html": table}
        for n, table in enumerate(tables)
    ]
    file = with_records(tmp_path / "t.jsonl", "lines", records)
    assert run({"40.png": ANNOTATED}, file)[0] == 0.5
    assert run(file, file)[0] == 1
    assert run({"AB/2010/page_3": ANNOTATED}, file)[0] == 1
    assert run({"AB/2010/page_3": ANNOTATED}, file, "--all-tables")[0] == 0.5


def test_urls(run):
    files = fsspec.filesystem("memory")
    files.pipe("/teds/p.json", json.dumps(PREDICTED).encode())
    run("memory://teds/p.json", {"a": TRUE["a"]}, "-o", "memory://teds/s.jsonl")
    assert files.cat("/teds/s.jsonl") == b'{"id": "a", "teds": 0.75}\n'
    assert "is an input" in run("memory://teds/p.json", TRUE, "-o", "memory://teds/p.json")[1]
    files.rm("/teds", recursive=True)


def test_processes_give_the_same_scores_and_errors(tmp_path, run, monkeypatch):
    truths = {str(n): CELL.format("x" * n) for n in range(1, 9)}
    guesses = dict.fromkeys(truths, CELL.format("x"))
    alone = run(guesses, truths, "-o", tmp_path / "alone.csv")[0]
    pools = []

    def counted_pool(processes, *rest):
        pools.append(processes)
        return ProcessPoolExecutor(processes, *rest)

    monkeypatch.setattr(many_pages, "ProcessPoolExecutor", counted_pool)
    monkeypatch.setattr(many_pages, "estimated_seconds", lambda pair: 1)
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    mean, notes = run(guesses, truths, "--workers", 2, "-o", tmp_path / "shared.csv")
    assert (mean, pools) == (alone, [2]) and "scoring tables: 50%" in notes
    assert (tmp_path / "shared.csv").read_text() == (tmp_path / "alone.csv").read_text()
    _, error = run(guesses | {"5": CELL.format("<b>" * 3000)}, truths, "--workers", 2)
    assert "key '5': the prediction of '5': elements nest more than 2,048 deep" in error


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("t.json", '{"id": 1, "html": ""}\n\n{"id": 1}', "line 3: the id '1' is used twice"),
        ("t.json", '{"a": "", "a": ""}', "the key 'a' is used twice"),
        ("t.json", '{"id": 1, "html": ""}\n{"id": 2,', "line 2: not valid JSON"),
        ("t.jsonl", '{"id": 1, "html": ""}\n{"id": 2,', "line 2: not valid JSON"),
        ("t.json", '{"html": ""}', "line 1: a record needs a field 'id'"),
        (
            "t.json",
            '{"id": 1, "text": ""}',
            "line 1: no field 'predicted' or .* among 'id', 'text'",
        ),
        (
            "t.json",
            '{"a": {"html": {"cells": []}}}',
            "key 'a': a table must be HTML text, not dict",
        ),
        ("t.json", json.dumps({"a": annotation([])}), "has 2 cells, but 'cells' lists 1"),
        ("t.json", "", "there is no table"),
        ("t.md", "Prose", "there is no table"),
        ("t.csv", "id,html\na,<td>1,2</td>", "line 2: expected 2 cells in the row, found 3"),
        ("t.csv", 'id,html\na,"<td>', "line 2: wrong quoting"),
        ("t.csv", "id,html\na,é", "line 2: byte 0xE9 is not valid text; save the file as UTF-8"),
        ("t.json", "version https://git-lfs.github.com/spec/v1\noid sha256:1\n", "Git LFS"),
        ("t.parquet", "PAR1", "not a readable Parquet file"),
    ],
)
def test_faults_are_named(name, content, message, tmp_path, run):
    (tmp_path / name).write_text(content, encoding="latin-1")
    mean, error = run(tmp_path / name, tmp_path / name)
    assert mean is None and re.search(rf"{name}.*{message}", error)
