"""The syntax of YAML 1.2, and the limits on what aliases make."""

import json

import pytest
import yaml

import ted_dask as td
from tests.formats.reading import read_text


@pytest.fixture(params=[True, False], ids=["libyaml", "python"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(yaml, "__with_libyaml__", request.param and yaml.__with_libyaml__)
    return lambda content: read_text(tmp_path, "a.yaml", content).trees


@pytest.mark.parametrize(
    ("content", "documents"),
    [
        ("[?why, :sym, a?b, ::c]", [["?why", ":sym", "a?b", "::c"]]),
        ("{a: 1, # c\n ?b: 2}", [{"a": 1, "?b": 2}]),
        ("[&n :sym, *n]", [[":sym", ":sym"]]),
        ('{"k"\n:1, long\n key: [a:], b:}', [{"k": 1, "long key": [{"a": None}], "b": None}]),
        ("a: &db:main x\nb: *db:main\nc: &é y", [{"a": "x", "b": "x", "c": "y"}]),
        ("a: &k key\n*k: 1", [{"a": "key", "key": 1}]),
        ("-\tone\n\t\n- k:\ttwo\n   \tmore", [["one", {"k": "two more"}]]),
        ("make: |\n \tcc\n all\n", [{"make": "\tcc\nall\n"}]),
        ("- >-\n a\n b\n\n c\n  d\n- |+\n e\n\n- |2\n   f\n", [["a b\nc\n d", "e\n\n", " f\n"]]),
        ("k: |\n a\n  ", [{"k": "a\n \n"}]),
        ("--- |\n# title\n...\nk: v\n...\n...\n", ["# title\n", {"k": "v"}]),
        ("%YAML 1.3\n%NEW x\n%TAG !e! tag:e,\n---\n[!e!a b, !!str 1]", [[{"tag:e,a": "b"}, "1"]]),
        ("k: a\u2028b\x85c # d\u2029e: f", [{"k": "a\u2028b\x85c"}]),
        ("? a\n: 1\n: 2", [{"a": 1, "": 2}]),
        ('a: [\n1, "x\ny"\n]', [{"a": [1, "x y"]}]),
        ("{<<: [{a: 1}, {a: 2, b: 2}], '<<': {c: 3}}", [{"a": 1, "b": 2, "<<": {"c": 3}}]),
        ("- {!!str <<: {a: 1}}\n- {!!merge <<: {a: 1}}", [[{"<<": {"a": 1}}, {"a": 1}]]),
    ],
)
def test_syntax(read, content, documents):
    assert read(content) == [str(td.parse(json.dumps(each), "json")) for each in documents]


@pytest.mark.parametrize("style", [{}, {"indent": "\t"}, {"ensure_ascii": False}])
def test_json_is_yaml(read, style):
    value = {"<<": {"k" * 2000: ["\U0001f333", "\x7f\x85\u2028 /"]}, "": [1.5e300, {}]}
    assert read(json.dumps(value, separators=(",", ":"), **style)) == [str(td.parse(value))]


def laughs(levels):
    return "- &0 x\n" + "".join(f"- &{n + 1} [*{n},*{n}]\n" for n in range(levels))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a:\n\tb: 1", "line 2: .*a tab cannot indent"),
        ("a: 1\nb: \x07", "line 2: .*control character"),
        ('a: "\\ud83d"', "half of one"),
        ("a\n... b", "line 2: not valid YAML"),
        ("&a x\n---\n*a", r"line 3: the alias \*a names no value"),
        (f"- &a {'x' * 100_000}\n" + "- *a\n" * 700, "line 673: .*64 MiB of text, which is the"),
        (f"%TAG ! {'x' * 100_000}\n---\n" + "- !t a\n" * 700, "64 MiB"),
        ("---\n".join([laughs(18)] * 9), "expand the file by more than 5,000,000 nodes"),
    ],
    ids=range(8),
)
def test_faults(read, content, message):
    with pytest.raises(td.InputError, match=message):
        read(content)
