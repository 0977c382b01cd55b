"""`--ignore`, `--sort-children` and `--fold-case`, against their definitions on nested lists."""

import json
import random
import unicodedata

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from lxml import etree

import ted_dask as td
from tests import naive
from tests.formats.reading import read_file, read_text, use_kernels
from tests.runs import stored_rows, ted_dask, write_trees

LABELS = ["a", "A", "b", "ab", "", "é", "É", "e\u0301", "ß", "SS", "x/y"]


def nested(tree, node=0):
    children, child = [], node + 1
    while child < node + tree.sizes[node]:
        children.append(nested(tree, child))
        child += tree.sizes[child]
    return tree.labels[node], children


def fold(text):
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())


def cleaned(node, ignore, sort_children, fold_case, path=()):
    spelt = fold if fold_case else str
    path = (*path, spelt(node[0]))

    def is_ignored(label):
        whole = (*path, spelt(label))
        ways = [(spelt(name),) for name in ignore] + [(*spelt(n).split("/"),) for n in ignore]
        return any(way == (whole[-len(way) :] if way[0] else ("", *whole[1:])) for way in ways)

    kept = [child for child in node[1] if not is_ignored(child[0])]
    children = [cleaned(child, ignore, sort_children, fold_case, path) for child in kept]
    return path[-1], sorted(children) if sort_children else children


@pytest.mark.parametrize("count", [30, 1500], ids=["plain", "compiled"])
@pytest.mark.parametrize("seed", range(8))
def test_each_mix_of_options_follows_its_definition(tmp_path, seed, count):
    rng = random.Random(seed)
    shapes = (naive.random_tree(rng, rng.randint(1, 25)) for _ in range(count))
    trees = [td.Tree(rng.choices(LABELS, k=len(tree)), tree.sizes) for tree in shapes]
    ignore = rng.sample(["ab", "a/b", "/é", "A/a/b", "x/y", "ss"], 2) * (seed & 1)
    options = {"ignore": ignore, "sort_children": bool(seed & 2), "fold_case": bool(seed & 4)}
    (tmp_path / "a.bracket").write_text("".join(f"{tree}\n" for tree in trees), "utf-8")
    read = read_file(tmp_path / "a.bracket", **options).trees
    expected = [cleaned(nested(tree), **options) for tree in trees]
    assert [nested(td.parse(tree, "bracket")) for tree in read] == expected
    assert [nested(td.parse(tree, **options)) for tree in trees[:20]] == expected[:20]


def test_a_deep_tree_is_sorted():
    depth = 50_000
    mirror = td.parse("{a{z}" * depth + "}" * depth, sort_children=True)
    assert mirror == td.parse("{a" * depth + "{z}}" * depth)


@pytest.mark.parametrize("has_kernels", [False, True])
def test_text_and_values_are_no_names(tmp_path, monkeypatch, has_kernels):
    use_kernels(monkeypatch, has_kernels)
    record = '<r id="7" k="stamp"><stamp>1</stamp><kind>stamp</kind><stamp/><a>@id</a></r>'
    expected, options = "{r{@k{stamp}}{kind{stamp}}{a{@id}}}", {"ignore": "stamp, @id"}
    found = read_text(tmp_path, "a.xml", f"<l>{record}</l>", record="r", **options)
    assert (found.trees, found.ids) == ([expected], ["7"])
    pq.write_table(pa.table({"doc": [record]}), tmp_path / "a.parquet")
    assert read_file(tmp_path / "a.parquet", **options).trees == [expected]
    element = etree.fromstring(record)
    assert str(td.parse(element, **options)) == str(td.read([element], **options)[0]) == expected


@pytest.mark.parametrize(
    ("name", "left"),
    [
        ("id", {"n": 5, "who": [{"s": "id"}]}),
        ("/id", {"n": 5, "who": [{"id": 2, "s": "id"}]}),
        ("who/id", {"id": 1, "n": 5, "who": [{"s": "id"}]}),
        ("who,n", {"id": 1}),
        ("5", None),
    ],
)
def test_in_json_only_keys_are_names(name, left):
    record = {"id": 1, "n": 5, "who": [{"id": 2, "s": "id"}]}
    assert td.parse(json.dumps(record), ignore=name) == td.parse(left or record)


def test_a_comma_can_be_named_and_the_root_stays():
    assert str(td.parse("(S (, ,) (S b))", ignore=r"\,,S")) == "{S}"
    with pytest.raises(td.InputError, match="ignore must be NAME"):
        td.parse("{a}", ignore="a,,b")


