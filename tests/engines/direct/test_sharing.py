"""Tiles as shared programs, against the definition."""

import random

import numpy as np
import pytest

from ted_dask.engines import direct
from ted_dask.engines.direct import batches, sharing, tile_sides
from ted_dask.engines.direct.kernels import steps
from ted_dask.engines.direct.lanes import LANE_TYPES
from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.model.batch import Batch
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from tests import naive

pytestmark = pytest.mark.slow

every_cost = pytest.mark.parametrize("costs", naive.COSTS.values(), ids=naive.COSTS)


@pytest.fixture
def replayed(monkeypatch):
    """Collects the steps of each replay."""
    programs, replay = [], sharing.replay

    def recording(program, *others):
        programs.append(program[1:].copy())
        replay(program, *others)

    monkeypatch.setattr(sharing, "replay", recording)
    return programs


def count(programs, kind, **fields):
    every = np.concatenate(programs)
    wanted = [every[name] == value for name, value in {"kind": kind, **fields}.items()]
    return int(np.all(wanted, axis=0).sum())


def joined(label, children):
    labels = [label, *(name for child in children for name in child.labels)]
    return Tree(labels, [len(labels), *(size for child in children for size in child.sizes)])


def from_few_parts(rng, trees, most_nodes, root):
    """Trees with equal subtrees, equal beginnings, chains, and labels that only one has."""
    parts = [naive.random_tree(rng, rng.randint(1, most_nodes), "abc") for _ in range(6)]
    parts += [joined("b", [joined("a", [part])]) for part in parts[:2]]
    parts += [joined("c", rng.sample(parts, 2)) for _ in range(2)]
    made = [joined(root or "a", [])]
    for number in range(trees):
        children = [*parts[: number % 3], *rng.choices(parts, k=rng.randint(1, 3))]
        children += [joined(f"only{rng.random()}", [])] * (number % 2)
        made.append(joined(root or rng.choice("abc"), children[:: rng.choice([1, -1])]))
    return made


def expected(left, right, costs):
    pairs = [[Pair.of(a, b, costs) for b in right] for a in left]
    return [[p.distance(naive.subtree_similarities(*p)[0, 0]) for p in row] for row in pairs]


def check(trees, costs):
    batch, wanted = Batch.of(trees), np.array(expected(trees, trees, costs))
    np.testing.assert_array_equal(direct.square(batch, costs, shares=True), wanted)
    np.testing.assert_array_equal(
        direct.cross(batch[:5], batch[3:], costs, shares=True), wanted[:5, 3:]
    )
    np.testing.assert_array_equal(
        direct.cross(batch[4:], batch[:2], costs, shares=True), wanted[4:, :2]
    )


@every_cost
@pytest.mark.parametrize("root", ["root", None])
@pytest.mark.parametrize("pack_bytes", [40, 3072])
def test_tiles_equal_the_definition(costs, root, pack_bytes, replayed, monkeypatch):
    monkeypatch.setattr(sharing, "_PACK_BYTES", pack_bytes)
    monkeypatch.setattr(tile_sides, "_PACKING_ROWS", 0)
    rng = random.Random(pack_bytes)
    check(from_few_parts(rng, 8, 7, root) + from_few_parts(rng, 4, 50, root), costs)
    assert replayed
    if root and costs is UNIT:
        assert count(replayed, steps.ROW, layout=steps.TOP)


