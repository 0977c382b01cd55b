"""A picture of a result: a clustered heat map, and a histogram of all its distances."""

import math
import warnings
from typing import Any, BinaryIO

import numpy as np

from ted_dask.export.matrices import optional
from ted_dask.export.overview import (
    bin_edges,
    busiest,
    clustered,
    gather,
    is_whole,
    measure_of,
    shortened,
    tally,
)
from ted_dask.export.view import TreeList, View
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError

# The heat map is about this many pixels wide.
MOST_TREES = 800
MOST_LABELS = 60
LABEL_LENGTH = 24


def write_png(view: View, stream: BinaryIO) -> str | None:
    figure = optional("matplotlib.figure", "a PNG").Figure((14, 7.5), 140, layout="constrained")
    optional("scipy.cluster", "a PNG")
    largest, left_pairs, right_pairs = tally(view)
    if not left_pairs.any():
        raise InputError(f"{view.result.folder} holds no pairs, so there is nothing to draw")
    rows = busiest(left_pairs, MOST_TREES)
    columns = rows if view.is_self_join else busiest(right_pairs, MOST_TREES)
    edges = bin_edges(view, largest)
    matrix, counts = gather(view, rows, columns, edges)
    measure = measure_of(view)
    note = None
    if view.result.settings.paired:
        histogram = figure.subplots()
    else:
        heat_map, histogram = figure.subplots(1, 2, width_ratios=(8, 5))
        _draw_heat_map(heat_map, view, matrix, rows, columns, measure)
        title = "Trees in clustered order"
        if matrix.shape != (len(view.left), len(view.right)):
            title = (
                f"{len(rows):,} x {len(columns):,} of {len(view.left):,} x {len(view.right):,} "
                f"trees, {'those with most pairs' if view.gaps else 'drawn at random'}"
            )
            note = f"the heat map shows {title}; the histogram counts every pair"
        heat_map.set_title(title + (" (grey: no pair stored)" if view.gaps else ""))
    histogram.stairs(counts, edges, fill=True, color="#31688e")
    state = "" if view.result.finished else " so far"
    histogram.set(title=f"All {counts.sum():,} pairs{state}", xlabel=measure, ylabel="pairs")
    histogram.spines[["top", "right"]].set_visible(False)
    histogram.yaxis.get_major_locator().set_params(integer=True)
    histogram.xaxis.get_major_locator().set_params(integer=is_whole(view))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format="png")
    return note


def _draw_heat_map(
    axes: Any, view: View, matrix: Array, rows: Array, columns: Array, measure: str
) -> None:
    down = clustered(matrix, view.is_self_join)[0]
    across = down if view.is_self_join else clustered(matrix.T, is_square=False)[0]
    axes.set_facecolor("#dddddd")
    image = axes.imshow(matrix[np.ix_(down, across)], vmin=0, aspect="auto", interpolation="none")
    bar = axes.figure.colorbar(image, ax=axes, label=measure, pad=0.02, aspect=35)
    bar.ax.yaxis.get_major_locator().set_params(integer=is_whole(view))
    _label(axes.yaxis, view.left, rows[down], rotation=0)
    _label(axes.xaxis, view.right, columns[across], rotation=90)


def _label(axis: Any, trees: TreeList, rows: Array, rotation: int) -> None:
    """Name every tree, or as many as there is room for."""
    ticks = np.arange(0, len(rows), math.ceil(len(rows) / MOST_LABELS))
    labels = [shortened(id, LABEL_LENGTH) for id in trees.ids.take(rows[ticks]).to_pylist()]
    axis.set_ticks(ticks, labels, fontsize=6.5, rotation=rotation, parse_math=False)
