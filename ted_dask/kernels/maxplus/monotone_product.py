"""The monotone max-plus product: the dense tile, run only over the terms that can matter.

The inner index k is cut into blocks of 64. Three tests discard terms of a tile, cheapest first.
All three read bounds measured from the tables, so the result is exact for any integer input, and
monotone tables are where they discard nearly everything.

1. Peaks. With p[k] the largest a[i, k] over the tile's rows and q[k] the largest b[k, j] over its
   columns, a block is skipped if no p[k] + q[k] exceeds the tile's least entry.
2. Steps. Term k is skipped if a neighbouring term is as large in every row and column. Rows with
   entries up to D have at most D steps, and only the steps are left.
3. Trend. Within a block, a[i, k] <= p[k] + u[i] and b[k, j] <= q[k] + v[j] for offsets u, v <= 0
   that border tables nearly attain. Term k is skipped unless p[k] + q[k] exceeds some
   tile[i, j] - u[i] - v[j].
"""

from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ted_dask.kernels.jit import inlined, kernel
from ted_dask.kernels.maxplus.dense_product import (
    PANELS,
    TILE_ROWS,
    aligned,
    fill_panels,
    merge,
    relax,
    tile_rows,
)
from ted_dask.kernels.maxplus.table_rows import floor_of, minus, plus, read
from ted_dask.kernels.simd.vectors import (
    greater_bits,
    lanes,
    largest,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
)

# One bit of a 64-bit word for each term of a block.
BLOCK = 64
ONE = np.uint64(1)
_RISES, _FALLS = 0, 1  # a block's two words of steps


@inlined
def _summaries(like: Any, count: int, blocks: int, side: int) -> Any:
    """For each strip of `a` or panel of `b`: peaks, offsets, and the terms that rise or fall."""
    peaks = aligned(like, count * blocks * BLOCK).reshape(count, blocks, BLOCK)
    offsets = aligned(like, count * blocks * side).reshape(count, blocks, side)
    return peaks, offsets, np.zeros((count, blocks, 2), np.uint64)


