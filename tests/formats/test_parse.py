"""`td.parse`, and seeded round trips and mutations of every reader."""

import ast
import random
import subprocess
import sys

import numpy as np
import pytest

import ted_dask as td
from ted_dask.formats import ReadOptions, as_batch, expand, stream
from ted_dask.model.tree import parents_of
from tests.formats.reading import SAMPLES, random_structure, read_text, rna, use_kernels
from tests.naive import random_tree

AWKWARD = ["", "a", "b c", " ", "{", "}", "\\", "\\n", "\n", "\r", "é🌳", "#", "(,:;'[", "\u2028"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" {a{b} {c}\n}\n", "{a{b}{c}}"),
        ("{}", "{}"),
        ("{...}", "{...}"),
        (r"{\{\\{\x}}", r"{\{\\{\\x}}"),
        ("((..))", rna("((..))")),
        (".", rna(".")),
        ("()", rna("()")),
        ("[[..((..]]..))", rna("....((......))")),
        (">x\nGGAACC\n((..)) (-1.00)\n", rna("((..))")),
        ("1 G 2\n2 C 1\n", rna("()")),
        ("<a>b</a>", "{a{b}}"),
        ('{"a": 1}', r"{\{\}{a:{1}}}"),
        ("[&R] (A:1e-3,'it''s'[note],(,)x:2)95;", "{95{A}{it's}{x{}{}}}"),
        ("((A,B),C)", "{{{A}{B}}{C}}"),
        ("(A, B)", "{{A}{B}}"),
        ("(S (NP (DT the) dog) (. .))", "{S{NP{DT{the}}{dog}}{.{.}}}"),
        (b"\xef\xbb\xbf{a}", "{a}"),
    ],
)
def test_the_notation_is_found(text, expected):
    assert str(td.parse(text)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a tree"),
        ("ACGU", "not a tree"),
        ("{a{b}", "unbalanced"),
        ("{a}}", "column 4 closes nothing"),
        ("{a}{b}", "second tree"),
        ("{a{b}c}", "'c' at column 6"),
        ("{\ud800}", "half of a character"),
        ("((..)", "position 1 is never closed"),
        ("(()", "position 1 is never closed"),
        ("(.)\n(.)", "2 structures"),
        ("(A,B));", "does not belong"),
        ("(A:x,B);", "not a number"),
        ("(A,B);(C,D);", "does not belong"),
        ("(S (NP a)", "unbalanced"),
        ("<a><b></a>", "mismatch"),
        (7, "cannot make a tree of int"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(td.InputError, match=message):
        td.parse(text)


def test_a_sequence_of_trees():
    assert [*map(str, as_batch(["{a}", "(.)", td.parse("{b}")]))] == ["{a}", rna("(.)"), "{b}"]
    with pytest.raises(td.InputError, match="tree 1: "):
        as_batch(["{a}", "{b"])
    with pytest.raises(td.InputError, match="not one str"):
        as_batch("...")


def test_python_objects():
    tree = td.parse(ast.parse("x = f(1, None)").body[0])
    assert str(tree) == "{Assign{Name{x}}{Call{Name{f}}{Constant{1}}{Constant{None}}}}"
    assert str(td.parse([2, 2, None, 0], label="bcad")) == "{a{b{d}}{c}}"
    assert str(td.parse(np.array([-1, 0]))) == "{{}}"
    assert td.parse({"a": [1]}) == td.parse('{"a": [1]}')
    shared = ("b", [])
    tree = td.parse(("a", [shared, shared]), children=lambda n: n[1], label=lambda n: n[0])
    assert str(tree) == "{a{b}{b}}"


@pytest.mark.parametrize(
    ("tree", "options", "message"),
    [
        ([-1, 2, 1], {}, "cycle"),
        ([-1, -1], {}, "one root"),
        ([-1, 5], {}, "entry 1 is 5"),
        ([-1, 0], {"label": ["a"]}, "2 parents but 1 labels"),
        (0, {"children": lambda node: [1 - node]}, "its own descendant"),
    ],
)
def test_objects_that_are_no_trees(tree, options, message):
    with pytest.raises(td.InputError, match=message):
        td.parse(tree, **options)


def test_a_chain_100000_deep(tmp_path):
    depth = 100_000
    chain = "{a" * depth + "}" * depth
    expected = td.Tree(["a"] * depth, np.arange(depth, 0, -1))
    assert td.parse(chain) == expected
    assert td.parse("(a" * depth + ")" * depth, "sexpr") == expected
    assert td.parse("(" * (depth - 1) + "a" + ")a" * (depth - 1) + ";") == expected
    assert td.parse(np.arange(depth) - 1, label=lambda _: "a") == expected
    assert td.parse(1, children=lambda n: [n + 1] * (n < depth), label=lambda _: "a") == expected
    assert read_text(tmp_path, "a.txt", chain).trees == [chain]
    helix = "(" * depth + "." + ")" * depth
    assert read_text(tmp_path, "a.txt", helix).trees == [rna(helix)]


def test_a_literal_loads_no_heavy_library():
    script = (
        "import sys, ted_dask; ted_dask.parse('{a}'); ted_dask.parse('(.)'); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    assert not {b"numba", b"lxml", b"fsspec", b"pandas", b"dask"} & set(loaded.split())


@pytest.mark.parametrize("compiled", [False, True])
def test_round_trips_through_files(tmp_path, monkeypatch, compiled):
    use_kernels(monkeypatch, compiled)
    monkeypatch.setattr("ted_dask.formats.document.BLOCK_BYTES", 1000)
    rng = random.Random(4)
    trees = [random_tree(rng, rng.randint(1, 30), AWKWARD) for _ in range(200)]
    (tmp_path / "a.bracket").write_bytes("\n\n".join(map(str, trees)).encode())
    read = td.read(tmp_path / "a.bracket")
    assert list(read) == trees
    for chunk in stream(expand(tmp_path / "a.bracket"), ReadOptions()):
        used = {label for tree in chunk.trees for label in tree.labels}
        assert sorted(chunk.trees.vocabulary.to_pylist()) == sorted(used)
    assert [tree.id for tree in read] == [f"a.bracket:{line}" for line in range(1, 400, 2)]
    structures = [random_structure(rng, rng.randint(1, 60)) for _ in range(200)]
    for layout in ("{1}\n", ">{0}\n{1}\n", "{2}\n{1}\n"):
        content = "".join(layout.format(n, s, "A" * len(s)) for n, s in enumerate(structures))
        assert read_text(tmp_path, "a.dbn", content).trees == [*map(rna, structures)]


def written(tree, write, node=0):
    children = np.flatnonzero(parents_of(tree.sizes) == node)
    return write(tree.labels[node], [written(tree, write, child) for child in children])


def test_round_trips_of_newick_and_s_expressions():
    def newick(label, children):
        return f"({','.join(children)})" * bool(children) + "'" + label.replace("'", "''") + "':0.5"

    def sexpr(label, children):
        return f"({label} {' '.join(children)})"

    rng = random.Random(5)
    for _ in range(100):
        tree = random_tree(rng, rng.randint(2, 20), AWKWARD)
        assert td.parse(written(tree, newick) + ";", "newick") == tree
        tree = random_tree(rng, rng.randint(1, 20), ["NP", ",", ";", "é", "#"])
        assert td.parse(written(tree, sexpr), "sexpr") == tree
        assert td.parse(parents_of(tree.sizes), label=tree.labels) == tree


def test_round_trips_of_pair_tables(tmp_path):
    rng = random.Random(6)
    structures = [random_structure(rng, rng.randint(1, 40)) for _ in range(50)]
    bpseq, ct, stockholm = "", "", ""
    for structure in structures:
        partner, opened = {}, []
        for base, symbol in enumerate(structure, 1):
            if symbol == "(":
                opened.append(base)
            elif symbol == ")":
                partner[base] = opened.pop()
                partner[partner[base]] = base
        rows = [(base, partner.get(base, 0)) for base in range(1, len(structure) + 1)]
        bpseq += "".join(f"{i} A {j}\n" for i, j in rows)
        ct += f"{len(rows)} x\n" + "".join(f"{i} A {i - 1} {i + 1} {j} {i}\n" for i, j in rows)
        stockholm += f"# STOCKHOLM 1.0\nx {'A' * len(rows)}\n#=GC SS_cons {structure}\n//\n"
    for content in (bpseq, ct, stockholm):
        assert read_text(tmp_path, "unnamed", content).trees == [*map(rna, structures)]


def mutated(rng, content):
    data = bytearray(content)
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        start = rng.randrange(len(data) + 1)
        symbol = bytes([rng.choice(b"{}()[]<>.,;:'\"\\/&#= \t\n\r\x000123aU\xff\xc3")])
        data[at : at + rng.choice([0, 0, 1, 1, 8])] = rng.choice([symbol, b"", data[start:][:9]])
    return bytes(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_mutations_give_trees_or_a_clear_error(tmp_path, name):
    content, options, _ = SAMPLES[name]
    rng = random.Random(name)
    refused = 0
    for _ in range(150):
        data = mutated(rng, content.encode())
        saved_as = rng.choice([name, "unnamed"])
        lenient = read_text(tmp_path, saved_as, data, on_error="skip", **options)
        try:
            strict = read_text(tmp_path, saved_as, data, **options)
        except td.InputError as error:
            refused += 1
            assert saved_as in str(error) and lenient.skipped, data
        else:
            assert (strict.trees, lenient.skipped) == (lenient.trees, []), data
        try:
            assert len(td.parse(data))
        except td.InputError as error:
            assert str(error)
    assert refused


def test_a_long_run_of_spaces_does_not_stall_detection():
    with pytest.raises(td.InputError, match="' ' at position 4"):
        td.parse("(.)" + " " * 300_000 + "!")


@pytest.mark.parametrize("name", ["a.bracket", "a.dbn", "a.fasta", "a.xml"])
def test_compiled_readers_agree_with_plain_ones_on_mutations(tmp_path, monkeypatch, name):
    content, options, _ = SAMPLES[name]
    rng = random.Random(name)
    for _ in range(200):
        data = mutated(rng, content.encode())
        results = []
        for compiled in (False, True):
            use_kernels(monkeypatch, compiled)
            results.append(read_text(tmp_path, name, data, on_error="skip", **options))
        assert results[0] == results[1], data
