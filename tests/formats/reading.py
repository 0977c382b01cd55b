"""Helpers for the tests of the readers."""

from collections import Counter
from types import SimpleNamespace

from ted_dask.formats import ReadOptions, expand, stream
from ted_dask.formats.document import Document
from ted_dask.formats.records import is_guess_note


def read_file(path, **options):
    """Trees (as bracket text), ids, skipped records, notes and guesses."""
    chosen = ReadOptions(**options)
    chunks = [chunk for source in expand(path, chosen) for chunk in stream([source], chosen)]
    trees = [tree for chunk in chunks for tree in chunk.trees]
    notes = sum((chunk.notes for chunk in chunks), Counter())
    return SimpleNamespace(
        trees=[str(tree) for tree in trees],
        ids=[tree.id for tree in trees],
        skipped=[bad for chunk in chunks for bad in chunk.skipped],
        notes={note: count for note, count in notes.items() if not is_guess_note(note)},
        guesses=[note for note in notes if is_guess_note(note)],
    )


def read_text(folder, name, content, **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(folder / name, **options)


def rna(structure):
    """A structure's tree in bracket notation, by plain substitution."""
    return "{R" + structure.replace(".", "{U}").replace("(", "{P").replace(")", "}") + "}"


def random_structure(rng, length):
    symbols, depth = [], 0
    for _ in range(length):
        symbols.append(rng.choice("(.)" if depth else "(."))
        depth += {"(": 1, ".": 0, ")": -1}[symbols[-1]]
    return "".join(symbols) + ")" * depth


def use_kernels(monkeypatch, wanted=True):
    """Send every block, however small, to the compiled readers; or send none."""
    for module in ("notation.bracket", "rna.dotbracket", "markup.xml", "packing"):
        monkeypatch.setattr(f"ted_dask.formats.{module}.KERNEL_BYTES", 1 if wanted else 1 << 60)
    monkeypatch.setattr(Document, "is_worth_scanning", lambda *_: wanted)


# One small, clean file of each format: its name, content, options and trees.
SAMPLES = {
    "a.bracket": ("{café{b}{c}}\n{d{}}\n", {}, ["{café{b}{c}}", "{d{}}"]),
    "a.dbn": ("((..))\n.(...).\n", {}, [rna("((..))"), rna(".(...).")]),
    "a.fasta": (
        ">café\nGGAACC\n((..)) (-1.20)\n>b\nAGAAA\nCA\n.(...\n).\n",
        {},
        [rna("((..))"), rna(".(...).")],
    ),
    "a.ct": ("3 dG = -1.0 café\n1 G 0 2 3 1\n2 A 1 3 0 2\n3 C 2 0 1 3\n", {}, [rna("(.)")]),
    "a.bpseq": ("Filename: café\n1 G 3\n2 A 0\n3 C 1\n", {}, [rna("(.)")]),
    "a.sto": (
        "# STOCKHOLM 1.0\ncafé GGAACC\nb    G-AACC\n#=GC SS_cons <<__>>\n//\n",
        {},
        [rna("((..))"), rna("(...)")],
    ),
    "a.xml": (
        '<?xml version="1.0"?>\n<l>\n<e k="v">café</e>\n<e><f/></e>\n</l>\n',
        {"record": "e"},
        ["{e{@k{v}}{café}}", "{e{f}}"],
    ),
    "a.html": ("<!DOCTYPE html>\n<p class=x>café\n", {}, ["{html{body{p{@class{x}}{café}}}}"]),
    "a.json": ('{"b": [1, null],\n "a": "café"}\n', {}, [r'{\{\}{a:{"café"}}{b:{[]{1}{null}}}}']),
    "a.nwk": ("(café:1.5,(b,'c d')e);\n(x,y);\n", {}, ["{{café}{e{b}{c d}}}", "{{x}{y}}"]),
    "a.mrg": ("( (S (NP café)\n  (, ,)) )\n(A (B b))\n", {}, ["{S{NP{café}}{,{,}}}", "{A{B{b}}}"]),
    "a.csv": ("id,tree,n\nx,{café{b}},1\ny,{c},2\n", {}, ["{café{b}}", "{c}"]),
    "a.tsv": ("id\tfold\ncafé\t((..))\ny\t.(.).\n", {}, [rna("((..))"), rna(".(.).")]),
    "a.jsonl": ('{"id": 1, "t": "{café}"}\n{"id": 2, "t": "{b{c}}"}\n', {}, ["{café}", "{b{c}}"]),
}
