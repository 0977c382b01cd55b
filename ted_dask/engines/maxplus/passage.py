"""The three FED tables of a segment against one way of another, by Mao's decomposition.

A path along the strip g passes segment f in one of three layers: on its way down, on its way up,
or from the one to the other, which is the cut similarity. Both f and g divide between sections, and
each half's three tables give those of the whole. So Mao's transitions share their subrectangles,
and no table has a row for a spine node.
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ted_dask.engines.maxplus.bbd import EVERY, Border, fed, sweeps, weights_of
from ted_dask.engines.maxplus.solver import Solver, Work
from ted_dask.engines.maxplus.spines import Segment, Strip
from ted_dask.engines.maxplus.tables import Table, retyped

# A layer, which is the name of a segment's strip; and "f" or "g" for a path's source and target.
Key = tuple[str, ...]
Tables = dict[Key, Table]

# The layers that a path can be in before and after it crosses from one half into the other.
_ROUTES = {
    "down": [("down", "down")],
    "cut": [("down", "cut"), ("cut", "up")],
    "up": [("up", "up")],
}


class Passage(NamedTuple):
    entering: Border  # on the way of f where paths start: down, or up if mirrored
    cut: Border
    leaving: Border


def passage(
    solver: Solver, f: Segment, g: Segment, is_up: bool, mirrored: bool, **wanted: Collection[str]
) -> Passage:
    """f against g's way up or down. Keywords list the blocks wanted of the result's fields."""
    order = -1 if mirrored else 1
    layers = dict(zip(Passage._fields, list(_ROUTES)[::order], strict=True))
    keys = {(layers[field], *name[::order]) for field, names in wanted.items() for name in names}
    tables = _tables(solver, f, g, is_up, frozenset(keys))
    borders = (Border(*(tables.get((layer, *name)) for name in EVERY)) for layer in layers.values())
    return Passage(*(border.mirrored() if mirrored else border for border in borders))


def _tables(solver: Solver, f: Segment, g: Segment, is_up: bool, wanted: frozenset[Key]) -> Tables:
    strip, keys = g.way(is_up), sorted(wanted)
    axes = [{"f": getattr(f, layer).axis, "g": strip.axis} for layer, _, _ in keys]
    shapes = [
        (len(axis[source].entries), len(axis[target].exits))
        for axis, (_, source, target) in zip(axes, keys, strict=True)
    ]
    seconds = solver.estimate.passage(f, len(strip.nodes), {(key[0], key[2]) for key in keys})
    work = Work("bbd", seconds, shapes, region=(f, strip))
    return dict(zip(keys, solver.stage(work, _in_narrow_lanes, f, g, is_up, keys), strict=True))


def _in_narrow_lanes(
    solver: Solver, f: Segment, g: Segment, is_up: bool, keys: list[Key]
) -> list[Table]:
    """No path is worth more than the strip's nodes are, however large the trees."""
    narrow = solver.narrowed(solver.problem.gains(g.way(is_up)))
    tables = _divide(narrow, f, g, is_up, frozenset(keys))
    if narrow is solver:
        return [tables[key] for key in keys]
    return [retyped(tables.pop(key), solver.dtype) for key in keys]


def _divide(solver: Solver, f: Segment, g: Segment, is_up: bool, wanted: frozenset[Key]) -> Tables:
    strip = g.way(is_up)
    if min(len(f.nodes) / 3, len(strip.nodes)) <= solver.problem.cutoffs.sweep:
        tables = _cut_and_up(solver, f, strip, {key[2] for key in wanted if key[0] == "cut"})
        return tables | _undivided(solver, f, strip, wanted.difference(tables))
    divided = "f" if f.rows + f.columns > 2 * len(strip.nodes) else "g"
    if (f if divided == "f" else g).sections == 1:
        return _undivided(solver, f, strip, wanted)
    if divided == "f":
        solver.counts["mao-three"] += 1
        parts = [(half, g) for half in f.halves]
    else:
        solver.counts["mao-two"] += 1
        parts = [(f, half) for half in g.halves[:: -1 if is_up else 1]]
    needs = _needs(wanted, divided)
    halves = [_tables(solver, *part, is_up, keys) for part, keys in zip(parts, needs, strict=True)]
    nested = [key for key in sorted(wanted) if (key[0], divided) == ("cut", "f")]
    tables = _nested(solver, halves[0], halves[1], nested)
    for key in sorted(wanted.difference(tables)):
        # The largest of these tables set the peak of memory, so each goes after its last use.
        needs = _needs(wanted.difference(tables), divided)
        halves = [
            {kept: half[kept] for kept in keys} for half, keys in zip(halves, needs, strict=True)
        ]
        tables[key] = _in_turn(solver, halves, key, divided)
    return tables


