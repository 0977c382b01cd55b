"""The best pairing of rows and columns, by shortest augmenting paths: the Hungarian method."""

import numpy as np

from ted_dask.model.arrays import Array


def best_assignment(scores: Array) -> dict[int, int]:
    """From rows to columns, for as many pairs as there can be, with the greatest sum."""
    if len(scores) > scores.shape[1]:
        return {row: column for column, row in best_assignment(scores.T).items()}
    rows, columns = scores.shape
    row_prices, column_prices = np.zeros(rows), np.zeros(columns + 1)
    holder = np.full(columns + 1, -1)  # each path starts at a spare column, the last
    for row in range(rows):
        holder[columns], column = row, columns
        slack, came_from = np.full(columns + 1, np.inf), np.zeros(columns + 1, np.int64)
        reached = np.zeros(columns + 1, bool)
        while holder[column] >= 0:
            reached[column], slack[column] = True, np.inf
            reduced = -scores[holder[column]] - row_prices[holder[column]] - column_prices[:-1]
            nearer = np.flatnonzero((reduced < slack[:-1]) & ~reached[:-1])
            slack[nearer], came_from[nearer] = reduced[nearer], column
            column = int(slack.argmin())
            step = slack[column]
            row_prices[holder[reached]] += step
            column_prices[reached] -= step
            slack -= step
        while column != columns:
            holder[column] = holder[came_from[column]]
            column = int(came_from[column])
    return {row: column for column, row in enumerate(holder[:-1].tolist()) if row >= 0}
