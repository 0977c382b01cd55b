"""A picture of a result: a clustered heat map, and a histogram of all its distances."""

import math
import warnings
from typing import Any, BinaryIO

import numpy as np

from ted_dask.export.matrices import optional
from ted_dask.export.normalizations import NORMALIZATIONS
from ted_dask.export.view import TreeList, View
from ted_dask.model.arrays import Array
from ted_dask.model.errors import InputError

# The heat map is about this many pixels wide.
MOST_TREES = 800
MOST_LABELS = 60
LABEL_LENGTH = 24
BINS = 60


def write_png(view: View, stream: BinaryIO) -> str | None:
    figure = optional("matplotlib.figure", "a PNG").Figure((14, 7.5), 140, layout="constrained")
    optional("scipy.cluster", "a PNG")
    largest, left_pairs, right_pairs = _survey(view)
    rows = _chosen(left_pairs)
    columns = rows if view.is_self_join else _chosen(right_pairs)
    edges = _bin_edges(view, largest)
    matrix, counts = _gather(view, rows, columns, edges)
    measure = NORMALIZATIONS[view.normalize].formula if view.normalize else "distance"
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
    histogram.xaxis.get_major_locator().set_params(integer=_is_whole(view))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format="png")
    return note


def _is_whole(view: View) -> bool:
    return np.dtype(view.result.settings.distance_type).kind == "i" and not view.normalize


def _survey(view: View) -> tuple[float, Array, Array]:
    """The largest distance, and how many pairs each left and each right tree is in."""
    largest, left_pairs = 0.0, np.zeros(len(view.left), np.int64)
    right_pairs = left_pairs if view.is_self_join else np.zeros(len(view.right), np.int64)
    for left, right, distance in map(view.entries, view.slices()):
        largest = max(largest, float(distance.max()))
        np.add.at(left_pairs, left, 1)
        np.add.at(right_pairs, right, 1)
    if not left_pairs.any():
        raise InputError(f"{view.result.folder} holds no pairs, so there is nothing to draw")
    return largest, left_pairs, right_pairs


def _chosen(pairs: Array) -> Array:
    """The trees with most pairs; among equals, a fixed random choice."""
    shuffled = np.random.default_rng(0).permutation(len(pairs))
    return np.sort(shuffled[np.argsort(-pairs[shuffled], kind="stable")[:MOST_TREES]])


def _bin_edges(view: View, largest: float) -> Array:
    if not _is_whole(view):
        return np.linspace(0, largest or 1, BINS + 1)
    # Bins of equally many whole numbers, or the histogram shows a comb that is not in the data.
    width = math.ceil((largest + 1) / BINS)
    return np.arange(largest // width + 2) * width - 0.5


def _gather(view: View, rows: Array, columns: Array, edges: Array) -> tuple[Array, Array]:
    """The distances between the chosen trees, and the histogram of all distances."""
    # Trees that are not shown share one spare row and column.
    row_of, column_of = np.full(len(view.left), -1), np.full(len(view.right), -1)
    row_of[rows], column_of[columns] = np.arange(len(rows)), np.arange(len(columns))
    matrix = np.full((len(rows) + 1, len(columns) + 1), np.nan)
    counts = np.zeros(len(edges) - 1, np.int64)
    for left, right, distance in map(view.entries, view.slices()):
        counts += np.histogram(distance, len(counts), (edges[0], edges[-1]))[0]
        matrix[row_of[left], column_of[right]] = distance
        if view.result.settings.mirrored:
            matrix[row_of[right], column_of[left]] = distance
    if view.is_self_join:
        np.fill_diagonal(matrix, 0)
    return matrix[:-1, :-1], counts


def _clustered(matrix: Array, is_square: bool) -> Array:
    """An order of the rows by average linkage. A missing pair counts as farther than any."""
    from scipy.cluster import hierarchy
    from scipy.spatial import distance

    if len(matrix) < 3:
        return np.arange(len(matrix))
    far = 2 * np.nan_to_num(matrix).max() + 1
    if is_square:
        between = np.nan_to_num(np.fmin(matrix, matrix.T), nan=far)
        condensed = distance.squareform(between, checks=False)
    else:
        condensed = distance.pdist(np.nan_to_num(matrix, nan=far))
    order: Array = hierarchy.leaves_list(hierarchy.linkage(condensed, "average"))
    return order


def _draw_heat_map(
    axes: Any, view: View, matrix: Array, rows: Array, columns: Array, measure: str
) -> None:
    down = _clustered(matrix, view.is_self_join)
    across = down if view.is_self_join else _clustered(matrix.T, is_square=False)
    axes.set_facecolor("#dddddd")
    image = axes.imshow(matrix[np.ix_(down, across)], vmin=0, aspect="auto", interpolation="none")
    bar = axes.figure.colorbar(image, ax=axes, label=measure, pad=0.02, aspect=35)
    bar.ax.yaxis.get_major_locator().set_params(integer=_is_whole(view))
    _label(axes.yaxis, view.left, rows[down], rotation=0)
    _label(axes.xaxis, view.right, columns[across], rotation=90)


def _label(axis: Any, trees: TreeList, rows: Array, rotation: int) -> None:
    """Name every tree, or as many as there is room for."""
    ticks = np.arange(0, len(rows), math.ceil(len(rows) / MOST_LABELS))
    half = LABEL_LENGTH // 2
    ids = (" ".join(given.split()) for given in trees.ids.take(rows[ticks]).to_pylist())
    labels = [i if len(i) <= LABEL_LENGTH else f"{i[: half - 1]}…{i[-half:]}" for i in ids]
    axis.set_ticks(ticks, labels, fontsize=6.5, rotation=rotation, parse_math=False)
