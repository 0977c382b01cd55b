"""The sink that stores pairs as rows. A distance between groups is spread over their copies."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from ted_dask.engines.plan import rates
from ted_dask.engines.plan.tiles import Order, Tile
from ted_dask.jobs.sinks import GroupPairs, NearGroups, SolvedTile
from ted_dask.model.arrays import Array, offsets_of
from ted_dask.model.copies import Copies
from ted_dask.model.errors import DamagedError
from ted_dask.model.scores import Limit
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Chunked, Rows, Task
from ted_dask.store.folder import Folder
from ted_dask.store.scratch import Scratch

# Laid end to end, pairs of groups have a *cell* for each two of their members. A part, which is
# built in memory, takes up to this many.
PART_CELLS = 2_000_000
CELL_BYTES = 100
# An output is called huge from this many rows on.
HUGE_ROWS = 20_000_000
_FURTHER = "further parts for copies"


class RowSink:
    """A task's chunk is its part. If that would be too long, the rest waits for further tasks."""

    def __init__(self, limit: Limit, runner: Runner) -> None:
        self.limit, self._runner, self._further = limit, runner, list[Task]()

    def chunk(self, title: str, tasks: Iterable[Task], seconds: float) -> None:
        first_part = partial(_first_part, self.limit, self._runner.scratch)
        self._runner.write(title, (task.then(first_part) for task in tasks), seconds, self._follow)

    def _follow(self, task: Task, counts: Mapping[str, int]) -> None:
        assert isinstance(task.function, Chunked)
        name, function = task.function.name, task.function.function
        for number in range(1, counts.get(_FURTHER, 0) + 1):
            file = Scratch(self._runner.scratch, f"{name}-{number}")
            args = file, number, partial(function, *task.args)
            self._further.append(
                Task(file.name, _further_part, args, PART_CELLS * rates.SPREAD_ROW)
            )

    def finalize(self) -> None:
        if self._further:
            self._runner.write("copies", sorted(self._further, key=lambda task: task.name))


def _first_part(
    limit: Limit, scratch: Folder, name: str, compute: Callable[[], SolvedTile | NearGroups]
) -> Rows:
    found = compute()
    if isinstance(found, SolvedTile):
        return tile_rows(found, limit)
    starts = _cell_starts(found)
    further = range(PART_CELLS, starts[-1], PART_CELLS)
    for number, start in enumerate(further, 1):
        first, last = np.searchsorted(starts, [start, start + PART_CELLS], "right") - 1
        _save(
            Scratch(scratch, f"{name}-{number}"),
            found,
            slice(first, last + 1),
            start - starts[first],
        )
    counts = {**found.counts, _FURTHER: len(further)} if further else found.counts
    return replace(_group_rows(found, 0), counts=counts)


def _further_part(file: Scratch, number: int, compute: Callable[[], NearGroups]) -> Rows:
    try:
        return _group_rows(*_load(file))
    except DamagedError:  # such files are gone once a run is done, and this part was damaged later
        return _group_rows(compute(), number * PART_CELLS)


def _save(file: Scratch, found: NearGroups, run: slice, skipped_cells: int) -> None:
    """Some of the pairs, with their own groups alone."""
    arrays = found.pairs.take(run)._asdict()
    for side in ("probes", "others"):
        groups, arrays[side] = np.unique(arrays[side], return_inverse=True)
        kept = getattr(found, side).take(groups)
        arrays |= {f"{side} rows": kept.rows, f"{side} counts": kept.counts}
    file.save(arrays | {"facts": np.array([skipped_cells, list(Order).index(found.order)])})


def _load(file: Scratch) -> tuple[NearGroups, int]:
    arrays = file.read()
    probes, others = (
        Copies(arrays[f"{side} rows"], counts := arrays[f"{side} counts"], 0 * counts, 0 * counts)
        for side in ("probes", "others")
    )
    pairs, (skipped_cells, order) = (
        GroupPairs(*(arrays[name] for name in GroupPairs._fields)),
        arrays["facts"],
    )
    return NearGroups(probes, others, pairs, list(Order)[order], {}), int(skipped_cells)


