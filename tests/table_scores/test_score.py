"""TEDS against published scores, and against its definition by zss."""

import json
import random
import re
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest
import zss

import ted_dask as td
from ted_dask.table_scores import table_distance
from ted_dask.table_scores.assignment import best_assignment
from tests import naive
from tests.runs import run_process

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


@pytest.fixture(params=["whole", "in blocks"])
def blocks(request, monkeypatch):
    if request.param == "in blocks":
        monkeypatch.setattr(table_distance, "_GAINS_AT_ONCE", 40)
        monkeypatch.setattr(table_distance, "_BLOCK_ROWS", 2)


@pytest.mark.filterwarnings("ignore:tags inside cells")
@pytest.mark.parametrize("structure_only", [False, True])
def test_random_tables(structure_only, blocks):
    rng, compared = random.Random(0), 0
    for _ in range(200):
        a, b = (random_element(rng, "table") for _ in range(2))
        if rng.random() < 0.5:  # so that the two begin or end alike
            b = (*a[:3], [edited(rng, child) for child in a[3]])
        compared += min(html(a).count("</"), html(b).count("</")) > 5
        expected = by_definition(a, b, structure_only)
        assert td.teds(html(a), html(b), structure_only) == pytest.approx(expected, abs=1e-10)
    assert compared > 20


def test_grids_whose_text_has_slipped(blocks):
    """Cells keep their structure, or lose a few, while the best mapping leaves the diagonal."""

    def table(texts, widths):
        cells = (("td", 1, tuple(text), []) for text in texts)
        return "table", 1, (), [("tr", 1, (), [next(cells) for _ in range(w)]) for w in widths]

    rng = random.Random(1)
    for _ in range(150):
        widths = [rng.randint(1, 9) for _ in range(rng.randint(1, 3))]
        texts = ["".join(rng.choices("abcdef", k=rng.randint(0, 3))) for _ in range(35)]
        start, slip = rng.randrange(sum(widths)), rng.randint(0, 3)
        slipped = [t + "x" * (rng.random() < 0.2) for t in texts[:start] + texts[start + slip :]]
        a, b = table(texts, widths), table(slipped, [w - (rng.random() < 0.2) for w in widths])
        assert td.teds(html(a), html(b)) == pytest.approx(by_definition(a, b, False), abs=1e-10)


def test_tables_that_are_alike_need_no_sweep(monkeypatch):
    monkeypatch.delattr(table_distance, "best_similarity")
    rows = [f"<tr><td>{n}</td><td></td><td></td></tr>" for n in range(1000, 1300)]
    predicted = ["<tr><td>x</td><td></td><td></td></tr>", *rows[1:90], *rows[91:-1], "<tr></tr>"]
    found = td.teds(*(f"<table>{''.join(side)}</table>" for side in (predicted, rows)))
    assert found == pytest.approx(1 - (1 + 4 + 3) / 1200)


def test_published_scores_on_threads(data):
    lines = (data / "tables/pubtabnet.jsonl").read_text(encoding="utf-8").splitlines()
    records = list(map(json.loads, lines)) * 3
    with ThreadPoolExecutor(4) as threads:
        found = list(threads.map(lambda r: td.teds(r["predicted"], r["true"]), records))
    assert found == pytest.approx([record["teds"] for record in records], abs=1e-10)


def test_the_quirks_are_as_documented():
    page = (Path(__file__).parents[2] / "docs/teds.md").read_text(encoding="utf-8")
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
        (CELL.format("<odd>ab</odd><b></b>"), CELL.format("ab<b></b>"), 1 - 1 / 3 / 4),
        (CELL.replace("</table>", "</html><tr><td>b</td></tr></table>"), CELL, 0.5),
        (f"<div>{CELL.format('a')}</div>{CELL}", CELL, 1),
        (CELL.encode(), CELL, 1),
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


