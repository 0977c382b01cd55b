"""Distances scaled by the two trees' node counts, n and m."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Normalization(NamedTuple):
    formula: str
    below: int  # at unit costs, values lie in [0, below)
    apply: Callable[[Any, Any, Any], Any]


NORMALIZATIONS = {
    "sum": Normalization("d / (n + m)", 1, lambda d, n, m: d / (n + m)),
    "max": Normalization("d / max(n, m)", 2, lambda d, n, m: d / n.clip(min=m)),
    "metric": Normalization("2d / (n + m + d)", 1, lambda d, n, m: 2.0 * d / (n + m + 1.0 * d)),
}