def _cut_and_up(solver: Solver, f: Segment, strip: Strip, targets: set[str]) -> Tables:
    """A sweep of the cut similarity passes the way up first, and so gives its tables too."""
    tables: Tables = {}
    if not targets:
        return tables
    weights, count = weights_of(solver, strip, f.cut), len(strip.axis.entries)
    axis = f.cut.axis._replace(entries=np.append(f.entries, f.cut.axis.exits))
    for target in sorted(targets):
        from_g, from_f = sweeps(solver, strip.axis, axis, weights, target == "g", (0, f.gap))
        for source, table, rows in (("f", from_f, f.rows), ("g", from_g, count)):
            tables["cut", source, target], tables["up", source, target] = (
                table[:rows, :],
                table[rows:, :],
            )
    return tables


def _undivided(solver: Solver, f: Segment, strip: Strip, wanted: frozenset[Key]) -> Tables:
    tables: Tables = {}
    for layer in _ROUTES:
        if names := [source + target for own, source, target in wanted if own == layer]:
            border = fed(solver, getattr(f, layer), strip, names)
            tables |= {(layer, name[0], name[1]): getattr(border, name) for name in names}
    return tables


def _in_turn(solver: Solver, halves: list[Tables], key: Key, divided: str) -> Table:
    """lem:fed_patch_two: the `divided` axis is one half followed by the other."""
    layer, source, target = key
    first, second = halves[:: -1 if (layer, divided) == ("up", "f") else 1]
    whole = "g" if divided == "f" else "f"
    terms = [(first[a, source, whole], second[b, whole, target]) for a, b in _ROUTES[layer]]
    rows = [[solver.product(*terms)]]
    if source == divided:
        rows.append([second[key]])
    if target == divided:
        rows = [[before, *row] for before, row in zip((first[key], None), rows, strict=False)]
    return solver.block(rows)


def _nested(solver: Solver, upper: Tables, lower: Tables, keys: list[Key]) -> Tables:
    """lem:fed_patch_three: a path passes the lower half, or jumps it by an upper spine node."""
    tables: Tables = {}
    for source in sorted({key[1] for key in keys}):
        entering = upper["down", source, "g"]
        passed = solver.product((entering, lower["cut", "g", "g"]))
        for key in (key for key in keys if key[1] == source):
            leaving = upper["up", "g", key[2]]
            rows = [[solver.product((passed, leaving), floor=upper[key])]]
            if source == "f":
                rows.append([solver.product((lower["cut", "f", "g"], leaving))])
            if key[2] == "f":
                rows[0].insert(0, solver.product((entering, lower["cut", "g", "f"])))
                if source == "f":
                    rows[1].insert(0, lower[key])
            tables[key] = solver.block(rows)
    return tables


@functools.cache
def _needs(wanted: frozenset[Key], divided: str) -> tuple[frozenset[Key], frozenset[Key]]:
    """What the formulas above read of g's first and second half, or of f's upper and lower."""
    whole = "g" if divided == "f" else "f"
    halves: tuple[set[Key], set[Key]] = set(), set()
    for key in wanted:
        layer, source, target = key
        first, second = halves[:: -1 if (layer, divided) == ("up", "f") else 1]
        if (layer, divided) == ("cut", "f"):
            first |= {key, ("down", source, "g"), ("up", "g", target)}
            second |= {("cut", a, b) for a in (source, "g") for b in (target, "g")}
            continue
        first |= {(a, source, whole) for a, _ in _ROUTES[layer]}
        second |= {(b, whole, target) for _, b in _ROUTES[layer]}
        first |= {key} if target == divided else set()
        second |= {key} if source == divided else set()
    return frozenset(halves[0]), frozenset(halves[1])