def test_fields_are_in_order_again_once_their_names_are_folded():
    upper, lower = {"B": ["Y", "X"], "a": 1, "A1": 2}, {"b": ["y", "x"], "a": 1, "a1": 2}
    assert td.parse(upper, fold_case=True) == td.parse(lower)
    folded = td.parse('<R B="1" a="2"><Z/><A/></R>', fold_case=True)
    assert folded == td.parse('<r b="1" a="2"><z/><a/></r>')


def test_a_name_that_matches_nothing_gets_a_note_until_it_does(tmp_path):
    write_trees(tmp_path / "in/1.bracket", ["{r{a}}", "{r{b}}"])
    words = "pairs", tmp_path / "in", "-o", tmp_path / "out", "--ignore", "a,z"
    said = ted_dask(*words).stderr
    assert "1 name matched nothing (--ignore z)" in said
    assert "--ignore a)" not in said
    assert "(--ignore z)" in ted_dask("show", tmp_path / "in", "--ignore", "z").stderr
    assert "(--ignore z)" in ted_dask("show", "{a}", "--ignore", "z").stderr
    write_trees(tmp_path / "in/2.bracket", ["{r{z}}"])
    assert "matched nothing" not in ted_dask(*words).stderr
    assert stored_rows(tmp_path / "out") == [(0, 1, 1), (0, 2, 0), (1, 2, 1)]


def test_a_corpus_hands_its_options_to_queries_and_to_new_trees(tmp_path):
    old = write_trees(tmp_path / "old.bracket", ["{r{id{1}}{b}{a}}", "{x}"])
    new = write_trees(tmp_path / "new.bracket", [query := "{R{A}{ID{2}}{B}}"])
    corpus, flags = tmp_path / "corpus", ("--ignore", "id", "--sort-children", "--fold-case")
    ted_dask("ingest", old, "-o", corpus, *flags)
    td.pairs(new, tmp_path / "out", against=corpus)
    assert stored_rows(tmp_path / "out") == [(0, 0, 0), (0, 1, 3)]
    for asked, stored in ((query, corpus), (new, corpus), (query, tmp_path / "out")):
        assert ted_dask("nearest", asked, stored, "-k", 1).stdout.endswith("\t0\n")
    in_memory = td.read(old, ignore="id", sort_children=True, fold_case=True)
    for trees in (td.read(corpus), in_memory, in_memory[:1]):
        assert td.Index(trees).nearest(query, 1)[0].distance == 0
    refused = ted_dask("ingest", new, "-o", corpus, "--append", "--ignore", "a")
    assert (refused.exit_code, "ignore was id, now a" in refused.stderr) == (2, True)
    ted_dask("ingest", new, "-o", corpus, "--append")
    assert [*map(str, td.read(corpus))] == ["{r{a}{b}}", "{x}", "{r{a}{b}}"]


def test_options_apply_to_a_corpus_that_was_stored_without_them(tmp_path):
    corpus = tmp_path / "corpus"
    ted_dask("ingest", write_trees(tmp_path / "a.txt", ["{r{a}{b}}", "{r{b}{a}}"]), "-o", corpus)
    td.pairs(corpus, tmp_path / "out", sort_children=True)
    assert stored_rows(tmp_path / "out") == [(0, 1, 0)]
    assert td.pdist(td.read(corpus, sort_children=True)).tolist() == [0]
    assert td.pdist(td.read(corpus)).tolist() == [2]
    with pytest.raises(td.InputError, match="sort_children was True"):
        td.pairs(corpus, tmp_path / "out")


@pytest.mark.parametrize(
    ("file", "record", "name"),
    [("a.xml", '<s key="{}"><t>x</t></s>', "@key"), ("a.jsonl", '{{"uid": {}, "t": "x"}}', "uid")],
)
def test_the_summary_points_to_an_id_that_keeps_copies_apart(tmp_path, file, record, name):
    path = write_trees(tmp_path / file, map(record.format, range(40)))
    words = "pairs", path, "--max-distance", 1, "-o"
    assert f"--ignore {name} makes them copies" in ted_dask(*words, tmp_path / "out").stderr
    assert "--ignore" not in ted_dask(*words, tmp_path / "same", "--ignore", name).stderr
    assert {distance for *_, distance in stored_rows(tmp_path / "same")} == {0}
