"""The report's sections, and what goes into each."""

from collections import Counter
from collections.abc import Iterator
from importlib import resources
from typing import BinaryIO

import numpy as np

from ted_dask.export import overview
from ted_dask.export.grouping import Nearness, groups_of
from ted_dask.export.matrices import optional
from ted_dask.export.overview import shortened
from ted_dask.export.report import charts
from ted_dask.export.report.charts import Colouring
from ted_dask.export.report.side_by_side import MOST_NODES, Example, examples_of
from ted_dask.export.report.tags import Html, markup, tag
from ted_dask.export.view import TreeList, View
from ted_dask.formats import load_costs
from ted_dask.model.arrays import Array, arrow_numbers
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.errors import InputError
from ted_dask.model.kept import kept_name
from ted_dask.model.normalizations import normalization
from ted_dask.model.pair import Pair
from ted_dask.model.wording import counted
from ted_dask.store.recall import are_costs_of, recorded_costs

MOST_TREES, MOST_GROUPS = 240, 10
# Where nothing says what is near, about this share of the pairs is.
NEAR_SHARE = 0.05
_NAMED_MEMBERS, _NAMED_VALUES = 2, 2
# Even a fault in the escaping could then neither run a script nor fetch anything.
_HEAD = (
    '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    '<meta http-equiv="Content-Security-Policy" '
    "content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\">"
    '<link rel="icon" href="data:,">'
)


