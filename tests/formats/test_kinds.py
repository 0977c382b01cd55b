"""Files as editors, parsers, spreadsheets and the web write them."""

import ast
import csv
import io
import re
import shlex

import openpyxl
import pytest

import ted_dask as td
from ted_dask.formats import ReadOptions, expand, stream
from tests.formats.reading import read_file, read_text, rna
from tests.runs import ted_dask

WORD = "{}\t{}\t_\t{}\t_\t_\t{}\t_\t_\t_\n"


@pytest.mark.parametrize(
    ("name", "content", "trees"),
    [
        ("a.sexp", '(a "b (c" ";" ")" "d \\" e")', [r'{a{"b (c"}{";"}{")"}{"d \\" e"}}']),
        (
            "a.lisp",
            '(a ; b (\n ; 1) c\n "d\n(e)" #| ) |#)\n#|\n(\n|#\n(f)',
            [r'{a{"d\n(e)"}}', "{f}"],
        ),
        ("a.mrg", '(S (Q ") (: ;) (W "a) (W b") (" "))', ['{S{Q{"}}{:{;}}{W{"a}}{W{b"}}{"{"}}}']),
        ("a.txt", "(a [0, 0] - [1, 0]\n  f: (b [0, 0] - [0, 1]))\nx.c\t0 ms\t(ERROR)", ["{a{b}}"]),
        (
            "a.sexp",
            '(a f: (b) (MISSING ")"))\n(S x: (N y))',
            ['{a{b}{MISSING{")"}}}', "{S{x:}{N{y}}}"],
        ),
        ("a.scm", "(a ; b :)\n c)", ["{a{c}}"]),
        ("a.nwk", "one (A,B);\ntwo = [&R] (C,D);", ["{{A}{B}}", "{{C}{D}}"]),
        ("a.html", "<p>a</p></body><p>b</p></html>c", ["{html{body{p{a}}{p{b}}{c}}}"]),
        ("a.html", "<li>a<wbr>b<li><embed>c", ["{html{body{li{a}{wbr}{b}}{li{embed}{c}}}}"]),
        (
            "a.html",
            "<p title='<wbr>'><script></html>1</script>",
            ["{html{body{p{@title{<wbr>}}{script{</html>1}}}}}"],
        ),
        (
            "a.html",
            "<title>t</title><nav>n</nav>x<p>",
            ["{html{head{title{t}}}{body{nav{n}}{x}{p}}}"],
        ),
        ("a.xml", '<!DOCTYPE a SYSTEM "x.dtd"><a k="&pi;">&LT;&Sum;</a>', ["{a{@k{π}}{<∑}}"]),
        ("a.xml", '<!DOCTYPE a SYSTEM "x.dtd" [<!ENTITY pi "3">]><a>&pi;</a>', ["{a{3}}"]),
        ("a.xml", '<?xml version="1.0"?><a/>\n\n<?xml version="1.0"?><b>c</b>', ["{a}", "{b{c}}"]),
        ("a.csv", "t\n<p>a<br></p>\n<p>b</p>", ["{html{body{p{a}{br}}}}", "{html{body{p{b}}}}"]),
        ("a.csv", "t\n<p>a<br/></p>", ["{p{a}{br}}"]),
        ("a.csv", "n,t\n1,:<<__>>", [rna(".((..))")]),
        (
            "a.trees",
            "#NEXUS\n[a [nested;] note]\nBegin taxa; taxlabels A 'B; b'; End;\nBEGIN TREES;\n"
            "Tree * t [&p=1] = [&R] (1[&r=2]:0.1,\n2)1;\n"
            "translate 1 5'UTR, 2 D; tree u=(2,1);\nEND;",
            ["{1{A}{B; b}}", "{{D}{5'UTR}}"],
        ),
        (
            "a.txt",
            "# text = x\n"
            + WORD.format("1-2", "ab", "_", "_")
            + WORD.format(1, "a", "X", 2)
            + WORD.format(2, "b", "X", 0)
            + WORD.format("2.1", "e", "X", "_")
            + WORD.format(3, "#", "X", 2)
            + "\n"
            + WORD.format(1, "c", "X", 0),
            ["{b{a}{#}}", "{c}"],
        ),
    ],
)
def test_trees(tmp_path, name, content, trees):
    assert read_text(tmp_path, name, content + "\n").trees == trees


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.c", "{ a }", r"source code.*td\.parse\(root, children="),
        ("a.txt", "int main()\n{ return 0; }", "source code"),
        ("a.txt", "if (x)\n{ y(); }", "source code"),
        ("a.py", "x = (\n", "line 1: not valid Python"),
        ("a.sexp", '(a "b\n c', "string or comment at character 4 is never closed"),
        ("a.csv", "id,t\na,(.)\nb,NA", r"line 3 \(b\).*'NA', which is a missing value"),
        ("a.csv", "id,t\na,-\nb,-\nc,(.)", "'-', which is a missing value"),
        ("a.jsonl", '{"doc": "<p>a</p>"}\n{"n": 1}', "line 2.*'doc' is empty.*--format json"),
        ("a.xml", "<a>&nbsp;</a>", "--format html"),
        ("a.xml", "<a/>\n<b>\n<c/>", "line 2: not well-formed"),
        ("a.nex", "#NEXUS\nbegin data; end;", "has no tree"),
        ("a.nex", "#NEXUS\nbegin trees;\ntree t = (a,b", "line 3.*cut short"),
        ("a.conllu", WORD.format(1, "a", "X", 0) + WORD.format(2, "b", "X", 2), "cycle"),
        ("a.conllu", WORD.format(1, "a", "X", "_"), "word 1 has no head"),
        ("a.yaml", "a: b: c", "line 1: not valid YAML"),
        ("a.yaml", "a: &a [*a]", "alias"),
        ("a.yaml", "[" * 600, "more than 500 deep"),
        (
            "a.yaml",
            "- &0 x\n" + "".join(f"- &{n + 1} [*{n},*{n}]\n" for n in range(99)),
            "5,000,000 nodes",
        ),
    ],
)
def test_faults_are_named(tmp_path, name, content, message):
    with pytest.raises(td.InputError, match=message):
        read_text(tmp_path, name, content + "\n")