def _cell_starts(found: NearGroups) -> Array:
    probes, others, pairs, *_ = found
    return offsets_of(probes.counts[pairs.probes] * others.counts[pairs.others])


def _group_rows(found: NearGroups, start: int) -> Rows:
    """Those of a part's worth of cells, from `start` on."""
    (probes, others, pairs, order, _), starts = found, _cell_starts(found)
    taken, is_ascending = np.diff(starts.clip(start, start + PART_CELLS)), order is Order.ASCENDING
    places = np.arange(start, min(start + PART_CELLS, starts[-1])) - starts[:-1].repeat(taken)
    down, across = np.divmod(places, others.counts[pairs.others].repeat(taken))
    own = probes.rows[probes.starts[pairs.probes].repeat(taken) + down]
    other = others.rows[others.starts[pairs.others].repeat(taken) + across]
    is_one_group = probes.first[pairs.probes] == others.first[pairs.others]
    kept: Array | slice = slice(None)
    if order is not Order.AS_GIVEN and is_one_group.any():
        kept = ~is_one_group.repeat(taken) | (own < other if is_ascending else own != other)
    is_swapped = own > other if is_ascending else pairs.is_backward.repeat(taken)
    left, right = np.where(is_swapped, other, own), np.where(is_swapped, own, other)
    return Rows(left[kept], right[kept], pairs.distances.repeat(taken)[kept])


def tile_rows(solved: SolvedTile, limit: Limit) -> Rows:
    tile, by_group, *trees = solved
    is_near = limit.admits(by_group, *trees) if limit.is_set else None
    left, right, is_ascending = tile.left, tile.right, tile.order is Order.ASCENDING
    counts = {"distances computed": tile.distances}
    if tile.kind == "paired":
        distances = np.repeat(by_group, left.counts)
        near = slice(None) if is_near is None else np.repeat(is_near, left.counts)
        return Rows(left.rows[near], right.rows[near], distances[near], counts)
    # Ascending rows pack far better in Parquet.
    left_order, right_order = np.argsort(left.rows), np.argsort(right.rows)
    left_groups = np.repeat(np.arange(len(left)), left.counts)[left_order]
    right_groups = np.repeat(np.arange(len(right)), right.counts)[right_order]
    distances = by_group[left_groups].take(right_groups, 1).ravel()
    lefts = np.repeat(left.rows[left_order], len(right.rows))
    rights = np.tile(right.rows[right_order], len(left.rows))
    wanted = None if is_near is None else is_near[left_groups].take(right_groups, 1).ravel()
    if tile.kind == "square":
        is_pair = lefts < rights if is_ascending else lefts != rights
        wanted = is_pair if wanted is None else wanted & is_pair
    if wanted is not None and not wanted.all():
        lefts, rights, distances = lefts[wanted], rights[wanted], distances[wanted]
    if tile.kind == "cross" and is_ascending and left.rows.max() > right.rows.min():
        lefts, rights = np.minimum(lefts, rights), np.maximum(lefts, rights)
    return Rows(lefts, rights, distances, counts)


def note_huge_output(runner: Runner, regions: list[Tile], near: float | None = None) -> None:
    """Say so if the rows of all these pairs, or else the about so many `near` ones, are huge."""
    every = sum(region.rows for region in regions)
    if (every if near is None else near) < HUGE_ROWS:
        return
    largest = max(regions, key=lambda region: region.rows)
    sides = [largest.left] if largest.kind == "square" else [largest.left, largest.right]
    copies = sum(len(side.rows) - len(side) for side in sides)
    advice = f"; {copies:,} trees are copies of earlier ones, which --distinct would leave out"
    if near is not None:
        runner.note(f"the output will be large, about {near:,.0f} rows{advice * (copies > 0)}")
    elif every > 2 * sum(region.distances for region in regions):
        runner.note(f"most of the output will be about copies{advice}")
