"""`--knots`, and letters that mark no knot."""

import random

import pytest

import ted_dask as td
from tests.formats.reading import read_text, rna

KINDS = ["()", "[]", "{}", "<>", "Aa", "bB"]


@pytest.mark.parametrize(
    ("structure", "unpaired", "nested"),
    [
        ("[[.(...).]]", "...(...)...", "((.(...).))"),
        ("(.[[[.).]]]", "(.....)....", "..(((...)))"),
        ("<<<ABCD_>>>dcba", "(((.....)))....", "...((((....))))"),
        ("((.&[[.))]]", "((....))..", "((....)).."),
    ],
)
def test_both_readings(tmp_path, structure, unpaired, nested):
    found = read_text(tmp_path, "a.dbn", structure)
    assert found.trees == [rna(unpaired)] and "--knots nested" in str(found.notes)
    assert read_text(tmp_path, "a.dbn", structure, knots="nested").trees == [rna(nested)]


@pytest.mark.parametrize("seed", range(20))
def test_the_same_pairs_give_the_same_tree_in_every_format(tmp_path, seed):
    rng, symbols, partners = random.Random(seed), ["."] * 40, [0] * 40
    places = rng.sample(range(1, 39), 4 * len(KINDS))
    for at, kind in enumerate(KINDS):
        a, b, c, d = sorted(places[4 * at : 4 * at + 4])
        for i, j in ((a, d), (b, c)):
            symbols[i], symbols[j], partners[i], partners[j] = *kind, j + 1, i + 1
    structure, bases = "".join(symbols), "G" * 40
    table = "".join(f"{i} G {j}\n" for i, j in enumerate(partners, 1))
    expected = read_text(tmp_path, "a.bpseq", table).trees
    alignment = f"# STOCKHOLM 1.0\nx {bases}\n#=GC SS_cons {structure}\n//\n"
    for name, content in {
        "a.dbn": f">x\n{bases}\n{structure} (-1.0)\n",
        "a.sto": alignment,
        "a.csv": f"id,fold\nx,{structure}\n",
        "b.csv": f'id,fold\nx,"{alignment}"\n',
    }.items():
        column = "fold" if name.endswith("csv") else None
        assert read_text(tmp_path, name, content, knots="nested", column=column).trees == expected


def test_knots_must_balance_to_be_pairs(tmp_path):
    with pytest.raises(td.InputError, match=r"line 1.*'\[' in column 3 is never closed"):
        read_text(tmp_path, "a.dbn", "(([..))", knots="nested")


def test_a_result_keeps_its_reading(tmp_path):
    file, out = tmp_path / "a.dbn", tmp_path / "out"
    file.write_text("((.(...).))\n[[.(...).]]\n")
    td.pairs(file, out, knots="nested")
    assert td.read_pairs(out)["distance"].to_pylist() == [0]
    with pytest.raises(td.InputError, match="knots was nested"):
        td.pairs(file, out)
    td.pairs(file, tmp_path / "plain", knots="unpaired")
    assert "knots" not in (tmp_path / "plain/run.json").read_text()


@pytest.mark.parametrize(
    "word", ["<timeout>", "<None>", "<no_fold>", "<<<err>>>", "(failed)", "[ERROR]", "N.A.", "<x>"]
)
def test_a_word_is_no_structure(tmp_path, word):
    content = f"id,fold\na,((..))\nb,{word}\nc,<A.>a\nd,AA(..)\n"
    found = read_text(tmp_path, "a.csv", content, on_error="skip")
    assert found.ids == ["a", "c", "d"] and "is a word" in found.skipped[0].cause


@pytest.mark.parametrize(("name", "header"), [("a.csv", "fold\n"), ("a.dbn", "")])
def test_failures_that_come_first_are_bad_records_too(tmp_path, name, header):
    found = read_text(tmp_path, name, header + "<oom>\n<oom>\n(..)\n", on_error="skip")
    assert (found.trees, len(found.skipped)) == ([rna("(..)")], 2)


@pytest.mark.parametrize("marks", ["#=GC SS_cons <_>\n", "#=GR b SS <_>\n" * 2])
def test_a_repeated_name_in_an_alignment(tmp_path, marks):
    content = f"# STOCKHOLM 1.0\nb GAC\na GAC\nb GAC\n#=GR a SS <_>\n{marks}//\n"
    found = read_text(tmp_path, "a.sto", content, on_error="skip")
    assert found.ids == ["a"] and "line 4 (b): the name 'b' repeats" in str(found.skipped[0])


def test_blocks_need_no_line_between_them(tmp_path):
    content = "# STOCKHOLM 1.0\na GA\n#=GC SS_cons <_\na AC\n#=GC SS_cons _>\n//\n"
    assert read_text(tmp_path, "a.sto", content).trees == [rna("(..)")]