def test_equal_subtrees_and_equal_beginnings_add_no_steps(replayed):
    rng = random.Random(1)
    parts = [naive.random_tree(rng, 12) for _ in range(3)]
    columns, leaf = [joined("root", parts[::-1])], joined("a", [])
    # The same on both sides of the middle, whichever way the trees are read.
    first = joined("root", [*parts, leaf, *parts])
    second = joined("root", [*parts, leaf, leaf, *parts])

    def rows_and_matches(rows):
        replayed.clear()
        batch, out = Batch.of(rows), np.zeros(len(rows), np.int64)
        left, right = batches._priced(batch, Batch.of(columns), UNIT)
        chosen = left.choose(left.ranks >= 0, np.arange(len(rows)))
        sharing.shared_rectangle(
            chosen, right.choose(np.ones(1, bool), np.zeros(1, int)), 0, out, False
        )
        distances = batch.node_counts + len(columns[0]) - out
        assert distances[:, None].tolist() == expected(rows, columns, UNIT)
        top_rows = count(replayed, steps.ROW, layout=steps.TOP)
        return top_rows, count(replayed, steps.MATCH)

    rows, matches = rows_and_matches([first])
    assert matches <= 3 * 12 + 1
    assert rows_and_matches([first] * 5) == (rows, matches)
    assert rows_and_matches([first, second]) == (rows + rows // 2 + 1, matches)


@every_cost
@pytest.mark.parametrize("root", ["root", "1"])
def test_leaves_whose_label_a_pack_lacks_have_one_match_row(costs, root, replayed, monkeypatch):
    monkeypatch.setattr(sharing, "_PACK_BYTES", 64)
    rng, labels = random.Random(5), [*"abc", *map(str, range(200))]
    sizes = [rng.randint(1, 8) for _ in range(16)] + [60, 60, 70, 70]
    check([joined(root, [naive.random_tree(rng, n, labels) for _ in "12"]) for n in sizes], costs)
    every = np.concatenate(replayed)
    if costs is UNIT:
        assert {steps.ETA, steps.MATCH, steps.SPREAD} <= set(every["kind"][every["stand_in"] > 0])


def test_a_root_with_a_better_partner_is_not_set_aside(replayed):
    inner = joined("a", [joined("b", []), joined("c", [joined("d", []), joined("e", [])])])
    trees = [inner, joined("z", [inner]), joined("z", [inner, joined("y", [])])] * 2
    check(trees, UNIT)
    assert not count(replayed, steps.ROW, layout=steps.TOP)


@every_cost
def test_a_few_odd_roots_go_apart(costs, replayed, monkeypatch):
    monkeypatch.setattr(sharing, "_SPLIT_REPAID", 0)
    rng = random.Random(4)
    trees = from_few_parts(rng, 12, 7, "root")
    trees[4], trees[9] = (joined("a", [tree]) for tree in trees[2:4])
    check(trees, costs)
    assert count(replayed, steps.RESULT, layout=steps.PATHS)
    assert count(replayed, steps.RESULT, layout=steps.TOP) or costs is not UNIT


@pytest.mark.parametrize(
    ("nodes", "indel", "narrow"),
    [(51, 2.5, "uint8"), (127, 1, "uint8"), (151, 217, "uint16"), (99, 10_845_877, "int32")],
)
@pytest.mark.parametrize("root", ["root", "a"])
def test_steps_widen_just_where_narrow_lanes_would_overflow(nodes, indel, narrow, root, replayed):
    rng, costs = random.Random(nodes), Costs(int(indel), int(indel + 0.5), 1)
    fits, leaf = naive.random_tree(rng, nodes), joined("a", [])
    over = joined("b", [fits])
    children = [fits, leaf], [leaf, fits, leaf], [leaf, over, leaf], [over, fits]
    trees = [joined(root, some) for some in children] + [joined("b", [fits, over])] * (root == "a")
    found = direct.cross(Batch.of(trees), Batch.of(trees), costs, shares=True)
    assert found.tolist() == expected(trees, trees, costs)
    assert bool(count(replayed, steps.WIDEN)) == (np.dtype(narrow) in LANE_TYPES)


@pytest.mark.parametrize("limit", ["positions", "memory"])
def test_programs_are_cut_to_fit_and_the_sweep_takes_what_cannot(limit, replayed, monkeypatch):
    if limit == "positions":
        monkeypatch.setattr(sharing, "MAX_POSITIONS", 150)
    else:
        monkeypatch.setattr(sharing, "_PACK_BYTES", 1)
        monkeypatch.setattr(sharing, "_KEPT_BYTES", 100 * VECTOR_BYTES)
    swept, sweep = [], batches._swept_rectangle
    monkeypatch.setattr(batches, "_swept_rectangle", lambda *a: swept.append(sweep(*a)))
    rng = random.Random(2)
    trees = from_few_parts(rng, 12, 5, "root")
    check([*trees, joined("root", [naive.random_tree(rng, 50), naive.random_tree(rng, 70)])], UNIT)
    assert swept
    assert len(replayed) > 3


def test_trees_too_long_for_the_sweep_are_packed_all_the_same(replayed, monkeypatch):
    monkeypatch.setattr(tile_sides, "MAX_WHOLE_LENGTH", 60)
    monkeypatch.delattr(batches, "similarity")
    rng = random.Random(6)
    trees = [naive.random_tree(rng, nodes) for nodes in (45, 50, 8, 55, 48, 20)]
    assert len(batches._priced(Batch.of(trees), Batch.of(trees), UNIT)[0].unpacked()) > 1
    check(trees, UNIT)


def test_only_large_tiles_share():
    rng = random.Random(3)
    batch = Batch.of(naive.random_tree(rng, 60) for _ in range(300))
    assert tile_sides.repays(*batches._priced(batch, batch, UNIT))
    assert not tile_sides.repays(*batches._priced(batch[:1], batch, UNIT))
    assert not tile_sides.repays(*batches._priced(batch[:10], batch[:10], UNIT))
    flat = Batch.of(Tree([f"{n} {i}" for i in range(60)], [60] + [1] * 59) for n in range(300))
    assert not tile_sides.repays(*batches._priced(flat, flat, UNIT))
