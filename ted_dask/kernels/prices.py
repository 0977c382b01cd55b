"""Single costs from a `Weights` tuple, inside kernels."""

from typing import Any

from ted_dask.kernels.jit import inlined


@inlined
def eta(weights: Any, left_code: int, right_code: int) -> int:
    """What matching two nodes saves over deleting and inserting them, and at least 0."""
    apart: int = weights.delete[left_code] + weights.insert[right_code]
    if weights.twin[left_code] == right_code:
        return apart
    rename: int = weights.rename[weights.left_class[left_code], weights.right_class[right_code]]
    return max(apart - rename, 0)