@inlined
def _summarise_strips(a: Any, blocks: int) -> Any:
    step = lanes(a)
    floor, zero = splat(a, floor_of(a)), splat(a, 0)
    peaks, offsets, steps = _summaries(a, -(-a.shape[0] // TILE_ROWS), blocks, TILE_ROWS)
    # A block's rows, each after a spare vector so that a load one term back stays inside.
    rows = aligned(a, TILE_ROWS * (step + BLOCK)).reshape(TILE_ROWS, step + BLOCK)
    for strip in range(len(peaks)):
        for block in range(blocks):
            for k in range(0, BLOCK, step):
                peak = floor
                for i in range(TILE_ROWS):
                    row = min(strip * TILE_ROWS + i, a.shape[0] - 1)
                    entries = read(a, row, block * BLOCK + k)
                    store(rows, (i, step + k), entries)
                    peak = maximum(peak, entries)
                store(peaks, (strip, block, k), peak)
            rises = falls = np.uint64(0)
            for i in range(TILE_ROWS):
                offset = floor
                for k in range(0, BLOCK, step):
                    entries, before = load(rows, (i, step + k)), load(rows, (i, step + k - 1))
                    level = maximum(load(peaks, (strip, block, k)), zero)
                    offset = maximum(offset, minus(entries, level))
                    rises |= greater_bits(entries, before) << np.uint64(k)
                    falls |= greater_bits(before, entries) << np.uint64(k)
                offsets[strip, block, i] = largest(offset)
            steps[strip, block, _RISES], steps[strip, block, _FALLS] = rises, falls
    return peaks, offsets, steps


@inlined
def _summarise_panels(panels: Any, count: int, inner: int, blocks: int) -> Any:
    step = lanes(panels)
    floor = splat(panels, floor_of(panels))
    peaks, offsets, steps = _summaries(panels, count, blocks, 2 * step)
    for panel in range(count):
        for block in range(blocks):
            low_offset = high_offset = low_before = high_before = floor
            rises = falls = np.uint64(0)
            for k in range(BLOCK):
                low = high = floor
                if block * BLOCK + k < inner:
                    at = (panel * inner + block * BLOCK + k) * 2 * step
                    low, high = load(panels, at), load(panels, at + step)
                peak = largest(maximum(low, high))
                peaks[panel, block, k] = peak
                level = splat(panels, max(peak, 0))
                low_offset = maximum(low_offset, minus(low, level))
                high_offset = maximum(high_offset, minus(high, level))
                up = greater_bits(low, low_before) | greater_bits(high, high_before)
                down = greater_bits(low_before, low) | greater_bits(high_before, high)
                rises |= np.uint64(up != 0) << np.uint64(k)
                falls |= np.uint64(down != 0) << np.uint64(k)
                low_before, high_before = low, high
            store(offsets, (panel, block, 0), low_offset)
            store(offsets, (panel, block, step), high_offset)
            steps[panel, block, _RISES], steps[panel, block, _FALLS] = rises, falls
    return peaks, offsets, steps


@inlined
def _terms_above(bounds: Any, block: int, level: Any) -> Any:
    terms = np.uint64(0)
    for k in range(0, BLOCK, lanes(bounds)):
        above = greater_bits(load(bounds, block * BLOCK + k), splat(bounds, level))
        terms |= above << np.uint64(k)
    return terms


@inlined
def _terms_at_steps(rises: Any, falls: Any) -> Any:
    """The terms that neither neighbour dominates; of equal terms, the first."""
    only_rises = rises & ~falls
    return (rises | ONE) & ~(only_rises >> ONE)


@inlined
def _least_gap(row: Any, u: Any, low_v: Any, high_v: Any) -> Any:
    # Raising u + v to minus infinity keeps it a bound, and the difference from wrapping.
    floor, offset = splat(low_v, floor_of(low_v)), splat(low_v, u)
    return minimum(
        minus(row[0], maximum(plus(offset, low_v), floor)),
        minus(row[1], maximum(plus(offset, high_v), floor)),
    )


@inlined
def _least_entry(tile: Any) -> Any:
    upper = minimum(minimum(tile[0][0], tile[0][1]), minimum(tile[1][0], tile[1][1]))
    lower = minimum(minimum(tile[2][0], tile[2][1]), minimum(tile[3][0], tile[3][1]))
    return smallest(minimum(upper, lower))


@inlined
def _trend_level(tile: Any, u: Any, strip: int, v: Any, panel: int, block: int) -> Any:
    low, high = load(v, (panel, block, 0)), load(v, (panel, block, lanes(v)))
    upper = minimum(
        _least_gap(tile[0], u[strip, block, 0], low, high),
        _least_gap(tile[1], u[strip, block, 1], low, high),
    )
    lower = minimum(
        _least_gap(tile[2], u[strip, block, 2], low, high),
        _least_gap(tile[3], u[strip, block, 3], low, high),
    )
    return smallest(minimum(upper, lower))


@inlined
def _best_term(p: Any, strip: int, q: Any, panel: int, bounds: Any) -> int:
    """Fill `bounds` with p + q, and return the k of the largest, or -1 if none is finite."""
    best = splat(bounds, -1)
    for k in range(0, len(bounds), lanes(bounds)):
        bound = plus(load(p, (strip, 0, k)), load(q, (panel, 0, k)))
        store(bounds, k, bound)
        best = maximum(best, bound)
    peak = largest(best)
    if peak >= 0:
        for block in range(len(bounds) // BLOCK):
            terms = _terms_above(bounds, block, peak - 1)
            if terms:
                return block * BLOCK + int(trailing_zeros(terms))
    return -1


@kernel
def monotone_product(a: Any, b: Any, out: Any) -> int:
    """As the dense product. Returns how many terms it ran, each being one k for one tile."""
    inner = a.shape[1]
    width = 2 * lanes(out)
    blocks, all_panels = -(-inner // BLOCK), -(-out.shape[1] // width)
    p, u, row_steps = _summarise_strips(a, blocks)
    panels = aligned(out, inner * min(all_panels, PANELS) * width)
    bounds, buffer = aligned(out, blocks * BLOCK), aligned(out, TILE_ROWS * width)
    # Every negative sum is minus infinity, so a term has to beat -1 at the least.
    nothing = splat(out, -1), splat(out, -1)
    ran = 0
    for first_panel in range(0, all_panels, PANELS):
        count = min(PANELS, all_panels - first_panel)
        fill_panels(b, 0, inner, first_panel * width, count, panels)
        q, v, column_steps = _summarise_panels(panels, count, inner, blocks)
        for strip in range(len(p)):
            rows = tile_rows(a, strip * TILE_ROWS)
            for panel in range(count):
                best = _best_term(p, strip, q, panel, bounds)
                if best < 0:
                    continue
                tile = nothing, nothing, nothing, nothing
                tile = relax(tile, a, rows, best, panels, (panel * inner + best) * width)
                least = _least_entry(tile)
                # From the best term's block outwards, so that the tile is nearly final early.
                home = best // BLOCK
                for turn in range(blocks):
                    block = home - turn if turn <= home else turn
                    terms = _terms_above(bounds, block, least)
                    if not terms:
                        continue
                    terms &= _terms_at_steps(
                        row_steps[strip, block, _RISES] | column_steps[panel, block, _RISES],
                        row_steps[strip, block, _FALLS] | column_steps[panel, block, _FALLS],
                    )
                    level = _trend_level(tile, u, strip, v, panel, block)
                    terms &= _terms_above(bounds, block, level)
                    if not terms:
                        continue
                    while terms:
                        k = block * BLOCK + int(np.intp(trailing_zeros(terms)))
                        tile = relax(tile, a, rows, k, panels, (panel * inner + k) * width)
                        terms &= terms - ONE
                        ran += 1
                    least = _least_entry(tile)
                merge(tile, buffer, out, strip * TILE_ROWS, (first_panel + panel) * width)
    return ran
