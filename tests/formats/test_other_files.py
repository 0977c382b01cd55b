"""What comes with trees, or in their place, and the trees of other libraries."""

import json

import bs4
import nltk
import pytest

import ted_dask as td
from tests.formats.reading import read_file, read_text

POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:12ab\nsize 7\n"
CODE = json.dumps({"code": "def f():\n    return (1, 2)\n"})


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        *((f"a.{end}", POINTER, {}, "Git LFS") for end in ("csv", "parquet", "zip", "dbn.gz")),
        ("a.html", "\n```html\n<p>a</p>\n```\n", {}, "line 2: .*Markdown fence"),
        ("a.json", "Here it is:\n```\n[1]\n```\n", {}, "line 2: .*Markdown fence"),
        ("a.csv", 'id,t\na,"```\n{a}\n```"\n', {"column": "t"}, "Markdown fence"),
        ("a.xml", "Sure:\n```xml\n<a/>\n```\n", {}, "line 2: .*Markdown fence"),
        ("a.yaml", "Sure:\n```yaml\na: 1\n```\n", {}, "line 2: .*Markdown fence"),
        ("a.jsonl", CODE, {"column": "code"}, "--format python"),
        ("a.csv", "id,code\na,x = f(1)\n", {}, "--format python"),
        ("a.txt", "RDAT_VERSION 0.24\nNAME x\nSTRUCTURE (.)\n", {}, "is RDAT"),
        ("a.txt", "c.trna1 (1-3)\tLength: 3 bp\nSeq: GaC\nStr: >.<\n", {}, "is tRNAscan"),
        ("a.dbn", "(.)\n..(.)\0\0\0", {}, "zero bytes"),
        ("a.html", "\0" * 9, {}, "zero bytes"),
    ],
)
def test_the_cause_is_named(tmp_path, name, content, options, message):
    with pytest.raises(td.InputError, match=message):
        read_text(tmp_path, name, content, **options)


@pytest.mark.parametrize("zeros", ["\0", "\n\0\0\n", "\0" * 500])
@pytest.mark.parametrize(
    ("name", "content"),
    [("a.html", "<p>" + "a" * 99), ("a.xml", "<p>a</p>"), ("a.json", "[1]"), ("a", "<html>a")],
)
def test_zero_bytes_at_the_end(tmp_path, monkeypatch, name, content, zeros):
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 50)
    found = read_text(tmp_path, name, content + zeros)
    assert found.trees == read_text(tmp_path, name, content).trees
    assert "zero bytes" in str(found.notes)


def test_pictures_beside_pages(tmp_path):
    (tmp_path / "a.html").write_text("<p>a")
    (tmp_path / "b.jpg").write_bytes(b"\xff\xd8\xff\xe0\0\x10JFIF\0")
    found = read_file(tmp_path)
    assert (found.ids, found.notes) == (["a.html"], {"pictures were passed over (jpg)": 1})
    with pytest.raises(td.InputError, match="is a picture"):
        read_file(tmp_path / "b.jpg")


def test_roles_are_no_branch_lengths(tmp_path):
    assert read_text(tmp_path, "a.txt", '(S\n :Head (V :p ","))').trees == [
        '{S{:Head}{V{:p}{","}}}'
    ]
    assert str(td.parse("(a :1, b :2)")) == "{{a}{b}}"


def test_nltk_trees():
    text = "( (S (NP we) (VP (V ran) (X))))"
    assert td.parse(nltk.Tree.fromstring(text)) == td.parse(text)
    assert str(td.parse(nltk.Tree("NP", [("cats", "NNS")]))) == "{NP{cats/NNS}}"
    with pytest.raises(td.InputError, match="children= and label="):
        td.parse(["S", ["NP", "we"]])


@pytest.mark.parametrize(
    ("parser", "text"),
    [
        ("html.parser", '<!DOCTYPE html>\n<html><p class="a b">x<!-- c -->y<br/></p></html>\n'),
        ("xml", '<n:a xmlns:n="u" n:k="v"><?p q?><b><![CDATA[x]]></b></n:a>'),
    ],
)
def test_soups(parser, text):
    assert td.parse(bs4.BeautifulSoup(text, parser)) == td.parse(text, "xml")


def test_a_soup_of_several_roots():
    soup = bs4.BeautifulSoup("<i>a</i><b>c</b>", "html.parser")
    assert (str(td.parse(soup)), str(td.parse(soup.b))) == ("{[document]{i{a}}{b{c}}}", "{b{c}}")
