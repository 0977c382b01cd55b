"""A program for release 0.2.0 that uses all that it added, and checks the answers.

Its steps are run as those of the program for 0.1.0 are.
"""

from pathlib import Path

import openpyxl
import pytest

import ted_dask as td
from tests.promises.release_0_1_0.program import A, B, C, rows, texts

FAR = "{p{q{r{s{t}}}}}"
TABLE = "<table><tr><th>a</th><td><b>one</b></td></tr></table>"
OTHER_TABLE = "<table><tr><th>b</th><td>one</td></tr></table>"

FILES = {
    "trees.csv": f"id,kind,old,new\na,x,{A},{B}\nb,x,{B},{B}\nc,y,{C},{A}\nd,y,{A},{FAR}\n",
    "latin.txt": f"key,decoy,tree\né,{C},{A}\nbad,{C},{{a\n",
    "records.xml": '<all><a n="1"><b/>text<c/></a><a n="2"><c/></a></all>',
    # Without the gap, its coarse trees are one hairpin and two.
    "folds.dbn": ">one\nGA-CGAC\n(..)...\n(..)(.)\n",
    "tables.jsonl": f'{{"id": "t", "predicted": "{OTHER_TABLE}", "true": "{TABLE}"}}\n',
    "hello.py": "print('hello')\n",
}

CONFIGS = [
    """
inputs = "trees.csv"
out = "from-table"
column = "old"
against_column = "new"
distinct = true
normalize = "sum"
max_normalized = 0.0
keep = ["kind"]
""",
    """
inputs = "folds.dbn"
out = "from-folds"
all_structures = true
drop_gaps = true
rna_tree = "coarse"
""",
]


def write_inputs():
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="cp1252")


def use_one_pair(client):
    assert td.distance(A, B, workers=2, normalize="cost") == 1 / 5
    assert td.subtree_distances(A, B, workers=2).tolist() == [[1, 2], [2, 1], [1, 0]]
    assert td.mapping(A, B, workers=2).deleted == [1]
    assert td.mapping(A, B, "unit", "auto", client).deleted == [1]
    assert td.mapping(a=A, b=B, costs="unit", engine="maxplus", client=client).deleted == [1]


def use_costs():
    assert td.distance("{tree}", "{trek}", costs="text") == 0.25
    assert td.distance("{tree}", "{trek}", td.Costs(rename="text")) == 0.25
    assert td.distance("{R{S{H}}}", "{R{S{B{S{H}}}}}", costs="shapiro") == 10


def use_scores():
    assert td.pdist([A, B, C], normalize="max").tolist() == [1 / 3, 1 / 4, 2 / 4]
    assert td.cdist([A], [B, C], normalize="sum").tolist() == [[1 / 5, 1 / 7]]


def use_formats():
    assert td.parse("k: [1]", format="yaml").labels == ("{}", "k:", "[]", "1")
    assert str(td.parse("#NEXUS\nbegin trees;\ntree t = (b,c)a;\nend;\n", format="nexus")) == A
    assert td.parse("1\tgo\tgo\tVERB\t_\t_\t0\troot\t_\t_\n", format="conllu").labels[0] == "go"
    assert td.parse("x = 1", format="python").labels[0] == "Module"
    book = openpyxl.Workbook()
    for row in (["id", "tree"], ["first", A]):
        book.active.append(row)
    book.save("book")
    assert texts(td.read("book", format="xlsx")) == [A]


def use_reading():
    trees = td.read("folds.dbn", all_structures=True, drop_gaps=True, rna_tree="full")
    assert texts(trees) == ["{R{P{U}}{U}{U}{U}}", "{R{P{U}}{P{U}}}"]
    Path("hairpin.dbn").write_text("((...))\n")
    assert texts(td.read("hairpin.dbn", rna_tree="hit")) == ["{R{P2{U3}}}"]
    assert texts(td.read("hairpin.dbn", rna_tree="coarse")) == ["{R{S{H}}}"]
    assert texts(td.read("hairpin.dbn", rna_tree="weighted")) == ["{R{S2{H3}}}"]


def use_index():
    index = td.Index([td.Tree(["a"], [1], "lone"), A, B], "unit")
    hit = index.nearest("{a}", 1)[0]
    assert (len(index), hit.row, hit.id, hit.distance) == (3, 0, "lone", 0)
    index = td.Index(trees=[A, B, C], costs=td.Costs(2, 2, 2))
    assert index.nearest(tree=B, k=2) == index.within(tree=B, max_distance=2) == index.within(B, 3)
    assert [tuple(hit) for hit in index.within(B, 2)] == [(1, "", 0), (0, "", 2)]


def use_teds():
    assert td.teds(OTHER_TABLE, TABLE) == pytest.approx(1 - 2 / 5 / 4)
    assert td.teds(OTHER_TABLE, TABLE, True, ["b"]) == 1
    found = td.teds(
        predicted=OTHER_TABLE, true=TABLE, structure_only=False, ignore_nodes=["b"], th_as_td=True
    )
    assert found == pytest.approx(2 / 3)


def use_pairs():
    td.pairs("trees.csv", "paired", column="old", against_column="new", paired=True, keep="kind")
    assert rows("paired") == [(0, 0, 1), (1, 1, 0), (2, 2, 1), (3, 3, 6)]
    assert sorted(td.read_pairs("paired")["left_kind"].to_pylist()) == ["x", "x", "y", "y"]
    td.pairs("trees.csv", "near", column="old", distinct=True, normalize="sum", max_normalized=0.15)
    assert rows("near") == [(0, 2, 1)]
    assert td.read_pairs("near")["normalized"].to_pylist() == [1 / 7]
    td.pairs("folds.dbn", "folds", all_structures=True, drop_gaps=True, rna_tree="coarse")
    assert rows("folds") == [(0, 1, 2)]


