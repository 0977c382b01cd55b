"""The compiled readers of JSON and of cells give what the plain ones give, faults included."""

import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td
from ted_dask.formats import ReadOptions, expand, stream
from ted_dask.formats.notation import json as plain_json
from ted_dask.formats.notation.scan_json import scan_json, with_sorted_keys
from ted_dask.formats.records import Malformed
from ted_dask.formats.tabular.cells import scan_cells
from ted_dask.model.arrays import arrow_strings
from tests.formats.reading import use_kernels

TEXTS = ["", "a", "a1", "b", "B", "{}", "a:", 'q"\\/', "\n\t\x01", "é", "漢", "😀", "\uffff", " x "]


def number(rng):
    def digits():
        return "".join(rng.choices("0001239", k=rng.choice([1, 1, 2, 5, 45])))

    exponent = rng.choice(["e", "E+", "e-"]) + str(rng.choice([0, 1, 7, 39, 40, 41, 308]))
    fraction, power = rng.choice(["", f".{digits()}"]), rng.choice(["", "", exponent])
    return f"{rng.choice(['', '-'])}{int(digits())}{fraction}{power}"


def value(rng, depth=0):
    def string():
        return json.dumps(rng.choice(TEXTS), ensure_ascii=rng.random() < 0.5)

    kind, space, count = (
        rng.randrange(5 if depth < 3 else 3),
        rng.choice(["", " \t"]),
        rng.randrange(4),
    )
    if kind == 3:
        return f"[{space}{', '.join(value(rng, depth + 1) for _ in range(count))}]"
    if kind == 4:
        members = (f"{string()}{space}:{value(rng, depth + 1)}{space}" for _ in range(count))
        return f"{{{','.join(members)}}}"
    words = ["true", "false", "null", "NaN", "-Infinity", "Infinity"]
    return [string(), number(rng), rng.choice(words)][kind]


def scanned(text):
    found = scan_json(f"{text}\n".encode("utf-8", "surrogatepass"))
    return found and [(t.labels, t.sizes.tolist()) for t in with_sorted_keys(found.trees)]


def plainly(text):
    try:
        nodes = plain_json.parse(text)
    except Malformed:
        return None
    return tuple(nodes.labels), nodes.sizes


def test_json_is_scanned_as_the_standard_library_reads_it():
    rng = random.Random(1)
    texts = [value(rng) for _ in range(4000)]
    assert scanned("\n".join(texts)) == [*map(plainly, texts)]


def test_damaged_json_is_declined_or_read_alike():
    rng, accepted = random.Random(2), 0
    for _ in range(6000):
        letters = list(value(rng))
        at = rng.randrange(len(letters))
        letters[at : at + rng.randrange(2)] = rng.choice(["", *'{}[]:,"\\u0.e-tn \x01'])
        if found := scanned(text := "".join(letters)):
            assert found == [plainly(text)], text
            accepted += 1
    assert 500 < accepted < 5000
    for text in (
        "[" * 501 + "]" * 501,
        '"\\ud83d"',
        "[" * 900,
        "[1e39" + ",1e39" * 50 + "]",
        "1 2",
    ):
        assert scanned(text) is None
    assert scanned("[" * 500 + "]" * 500)


def outcome(path, **options):
    chosen = ReadOptions(on_error="skip", **options)
    chunks = list(stream(expand(path), chosen))
    rows = [
        (tree.id, str(tree), {name: kept[row].as_py() for name, kept in chunk.trees.kept.items()})
        for chunk in chunks
        for row, tree in enumerate(chunk.trees)
    ]
    notes = sorted(note for chunk in chunks for note in chunk.notes.elements())
    return rows, [bad for chunk in chunks for bad in chunk.skipped], notes


def both_ways(monkeypatch, path, **options):
    use_kernels(monkeypatch, False)
    plain = outcome(path, **options)
    use_kernels(monkeypatch, True)
    assert outcome(path, **options) == plain
    return plain


@pytest.mark.parametrize(
    "options",
    [
        {"format": "json"},
        {"format": "json", "id_column": "meta.k", "keep": ["v", "absent"]},
        {"column": "doc", "keep": ["meta.k", "id"]},
        {"column": "meta.inner", "keep": ["doc"]},
        {"column": "text"},
    ],
    ids=str,
)
def test_fields_of_json_lines(tmp_path, monkeypatch, options):
    rng, lines = random.Random(3), ["A title"]
    for n in range(900):
        meta = f'{{"k": {value(rng, 3)}, "inner": [{value(rng)}], "id": 0}}'
        fields = f'"text": "<a>{n}</a>", "meta": {meta}, "v": 1, "v": {value(rng, 3)}'
        lines.append(f'{{"id": {value(rng, 2)}, "doc": {{"z": 1, "id": {value(rng)}}}, {fields}}}')
    lines[300], lines[500], lines[700], lines[800] = "", "# remark", '{"id": 1', '{"meta": 3}'
    (tmp_path / "a.jsonl").write_text("\n".join(lines), "utf-8")
    rows, skipped, _ = both_ways(monkeypatch, tmp_path / "a.jsonl", **options)
    assert (len(rows) + len(skipped), skipped[0].place) == (898, "line 701")


CELLS = {
    "xml": (
        ['<a k="1 &amp; 2">é<!-- c --><b/>x</a>', '<?xml version="1.0"?>\n<p:a xmlns:p="u"/> '],
        ["<a>", "</a>", "<a/><b/>", "x<a/>", "<a/>x", "<a><!--", "--></a>", "<p:a/>", "<a>&z;</a>"],
    ),
    "json": (['{"b": 1,\n "a": [2.50]}', " [] "], ['{"a": 1}\n{"a": 2}', '{"a": "\n"}', "{"]),
    "bracket": (["{a{b}}", "{é\\{}\n"], ["{a}\n{b}", "{a", "{a} # remark"]),
    "dotbracket": (["((..))", "....", " .(.). "], ["(..", "(.[.).]", "(.)\n(.)", "-"]),
}


@pytest.mark.parametrize("notation", CELLS)
def test_cells(tmp_path, monkeypatch, notation):
    good, odd = CELLS[notation]
    at_once = scan_cells(arrow_strings(good), notation, ReadOptions())
    assert list(at_once) == [td.parse(cell.strip(), notation) for cell in good]
    cells = []
    for first, second in zip([*odd, None, ""], [*odd[1:], "", None, odd[0]], strict=True):
        cells += [*good * 40, first, *good * 40, first, second]
    ids = [None if n % 7 == 0 else n for n in range(len(cells))]
    table = pa.table({"id": ids, "tree": cells, "score": [n / 4 for n in range(len(cells))]})
    pq.write_table(table, tmp_path / "a.parquet")
    rows, skipped, _ = both_ways(
        monkeypatch, tmp_path / "a.parquet", format=notation, column="tree", keep=["score"]
    )
    assert len(rows) + len(skipped) == len(cells)
    assert len(skipped) >= 9
