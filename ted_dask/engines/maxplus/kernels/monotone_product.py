"""The monotone max-plus product: the dense tile, run only over the terms that can matter.

The inner index k is cut into blocks of 64. Three tests discard terms of a tile, cheapest first.
All three read bounds measured from the tables, so the result is exact for any integer input, and
monotone tables are where they discard nearly everything.

1. Peaks. With p[k] the largest a[i, k] over the tile's rows and q[k] the largest b[k, j] over its
   columns, a block is skipped if no p[k] + q[k] exceeds the tile's least entry. The largest
   such sum in each block is found once for a band of 16 tiles, so that no tile reads every k.
2. Steps. Term k is skipped if a neighbouring term is as large in every row and column. Rows with
   entries up to D have at most D steps, and only the steps are left.
3. Trend. Within a block, a[i, k] <= p[k] + u[i] and b[k, j] <= q[k] + v[j] for offsets u, v <= 0
   that border tables nearly attain. Term k is skipped unless p[k] + q[k] exceeds some
   tile[i, j] - u[i] - v[j].
"""

from typing import Any

import numpy as np

from ted_dask.engines.maxplus.kernels.dense_product import (
    PANELS,
    TILE_ROWS,
    fill_panels,
    merge,
    relax,
    tile_rows,
)
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.jit.table_rows import floor_of, minus, plus, read
from ted_dask.jit.vectors import (
    aligned,
    greater_bits,
    intp,
    lanes,
    largest,
    leading_zeros,
    load,
    maximum,
    minimum,
    prefetch,
    smallest,
    splat,
    stay_rolled,
    store,
    trailing_zeros,
)

