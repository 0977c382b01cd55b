"""The products of lem:sed_patch, which splits segment f at a spine node r.

Every formula is written once, for the paths that start in the upper part. The reverse symmetry
gives the others: transposed tables, with the ways down and up exchanged.
"""

from itertools import islice
from typing import Any, NamedTuple

from ted_dask.engines.maxplus.bbd import EVERY, Border
from ted_dask.engines.maxplus.instance import Solved, Wanted
from ted_dask.engines.maxplus.passage import passage
from ted_dask.engines.maxplus.solver import Size, Solver, Work
from ted_dask.engines.maxplus.spines import Segment
from ted_dask.engines.maxplus.tables import Table

_WAYS = False, True  # whether mirrored


class Half(NamedTuple):
    """The blocks of the instance's input that one direction reads."""

    around: Table  # from the upper way down to the lower way up, against sub(q')
    upper_to_upper: Table  # within the way down, against sub(q')
    upper_to_lower: Table
    mixed: Table  # from the upper way down to g's way up
    along: Table  # sub(q) against g's way up


class Onward(NamedTuple):
    """What one direction gives the upper instance, and the outputs after it."""

    along: Table  # sub(r) against g's way up
    mixed: Table  # from the upper way down, at l(q'), to g's way up, at r(r)
    out_of_g: Table  # from g's way up, at l(r), to the lower way up, at r(s')
    out_of_f: Table  # from the upper way down, at l(q'), to the same targets


def enclose(
    solver: Solver,
    f: Segment,
    g: Segment,
    along: Table,
    mirrored: bool,
    wanted: tuple[str, ...] = ("gg",),
) -> tuple[Table, Table, Border, Border]:
    """claim:sed_specialcase: from sub(q) against g's way up, the same for the top of f.

    Also returns the paths that end on f's way up, if `gf` is wanted, and the two FED tables.
    """
    entering, cut, leaving = passage(
        solver, f, g, not mirrored, mirrored, entering=["gg"], cut=wanted, leaving=wanted
    )
    passed = solver.product((entering.gg, along))
    out_of_g = solver.product((passed, leaving.gf), floor=cut.gf) if "gf" in wanted else None
    return solver.product((passed, leaving.gg), floor=cut.gg), out_of_g, cut, leaving


def _sides(upper: Segment, lower: Segment, mirrored: bool) -> tuple[int, int]:
    """How many positions a path can start from in the upper part, and end at in the lower."""
    return (upper.columns, lower.rows) if mirrored else (upper.rows, lower.columns)


def inputs_above(
    solver: Solver, f: Segment, g: Segment, left: Half, right: Half, crosses: bool
) -> tuple[Onward, Onward]:
    """cl:retrieveinputs1, in both directions. It reads only the instance's input."""
    (upper, lower), shapes = f.halves, list[Size | None]()
    for mirrored in _WAYS:
        (near, far), (_, g_far) = _sides(upper, lower, mirrored), _sides(g, g, mirrored)
        shapes += [(g_far, g_far), (near, g_far)]
        shapes += [(g_far, far), (near, far)] if crosses else [None, None]
    work = Work("patch-inputs", solver.estimate.patch(f, g) / 2, shapes, region=(f, g))
    tables = iter(solver.stage(work, _both_ways, upper, lower, g, (left, right), crosses))
    return Onward(*islice(tables, len(Onward._fields))), Onward(*tables)


def _both_ways(
    solver: Solver, upper: Segment, lower: Segment, g: Segment, halves: Any, crosses: bool
) -> tuple[Table, ...]:
    left, right = (_onward(solver, upper, lower, g, halves[way], crosses, way) for way in _WAYS)
    return *left, *right


def _onward(
    solver: Solver,
    upper: Segment,
    lower: Segment,
    g: Segment,
    half: Half,
    crosses: bool,
    mirrored: bool,
) -> Onward:
    wanted = EVERY if crosses else ("fg", "gg")
    along, out_of_g, cut, leaving = enclose(solver, lower, g, half.along, mirrored, wanted)
    # lem:sed_specialcase: the path leaves sub(q') in the upper part, and reaches l(r).
    beside = passage(solver, upper, g, not mirrored, mirrored, entering=["fg"]).entering
    at_r = solver.product((half.upper_to_upper, beside.fg))

    def reach(from_g: str, from_f: str) -> Table:
        """lem:sed_specialcase2: a path aligns a lower spine node past sub(q'), or it does not."""
        return solver.product(
            (at_r, getattr(cut, from_g)),
            (half.upper_to_lower, getattr(cut, from_f)),
            (half.mixed, getattr(leaving, from_g)),
            (half.around, getattr(leaving, from_f)),
        )

    return Onward(along, reach("gg", "fg"), out_of_g, reach("gf", "ff") if crosses else None)


def outputs_across(
    solver: Solver,
    f: Segment,
    g: Segment,
    below: Solved,
    left: Onward,
    right: Onward,
    wanted: Wanted,
) -> Any:
    """cl:retrieveoutputs: eq:output:2 from f and from g, then its mirror image eq:output:3."""
    (upper, lower), shapes = f.halves, list[Size | None]()
    for mirrored in _WAYS:
        (near, far), (g_near, _) = _sides(upper, lower, mirrored), _sides(g, g, mirrored)
        shapes += [(near, far) if wanted.f else None, (g_near, far) if wanted.mixed else None]
    work = Work("patch-outputs", solver.estimate.patch(f, g) / 2, shapes, region=(upper, g))
    ways = (below.g_mixed, left), (below.f_mixed.T, right)
    onward = tuple((mixed, way.out_of_g, way.out_of_f) for mixed, way in ways)
    return solver.stage(work, _across, upper, g, onward, wanted)


def _across(solver: Solver, upper: Segment, g: Segment, onward: Any, wanted: Wanted) -> Any:
    sources = "f" * wanted.f + "g" * wanted.mixed
    left, right = (_from_above(solver, upper, g, onward[way], sources, way) for way in _WAYS)
    return *left, *right


def _from_above(
    solver: Solver, upper: Segment, g: Segment, onward: Any, sources: str, mirrored: bool
) -> list[Table]:
    """The paths from the upper way down, and from g's, to the lower way up."""
    below, out_of_g, out_of_f = onward
    # Here g is the segment that is passed, so its tables have the two letters exchanged.
    starts = [{"f": "g", "g": "f"}[source] for source in sources]
    names, to_g = [start + end for start in starts for end in "fg"], [s + "f" for s in starts]
    layers = passage(solver, g, upper, mirrored, mirrored, entering=names, cut=to_g)
    entering, cut = layers.entering.swapped(), layers.cut.swapped()

    def reach(source: str) -> Table:
        return solver.product(
            (getattr(entering, source + "g"), below),  # case 1
            (getattr(cut, source + "g"), out_of_g),  # case 2a
            (getattr(entering, source + "f"), out_of_f),  # case 2b
        )

    return [reach(source) if source in sources else None for source in "fg"]