@pytest.mark.parametrize(
    ("padded", "plain"),
    [
        ("\n  net \t\u00a0weight\n", "net weight"),
        ("\n <b>\n  net\n </b>\n", "<b>net</b>"),
        ("a<b> b </b>c", "a <b>b</b> c"),
        ("<b>a </b> <i> b</i>", "<b>a</b> <i>b</i>"),
        ("a <br> b", "a<br>b"),
        (" ", ""),
    ],
)
def test_trim(padded, plain):
    assert td.teds(CELL.format(padded), CELL.format(plain)) < 1
    assert td.teds(CELL.format(padded), CELL.format(plain), trim=True) == 1


@pytest.mark.parametrize("pair", [("a b", "ab"), ("a <b>b</b>", "a<b>b</b>")])
def test_trim_keeps_words_apart(pair):
    assert td.teds(*map(CELL.format, pair), trim=True) < 1


def test_all_tables():
    def page(*texts):
        return "<p>then</p>".join(map(CELL.format, texts))

    assert td.teds(page("a"), page("a", "b")) == 1
    assert td.teds(page("b"), page("a", "b"), all_tables=True) == 0.5
    assert td.teds(page("c", "b", "a"), page("a", "b"), all_tables=True) == 1
    assert td.teds("none", page("a", "b"), all_tables=True) == 0
    # The first true table is nearest to the first prediction, but the second needs it more.
    assert td.teds(page("abcd", "axyz"), page("abcz", "abcd"), all_tables=True) == 0.875
    nested = CELL.format(CELL)
    assert td.teds(nested, nested + page("a"), all_tables=True) == 0.5


def test_the_assignment_is_the_best():
    rng = np.random.default_rng(0)
    for _ in range(200):
        scores = rng.integers(-3, 9, rng.integers(1, 6, 2)) / 7
        pairs = best_assignment(scores)
        wide = scores if len(scores) <= scores.shape[1] else scores.T
        choices = permutations(range(wide.shape[1]), len(wide))
        most = max(wide[range(len(wide)), columns].sum() for columns in choices)
        assert len(set(pairs.values())) == len(wide)
        assert sum(scores[pair] for pair in pairs.items()) == pytest.approx(most)


@pytest.mark.filterwarnings("ignore:tags inside cells")
@pytest.mark.parametrize(
    ("start", "elements"),
    [
        (f"<td>{'<i>' * 1500}{'</i>' * 1500}</td>", 1501),
        (f"{'<div>' * 1500}{'</div>' * 1500}", 1500),
        (f"<td>{'long ' * 2_200_000}</td>", 1),
    ],
    ids=["deep cell", "deep row", "long cell"],
)
def test_what_follows_a_huge_part_counts(start, elements):
    short, long = (f"<table><tr>{start}</tr>{more}</table>" for more in ("", "<tr><td>a</td></tr>"))
    assert td.teds(short, long) == pytest.approx(1 - 2 / (elements + 3))


def test_two_long_cells():
    middle = "long " * 400_000
    found = td.teds(CELL.format(f"a{middle}b"), CELL.format(f"c{middle}d") + "<p>")
    assert 1 - found == pytest.approx(1 / (len(middle) + 2))


def test_what_cannot_be_read_whole_is_refused():
    with pytest.raises(td.InputError, match="predicted: elements nest more than 2,048 deep"):
        td.teds(CELL.format("<i>" * 3000), CELL)
    assert td.teds(CELL, CELL) == 1


@pytest.mark.filterwarnings("error")
def test_a_swollen_divisor_is_warned_of():
    runaway = CELL.format("x" + "<br/>" * 198)
    with pytest.warns(UserWarning, match="swell the divisor"):
        assert td.teds(runaway, CELL.format("a")) == pytest.approx(1 - 1 / 200)
    assert td.teds(runaway, CELL.format("a"), ignore_nodes="br") == 0.5
    assert td.teds(CELL.format("<b><i>x</i></b>"), CELL.format("<b><i>a</i></b>")) == 0.95


def test_it_never_loads_the_compiler():
    call = f"td.teds({CELL.format('ab')!r}, {CELL.format('ac')!r})"
    script = f"import sys, ted_dask as td; print({call}, 'numba' in sys.modules)"
    assert run_process([sys.executable, "-c", script]).stdout == "0.75 False\n"
