"""The products of lem:sed_patch, which splits segment f at a spine node r.

Every formula is written once, for the paths that start in the upper part. The reverse symmetry
gives the others: transposed tables, with the ways down and up exchanged.
"""

from typing import NamedTuple

from ted_dask.engines.maxplus.bbd import Border
from ted_dask.engines.maxplus.fed import EVERY, fed
from ted_dask.engines.maxplus.instance import Wanted
from ted_dask.engines.maxplus.solver import Solver
from ted_dask.engines.maxplus.spines import Segment, Strip
from ted_dask.engines.maxplus.tables import Table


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


def _near(segment: Segment, mirrored: bool) -> Strip:
    return segment.up if mirrored else segment.down


def _far(segment: Segment, mirrored: bool) -> Strip:
    return _near(segment, not mirrored)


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
    strip = _far(g, mirrored)
    cut = fed(solver, f.cut, strip, wanted, mirrored)
    leaving = fed(solver, _far(f, mirrored), strip, wanted, mirrored)
    entering = fed(solver, _near(f, mirrored), strip, ["gg"], mirrored)
    passed = solver.product((entering.gg, along))
    out_of_g = solver.product((passed, leaving.gf), floor=cut.gf) if "gf" in wanted else None
    return solver.product((passed, leaving.gg), floor=cut.gg), out_of_g, cut, leaving


def inputs_above(
    solver: Solver,
    upper: Segment,
    lower: Segment,
    g: Segment,
    halves: tuple[Half, Half],
    crosses: bool,
) -> tuple[Table, ...]:
    """cl:retrieveinputs1, as two `Onward` tuples in a row. It reads only the instance's input."""
    left = _onward(solver, upper, lower, g, halves[0], crosses, False)
    return *left, *_onward(solver, upper, lower, g, halves[1], crosses, True)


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
    beside = fed(solver, _near(upper, mirrored), _far(g, mirrored), ["fg"], mirrored)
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
    upper: Segment,
    g: Segment,
    onward: tuple[tuple[Table, ...], ...],
    wanted: Wanted,
) -> tuple[Table, ...]:
    """cl:retrieveoutputs: eq:output:2 from f and from g, then its mirror image eq:output:3."""
    sources = ["f"] * wanted.f + ["g"] * wanted.mixed
    results = []
    for mirrored, (below, out_of_g, out_of_f) in zip((False, True), onward, strict=True):
        strip = _near(upper, mirrored)
        names = [source + target for source in sources for target in "fg"]
        entering = fed(solver, strip, _near(g, mirrored), names, mirrored)
        cut = fed(solver, strip, g.cut, [source + "g" for source in sources], mirrored)
        for source in "fg":
            terms = [
                (getattr(entering, source + "g"), below),  # case 1
                (getattr(cut, source + "g"), out_of_g),  # case 2a
                (getattr(entering, source + "f"), out_of_f),  # case 2b
            ]
            results.append(solver.product(*terms) if source in sources else None)
    return tuple(results)