def use_groups():
    Path("chain.bracket").write_text(f"{B}\n{A}\n{C}\n")
    td.pairs("chain.bracket", "out")
    assert td.groups("out", "linked", 1).tolist() == [0, 0, 0]
    assert td.groups(out="out", method="leader", max_distance=1).tolist() == [0, 0, 2]
    scored = td.groups("out", method="linked", normalize="sum", max_normalized=0.15)
    assert scored.tolist() == [0, 1, 1]


def use_configs():
    for config in CONFIGS:
        Path("job.toml").write_text(config)
        td.pairs(**td.read_config("job.toml"))
    assert (rows("from-table"), rows("from-folds")) == ([(0, 2, 0), (1, 0, 0)], [(0, 1, 2)])


def use_pairs_command(run):
    run(
        "ted-dask pairs trees.csv -o out -v --column old --against-column new --distinct"
        " --normalize sum --max-normalized 0 --keep kind"
    )
    assert rows("out") == [(0, 2, 0), (1, 0, 0)]
    run(
        "ted-dask pairs folds.dbn -o folds --verbose --all-structures --drop-gaps --rna-tree coarse"
    )
    assert rows("folds") == [(0, 1, 2)]


def use_commands_on_a_result(run, client):
    address = client.scheduler.address
    run("ted-dask pairs trees.csv -o out --column old --keep kind")
    grouped = run(
        "ted-dask groups out --method leader --max-distance 1 --normalize sum --max-normalized 0.15"
    )
    assert [line.split(",")[2] for line in grouped.split()] == ["group", "0", "1", "0", "0"]
    leaders = run(
        "ted-dask show out --leaders --max-distance 1 --normalize sum --max-normalized 0.15"
    )
    assert leaders == run("ted-dask show out --row 0 --row 1") == f"{A}\n{B}\n"
    assert run(f"ted-dask diff out --row 0 --row 1 --scheduler {address}") == "delete /a/b\n"
    by_id = run("ted-dask diff out --id a --id b --normalize sum --workers 1 --threads 1")
    assert by_id == "delete /a/b\n"
    assert len(run("ted-dask export out -").splitlines()) == 7
    run("ted-dask export out one.html --colour kind --max-distance 1 --costs unit")
    run("ted-dask export out two.html --color kind --normalize sum --max-normalized 0.2")
    assert all("kind" in Path(name).read_text() for name in ("one.html", "two.html"))
    run("ted-dask pairs trees.csv -o paired --column old --against-column new --paired")
    assert run("ted-dask show paired --against --id d") == f"{FAR}\n"
    assert run("ted-dask diff paired --row 0") == "delete /a/b\n"


def use_nearest_command(run):
    found = run(f"ted-dask nearest {B} trees.csv --column old -k 1 --normalize sum --keep kind")
    assert found == "query\trow\tid\tdistance\tnormalized\tkind\nquery\t1\tb\t0\t0.0\tx\n"
    found = run(
        f"ted-dask nearest {B} latin.txt --top-k 2 --max-distance 1 --costs text"
        " --format csv --on-error skip --column tree --id-column key --encoding cp1252"
    )
    assert found.splitlines()[1:] == ["query\t0\té\t1.0"]
    found = run(f"ted-dask nearest {B} records.xml --record a --drop-text --drop-attributes")
    assert [line.split("\t")[3] for line in found.splitlines()[1:]] == ["0", "1"]
    found = run("ted-dask nearest (.) folds.dbn --all-structures --drop-gaps --rna-tree coarse")
    assert [line.split("\t")[3] for line in found.splitlines()[1:]] == ["0", "2"]


def use_reading_flags(run):
    shown = run("ted-dask show folds.dbn --all-structures --drop-gaps --rna-tree coarse")
    assert shown == "{R{S{H}}}\n{R{S{H}}{S{H}}}\n"
    score = run(
        "ted-dask distance folds.dbn --normalize sum --all-structures --drop-gaps --rna-tree coarse"
    )
    assert score == "0.25\n"
    edits = run("ted-dask diff folds.dbn --all-structures --drop-gaps --rna-tree coarse")
    assert edits.startswith("insert /R/S")
    run("ted-dask ingest folds.dbn -o folds --all-structures --drop-gaps --rna-tree coarse")
    assert texts(td.read("folds")) == shown.split()
    run("ted-dask ingest trees.csv -o corpus --column old --keep kind")
    td.pairs("corpus", "out")
    assert "left_kind" in td.read_pairs("out").column_names


def use_teds_command(run):
    assert float(run("ted-dask teds tables.jsonl -o a.csv --structure-only")) == 1
    found = run("ted-dask teds tables.jsonl --out b.csv --ignore-nodes b --th-as-td")
    assert float(found) == pytest.approx(2 / 3, abs=1e-4)
    assert Path("a.csv").read_text().splitlines()[1].startswith("t,1")


def use_verbose_and_compile(run, client):
    address = client.scheduler.address
    assert run(f"ted-dask -v distance {A} {B}") == run(f"ted-dask --verbose distance {A} {B}")
    assert run(f"dask-submit -v --verbose {address} hello.py") == "hello\n"
    assert "bundle" in run("ted-dask compile --cpu native --bundle --help")
