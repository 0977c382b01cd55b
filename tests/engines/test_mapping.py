import json
import math
import random

import pytest
from click.testing import CliRunner

from ted_dask.cli.main import main
from ted_dask.engines.banded import widening
from ted_dask.engines.mapping import optimal_mapping, traced
from ted_dask.engines.script import edits
from ted_dask.formats import ReadOptions
from ted_dask.inputs import load_pair
from ted_dask.model.costs import UNIT
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from tests import naive
from tests.engines.banded.test_banded import VERSIONS, edited, random_pairs, zigzag


def mapped(pair, engine):
    if engine == "banded":
        return traced(pair, widening.attempt(pair, math.inf, math.inf))
    return optimal_mapping(pair, engine)


def assert_legal(a, b, mapping):
    """Each node is used once, and matched nodes keep their order and their ancestors."""
    left, right = ([pair[side] for pair in mapping.pairs] for side in (0, 1))
    assert sorted(left + mapping.deleted) == list(range(len(a)))
    assert sorted(right + mapping.inserted) == list(range(len(b)))
    assert (left, right) == (sorted(left), sorted(right))
    by_post_order = [
        sorted(mapping.pairs, key=lambda pair: (pair[side] + tree.sizes[pair[side]], -pair[side]))
        for side, tree in enumerate((a, b))
    ]
    assert by_post_order[0] == by_post_order[1]
    assert mapping.renamed == [(i, j) for i, j in mapping.pairs if a.labels[i] != b.labels[j]]


def price(a, b, mapping, costs):
    return (
        sum(naive.cost(costs.delete, a.labels[i]) for i in mapping.deleted)
        + sum(naive.cost(costs.insert, b.labels[j]) for j in mapping.inserted)
        + sum(naive.cost(costs.rename, a.labels[i], b.labels[j]) for i, j in mapping.renamed)
    )


class Node:
    def __init__(self, label, parent):
        self.label, self.parent, self.children = label, parent, []


def in_pre_order(top):
    stack = top.children[::-1]
    while stack:
        node = stack.pop()
        yield node
        stack += node.children[::-1]


def applied(tree, script):
    """Carry out a script as the manual says, one edit at a time, never seeing the second tree."""
    top = Node(None, None)
    nodes, path = [], [(top, len(tree))]
    for index, (label, size) in enumerate(zip(tree.labels, tree.sizes.tolist(), strict=True)):
        while path[-1][1] <= index:
            path.pop()
        nodes.append(Node(label, path[-1][0]))
        path[-1][0].children.append(nodes[-1])
        path.append((nodes[-1], index + size))
    for edit in script:
        if edit["operation"] == "rename":
            nodes[edit["from"]["node"]].label = edit["to"]["label"]
        elif edit["operation"] == "delete":
            node = nodes[edit["from"]["node"]]
            position = node.parent.children.index(node)
            node.parent.children[position : position + 1] = node.children
            for child in node.children:
                child.parent = node.parent
    nodes = list(in_pre_order(top))
    for edit in script:
        if edit["operation"] == "insert":
            parent = top if edit["parent"] is None else nodes[edit["parent"]]
            adopted = slice(edit["position"], edit["position"] + edit["adopts"])
            node = Node(edit["to"]["label"], parent)
            node.children, parent.children[adopted] = parent.children[adopted], [node]
            nodes.insert(edit["to"]["node"], node)
    nodes, sizes = list(in_pre_order(top)), {}
    for node in reversed(nodes):
        sizes[node] = 1 + sum(sizes[child] for child in node.children)
    return Tree([node.label for node in nodes], [sizes[node] for node in nodes])


def check(a, b, costs, engine, distance):
    pair = Pair.of(a, b, costs)
    mapping = mapped(pair, engine)
    assert_legal(a, b, mapping)
    script = list(edits(a, b, pair, mapping))
    totals = [mapping.distance, price(a, b, mapping, costs), sum(edit["cost"] for edit in script)]
    assert totals == pytest.approx([distance] * 3, rel=1e-9)
    assert applied(a, script) == b


