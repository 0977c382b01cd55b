"""What pictures of a result show: a histogram of all its pairs, and a matrix of some trees."""

import math
from typing import Any

import numpy as np

from ted_dask.export.view import View
from ted_dask.model.arrays import Array
from ted_dask.model.normalizations import normalization

BINS = 60


def measure_of(view: View) -> str:
    return normalization(view.normalize).formula if view.normalize else "distance"


def is_whole(view: View) -> bool:
    return np.dtype(view.result.settings.distance_type).kind == "i" and not view.normalize


def tally(view: View) -> tuple[float, Array, Array]:
    """The largest distance, and how many pairs each left and each right tree is in."""
    largest, left_pairs = 0.0, np.zeros(len(view.left), np.int64)
    right_pairs = left_pairs if view.is_self_join else np.zeros(len(view.right), np.int64)
    for left, right, distance in map(view.entries, view.slices()):
        largest = max(largest, float(distance.max()))
        np.add.at(left_pairs, left, 1)
        np.add.at(right_pairs, right, 1)
    return largest, left_pairs, right_pairs


def busiest(pairs: Array, most: int) -> Array:
    """The trees with most pairs; among equals, a fixed random choice."""
    shuffled = np.random.default_rng(0).permutation(len(pairs))
    return np.sort(shuffled[np.argsort(-pairs[shuffled], kind="stable")[:most]])


def bin_edges(view: View, largest: float) -> Array:
    if not is_whole(view):
        return np.linspace(0, largest or 1, BINS + 1)
    # Bins of equally many whole numbers, or the histogram shows a comb that is not in the data.
    width = math.ceil((largest + 1) / BINS)
    return np.arange(largest // width + 2) * width - 0.5


def gather(view: View, rows: Array, columns: Array, edges: Array) -> tuple[Array, Array]:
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


def clustered(matrix: Array, is_square: bool) -> tuple[Array, Any]:
    """An order of the rows, and SciPy's average linkage. A missing pair counts as farthest."""
    from scipy.cluster import hierarchy
    from scipy.spatial import distance

    if len(matrix) < 2:
        return np.arange(len(matrix)), np.zeros((0, 4))
    far = 2 * np.nan_to_num(matrix).max() or 1
    if is_square:
        between = np.nan_to_num(np.fmin(matrix, matrix.T), nan=far)
        condensed = distance.squareform(between, checks=False)
    else:
        condensed = distance.pdist(np.nan_to_num(matrix, nan=far))
    merges = hierarchy.linkage(condensed, "average")
    return hierarchy.leaves_list(merges), merges


def shortened(text: str, length: int) -> str:
    """On one line, with the middle left out if it is too long."""
    text, half = " ".join(text.split()), length // 2
    return text if len(text) <= length else f"{text[: half - 1]}…{text[-half:]}"
