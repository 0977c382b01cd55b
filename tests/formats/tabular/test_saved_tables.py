"""Tables as pandas, Excel and databases save them."""

import io
import json
import uuid
import zipfile

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import ted_dask as td
from tests.formats.reading import read_file, read_text, rna

FOLDS = ["((..))", "(...)", ".(.)."]
TREES = list(map(rna, FOLDS))
UUIDS = [uuid.uuid5(uuid.NAMESPACE_DNS, name) for name in "ab"]


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table", "records", "values"])
def test_layouts_of_pandas(tmp_path, orient):
    frame = pd.DataFrame({"id": list("abc"), "fold": FOLDS})
    name = "2" if orient == "values" else "fold"
    whole = read_text(tmp_path, "a.json", frame.to_json(orient=orient))
    assert len(whole.trees) == 1 and f"--column {name} reads" in str(whole.notes)
    for column in (name, "3" if orient == "table" else "2"):
        found = read_file(tmp_path / "a.json", column=column)
        assert (found.trees, found.ids) == (TREES, list("abc"))


@pytest.mark.parametrize("orient", ["columns", "index", "split", "table"])
def test_an_index_gives_the_ids(tmp_path, orient):
    frame = pd.DataFrame({"true": FOLDS, "fold": [*FOLDS[:2], None]}, index=list("xyz"))
    content = frame.to_json(orient=orient)
    found = read_text(tmp_path, "a.json", content, column="fold", on_error="skip")
    assert (found.trees, found.ids, len(found.skipped)) == (TREES[:2], ["x", "y"], 1)


def test_a_dict_of_lists_and_a_single_row(tmp_path):
    content = json.dumps({"version": 2, "name": list("abc"), "fold": FOLDS, "tags": ["x"]})
    assert read_text(tmp_path, "a.json", content, column="fold").ids == list("abc")
    content = '{"id": "a", "doc": [1, 2]}'
    assert read_text(tmp_path, "a.json", content, column="doc").trees == ["{[]{1}{2}}"]
    content = '{"id": ["a", "b"], "doc": [[1], [2]]}'
    assert read_text(tmp_path, "a.json", content, column="doc").trees == ["{[]{1}}", "{[]{2}}"]


def workbook(sheets, hidden=(), **options):
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved, options) as book:
        for title, cell in sheets.items():
            sheet = book.add_worksheet(title)
            sheet.write_column(0, 0, ["tree", cell.join("  ")])
            sheet.hide() if title in hidden else sheet.activate()
    return saved.getvalue()


@pytest.mark.parametrize("inline", [False, True])
def test_escapes_in_cells(tmp_path, inline):
    content = workbook({"s": "<a>\r\n<b k='_x000D_'>x005F_</b></a>"}, constant_memory=inline)
    assert read_text(tmp_path, "a.xlsx", content).trees == ["{a{b{@k{_x000D_}}{x005F_}}}"]
    content = workbook({"s": "{a\x01b}"}, constant_memory=inline)
    assert td.parse(read_text(tmp_path, "a.xlsx", content).trees[0]).labels[0] == "a\x01b"


def test_hidden_sheets(tmp_path):
    content = workbook({"old": "{old}", "new": "{new}"}, hidden=["old"])
    assert read_text(tmp_path, "a.xlsx", content).trees == ["{new}"]
    assert read_file(tmp_path / "a.xlsx", record="old").trees == ["{old}"]
    found = read_text(tmp_path, "a.xlsx", workbook({"old": "{old}", "new": "no"}, hidden=["old"]))
    assert found.trees == ["{old}"] and "hidden sheet 'old'" in str(found.notes)


def test_strict_workbooks(tmp_path):
    usual = zipfile.ZipFile(io.BytesIO(workbook({"s": "{a{b}}"})))
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as strict:
        for name in usual.namelist():
            part = (
                usual.read(name).decode().replace("<workbook ", '<workbook conformance="strict" ')
            )
            for area in ("spreadsheetml", "officeDocument", "drawingml"):
                old = f"schemas.openxmlformats.org/{area}/2006"
                part = part.replace(old, f"purl.oclc.org/ooxml/{area}")
            strict.writestr(name, part)
    assert read_file(tmp_path / "a.xlsx").trees == ["{a{b}}"]


@pytest.mark.parametrize("kind", [pa.uuid(), pa.binary(16), pa.binary()])
@pytest.mark.parametrize(
    "trees", [{"t": ["{a}"] * 2}, {"nodes": [[{"label": "a", "size": 1}]] * 2}]
)
def test_uuids_in_parquet(tmp_path, kind, trees):
    ids = pa.array([each.bytes for each in UUIDS], pa.binary(16)).cast(kind)
    pq.write_table(pa.table({"id": ids, **trees}), tmp_path / "a.parquet")
    assert [tree.id for tree in td.read(tmp_path / "a.parquet")] == list(map(str, UUIDS))


def test_a_guid_in_braces_is_no_tree(tmp_path):
    ids = [f"{{{each}}}".upper() for each in UUIDS]
    assert read_text(tmp_path, "a.csv", "id,t\n" + "".join(f"{i},(.)\n" for i in ids)).ids == ids
