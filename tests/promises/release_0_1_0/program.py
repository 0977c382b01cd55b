"""A program for release 0.1.0 that uses all of its public surface, and checks the answers.

Each `use_` function starts in a folder that `write_inputs` has filled. Its parameters name what it
needs: `run` takes a command line and the exit code to expect, and `client` is a Dask client.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import ted_dask as td

A, B, C = "{a{b}{c}}", "{a{c}}", "{x{a{b}{c}}}"
ALL_PAIRS = [(0, 1, 1), (0, 2, 1), (1, 2, 2)]

FILES = {
    "trees.bracket": f"{A}\n{B}\n{C}\n",
    "others.bracket": f"{B}\n{B}\n{A}\n",
    # Each of the next two reads as A and B, but only with every reading option that it is given.
    "table.txt": f"key,decoy,tree\né,{C},{A}\nbad,{C},{{a\nü,{C},{B}\n",
    "records.xml": '<all><a n="1"><b/>text<c/></a><a n="2"><c/></a></all>',
    "costs.toml": "delete = 2\ninsert = 2\nrename = 1\n"
    "[labels]\nb = { delete = 5, insert = 5 }\n[renames]\nb = { c = 4 }\nc = { b = 4 }\n",
    "where.py": "import os, sys, distributed\n"
    "client = distributed.get_client()\n"
    "assert client.submit(abs, -2).result() == 2\n"
    "print(os.environ['DASK_SCHEDULER_ADDRESS'], sum(client.nthreads().values()), *sys.argv[1:])\n"
    "sys.exit(7)\n",
}

TABLE_CONFIG = """
inputs = ["table.txt"]
out = "from-table"
against = "table.txt"
paired = true
max_distance = 1
costs = "costs.toml"
format = "csv"
on_error = "skip"
column = "tree"
id_column = "key"
encoding = "cp1252"
overwrite = true
scheduler = "ADDRESS"
"""
XML_CONFIG = """
inputs = "records.xml"
out = "from-xml"
top_k = 1
record = "a"
drop_text = true
drop_attributes = true
dry_run = false
workers = 1
threads = 1
"""
CONFIGS = [TABLE_CONFIG, XML_CONFIG]


def write_inputs():
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="cp1252")


def rows(out):
    table = pq.read_table(f"{out}/pairs", columns=["left", "right", "distance"])
    return sorted(tuple(row.values()) for row in table.to_pylist())


def ids(out):
    return pq.read_table(f"{out}/trees.parquet")["id"].to_pylist()


def texts(trees):
    return [str(tree) for tree in trees]


def use_trees():
    tree = td.Tree(["a", "b", "c"], [3, 1, 1], "first")
    assert (tree.labels, tree.sizes.tolist(), tree.id) == (("a", "b", "c"), [3, 1, 1], "first")
    assert (len(tree), str(tree)) == (3, A)
    assert {tree} == {td.Tree(labels=["a", "b", "c"], sizes=[3, 1, 1], id="second")}
    assert tree == td.parse(A) == td.parse("(a b c)", "sexpr")
    assert tree == td.parse([-1, 0, 0], label=["a", "b", "c"])
    nested = ("a", [("b", []), ("c", [])])
    assert tree == td.parse(nested, children=lambda node: node[1], label=lambda node: node[0])
    with pytest.raises(td.InputError) as raised:
        td.parse("{a")
    assert isinstance(raised.value, ValueError)


def use_formats():
    assert str(td.parse(tree=A, format="bracket")) == A
    assert str(td.parse("(b,c)a;", format="newick")) == A
    assert str(td.parse("(a b c)", format="sexpr")) == A
    assert str(td.parse('<a n="1">b</a>', format="xml")) == "{a{@n{1}}{b}}"
    assert str(td.parse("<p>b", format="html")) == "{html{body{p{b}}}}"
    assert td.parse('{"k": [1]}', format="json").labels == ("{}", "k:", "[]", "1")
    hairpins = [
        td.parse("(.)", format="dotbracket"),
        td.parse("3 title\n1 G 0 2 3 1\n2 A 1 3 0 2\n3 C 2 0 1 3\n", format="ct"),
        td.parse("1 G 3\n2 A 0\n3 C 1\n", format="bpseq"),
        td.parse("# STOCKHOLM 1.0\nname GAC\n#=GC SS_cons <.>\n//\n", format="stockholm"),
    ]
    assert texts(hairpins) == ["{R{P{U}}}"] * 4
    Path("tabs").write_text(f"id\ttree\nfirst\t{A}\n")
    Path("lines").write_text(json.dumps({"id": "first", "tree": A}))
    pq.write_table(pa.table({"id": ["first"], "tree": [A]}), "columns")
    assert texts(td.read("tabs", format="tsv")) == [A]
    assert texts(td.read("lines", format="jsonl")) == [A]
    assert texts(td.read("columns", format="parquet")) == [A]


def use_reading():
    trees = td.read(["trees.bracket", Path("others.bracket")], on_error="stop")
    assert (len(trees), trees[1].id, texts(trees[1:4])) == (6, "trees.bracket:2", [B, C, B])
    with pytest.warns(UserWarning, match="table.txt"):
        trees = td.read(
            inputs="table.txt",
            format="csv",
            on_error="skip",
            column="tree",
            id_column="key",
            encoding="cp1252",
        )
    assert [(tree.id, str(tree)) for tree in trees] == [("é", A), ("ü", B)]
    trees = td.read("records.xml", record="a", drop_text=True, drop_attributes=True)
    assert texts(trees) == [A, B]


def use_costs():
    costs = td.Costs(2, 3, 4)
    assert (costs.delete, costs.insert, costs.rename) == (2, 3, 4)
    assert [td.distance(A, B, costs), td.distance(B, A, costs)] == [2, 3]
    tables = td.Costs(delete={"b": 3, None: 0.5}, insert=1, rename={("b", "c"): 0.25})
    assert td.distance(A, B, tables) == 0.75
    assert td.distance("{a{bb}}", "{A}", td.Costs(len, len, lambda old, new: 0.5)) == 1.5
    assert td.distance(A, B, "costs.toml") == td.distance(A, B, Path("costs.toml")) == 5
    assert td.distance("((..))", "(....)", costs="rnadistance") == 4


def use_one_pair(client):
    assert td.distance(A, B) == 1
    assert type(td.distance(A, B)) is int
    assert td.distance(B, C, "unit", "direct", client) == 2
    assert td.distance(a=B, b=C, costs="unit", engine="maxplus", client=client) == 2
    assert td.distance(B, C, engine="auto", max_distance=2) == 2
    assert td.distance(B, C, max_distance=1) is None
    table = [[1, 2], [2, 1], [1, 0]]
    assert td.subtree_distances(A, B).tolist() == table
    assert td.subtree_distances(A, B, "unit", "maxplus", client).tolist() == table
    found = td.subtree_distances(a=A, b=B, costs="unit", engine="direct", client=client)
    assert found.tolist() == table


def use_mappings():
    edits = td.mapping("{a{b}{c}{d}}", "{x{c}{d{e}}}", "unit", "auto")
    assert (edits.distance, edits.pairs) == (3, [(0, 0), (2, 1), (3, 2)])
    assert (edits.renamed, edits.deleted, edits.inserted) == ([(0, 0)], [1], [3])
    found = td.mapping(a=A, b=B, costs="costs.toml", engine="direct")
    assert tuple(found) == (5, [(0, 0), (2, 1)], [], [1], [])


def use_matrices():
    assert td.pdist([A, B, C], "unit", 2).tolist() == [1, 1, 2]
    found = td.pdist(trees=td.read("trees.bracket"), costs="costs.toml", workers=1)
    assert (found.tolist(), found.dtype) == ([5, 2, 7], np.int64)
    assert td.cdist([A, B], [B, C], "unit", 2).tolist() == [[1, 1], [0, 2]]
    assert td.cdist(left=[A], right=[B, C], costs="costs.toml", workers=1).tolist() == [[5, 2]]


def use_pairs(client, capsys):
    address = client.scheduler.address
    td.pairs("trees.bracket", "out", dry_run=True)
    assert "pairs" in capsys.readouterr().out
    assert not Path("out").exists()
    assert td.pairs(inputs=["trees.bracket"], out=Path("out"), client=client) is None
    td.pairs("trees.bracket", "out", workers=1, threads=1)
    assert rows("out") == ALL_PAIRS
    td.pairs("trees.bracket", "out", max_distance=1, overwrite=True, scheduler=address)
    assert rows("out") == ALL_PAIRS[:2]
    td.pairs("trees.bracket", "nearest", top_k=1, costs=td.Costs(2, 2, 2))
    assert rows("nearest") == [(0, 1, 2), (1, 0, 2), (2, 0, 2)]
    td.pairs("trees.bracket", "paired", against="others.bracket", paired=True)
    assert rows("paired") == [(0, 0, 1), (1, 1, 0), (2, 2, 1)]
    td.pairs(
        "table.txt",
        "table",
        format="csv",
        on_error="skip",
        column="tree",
        id_column="key",
        encoding="cp1252",
    )
    assert (rows("table"), ids("table")) == ([(0, 1, 1)], ["é", "ü"])
    td.pairs("records.xml", "xml", record="a", drop_text=True, drop_attributes=True)
    assert rows("xml") == [(0, 1, 1)]


def use_results():
    td.pairs("trees.bracket", "out")
    table = td.read_pairs("out")
    assert table.column_names == ["left", "right", "left_id", "right_id", "distance"]
    assert td.read_pairs(out="out", to="arrow", unfinished=True).equals(table)
    square = [[0, 1, 1], [1, 0, 2], [1, 2, 0]]
    assert td.read_pairs("out", to="numpy").tolist() == square
    assert td.read_pairs("out", to="scipy").toarray().tolist() == square
    assert td.read_pairs("out", to="dask")["distance"].sum().compute(scheduler="sync") == 4
    frame = td.read_pairs("out", to="pandas", normalize="sum")
    assert sorted(frame["normalized"]) == pytest.approx([1 / 7, 1 / 5, 2 / 6])
    assert td.read_pairs("out", to="numpy", normalize="max")[1, 2] == 2 / 4
    assert td.read_pairs("out", to="numpy", normalize="metric")[1, 2] == 4 / 8


def use_configs(client):
    Path("table.toml").write_text(TABLE_CONFIG.replace("ADDRESS", client.scheduler.address))
    td.pairs(**td.read_config("table.toml"))
    assert (rows("from-table"), ids("from-table")) == ([(0, 0, 0), (1, 1, 0)], ["é", "ü"])
    Path("xml.toml").write_text(XML_CONFIG)
    td.pairs(**td.read_config(path="xml.toml"))
    assert rows("from-xml") == [(0, 1, 1), (1, 0, 1)]


def use_help(run):
    assert td.__version__ in run("ted-dask --version")
    assert "distance" in run("ted-dask --help")
    assert "distance" in run("ted-dask -h")
    assert "SCRIPT" in run("dask-submit --help")
    assert "SCRIPT" in run("dask-submit -h")


def use_pairs_command(run, client):
    address = client.scheduler.address
    assert "pairs" in run("ted-dask pairs trees.bracket -o out --dry-run")
    assert not Path("out").exists()
    run(f"ted-dask pairs trees.bracket --out out --scheduler {address}")
    run("ted-dask pairs trees.bracket -o out --workers 1 --threads 1")
    assert rows("out") == ALL_PAIRS
    run("ted-dask pairs trees.bracket -o out --max-distance 1", 2)
    run("ted-dask pairs trees.bracket -o out --max-distance 1 --overwrite")
    assert rows("out") == ALL_PAIRS[:2]
    run("ted-dask pairs trees.bracket -o nearest --top-k 1 --costs costs.toml")
    assert rows("nearest") == [(0, 2, 2), (1, 0, 5), (2, 0, 2)]
    run("ted-dask pairs trees.bracket -o paired --against others.bracket --paired")
    assert rows("paired") == [(0, 0, 1), (1, 1, 0), (2, 2, 1)]
    run(
        "ted-dask pairs table.txt -o table"
        " --format csv --on-error skip --column tree --id-column key --encoding cp1252"
    )
    assert (rows("table"), ids("table")) == ([(0, 1, 1)], ["é", "ü"])
    run("ted-dask pairs records.xml -o xml --record a --drop-text --drop-attributes")
    assert rows("xml") == [(0, 1, 1)]


def use_distance_command(run, client):
    address = client.scheduler.address
    assert run(f"ted-dask distance {A} {B} --costs costs.toml") == "5\n"
    assert run(f"ted-dask distance {B} {C} --max-distance 1") == "inf\n"
    assert run(f"ted-dask distance {B} {C} --engine maxplus --scheduler {address}") == "2\n"
    assert "engine" in run(f"ted-dask distance {A} {B} --dry-run --workers 1 --threads 1")
    assert run(f"ted-dask distance {B} {C} --out one") == "2\n"
    assert run(f"ted-dask distance {A} {B} -o one --subtrees --overwrite") == "1\n"
    assert pq.read_table("one/distance.parquet")["distance"].to_pylist() == [1]
    assert sorted(pq.read_table("one/subtrees")["distance"].to_pylist()) == [0, 1, 1, 1, 2, 2]
    from_table = run(
        "ted-dask distance table.txt"
        " --format csv --on-error skip --column tree --id-column key --encoding cp1252"
    )
    assert from_table == "1\n"
    assert run("ted-dask distance records.xml --record a --drop-text --drop-attributes") == "1\n"


def use_diff_command(run):
    script = json.loads(run(f"ted-dask diff {A} {B} --json --engine direct --costs costs.toml"))
    deleted = {"node": 1, "label": "b", "path": "/a/b"}
    assert script["edits"] == [{"operation": "delete", "cost": 5, "from": deleted}]
    assert (script["distance"], script["pairs"]) == (5, [[0, 0], [2, 1]])
    from_table = run(
        "ted-dask diff table.txt"
        " --format csv --on-error skip --column tree --id-column key --encoding cp1252"
    )
    from_xml = run("ted-dask diff records.xml --record a --drop-text --drop-attributes")
    assert from_table == from_xml == "delete /a/b\n"


def use_ingest_command(run, client):
    address = client.scheduler.address
    run(f"ted-dask ingest trees.bracket --out corpus --scheduler {address}")
    run("ted-dask ingest trees.bracket -o corpus --workers 1 --threads 1")
    run("ted-dask ingest records.xml -o corpus --append --record a --drop-text --drop-attributes")
    assert texts(td.read("corpus")) == [A, B, C, A, B]
    run(
        "ted-dask ingest table.txt -o corpus --overwrite"
        " --format csv --on-error skip --column tree --id-column key --encoding cp1252"
    )
    assert [(tree.id, str(tree)) for tree in td.read("corpus")] == [("é", A), ("ü", B)]


def use_show_command(run):
    assert run(f"ted-dask show {A} --indent").endswith("a\n├─ b\n└─ c\n")
    assert run("ted-dask show records.xml --record a --drop-text --drop-attributes") == (
        f"{A}\n{B}\n"
    )
    from_table = run(
        "ted-dask show table.txt --ids"
        " --format csv --on-error skip --column tree --id-column key --encoding cp1252"
    )
    assert from_table == f"é\t{A}\nü\t{B}\n"


def use_export_command(run):
    run("ted-dask pairs trees.bracket -o out")
    run("ted-dask export out pairs.csv --unfinished")
    run("ted-dask export out pairs.tsv")
    for name, delimiter in {"pairs.csv": ",", "pairs.tsv": "\t"}.items():
        table = np.loadtxt(name, int, delimiter=delimiter, skiprows=1, usecols=(0, 1, 4))
        assert sorted(map(tuple, table.tolist())) == ALL_PAIRS
    run("ted-dask export out matrix.npy --normalize max")
    assert np.load("matrix.npy")[2].tolist() == [1 / 4, 2 / 4, 0]
    run("ted-dask export out matrix.phy")
    assert np.loadtxt("matrix.phy", skiprows=1, usecols=(1, 2, 3))[2].tolist() == [1, 2, 0]
    run("ted-dask export out picture.png")
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


def use_status_command(run, client):
    address = client.scheduler.address
    run("ted-dask pairs trees.bracket -o out")
    assert "done" in run("ted-dask status out --workers 1 --threads 1")
    assert "done" in run(f"ted-dask status out --verify --scheduler {address}")
    next(Path("out/pairs").iterdir()).write_bytes(b"damaged")
    assert "unfinished" in run("ted-dask status out --verify", 1)


def use_dask_submit(run, client):
    address = client.scheduler.address
    host_and_port = address.removeprefix("tcp://")
    answer = f"{address} {sum(client.nthreads().values())}"
    assert run(f"dask-submit {host_and_port} where.py --workers 9", 7) == f"{answer} --workers 9\n"
    assert run(f"dask-submit --scheduler {address} where.py", 7) == f"{answer}\n"
    assert run(f"DASK_SCHEDULER_ADDRESS={address} dask-submit where.py", 7) == f"{answer}\n"
    assert run("dask-submit --workers 1 --threads 3 where.py", 7).endswith(" 3\n")


def use_the_copied_pipeline(run, client):
    address = client.scheduler.address
    for folder in ("pipelines", "configs"):
        shutil.copytree(Path(__file__).parent / folder, folder)
    run("dask-submit pipelines/corpus.py")
    run(f"dask-submit {address} pipelines/corpus.py --config configs/xml.toml")
    structures = td.read("build/samples/structures.dbn")
    articles = td.read("build/samples/articles.xml", record="article")
    for name, trees, costs in (("rna", structures, "rnadistance"), ("xml", articles, "unit")):
        stored = [distance for _, _, distance in rows(f"build/results/{name}")]
        assert len(stored) == 400 * 399 // 2
        assert stored == td.pdist(trees, costs).tolist()


def use_the_preload():
    """As `dask worker --preload` loads it, short of compiling."""
    from distributed.preloading import process_preloads

    (preload,) = process_preloads(None, ["ted_dask.pipeline.preload"], [])
    assert callable(preload.module.dask_setup)
