"""The dense max-plus product, out[i, j] = max(out[i, j], max over k of a[i, k] + b[k, j]).

The unit of work is a tile of `out`: four rows of two vectors, which stay in registers while k
runs. Its columns of `b` are copied into a panel, so that they lie one after another in memory.
"""

from typing import Any

import numpy as np

from ted_dask.jit.decorators import inlined, kernel
from ted_dask.jit.table_rows import floor_of, plus, read, write
from ted_dask.jit.vectors import aligned, lanes, load, maximum, splat, store

TILE_ROWS = 4
# Panels are packed DEPTH rows deep and PANELS at a time, to stay in the second-level cache.
DEPTH = 256
PANELS = 8


@inlined
def tile_rows(table: Any, top: int) -> Any:
    """A tile that overhangs the table repeats the last row: taking a maximum twice is harmless."""
    last = table.shape[0] - 1
    return top, min(top + 1, last), min(top + 2, last), min(top + 3, last)


@inlined
def _relax_row(row: Any, entry: Any, low: Any, high: Any) -> Any:
    broadcast = splat(low, entry)
    return maximum(row[0], plus(broadcast, low)), maximum(row[1], plus(broadcast, high))


@inlined
def relax(tile: Any, a: Any, rows: Any, k: int, panels: Any, at: int) -> Any:
    """The tile after one more term: column k of `a` plus the row of `b` packed at `at`."""
    low, high = load(panels, at), load(panels, at + lanes(panels))
    column = np.uintp(k)
    return (
        _relax_row(tile[0], a[np.uintp(rows[0]), column], low, high),
        _relax_row(tile[1], a[np.uintp(rows[1]), column], low, high),
        _relax_row(tile[2], a[np.uintp(rows[2]), column], low, high),
        _relax_row(tile[3], a[np.uintp(rows[3]), column], low, high),
    )


@inlined
def merge(tile: Any, buffer: Any, out: Any, top: int, left: int) -> None:
    """Raise `out` to a tile's values. The buffer lets a loop index what was in registers."""
    step = lanes(out)
    for row in range(TILE_ROWS):
        store(buffer, 2 * row * step, tile[row][0])
        store(buffer, (2 * row + 1) * step, tile[row][1])
    for part in range(2 * min(TILE_ROWS, out.shape[0] - top)):
        row, column = top + (part >> 1), left + (part & 1) * step
        if column < out.shape[1]:
            write(out, row, column, maximum(read(out, row, column), load(buffer, part * step)))


@inlined
def fill_panels(b: Any, first: int, depth: int, left: int, count: int, panels: Any) -> None:
    """Copy `depth` rows of `b` from row `first` into `count` panels, from column `left` on."""
    step = lanes(b)
    for k in range(depth):
        for half in range(2 * count):
            at = (((half >> 1) * depth + k) * 2 + (half & 1)) * step
            store(panels, at, read(b, first + k, left + half * step))


@kernel
def dense_product(a: Any, b: Any, out: Any) -> None:
    height, inner = a.shape
    width = 2 * lanes(out)
    all_panels = -(-out.shape[1] // width)
    space = aligned(out, (TILE_ROWS + min(inner, DEPTH) * min(all_panels, PANELS)) * width)
    buffer, panels = space[: TILE_ROWS * width], space[TILE_ROWS * width :]
    nothing = splat(out, floor_of(out)), splat(out, floor_of(out))
    for first_panel in range(0, all_panels, PANELS):
        count = min(PANELS, all_panels - first_panel)
        for first in range(0, inner, DEPTH):
            depth = min(DEPTH, inner - first)
            fill_panels(b, first, depth, first_panel * width, count, panels)
            for top in range(0, height, TILE_ROWS):
                rows = tile_rows(a, top)
                for panel in range(count):
                    tile = nothing, nothing, nothing, nothing
                    for k in range(depth):
                        tile = relax(tile, a, rows, first + k, panels, (panel * depth + k) * width)
                    merge(tile, buffer, out, top, (first_panel + panel) * width)
