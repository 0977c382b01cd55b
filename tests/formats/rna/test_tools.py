"""The output of folding tools, and the symbols that they use."""

import random

import pytest

import ted_dask as td
from ted_dask.formats.rna import gathering, symbols
from tests.formats.reading import read_text, rna, use_kernels

BASES, BEST, NEXT = "GGGAAACCC", "(((...)))", "((.....))"

# Each output holds BEST and then NEXT for one sequence.
SEVERAL = {
    "RNAsubopt": f">x [300]\n{BASES}  -1.20   3.00\n{BEST}  -1.20\n{NEXT}   0.30\n",
    "RNAsubopt -p": f"{BASES}\n{BEST}\n{NEXT}\n",
    "RNAfold -p": (
        f"{BASES}\n{BEST} ( -1.20)\n(({{...,)) [ -1.31]\n{NEXT} {{  0.30 d=0.45}}\n"
        "ud motif 0 detected in centroid structure: [4:6]\n"
        " frequency of mfe structure in ensemble 0.8; ensemble diversity 0.71\n"
    ),
    "RNAalifold": (
        f"3 sequences; length of alignment 9.\nGGGA_ACCC\n{BEST} ( -2.20 =  -1.20 +  -1.00)\n"
        f"{NEXT} {{ -0.30 =  -0.10 +  -0.20 d=1.05}}\n"
    ),
    "RNAstructure": f">x\n{BASES}\n{BEST}\tENERGY = -1.2  x\n{NEXT}\tENERGY = 0.3  x\n",
    "CentroidFold": f">x\n{BASES}\n{BEST} (g=4,th=0.2,e=-1.2)\n{NEXT} (g=1,th=0.5,e=0.3)\n",
    "LinearFold": (
        f"{BASES}\n(???????)\n{BEST} (-1.20)\nZuker suboptimal structures...\n{NEXT} (0.30)\n"
    ),
}


@pytest.fixture(params=[False, True], ids=["plain", "compiled"], autouse=True)
def either_reader(request, monkeypatch):
    use_kernels(monkeypatch, request.param)


@pytest.mark.parametrize("tool", SEVERAL)
def test_the_first_structure_or_all(tmp_path, tool):
    first = read_text(tmp_path, "a.out", SEVERAL[tool] * 2)
    assert (first.trees, first.notes[gathering.FURTHER_NOTE]) == ([rna(BEST)] * 2, 2)
    every = read_text(tmp_path, "a.out", SEVERAL[tool] * 2, all_structures=True)
    assert every.trees == [rna(BEST), rna(NEXT)] * 2


@pytest.mark.parametrize(
    ("name", "content", "ids"),
    [
        (
            "a.out",
            f">x\n{BEST} ( -1.20)    4\n{NEXT} ( -0.30)    1\nAAA{BASES}\n ( -1.20)\n",
            "x x:2",
        ),
        ("a.out", f"{BEST} ( -1.20)    4 z= -2.1\n{NEXT} ( -0.30)    1 z= -1\nAC\n ( -1.20)\n", ""),
        ("a.out", f">x\n{BASES}\n>structure\n{BEST}\n>y\n{BASES}\n>structure\n{NEXT}\n", "x y"),
        ("a.bracket", f">x\n{BASES}\n{BEST}\n>y\n{NEXT}\n", "x y"),
        ("a.dbn", f">x\n{BEST}\n{NEXT}\n", "x x:2"),
        ("a.txt", f"{BEST} x -1.2\n{NEXT} y 0.3\n", "x y"),
        ("a.txt", f"x {BEST} ( -1.20)\ny {NEXT} (-10.30)\n", "x y"),
        ("a.txt", f"x\t{BEST}\ny\t{NEXT}\n", "x y"),
        ("a.dbn", f"-1.2 {BEST}\n0.3 {NEXT}\n", "a.dbn:1 a.dbn:2"),
        ("a.txt", f"tRNA\n{BASES}\n{BEST}\nhairpin\n{BASES}\n{NEXT}\n", "tRNA hairpin"),
        ("a.txt", f"My folds\n1\n{BEST} (-1.20)\n2\n{NEXT} (0.30)\n", "1 2"),
        (
            "a.st",
            f'#Name: x\n#Length: 9\n{BASES}\n{BEST}\nSSSHHHSSS\nNNNNNNNNN\nH1 4..6 "AAA" (3,7)\n'
            f"#Name: y\n{BASES}\n{NEXT}\nSSHHHHHSS\nNNNNNNNNN\nsegment1 2bp 1..2 GG 8..9 CC\n",
            "x y",
        ),
    ],
)
def test_layouts_of_two_structures(tmp_path, name, content, ids):
    found = read_text(tmp_path, name, content)
    assert found.trees == [rna(BEST), rna(NEXT)]
    assert not ids or found.ids == ids.split()