def test_a_page_that_declares_the_wrong_encoding(tmp_path):
    page = '<meta charset="shift_jis"><p>木の距離。</p>'
    for encoding in ("utf-8", "shift_jis"):
        assert "{木の距離。}" in read_text(tmp_path, "a.html", page.encode(encoding)).trees[0]
    with pytest.raises(td.InputError, match=r"declares shift_jis.*--encoding"):
        read_text(tmp_path, "a.html", page.encode() + b"\x81 ")


def test_standard_entities_are_noted_in_a_file_of_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 50)
    content = '<!DOCTYPE l SYSTEM "l.dtd"><l>' + "<e/>" * 29 + "<e>&eacute;</e></l>"
    found = read_text(tmp_path, "a.xml", content, record="e")
    assert found.trees[-1] == "{e{é}}" and "for want of a DTD" in str(found.notes)


def test_yaml_has_the_tree_of_its_json(tmp_path):
    content = "a: &x {k: 1, n: no}\nb: {<<: *x, k: 2.0}\nc: !Ref '1'\nd:\n---\n- 0x10\n---\n"
    first = {"a": {"k": 1, "n": "no"}, "b": {"k": 2, "n": "no"}, "c": {"!Ref": "1"}, "d": None}
    assert read_text(tmp_path, "a.yml", content).trees == [str(td.parse(first)), "{[]{16}}"]


def test_python_source(tmp_path):
    source = "# coding: latin-1\nclass A:\n  def f(s):\n    def g(): 'é'\nasync def h(): pass\n"
    module = ast.parse(source)
    assert read_text(tmp_path, "a.py", source.encode("latin-1")).trees == [str(td.parse(module))]
    found = read_file(tmp_path / "a.py", record="function")
    assert found.trees == [str(td.parse(node)) for node in (module.body[0].body[0], module.body[1])]
    assert found.ids == ["a.py:A.f", "a.py:h"]
    assert read_file(tmp_path / "a.py", record="class").ids == ["a.py:A"]


def test_conllu_labels_and_ids(tmp_path):
    content = "# sent_id = s1\n" + WORD.format(1, "go", "VERB", 0)
    found = read_text(tmp_path, "a.conllu", content, column="UPOS")
    assert (found.trees, found.ids) == (["{VERB}"], ["s1"])


