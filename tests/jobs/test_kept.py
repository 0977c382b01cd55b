"""The user's own columns, from each kind of input to the tables of a result."""

import csv
import io
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from tests.runs import stored_rows, ted_dask

ROWS = [
    {"id": "x", "tree": "{a{b}}", "family": "é, one", "size": 7},
    {"id": "y", "tree": "{a{c}}", "family": "two", "size": -8},
]
NODES = [{"label": "a", "size": 1}]


def workbook(path):
    book = openpyxl.Workbook()
    for row in [ROWS[0].keys(), *(row.values() for row in ROWS)]:
        book.active.append(list(row))
    book.save(path)


def each(template):
    return "".join(template.format(**row) for row in ROWS)


FILES = {
    "in.csv": "id,tree,Family,size\n" + each('{id},{tree},"{family}",{size}\n'),
    "in.jsonl": "\n".join(map(json.dumps, ROWS)),
    "in.json": json.dumps({"r": ROWS}),
    "in.yaml": json.dumps({"r": ROWS}),
    "in.xml": "<all>" + each('<r size="{size}"><i><family>{family}</family></i></r>') + "</all>",
    "in.html": each('<r size="{size}" family="{family}">text</r>'),
    "in.conllu": each("# family = {family}\n# size = {size}\n1\ta\ta\t_\t_\t_\t0\troot\t_\t_\n\n"),
    "in.sto": each("#=GF family {family}\n#=GS s size {size}\ns GAC\n#=GC SS_cons <.>\n//\n"),
    "in.xlsx": workbook,
    "in.parquet": lambda path: pq.write_table(pa.Table.from_pylist(ROWS), path),
    "nodes.parquet": lambda path: pq.write_table(
        pa.Table.from_pylist([{**row, "nodes": NODES} for row in ROWS]), path
    ),
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def listed(column, file="out/trees.parquet"):
    return pq.read_table(file)[column].to_pylist()


@pytest.mark.parametrize("name", FILES)
def test_every_format_with_fields(tmp_path, name):
    content = FILES[name]
    content(name) if callable(content) else (tmp_path / name).write_text(content, "utf-8")
    record = "r" if name.endswith(("json", "yaml", "ml")) else None
    td.pairs(name, "out", keep=["family", "size"], record=record)
    assert listed("family") == ["é, one", "two"]
    assert listed("kept_size") == ["7", "-8"]
    header, row = csv.reader(io.StringIO(ted_dask("export", "out", "-").stdout))
    assert header[5:] == ["left_family", "right_family", "left_kept_size", "right_kept_size"]
    assert row[5:] == ["é, one", "two", "7", "-8"]
    assert td.read_pairs("out", to="dask").compute()["right_family"].tolist() == ["two"]


def test_many_xml_records_keep_their_own_values(tmp_path):
    values = [None if n % 7 == 0 else str(n) for n in range(9000)]
    records = (
        f"<r><t>{'text ' * 6}{n}</t>{f'<v>{n}</v>' * bool(v)}</r>" for n, v in enumerate(values)
    )
    (tmp_path / "in.xml").write_text(f"<all>{''.join(records)}</all>")
    told = ted_dask("ingest", "in.xml", "-o", "corpus", "--record", "r", "--keep", "v").stderr
    assert "1,286 records had no 'v' to keep" in told
    td.pairs("corpus", "out", max_distance=0)
    assert listed("v") == values


def test_a_result_grows_by_files_that_lack_the_field(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/1.jsonl").write_text('{"tree": "{a}", "tags": ["p", {"q": 1.50}, null]}')
    td.pairs("in", "out", keep="tags")
    (tmp_path / "in/2.txt").write_text("{b}\n")
    td.pairs("in", "out", keep="tags")
    assert listed("tags") == ['["p", {"q": 1.50}, null]', None]
    assert ted_dask("groups", "out", "--max-distance", 1).stdout.endswith("\n1,2.txt:1,0,\n")
    with pytest.raises(td.InputError, match="keep was tags, now not set"):
        td.pairs("in", "out")


def test_one_side_may_lack_it_but_not_both(tmp_path):
    (tmp_path / "in.csv").write_text(FILES["in.csv"], "utf-8")
    (tmp_path / "asked.txt").write_text("{a}\n")
    with pytest.raises(td.InputError, match=r"--keep famly: .* among the columns 'id', 'tree'"):
        td.pairs("asked.txt", "out", against="in.csv", keep="famly")
    td.pairs("asked.txt", "out", against="in.csv", keep="family")
    assert td.read_pairs("out").column_names[5:] == ["right_family"]


def test_a_predicted_column_against_a_target_column(tmp_path):
    (tmp_path / "folds.csv").write_text(
        "name,target,predicted,family\na,((..)),((..)),x\nb,((..)),(....),y\nc,....,(..),z\n"
    )
    columns = "--column", "target", "--against-column", "predicted", "--keep", "family"
    assert ted_dask("pairs", "folds.csv", "-o", "out", "--paired", *columns).exit_code == 0
    assert stored_rows("out") == [(0, 0, 0), (1, 1, 3), (2, 2, 3)]
    assert listed("family", "out/against.parquet") == ["x", "y", "z"]
    assert (
        ted_dask("diff", "out", "--id", "b").stdout == ted_dask("diff", "((..))", "(....)").stdout
    )
    shown = ted_dask("show", "out", "--against", "--row", 2).stdout
    assert shown == f"{td.parse('(..)')}\n"
