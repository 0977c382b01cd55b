import itertools
import random

import pytest

import ted_dask as td
from ted_dask.formats.rna import gathering
from ted_dask.formats.rna.base_pairs import CROSSING_NOTE, PSEUDOKNOT_NOTE, largest_nested
from tests.formats.reading import random_structure, read_file, read_text, rna, use_kernels


@pytest.mark.parametrize(
    ("content", "structures", "ids"),
    [
        ("((..))\n\n# remark\n.(.).\n", ["((..))", ".(.)."], ["a.txt:1", "a.txt:4"]),
        (">x one\n((..))\n>y\n...\n", ["((..))", "..."], ["x one", "y"]),
        ("GGAACC\n((..))\nggaac\n.(.).\n", ["((..))", ".(.)."], ["a.txt:1", "a.txt:3"]),
        (">x\nGGAA\nCC\n((..\n))\n", ["((..))"], ["x"]),
        (">x\nGGAA\n((..\nCC\n))\n", ["((..))"], ["x"]),
        (">x\n((..\n))\n", ["((..))"], ["x"]),
        ("GGAA\nCC\n((..\n))\n", ["((..))"], ["a.txt:1"]),
        ("#Name: bp_1\n#Length: 6\n#PageNumber: 1\nGGAACC\n((..))\n", ["((..))"], ["bp_1"]),
        ("GGAACC\n((..)) ( -1.20)\nGGAACC\n(....)(-0.10)\n", ["((..))", "(....)"], None),
        ("GGAACC -1.20 1.00\n((..))  -1.20\n(....)  -0.20\n", ["((..))"], None),
        (">dimer\nGGA&ACC\n((.&.)) (-1.00)\n", ["((..))"], ["dimer"]),
        (">x\nGG-ACC\n((..))\n>y\nGG..CC\n((..))\n", ["((..))", "((..))"], None),
        ("Folds of 3 May (draft)\n\n((..))\n", ["((..))"], ["a.txt:3"]),
        ("x ((..))\ny .(.).\n", ["((..))", ".(.)."], None),
    ],
)
def test_layouts_of_dot_bracket(tmp_path, content, structures, ids):
    found = read_text(tmp_path, "a.txt", content)
    assert found.trees == [rna(structure) for structure in structures]
    assert ids is None or found.ids == ids


@pytest.mark.parametrize("compiled", [False, True])
def test_pseudoknots_are_unpaired_and_counted(tmp_path, monkeypatch, compiled):
    use_kernels(monkeypatch, compiled)
    found = read_text(tmp_path, "a.txt", "((.[[.)).]]\n(..)\n((AA..))aa\n(<.).>\n{.(.}.)\n")
    expected = ["((....))...", "(..)", "((....))..", "(..)..", "..(...)"]
    assert found.trees == [rna(structure) for structure in expected]
    assert found.notes == {PSEUDOKNOT_NOTE: 4}


def test_the_first_structure_counts(data):
    first = read_file(data / "rna/rnafold_partition.out")
    assert first.trees == read_file(data / "rna/rnafold_mfe.out").trees
    assert first.notes == {gathering.FURTHER_NOTE: 50}


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.dbn", "(.)\n((.)\n", r"line 2: unbalanced: the '\(' at position 1"),
        ("a.dbn", ">x\nACG\n(.))\n", r"line 3 \(x\): unbalanced: the '\)' at position 4"),
        ("a.dbn", ">x\nACGU\n(.)\n", "3 positions, its sequence 4"),
        ("a.dbn", ">x\nACGU\n>y\n(.)\n", r"line 1 \(x\): the sequence has no"),
        ("a.dbn", "(.)\n(.7.)\n", "line 2: '7' at position 3"),
        ("a.dbn", ">all\n(.)\n((..))\n(..)\n", "one header has 3 structures"),
        ("a.bpseq", "1 G 3\n2 A 0\n3 C 0\n", "line 1.*base 1 pairs with 3, but 3 with 0"),
        ("a.bpseq", "1 G 0\n3 C 0\n", "line 2.*base 2 should come next"),
        ("a.bpseq", "1 G 9\n2 C 0\n", "there are 2 bases"),
        ("a.bpseq", "1 G 0\n2 C 0\n3 A\n", "line 3.*number base partner"),
        ("a.bpseq", "1 G 0\n2 C 0\n3A 0\n", "line 3.*number base partner"),
        ("a.ct", "3 x\n1 G 0 2 0 1\n2 A 1 3 0 2\n", "announces 3 bases, but 2 follow"),
        ("a.ct", "1 x\n1 G 0 0 1 1\n", "pairs with itself"),
        ("a.sto", "# STOCKHOLM 1.0\nx GAC\n#=GC SS_cons <.>\n", "does not end with '//'"),
        ("a.sto", "# STOCKHOLM 1.0\nx GAC\n//\n", "no '#=GC SS_cons'"),
        ("a.sto", "# STOCKHOLM 1.0\nx GAC\n#=GC SS_cons <.)\n//\n", "line 3.*unbalanced"),
        ("a.sto", "# STOCKHOLM 1.0\nx GA\n#=GC SS_cons <.>\n//\n", "2 columns, its structure 3"),
    ],
)
def test_faults_are_named(tmp_path, name, content, message):
    with pytest.raises(td.InputError, match=message):
        read_text(tmp_path, name, content)


