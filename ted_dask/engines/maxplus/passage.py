"""The three FED tables of a segment against one way of another, by Mao's decomposition.

A path along the strip g passes segment f in one of three layers: on its way down, on its way up,
or from the one to the other, which is the cut similarity. Both f and g divide between sections, and
each half's three tables give those of the whole. So Mao's transitions share their subrectangles,
and no table has a row for a spine node.
"""

import functools
from collections.abc import Collection
from typing import NamedTuple

from ted_dask.engines.maxplus.bbd import Border
from ted_dask.engines.maxplus.fed import EVERY, fed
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
    is_along_f = f.rows + f.columns > 2 * len(strip.nodes)
    is_small = min(len(f.nodes) / 3, len(strip.nodes)) <= solver.problem.cutoffs.sweep
    if is_small or (f if is_along_f else g).sections == 1:
        return _undivided(solver, f, strip, wanted)
    if not is_along_f:
        solver.counts["mao-two"] += 1
        halves = zip(g.halves[:: -1 if is_up else 1], _needs(wanted, "g"), strict=True)
        first, second = (_tables(solver, f, half, is_up, needs) for half, needs in halves)
        return {key: _in_turn(solver, first, second, key, "g") for key in wanted}
    solver.counts["mao-three"] += 1
    halves = zip(f.halves, _needs(wanted, "f"), strict=True)
    upper, lower = (_tables(solver, half, g, is_up, needs) for half, needs in halves)
    tables = _nested(solver, upper, lower, [key for key in wanted if key[0] == "cut"])
    for key in wanted - tables.keys():
        first, second = (upper, lower) if key[0] == "down" else (lower, upper)
        tables[key] = _in_turn(solver, first, second, key, "f")
    return tables


def _undivided(solver: Solver, f: Segment, strip: Strip, wanted: frozenset[Key]) -> Tables:
    tables = {}
    for layer in _ROUTES:
        if names := [source + target for own, source, target in wanted if own == layer]:
            border = fed(solver, getattr(f, layer), strip, names)
            tables |= {(layer, name[0], name[1]): getattr(border, name) for name in names}
    return tables


def _in_turn(solver: Solver, first: Tables, second: Tables, key: Key, divided: str) -> Table:
    """lem:fed_patch_two: the `divided` axis is one half followed by the other."""
    layer, source, target = key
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
    tables = {}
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