def test_workbooks(tmp_path):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["About these folds"])
    for title, fold in (("May", "((..))"), ("June", "(...)")):
        sheet = book.create_sheet(title)
        for row in (["Folds"], [], ["id", "fold"], [7, fold], [8]):
            sheet.append(row)
    book.save(saved)
    found = read_text(tmp_path, "a.xlsx", saved.getvalue(), on_error="skip")
    assert (found.trees, found.ids) == ([rna("((..))")], ["7"])
    assert found.skipped[0].place == "sheet 'May', row 5 (8)" and "--record" in str(found.notes)
    for record, folds in (("June", ["(...)"]), ("*", ["((..))", "(...)"])):
        found = read_file(tmp_path / "a.xlsx", record=record, on_error="skip")
        assert found.trees == [*map(rna, folds)]
    with pytest.raises(td.InputError, match="not a readable"):
        read_text(tmp_path, "a.xlsx", saved.getvalue()[:-99])


def test_guesses_are_named_and_choices_are_not(tmp_path):
    found = read_text(tmp_path, "a.txt", "kind_id,RNA_ID,fold\n1,x,(.)\n1,y,...\n")
    assert found.ids == ["x", "y"]
    assert all(word in str(found.guesses) for word in ("csv", "dotbracket", "'fold'", "'RNA_ID'"))
    chosen = {"format": "dotbracket", "column": "fold", "id_column": "2"}
    assert not read_text(tmp_path, "a.csv", "k,n,fold\n1,x,(.)\n", **chosen).guesses
    (tmp_path / "a.jsonl").write_text('{"user": "a", "text": "<b>hi</b>"}\n')
    with pytest.warns(UserWarning, match="only the field 'text' read; --format json"):
        td.read(tmp_path / "a.jsonl")


def test_json_that_lists_trees(tmp_path):
    assert "--record '*'" in next(iter(read_text(tmp_path, "a.json", '{"x": "(.)"}').notes))
    found = read_file(tmp_path / "a.json", record="*")
    assert (found.trees, found.ids) == ([rna("(.)")], ["x"])
    assert read_file(tmp_path / "a.json", record="*", format="json").trees == ['{"(.)"}']
    assert "--column s " in next(iter(read_text(tmp_path, "a.json", '[{"s": "(.)"}]').notes))


@pytest.mark.parametrize(
    ("name", "content", "walker"),
    [
        ("a.dbn", "((.&.))....", None),
        ("a.json", '{"a,": [1, "[:{", [], { }], "b": 2}', "notation.values"),
        ("a.xml", '<a k="v">t<b/> <b>u</b>w<b/></a>', "markup.xml"),
        ("a.html", '<p k="v">t<b></b> <b>u</b></p>', "markup.html"),
    ],
)
def test_the_node_limit_is_exact_and_needs_no_walk(tmp_path, monkeypatch, name, content, walker):
    def read_within(limit):
        for module in ("records", "notation.json"):
            monkeypatch.setattr(f"ted_dask.formats.{module}.MAX_NODES", limit)
        return td.read(tmp_path / name)[0]

    (tmp_path / name).write_text(content)
    nodes = len(td.read(tmp_path / name)[0])
    assert len(read_within(nodes)) == nodes
    if walker:
        function = "flatten" if name == "a.json" else "from_element"
        monkeypatch.setattr(f"ted_dask.formats.{walker}.{function}", None)
    with pytest.raises(td.InputError, match="which is the limit"):
        read_within(nodes - 1)


def test_long_labels_end_a_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr("ted_dask.formats.chunks.CHUNK_CHARACTERS", 1000)
    (tmp_path / "a.jsonl").write_text("".join(f'["{n:0300}"]\n' for n in range(20)))
    chunks = stream(expand(tmp_path / "a.jsonl"), ReadOptions())
    assert [len(chunk.trees) for chunk in chunks] == [4] * 5


def test_the_shared_cases_give_the_trees_listed_for_them(data):
    with open(data / "cases/cases.tsv", encoding="utf-8") as file:
        cases = list(csv.DictReader(file, delimiter="\t", quoting=csv.QUOTE_NONE))
    # Two list trees that only a further option gives.
    options = {
        "array_of_structures.json": "--column structure",
        "linearfold_zuker.out": "--all-structures",
    }
    checked = 0
    for case in cases:
        if listed := re.findall(r'\{(?:"[^"]*"|[^\s;,])*\}', case["right result"]):
            flags = shlex.split(options.get(case["file"], case["options"]))
            shown = ted_dask("show", data / "cases" / case["file"], *flags).stdout.splitlines()
            assert shown[: len(listed)] == listed, case["file"]
            checked += 1
    assert checked > 20
