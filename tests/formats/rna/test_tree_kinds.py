"""The coarser RNA trees and their costs, against ViennaRNA."""

import itertools
import random
import re

import numpy as np
import pytest
import RNA

import ted_dask as td
from ted_dask.formats import as_batch
from ted_dask.formats.rna.tree_kinds import of_kind
from tests.runs import force_route, stored_rows

WRITTEN = {
    "hit": RNA.b2HIT,
    "coarse": lambda structure: RNA.expand_Shapiro(RNA.b2C(structure)),
    "weighted": RNA.b2Shapiro,
}
every_kind = pytest.mark.parametrize("kind", WRITTEN)


def as_vienna_writes(tree):
    text, path = "", []
    for token in re.findall(r"\{\w+|\}", str(tree)):
        if token == "}":
            text += f"{path.pop()})"
        else:
            text += "("
            path.append(token[1:])
    return text


def short_structures(length):
    for symbols in itertools.product("(.)", repeat=length):
        depths = np.cumsum([{"(": 1, ".": 0, ")": -1}[symbol] for symbol in symbols])
        if depths.min() >= 0 == depths[-1]:
            yield "".join(symbols)


@pytest.fixture(params=["rnadistance", "shapiro"])
def costs(request):
    RNA.cvar.cost_matrix = int(request.param == "shapiro")
    yield request.param
    RNA.cvar.cost_matrix = 0


def by_vienna(structures, kind, pairs):
    trees = [RNA.make_tree(WRITTEN[kind](structure)) for structure in structures]
    return [RNA.tree_edit_distance(trees[i], trees[j]) for i, j in pairs]


@every_kind
def test_every_short_structure(kind):
    # The bases at the end keep ViennaRNA within its buffers, whose size it takes from the length.
    structures = [s + "." * 12 for length in range(1, 9) for s in short_structures(length)]
    structures += ["((....))((...))", "(((.....)))", "((((....))((....))))", "."]
    found = map(as_vienna_writes, of_kind(as_batch(structures), kind))
    assert list(found) == list(map(WRITTEN[kind], structures))


@every_kind
def test_real_structures(data, kind, costs):
    structures = (data / "rna/predted.txt").read_text().split()
    trees = td.read(data / "rna/predted.txt", rna_tree=kind)
    assert list(map(as_vienna_writes, trees)) == list(map(WRITTEN[kind], structures))
    rows = random.Random(kind).sample(range(len(trees)), 50)
    pairs = itertools.combinations(rows, 2)
    assert td.pdist(trees.take(rows), costs).tolist() == by_vienna(structures, kind, pairs)


@every_kind
@pytest.mark.parametrize("others", [[], ["(((....))((....)))"]], ids=["bounded", "with M0"])
def test_a_join_is_exact(kind, costs, others, tmp_path, monkeypatch):
    force_route("size index", monkeypatch)
    stems = ["((...))", "(((....)))", "((..((...))))", "((.((...)).))", "(((...)).((...)))"]
    structures = [a + gap + b for a in stems for gap in ("", "..") for b in ("", stems[0])] + others
    (tmp_path / "in.dbn").write_text("\n".join(structures))
    pairs = list(itertools.combinations(range(len(structures)), 2))
    distances = by_vienna(structures, kind, pairs)
    limit = np.percentile(distances, 20)
    td.pairs(tmp_path / "in.dbn", tmp_path / "out", costs=costs, rna_tree=kind, max_distance=limit)
    expected = [(*pair, d) for pair, d in zip(pairs, distances, strict=True) if d <= limit]
    assert stored_rows(tmp_path / "out") == expected


@pytest.mark.parametrize("tree", ["{a{b}}", "{P{U}}", "{R{U{U}}}", "{R{R}}", "{R{P2}}"])
def test_other_trees_are_refused(tree, tmp_path):
    (tmp_path / "in.bracket").write_text(f"{{R{{U}}}}\n{tree}\n")
    with pytest.raises(td.InputError, match=r"for RNA structures, but the tree '.*2' is not"):
        td.read(tmp_path / "in.bracket", rna_tree="hit")


def test_other_labels_are_refused():
    with pytest.raises(td.InputError, match=r"shapiro costs are for RNA.*'X1'"):
        td.distance("{R{S1{H3}}{S2{B1{S3{X1}}}}}", "{R}", "shapiro")