@pytest.mark.parametrize("engine", ["auto", "direct", "maxplus", "banded"])
@pytest.mark.parametrize("name", naive.COSTS)
def test_mapping_is_legal_optimal_and_makes_the_second_tree(name, engine):
    costs = naive.COSTS[name]
    for a, b in random_pairs(3, 30, 14):
        check(a, b, costs, engine, naive.distance(a, b, costs))


@pytest.mark.parametrize("name", ["unit", "asymmetric", "free"])
def test_engines_agree_on_trees_wider_than_the_corridor(name):
    rng, costs = random.Random(4), naive.COSTS[name]
    for edit_count in (3, 30, 100):
        a = naive.random_tree(rng, 300, "abcdef", climb=0.55)
        b = edited(rng, a, edit_count, "abcdef")
        distance = optimal_mapping(Pair.of(a, b, costs), "direct").distance
        for engine in ("direct", "banded"):
            check(a, b, costs, engine, distance)


def test_the_recursion_gives_a_mapping_on_deep_trees(data):
    a, b = load_pair(str(data / "bracket/zigzag1000.bracket"), None, ReadOptions())
    check(a, b, UNIT, "maxplus", 672)


def test_a_large_table_is_traced_in_its_own_narrow_type(monkeypatch):
    monkeypatch.setattr("ted_dask.engines.mapping._WIDENED_CELLS", 0)
    rng = random.Random(5)
    a = naive.random_tree(rng, 120, climb=0.6)
    b = edited(rng, a, 8)
    check(a, b, UNIT, "direct", widening.attempt(Pair.of(a, b, UNIT), math.inf, math.inf).distance)


def test_a_very_deep_pair_needs_no_recursion():
    a = zigzag(20_000)
    labels = list(a.labels)
    labels[15_000] = "changed"
    check(a, Tree(labels, a.sizes), UNIT, "auto", 1)


@pytest.mark.parametrize(("old", "new", "distance"), VERSIONS[1:])
def test_real_versions(data, old, new, distance):
    a, b = load_pair(*(str(data / "xml" / f"{name}.xml.gz") for name in (old, new)), ReadOptions())
    check(a, b, UNIT, "auto", distance)


def diff(*arguments):
    return CliRunner().invoke(main, ["diff", *map(str, arguments)])


def test_text_gives_each_edit_with_its_path():
    result = diff("{r{p{x}}{p{y}{old}}{a}{b}{c}{gone}}", "{r{p{x}}{p{y}{new text}}{g{a}{b}}{c}}")
    assert result.stdout.splitlines() == [
        'rename /r/p[2]/old -> "new text"',
        "insert /r/g around 2 nodes",
        "delete /r/gone",
    ]
    assert result.stderr == "distance 3: 1 deleted, 1 inserted, 1 renamed\n"


def test_odd_labels_cannot_break_a_line_or_a_path():
    result = diff("{{a/b[1]{é}}}", "{{a/b[1]{x\n\x1b\x9b}}}")
    assert result.stdout == 'rename /""/"a/b[1]"/é -> "x\\n\\u001b\\u009b"\n'


def test_equal_trees_have_no_edits():
    assert diff("((..))", "((..))").stdout == ""
    printed = json.loads(diff("{a{b}}", "{a{b}}", "--json").stdout)
    assert printed == {"distance": 0, "edits": [], "pairs": [[0, 0], [1, 1]]}


def test_json_alone_rebuilds_the_second_tree():
    for a, b in random_pairs(6, 10, 12):
        printed = json.loads(diff(a, b, "--json").stdout)
        assert printed["distance"] == naive.distance(a, b)
        assert applied(a, printed["edits"]) == b


def test_costs_reach_the_script():
    printed = json.loads(diff("(..)", "..", "--json", "--costs", "rnadistance").stdout)
    assert printed["edits"] == [
        {"operation": "delete", "cost": 2, "from": {"node": 1, "label": "P", "path": "/R/P"}}
    ]


def test_bad_input_is_a_message():
    result = diff("{a{b}", "{a}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert "Error" in result.stderr


def test_one_changed_value_in_a_real_file(data):
    result = diff(data / "xml/cl_2026-06-24.xml.gz", data / "xml/cl_2026-07-07.xml.gz")
    assert result.stdout == (
        "rename /registry/extensions/extension[150]/require[4]/@comment/cl_kernel_workgroup_info"
        " -> cl_kernel_work_group_info\n"
    )
