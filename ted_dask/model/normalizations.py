"""The ways to scale a distance d to a score, by the two trees' *extents* n and m.

An extent is a node count, or else the cost of deleting the left tree or inserting the right one.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from ted_dask.model.arguments import checked_choice


class Normalization(NamedTuple):
    formula: str
    apply: Callable[[Any, Any, Any], Any]
    undo: Callable[[float, Any, Any], Any]  # the distance that has a score; it grows with n and m
    is_by_cost: bool = False


def _share_of_cost(d: Any, n: Any, m: Any) -> Any:
    total = n + m
    # If nothing costs anything, d is 0 too. Fractional totals can be rounded to just under d.
    return (d / (total + (total == 0))).clip(max=1)


NORMALIZATIONS = {
    "sum": Normalization(
        "d / (n + m)", lambda d, n, m: d / (n + m), lambda score, n, m: score * (n + m)
    ),
    "max": Normalization(
        "d / max(n, m)",
        lambda d, n, m: d / n.clip(min=m),
        lambda score, n, m: score * n.clip(min=m),
    ),
    "metric": Normalization(
        "2d / (n + m + d)",
        lambda d, n, m: 2.0 * d / (n + m + 1.0 * d),
        lambda score, n, m: (n + m) * (score / (2 - score) if score < 2 - 1e-6 else math.inf),
    ),
    "cost": Normalization(
        "d / (deleting one tree + inserting the other)",
        _share_of_cost,
        lambda score, n, m: score * (n + m),
        is_by_cost=True,
    ),
}


def normalization(name: object) -> Normalization:
    return NORMALIZATIONS[checked_choice("normalize", name, NORMALIZATIONS)]
