import gzip

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from tests.formats.reading import read_file, read_text, rna

TREES = [rna("((..))"), rna(".(.).")]


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.txt"])
@pytest.mark.parametrize(
    "content",
    [
        "id,fold,energy\nx,((..)),-1.5\ny,.(.).,0\n",
        "ID;Fold;Energy\nx;((..));-1,5\ny;.(.).;0,0\n",
        "fold\tname\n((..))\tx\n.(.).\ty\n",
        'sep=|\n"id"|"fold"\n"x"|"((..))"\n"y"|".(.)."\n',
        "Folds of May\n\nid,fold\nx,((..))\n,\n\ny,.(.).\n",
        "Folds of May,,\n,,\nid,fold,note\nx,((..)),\ny,.(.).,(see above)\n",
        "Exported,3 May\nid,n,fold\nx,1,((..))\ny,2,.(.).\n",
        "# made by hand, in May\nid, fold \nx, ((..)) \n# remark\ny, .(.).\n",
        "#id\tfold\nx\t((..))\ny\t.(.).\n",
        'id,note,fold\nx,"two\nlines, ""quoted""",((..))\ny,,.(.).\n',
        '"id" "fold"\n"1" "x" "((..))"\n"2" "y" ".(.)."\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, name, content):
    found = read_text(tmp_path, name, content)
    assert (found.trees, found.ids) == (TREES, ["x", "y"])
    assert read_file(tmp_path / name, column="fold").trees == TREES


@pytest.mark.parametrize(
    "content", ["((..))\n.(.).\n", "Title\nfold\n((..))\n.(.).\n", "x,((..))\ny,.(.).\n"]
)
def test_one_column_or_no_header(tmp_path, content):
    assert read_text(tmp_path, "a.csv", content).trees == TREES


@pytest.mark.parametrize(
    ("content", "trees"),
    [
        ('n,t\n1,"(a,b);"\n2,"(c,(d,e));"\n', ["{{a}{b}}", "{{c}{{d}{e}}}"]),
        ("n\tt\n1\t(a,b);\n2\t(c,d);\n", ["{{a}{b}}", "{{c}{d}}"]),
        ("t\n{a b{c}}\n{d e}\n", ["{a b{c}}", "{d e}"]),
        ("n;t\n1;{a,b}\n2;{c,d}\n", ["{a,b}", "{c,d}"]),
        ('n,t\n1,<a k="v"/>\n', ["{a{@k{v}}}"]),
        ("n\tt\n1\t(S (NP a) (, ,))\n", ["{S{NP{a}}{,{,}}}"]),
    ],
)
def test_cells_hold_any_notation(tmp_path, content, trees):
    assert read_text(tmp_path, "a.csv", content).trees == trees


def test_format_names_the_notation_of_cells(tmp_path):
    found = read_text(tmp_path, "a.csv", "n,t\n1,(a)\n", column="2", format="sexpr", id_column="N")
    assert (found.trees, found.ids) == (["{a}"], ["1"])


@pytest.mark.parametrize("header", ["id,fold\n", ""])
@pytest.mark.parametrize("bad", ["w,", "w,NA", "w,((.", "w,(.),extra", 'w,"(.)"x'])
def test_a_bad_first_row_is_not_taken_for_the_header(tmp_path, header, bad):
    content = f"{header}{bad}\nx,((..))\ny,.(.).\n"
    found = read_text(tmp_path, "a.csv", content, on_error="skip")
    if header or "extra" not in bad:
        assert found.trees == TREES
        assert [each.place[:6] for each in found.skipped] == ["line 2" if header else "line 1"]
    else:
        assert found.trees == [rna("(.)"), *TREES]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n(.),(.)\n", {}, "'a', 'b' all hold trees; choose one with --column"),
        ("a,b\n1,2\n", {}, "none of the columns 'a', 'b'"),
        ("a,b\n1,(.)\n", {"column": "c"}, "no column is named 'c'; the columns are 'a', 'b'"),
        ("a,b\n1,(.)\n", {"id_column": "c"}, "no column is named 'c'"),
        ("a,a\n(.),(.)\n", {"column": "a"}, "2 columns are named 'a'"),
        ('a,b\n1,(.)\n"2,(.)\n3,(.)\n', {}, "line 3: wrong quoting.*runs to line 4"),
    ],
)
def test_ambiguity_is_refused(tmp_path, content, options, message):
    with pytest.raises(td.InputError, match=message):
        read_text(tmp_path, "a.csv", content, **options)