def write_report(
    view: View,
    stream: BinaryIO,
    colour: str | None = None,
    max_distance: float | None = None,
    max_normalized: float | None = None,
    costs: str | None = None,
) -> str | None:
    optional("scipy.cluster", "a report")
    prices = recorded_costs(view.result) if costs is None else load_costs(costs)
    if prices is not None and not are_costs_of(view.result, prices):
        raise InputError(f"{view.result.folder} was computed with other costs than {costs}")
    page = _Page(Nearness(view, max_distance, max_normalized), _colour_column(view, colour), prices)
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    name = view.result.folder.url.rpartition("/")[2]
    head = tag("head", Html(_HEAD), tag("title", name, " - ted-dask"), tag("style", Html(style)))
    body = tag("body", tag("h1", name), page.sections())
    stream.write(f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n".encode())
    return "\n".join(page.notes) or None


def _colour_column(view: View, wanted: str | None) -> str | None:
    names = list({**view.left.kept, **view.right.kept})
    if wanted is not None and kept_name(wanted) not in names:
        known = f"it keeps {', '.join(names)}" if names else "run `pairs` with --keep"
        raise InputError(f"{view.result.folder} keeps no column {wanted!r}; {known}")
    return next(iter(names), None) if wanted is None else kept_name(wanted)


def _about(*content: object) -> Html:
    return tag("p", content, class_="about")


class _Page:
    def __init__(self, near: Nearness, column: str | None, costs: Costs | None) -> None:
        view = self._view = near.view
        self._near, self._column, self._costs = near, column, costs
        self.notes: list[str] = []
        largest, left_pairs, right_pairs = overview.tally(view)
        self._edges = overview.bin_edges(view, largest)

        # With a limit, pairs are rare between trees drawn at random, so groups are drawn instead.
        self._groups = groups_of(near, "linked") if near.limits and view.is_self_join else None
        if self._groups is not None and view.gaps and left_pairs.any():
            self._rows, self._choice = (
                _of_largest(self._groups, left_pairs),
                "from the largest groups",
            )
        else:
            self._rows = overview.busiest(left_pairs, MOST_TREES)
            self._choice = "those with most pairs" if view.gaps else "drawn at random"
        self._columns = (
            self._rows if view.is_self_join else overview.busiest(right_pairs, MOST_TREES)
        )
        self._matrix, self._counts = overview.gather(view, self._rows, self._columns, self._edges)

        self._is_guessed = not (near.limits or view.result.settings.paired)
        if self._is_guessed:
            self._near = self._guessed_nearness()
            self._groups = groups_of(self._near, "linked") if view.is_self_join else None
        shown = [*self._values(view.left, self._rows), *self._values(view.right, self._columns)]
        self._colours = None if column is None else Colouring(column, shown)

    def _guessed_nearness(self) -> Nearness:
        running = np.cumsum(self._counts)
        limit = float(self._edges[np.searchsorted(running, NEAR_SHARE * running[-1]) + 1])
        limit = int(limit) if overview.is_whole(self._view) else float(f"{limit * 1.005:.3g}")
        return Nearness(self._view, *((None, limit) if self._view.normalize else (limit, None)))

    def _values(self, trees: TreeList, rows: Array) -> list[str | None]:
        if self._column is None or self._column not in trees.kept:
            return [None] * len(rows)
        return list(trees.kept[self._column].take(arrow_numbers(rows)).to_pylist())

    def sections(self) -> Iterator[Html]:
        view, settings = self._view, self._view.result.settings
        trees = counted(len(view.left), "trees")
        facts = [
            trees if view.is_self_join else f"{trees} against {len(view.right):,}",
            counted(int(self._counts.sum()), "pairs") + ("" if view.result.finished else " so far"),
            *Nearness(view).limits,
            *["row by row"] * settings.paired,
            *["copies left out"] * settings.distinct,
            "from " + shortened(", ".join(name.rpartition("/")[2] for name in settings.inputs), 80),
        ]
        yield _about(" · ".join(facts))
        if not self._counts.any():
            yield tag("p", "The result holds no pairs.")
        charted = [] if settings.paired or not self._counts.any() else [self._heat_map()]
        beside = [self._histogram() if self._counts.any() else "", self._largest_groups()]
        yield tag("div", charted, tag("div", beside), class_="columns")
        if self._counts.any():
            yield tag("section", self._near_pairs(), id="pairs")

    def _histogram(self) -> Html:
        scale = overview.measure_of(self._view), overview.is_whole(self._view)
        chart = charts.histogram(self._counts, self._edges, *scale)
        title = tag("h2", "Scores" if self._view.normalize else "Distances")
        return tag("section", title, _about("Every stored pair."), chart, id="histogram")

    def _heat_map(self) -> Html:
        view = self._view

        def axis(trees: TreeList, rows: Array) -> charts.Named:
            ids = trees.ids.take(arrow_numbers(rows)).to_pylist()
            return charts.Named(ids, self._values(trees, rows))

        down = axis(view.left, self._rows)
        across = down if view.is_self_join else axis(view.right, self._columns)
        told = "In average-linkage order."
        if self._matrix.shape != (len(view.left), len(view.right)):
            shown, sides = map(str, self._matrix.shape), 1 if view.is_self_join else 2
            told = f"{' x '.join(list(shown)[:sides])} of the trees, {self._choice}. {told}"
        told += " Grey: no pair stored." * bool(np.isnan(self._matrix).any())
        scale = overview.measure_of(view), overview.is_whole(view)
        chart = charts.heat_map(self._matrix, down, across, self._colours, *scale)
        legend = self._colours.legend() if self._colours else ""
        return tag("section", tag("h2", "Heat map"), _about(told), legend, chart, id="heat-map")

    def _nearness(self) -> str:
        limits = ", ".join(self._near.limits)
        if not self._is_guessed:
            return limits
        flag = "--max-normalized" if self._view.normalize else "--max-distance"
        return f"{limits} (about the nearest {NEAR_SHARE:.0%}; {flag} chooses)"

    def _largest_groups(self) -> Html:
        if self._groups is None:
            return Html()
        sizes = np.bincount(self._groups)
        largest = np.argsort(-sizes, kind="stable")[:MOST_GROUPS]
        lines = [self._group(group) for group in largest.tolist() if sizes[group] > 1]
        names = ["group", "trees", "members", *([self._column] if self._column else [])]
        table = tag("table", tag("tr", (tag("th", name) for name in names)), lines, class_="groups")
        told = _about(
            f"{counted(int(np.count_nonzero(sizes)), 'groups')}, {np.count_nonzero(sizes > 1):,} "
            f"with several trees. Linked by pairs: {self._nearness()}."
        )
        return tag(
            "section", tag("h2", "Largest groups"), told, table if lines else "", id="groups"
        )

    def _group(self, group: int) -> Html:
        rows, trees = np.flatnonzero(self._groups == group), self._view.left
        ids = trees.ids.take(arrow_numbers(rows[:_NAMED_MEMBERS])).to_pylist()
        names = [shortened(id, 28) for id in ids]
        names[-1] += ", …" * (len(rows) > len(ids))
        members = Html(", ".join(tag("span", name) for name in names))
        cells: list[object] = [group, f"{len(rows):,}", members]
        if self._colours:
            counts = Counter(self._values(trees, rows)).most_common()
            chips = [self._colours.chip(value, f" ({n:,})") for value, n in counts[:_NAMED_VALUES]]
            cells.append(
                [chips, f"and {len(counts) - len(chips):,} more" * (len(counts) > len(chips))]
            )
        return tag("tr", (tag("td", cell) for cell in cells))

    def _near_pairs(self) -> Iterator[Html]:
        yield tag("h2", "Pairs" if self._view.result.settings.paired else "Near pairs")
        try:
            examples = examples_of(self._near)
        except InputError as error:
            self.notes.append(f"the report shows no pair: {error}")
            yield _about(f"None is shown: {error}.")
            return
        told = f"A sample of {len(examples)}, nearest first" if examples else "None to show"
        told += f": {self._nearness()}. " if self._near.limits else ". "
        if max(self._view.left.sizes.max(), self._view.right.sizes.max()) > MOST_NODES:
            told += f"Trees of over {MOST_NODES:,} nodes are left to `ted-dask diff`. "
        if self._costs is None:
            unknown = (
                "the result has no full record of its costs, so edits are the fewest in number"
            )
            self.notes.append(f"{unknown}; --costs can give the run's cost file")
            told += f"{unknown.capitalize()}. "
        yield _about(told, (tag("span", e, class_=e) for e in ("deleted", "inserted", "renamed")))
        yield from map(self._pair, examples)

    def _pair(self, example: Example) -> Html:
        from ted_dask.engines.mapping import optimal_mapping  # these bring the kernels
        from ted_dask.export.report.side_by_side import side_by_side

        view, (left, right) = self._view, example.rows
        mapping = optimal_mapping(Pair.of(*example.trees, self._costs or UNIT))
        title = f"Distance {example.distance}"
        if view.normalize:
            extents = view.left.extents[[left]], view.right.extents[[right]]
            title += (
                f", score {normalization(view.normalize).apply(example.distance, *extents)[0]:.3g}"
            )
        edits = {name: len(getattr(mapping, name)) for name in ("deleted", "inserted", "renamed")}
        totals = ", ".join(f"{count:,} {name}" for name, count in edits.items() if count)
        heads = [self._head(view.left, left), self._head(view.right, right)]
        drawing = side_by_side(*example.trees, mapping, heads)
        return tag("article", tag("h3", title, " ", tag("span", totals or "identical")), drawing)

    def _head(self, trees: TreeList, row: int) -> Html:
        (value,) = self._values(trees, np.array([row]))
        chip = self._colours.chip(value) if self._colours and value else ""
        return markup([shortened(trees.ids[row].as_py(), 80), tag("small", f"row {row}"), chip])


def _of_largest(groups: Array, pairs: Array) -> Array:
    """The heat map's rows: all that have pairs, or else the busiest of each large group."""
    rows = np.flatnonzero(pairs)
    if len(rows) <= MOST_TREES:
        return rows
    rows = np.random.default_rng(0).permutation(rows)
    rows = rows[np.lexsort((-pairs[rows], groups[rows], -np.bincount(groups)[groups[rows]]))]
    starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
    places = np.arange(len(rows)) - np.repeat(starts, np.diff(starts, append=len(rows)))
    share = MOST_TREES // min(len(starts), MOST_GROUPS)
    return np.sort(rows[places < share][:MOST_TREES])