# One bit of a 64-bit word for each term of a block.
BLOCK = 64
# The strips of `a`, of one tile's rows each, in a band.
_BAND = 16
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
def _terms_above(bounds: Any, level: Any, block: int = 0) -> Any:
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
def _summarise_bands(p: Any, padded: int) -> Any:
    """Each band's peaks; and by strip and block, the least that the strip's lie below them."""
    strips, blocks, step = len(p), p.shape[1], lanes(p)
    floor, zero = splat(p, floor_of(p)), splat(p, 0)
    bands = -(-strips // _BAND)
    peaks = aligned(p, bands * blocks * BLOCK).reshape(bands, blocks, BLOCK)
    drops = aligned(p, strips * padded)
    for at in range(0, len(drops), step):
        stay_rolled()
        store(drops, at, floor)
    for band in range(len(peaks)):
        first, stop = band * _BAND, min((band + 1) * _BAND, strips)
        for k in range(0, blocks * BLOCK, step):
            peak = floor
            for strip in range(first, stop):
                stay_rolled()
                peak = maximum(peak, load(p, (strip, 0, k)))
            store(peaks, (band, 0, k), peak)
        for strip in range(first, stop):
            for block in range(blocks):
                drop = floor
                for k in range(0, BLOCK, step):
                    level = maximum(load(peaks, (band, block, k)), zero)
                    drop = maximum(drop, minus(load(p, (strip, block, k)), level))
                drops[strip * padded + block] = largest(drop)
    return peaks, drops


@inlined
def _add_peaks(p: Any, strip: int, q: Any, panel: int, block: int, bounds: Any) -> Any:
    """Fill `bounds` with one block of p + q. Returns a vector that has their largest, or -1."""
    best = splat(bounds, -1)
    for k in range(0, BLOCK, lanes(bounds)):
        bound = plus(load(p, (strip, block, k)), load(q, (panel, block, k)))
        store(bounds, k, bound)
        best = maximum(best, bound)
    return best


@inlined
def _best_block(drops: Any, strip: int, tops: Any, panel: int, ceilings: Any) -> int:
    """Fill `ceilings` with a bound for each block. Returns the highest, or -1 if none is finite."""
    best, padded = splat(ceilings, -1), len(ceilings)
    for at in range(0, padded, lanes(ceilings)):
        stay_rolled()
        ceiling = plus(load(drops, strip * padded + at), load(tops, panel * padded + at))
        store(ceilings, at, ceiling)
        best = maximum(best, ceiling)
    peak = largest(best)
    return _span_above(ceilings, peak - 1)[0] if peak >= 0 else -1


@inlined
def _span_above(ceilings: Any, level: Any) -> tuple[int, int]:
    """The first block whose ceiling is above `level`, and the one after the last."""
    first, stop = len(ceilings), 0
    for word in range(len(ceilings) // BLOCK):
        stay_rolled()
        above = _terms_above(ceilings, level, word)
        if above:
            first = min(first, word * BLOCK + intp(trailing_zeros(above)))
            stop = (word + 1) * BLOCK - intp(leading_zeros(above))
    return first, stop


@kernel
def monotone_product(a: Any, b: Any, out: Any) -> int:
    """As the dense product. Returns how many terms it ran, each being one k for one tile."""
    inner = a.shape[1]
    if inner == 0:
        return 0
    width = 2 * lanes(out)
    blocks, all_panels = -(-inner // BLOCK), -(-out.shape[1] // width)
    padded = -(-blocks // BLOCK) * BLOCK
    p, u, row_steps = _summarise_strips(a, blocks)
    band_peaks, drops = _summarise_bands(p, padded)
    panels = aligned(out, inner * min(all_panels, PANELS) * width)
    bounds, buffer = aligned(out, intp(BLOCK)), aligned(out, TILE_ROWS * width)
    tops, ceilings = aligned(out, PANELS * padded), aligned(out, padded)
    for at in range(0, len(tops), lanes(out)):
        store(tops, at, splat(out, -1))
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
                for block in range(0 if strip % _BAND else blocks):
                    sums = _add_peaks(band_peaks, strip // _BAND, q, panel, block, bounds)
                    tops[panel * padded + block] = largest(sums)
                home = _best_block(drops, strip, tops, panel, ceilings)
                if home < 0:
                    continue
                # Large tables are in no near cache, and the next strip will read about here.
                left = (first_panel + panel) * width
                for row in range((strip + 1) * TILE_ROWS, (strip + 2) * TILE_ROWS):
                    for half in range(2):
                        prefetch(out, (row, left + half * lanes(out)))
                        prefetch(a, (row, home * BLOCK + half * BLOCK // 2))
                tile = nothing, nothing, nothing, nothing
                peak = largest(_add_peaks(p, strip, q, panel, home, bounds))
                if peak >= 0:
                    terms = _terms_above(bounds, peak - 1)
                    k = home * BLOCK + intp(trailing_zeros(terms))
                    tile = relax(tile, a, rows, k, panels, (panel * inner + k) * width)
                least = _least_entry(tile)
                first, stop = _span_above(ceilings, least)
                # From the best block outwards, so that the tile is nearly final early.
                for turn in range(first, stop):
                    block = home + first - turn if turn <= home else turn
                    if ceilings[np.uintp(block)] <= least:
                        continue
                    _add_peaks(p, strip, q, panel, block, bounds)
                    terms = _terms_above(bounds, least)
                    if not terms:
                        continue
                    terms &= _terms_at_steps(
                        row_steps[strip, block, _RISES] | column_steps[panel, block, _RISES],
                        row_steps[strip, block, _FALLS] | column_steps[panel, block, _FALLS],
                    )
                    level = _trend_level(tile, u, strip, v, panel, block)
                    terms &= _terms_above(bounds, level)
                    if not terms:
                        continue
                    while terms:
                        k = block * BLOCK + intp(trailing_zeros(terms))
                        tile = relax(tile, a, rows, k, panels, (panel * inner + k) * width)
                        terms &= terms - ONE
                        ran += 1
                    least = _least_entry(tile)
                merge(tile, buffer, out, strip * TILE_ROWS, left)
    return ran