def test_json_lines(tmp_path):
    content = '{"id": 7, "t": "((..))", "d": [1]}\n{"id": "y"\n\n{"id": 7, "t": ".(.).", "d": {}}\n'
    found = read_text(tmp_path, "a.jsonl", content, on_error="skip")
    assert (found.trees, found.ids, found.skipped[0].place) == (TREES, ["7", "7"], "line 2")
    path = tmp_path / "a.jsonl"
    assert read_file(path, column="d", on_error="skip").trees == ["{[]{1}}", r"{\{\}}"]
    whole = read_file(path, format="json", on_error="skip").trees[0]
    assert whole == r'{\{\}{d:{[]{1}}}{id:{7}}{t:{"((..))"}}}'


def test_json_documents_and_records(tmp_path):
    content = '{"n": 1.50, "rows": [{"id": "x"}, true], "n": "1.50"}'
    rows = [r'{\{\}{id:{"x"}}}', "{true}"]
    whole = r'{\{\}{n:{1.5}}{n:{"1.50"}}{rows:{[]' + "".join(rows) + "}}}"
    assert read_text(tmp_path, "a.json", content).trees == [whole]
    found = read_file(tmp_path / "a.json", record="rows")
    assert (found.trees, found.ids) == (rows, ["x", "a.json:2"])
    assert read_text(tmp_path, "a.json", "[1, [2]]", record="*").trees == ["{1}", "{[]{2}}"]


def test_json_numbers_go_by_value_and_lose_no_digit():
    numbers = f"[1.0, 10e-1, 1E2, -0.0, 0.250, 1e99, {'1' * 35}.10, 1e{'9' * 30}, NaN]"
    labels = ("1", "1", "100", "0", "0.25", "1e+99", "1" * 35 + ".1", "1e" + "9" * 30, "NaN")
    assert td.parse(numbers, "json").labels[1:] == labels


def test_an_array_saved_as_json_lines(tmp_path):
    assert read_text(tmp_path, "a.jsonl", '[\n{"t": "((..))"},\n{"t": ".(.)."}\n]').trees == TREES


def test_json_depth():
    assert len(td.parse("[" * 500 + "]" * 500, "json")) == 500
    for depth in (501, 100_000):
        with pytest.raises(td.InputError, match="more than 500 deep"):
            td.parse("[" * depth + "]" * depth, "json")


def test_parquet_column(tmp_path):
    table = pa.table({"n": [1, 2, 3], "fold": ["((..))", None, ".(.)."], "name": [*"xwy"]})
    path = tmp_path / "a.parquet"
    pq.write_table(table, path, write_page_checksum=True, compression="none")
    found = read_file(path, on_error="skip")
    assert (found.trees, found.ids, found.skipped[0].place) == (TREES, ["x", "y"], "row 2 (w)")
    good = path.read_bytes()
    found = read_text(tmp_path, "b.gz", gzip.compress(good), on_error="skip", id_column="n")
    assert (found.trees, found.ids) == (TREES, ["1", "3"])
    for damaged in (good.replace(b"((..))", b"(....)", 1), good[:-20]):
        with pytest.raises(td.InputError, match="not a readable Parquet file"):
            read_text(tmp_path, "a.parquet", damaged)


def test_a_corpus_that_another_program_wrote(tmp_path):
    nodes = [[{"label": "a", "size": 2}, {"label": "b", "size": 1}], [{"label": "c", "size": 2}]]
    pq.write_table(pa.table({"id": ["x", "y"], "nodes": nodes}), tmp_path / "part.parquet")
    with pytest.raises(td.InputError, match="subtree sizes"):
        td.read(tmp_path)
    with pytest.warns(UserWarning, match="1 bad record was"):
        assert [(t.id, str(t)) for t in td.read(tmp_path, on_error="skip")] == [("x", "{a{b}}")]