@pytest.mark.parametrize(
    ("content", "structure", "note"),
    [
        ("(.++.++.++.+~)", "(............)", None),
        ("GGAGGAGGAGG\n++.++.++.++ (-3.00)", "...........", None),
        (">x\nGGAGGAGGAGG\n+\n+.++.++.+~", "...........", None),
        ("((.+.))", "((..))", None),
        ("<<..>>.", "((..)).", symbols.WUSS_NOTE),
        (":[[,<_>,<-<__>>]]", ".((.(.).(.(..))))", symbols.WUSS_NOTE),
        (">x\n<<__\n>>", "((..))", symbols.WUSS_NOTE),
        ("G-GAACC\n(-(..))", "((..))", symbols.GAPS_DROPPED_NOTE),
        ("((--..))", "((..))", symbols.GAPS_DROPPED_NOTE),
        ("((---))", "((...))", None),
        ("GGAAACC\n((-..))", "((...))", None),
        ("GGA_ACC\n((...))", "((...))", symbols.GAPS_KEPT_NOTE),
    ],
)
def test_symbols(tmp_path, content, structure, note):
    found = read_text(tmp_path, "a.txt", f"{content}\n", format="dotbracket")
    assert (found.trees, found.notes) == ([rna(structure)], {note: 1} if note else {})
    assert str(td.parse(content)) == rna(structure)


def test_gaps_can_be_dropped_as_in_stockholm(tmp_path):
    assert read_text(tmp_path, "a.dbn", "G--AACC\n((...))\n", drop_gaps=True).trees == [
        rna("(...)")
    ]


def test_quadruplexes_as_viennarna_folds_them(tmp_path):
    vienna = pytest.importorskip("RNA")
    model, rng = vienna.md(), random.Random(1)
    model.gquad = 1
    sequences = ["".join(rng.choices(["GG", "GGG", "A", "C", "U"], k=30)) for _ in range(20)]
    folds = [vienna.fold_compound(sequence, model).mfe()[0] for sequence in sequences]
    assert any("+" in fold for fold in folds)
    content = "".join(f"{s}\n{fold} ( -1.00)\n" for s, fold in zip(sequences, folds, strict=True))
    expected = [rna(fold.replace("+", ".").replace("~", ".")) for fold in folds]
    assert read_text(tmp_path, "a.out", content).trees == expected


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.dbn", "(.)\n-\n", "line 2: the structure is missing"),
        ("a.dbn", "(.)\n((... ...)) x\n", "line 2: ' ' at position 6"),
        ("a.dbn", "(.)\nFolding ... done\n", "line 2: ' ' at position 8"),
        ("a.dbn", "<<..>\n", "'<' in column 1 is never closed"),
        ("a.sto", "# STOCKHOLM 1.0\np MKEFLIQ\n#=GR p SS CHHHTEC\n//\n", "proteins, not RNA"),
        ("a.sto", "# STOCKHOLM 1.0\np MKEFLIQ\n//\n", "proteins, not RNA"),
    ],
)
def test_faults_are_named(tmp_path, name, content, message):
    with pytest.raises(td.InputError, match=message):
        read_text(tmp_path, name, content)
