"""The banded engine's time and memory, from counts of its work."""

from typing import Any

import numpy as np

from ted_dask.engines.plan import rates

_NODE_BYTES, _CELL_BYTES = 1000, 16


def seconds(
    nodes: int = 0, aligned: int = 0, stored: Any = 0, visited: Any = 0, is_spelled: bool = False
) -> Any:
    """For a pass over `nodes`, with so many cells of a string alignment and of a corridor."""
    in_corridor = (
        stored * (rates.STORED_CELL + rates.SPELLED_RENAME * is_spelled)
        + visited * rates.VISITED_CELL
    )
    return nodes * rates.BANDED_NODE + aligned * rates.ALIGNED_CELL + in_corridor


def memory(nodes: int, stored: int = 0) -> int:
    return nodes * _NODE_BYTES + stored * _CELL_BYTES


def listed_seconds(
    nodes: Any, other_nodes: Any, edits: Any, strings: Any, is_spelled: bool = False
) -> Any:
    """For a pair from a list, whose labels are `strings` edits apart. Its corridor is guessed."""
    from ted_dask.engines.banded.kernels.listed_pairs import (
        FEWEST_ALIGNED_EDITS,
        MOST_ALIGNED_EDITS,
    )

    most = np.minimum(nodes // 4, MOST_ALIGNED_EDITS)
    is_narrowed = (edits >= FEWEST_ALIGNED_EDITS) & (edits <= most)
    width = np.minimum(np.maximum(edits - strings * is_narrowed, 0), other_nodes) + 1 + is_narrowed
    visits = 3.2 + 0.18 * width  # of each cell: a wider corridor lies in more tables
    aligning = is_narrowed * (edits + 3.0) ** 2 * rates.STRING_CELL
    cells = nodes * width
    return aligning + seconds(stored=cells, visited=cells * visits, is_spelled=is_spelled)
