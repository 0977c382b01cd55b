"""TEDS against published scores, and against its definition by zss."""

import json
import random
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import pytest
import zss

import ted_dask as td
from ted_dask.table_scores import score
from tests import naive
from tests.runs import run_process, ted_dask

CELL = "<table><tr><td>{}</td></tr></table>"


def random_element(rng, tag):
    """(tag, colspan, tokens, children)"""
    if tag == "td":
        parts = [["a"], ["b"], ["é"], [" "], ["<b>", "a", "</b>"]]
        tokens = tuple(t for part in rng.choices(parts, k=rng.randint(0, 4)) for t in part)
        return tag, rng.choice([1, 1, 1, 2]), tokens, []
    inner = {"table": ["thead", "tbody", "tr"], "tr": ["td", "td", "td", "th"], "th": ["i"]}
    tags = rng.choices(inner.get(tag, ["tr"]), k=0 if tag == "i" else rng.randint(0, 3))
    return tag, 1, (), [random_element(rng, child) for child in tags]


def edited(rng, element):
    if rng.random() < 0.15:
        return random_element(rng, element[0])
    return *element[:3], [edited(rng, child) for child in element[3] if rng.random() < 0.9]


def html(element):
    tag, span, tokens, children = element
    return f"<{tag} colspan={span}>{''.join([*tokens, *map(html, children)])}</{tag}>"


def by_definition(a, b, structure_only):
    def rename(old, new):
        if old[:2] != new[:2] or structure_only:
            return old[:2] != new[:2]
        return naive.levenshtein(old[2], new[2]) / max(len(old[2]), len(new[2]), 1)

    distance = zss.distance(a, b, lambda node: node[3], lambda _: 1, lambda _: 1, rename)
    return 1 - distance / max(1, *(html(table).count("</") - 1 for table in (a, b)))


@pytest.mark.parametrize("structure_only", [False, True])
def test_random_tables(structure_only, monkeypatch):
    monkeypatch.setattr(score, "_GAINS_AT_ONCE", 40)
    rng, compared = random.Random(0), 0
    for _ in range(200):
        a, b = (random_element(rng, "table") for _ in range(2))
        if rng.random() < 0.5:  # so that the two begin or end alike
            b = (*a[:3], [edited(rng, child) for child in a[3]])
        compared += min(html(a).count("</"), html(b).count("</")) > 5
        expected = by_definition(a, b, structure_only)
        assert td.teds(html(a), html(b), structure_only) == pytest.approx(expected, abs=1e-10)
    assert compared > 20


def test_published_scores_on_threads(data):
    lines = (data / "tables/pubtabnet.jsonl").read_text(encoding="utf-8").splitlines()
    records = list(map(json.loads, lines)) * 3
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda r: td.teds(r["predicted"], r["true"]), records))
    assert found == pytest.approx([record["teds"] for record in records], abs=1e-10)


def test_the_quirks_are_as_documented():
    page = (Path(__file__).parents[1] / "docs/teds.md").read_text(encoding="utf-8")
    rows = re.findall(r"\| `(<t[^`]*)` \| `(<t[^`]*)` \| ([-\d/]+) \|", page)
    assert len(rows) == 6
    for *tables, expected in rows:
        found = td.teds(*(f"<html><body><table>{rows}</table></body></html>" for rows in tables))
        assert found == pytest.approx(float(Fraction(expected)))


@pytest.mark.parametrize(
    ("predicted", "true", "expected"),
    [
        (f"<div>{CELL}</div>", CELL, 1),
        (f'<?xml version="1.0" encoding="latin-1"?>{CELL.format("é")}', CELL.format("é"), 1),
        ("<table></table>", "<table> </table>", 1),
        ("<table></table>", CELL, 0),
        (CELL.replace("<td", '<td colspan=""'), CELL, 1),
        (CELL.replace("<td", '<td rowspan="2px"'), CELL.replace("<td", "<td rowspan=2"), 1),
        (CELL.replace("<td", "<td rowspan=2"), CELL.replace("<td", "<td colspan=2"), 0.5),
        (CELL.format("a<unk></unk>"), CELL.format("a"), 5 / 6),
        (CELL.format("a<!-- b -->"), CELL.format("a"), 1),
        *((text, CELL, 0) for text in (None, "", " ", "<!-- -->", "no table")),
    ],
)
def test_odd_input(predicted, true, expected):
    assert td.teds(predicted, true) == pytest.approx(expected)