def test_pair_tables_hold_several_structures(tmp_path):
    rows = "1 G 0 2 {} 1\n2 A 1 3 0 2\n3 C 2 0 {} 3\n"
    content = f"3 ENERGY = -1.5  one\n{rows.format(3, 1)}3 two\n{rows.format(0, 0)}"
    found = read_text(tmp_path, "a.ct", content)
    assert (found.trees, found.ids) == ([rna("(.)"), rna("...")], ["one", "two"])
    content = "Filename: one\n16S rRNA of E. coli\n1 G 2\n2 C 1\nFilename: two\n1 A 0\n"
    found = read_text(tmp_path, "a.bpseq", content)
    assert (found.trees, found.ids) == ([rna("()"), rna(".")], ["one", "two"])


def test_a_broken_ct_structure_spoils_no_other(tmp_path):
    good = "2 {}\n1 G 0 2 2 1\n2 C 1 0 1 2\n"
    content = "1 lost\n1 G zero 0 0 1\n" + good.format("a") + "5 empty\n" + good.format("b")
    found = read_text(tmp_path, "a.ct", content, on_error="skip")
    assert found.ids == ["a", "b"]
    assert [bad.place for bad in found.skipped] == ["line 2 (lost)", "line 6 (empty)"]


def test_crossing_pairs_keep_the_larger_helix(tmp_path):
    partners = [6, 10, 9, 0, 0, 1, 0, 0, 3, 2]
    content = "".join(f"{i} N {j}\n" for i, j in enumerate(partners, 1))
    found = read_text(tmp_path, "a.bpseq", content)
    assert (found.trees, found.notes) == ([rna(".((.....))")], {CROSSING_NOTE: 1})


def test_largest_nested_set_against_every_subset():
    def is_nested(pairs):
        return not any(a < c < b < d for (a, b), (c, d) in itertools.permutations(pairs, 2))

    rng = random.Random(1)
    for _ in range(300):
        ends = rng.sample(range(16), 2 * rng.randint(0, 8))
        pairs = [tuple(sorted(ends[i : i + 2])) for i in range(0, len(ends), 2)]
        most = max(
            size
            for size in range(len(pairs) + 1)
            if any(map(is_nested, itertools.combinations(pairs, size)))
        )
        kept = largest_nested(pairs)
        assert is_nested(kept) and set(kept) <= set(pairs) and len(set(kept)) == most


def test_a_hopeless_tangle_is_refused():
    with pytest.raises(td.InputError, match="6,000 helices"):
        largest_nested([(i, 7000 + i) for i in range(7000)])


def test_stockholm_projects_the_consensus(tmp_path):
    block = "a  GGAA\nb  G.AA\n#=GC SS_cons ([A_\n\na  ACCU\nb  -CCU\n#=GC SS_cons ,])a\n//\n"
    own = "c GAC\n#=GR c SS <.>\n//\n"
    found = read_text(tmp_path, "a.sto", f"# STOCKHOLM 1.0\n{block}# STOCKHOLM 1.0\n{own}")
    assert found.trees == [rna("((...))."), rna("(...)."), rna("(.)")]
    assert (found.ids, found.notes) == (["a", "b", "c"], {PSEUDOKNOT_NOTE: 2})


def test_trees_equal_those_of_viennarna():
    vienna = pytest.importorskip("RNA")
    rng = random.Random(2)
    for _ in range(50):
        structure = random_structure(rng, rng.randint(1, 80))
        # ViennaRNA writes a label after its children, so backwards it is our mirror image.
        theirs = vienna.expand_Full(structure)[::-1].translate(str.maketrans(")(", "{}"))
        mirrored = structure[::-1].translate(str.maketrans("()", ")("))
        assert str(td.parse(mirrored)) == theirs