def test_the_options():
    headers = [CELL.replace("td", "th").format(text) for text in ("ab", "ac")]
    assert td.teds(*headers, th_as_td=True) == 0.75
    assert td.teds(headers[0], CELL.format("ab"), th_as_td=True) == 1
    for ignored in (["sup"], "sup"):
        assert td.teds(CELL.format("a<sup>2</sup>"), CELL.format("a2"), ignore_nodes=ignored) == 1
    with pytest.raises(td.InputError, match="ignore_nodes"):
        td.teds(CELL, CELL, ignore_nodes=[3])
    with pytest.raises(td.InputError, match="predicted must be HTML text, not float"):
        td.teds(float("nan"), CELL)


def test_it_never_loads_the_compiler():
    call = f"td.teds({CELL.format('ab')!r}, {CELL.format('ac')!r})"
    script = f"import sys, ted_dask as td; print({call}, 'numba' in sys.modules)"
    assert run_process([sys.executable, "-c", script]).stdout == "0.75 False\n"


PREDICTED = {"a": CELL.format("ab"), "b": CELL.format("é"), "extra": CELL}
TRUE = {"a": CELL.format("ac"), "b": CELL.format("é"), "c": CELL}


def written(path, form, tables):
    if form == "folder":
        path.mkdir()
        for id, table in tables.items():
            (path / f"{id}.html").write_text(table, encoding="utf-8-sig")
        return path
    records = [{"id": id, "html": table} for id, table in tables.items()]
    texts = {
        "map": json.dumps(tables, indent=1),
        "map of records": json.dumps({id: {"html": table} for id, table in tables.items()}),
        "list": json.dumps(records),
        "lines": "\n".join(map(json.dumps, records)),
    }
    path.write_text(texts[form], encoding="utf-16" if form == "map" else "utf-8")
    return path


@pytest.mark.parametrize("form", ["map", "map of records", "list", "lines", "folder"])
def test_the_command(form, tmp_path):
    sides = written(tmp_path / "p", form, PREDICTED), written(tmp_path / "t", form, TRUE)
    result = ted_dask("teds", *sides, "-o", tmp_path / "scores.csv")
    assert float(result.stdout) == pytest.approx(1.75 / 3)
    assert "1 prediction was missing (scored 0): 'c'" in result.stderr
    assert "1 prediction had no true table (left out): 'extra'" in result.stderr
    assert (tmp_path / "scores.csv").read_text() == "id,teds\na,0.75\nb,1.0\nc,0.0\n"


def test_one_file_with_both_sides(tmp_path):
    records = [{"id": id, "predicted": PREDICTED.get(id), "true": TRUE[id]} for id in TRUE]
    (tmp_path / "both.jsonl").write_text("\n".join(map(json.dumps, records)))
    ted_dask("teds", tmp_path / "both.jsonl", "--structure-only", "-o", tmp_path / "s.json")
    assert json.loads((tmp_path / "s.json").read_text()) == {"a": 1, "b": 1, "c": 0}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"id": 1, "html": ""}\n\n{"id": 1, "html": ""}', "line 3: the id '1' is used twice"),
        ('{"a": "", "a": ""}', "the key 'a' is used twice"),
        ('{"id": 1, "html": ""}\n{"id": 2,', "line 2: not JSON"),
        ('{"html": ""}', "line 1: a record needs a field 'id'"),
        ('{"id": 1, "table": ""}', "line 1: no field 'predicted' or"),
        ('{"a": {"html": {"cells": []}}}', "key 'a': a table must be HTML text, not dict"),
        ("", "there is no table"),
    ],
)
def test_faults_are_named(content, message, tmp_path):
    (tmp_path / "t.json").write_text(content)
    result = ted_dask("teds", tmp_path / "t.json", tmp_path / "t.json")
    assert result.exit_code == 2
    assert re.search(rf"t\.json.*{message}", result.stderr)
