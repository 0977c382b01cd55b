"""`ted_dask.groups`."""

import os
import warnings

from ted_dask.export.grouping import Nearness, groups_of
from ted_dask.export.view import View
from ted_dask.model.arrays import Array
from ted_dask.store.result import Result


def groups(
    out: str | os.PathLike[str],
    method: str = "linked",
    max_distance: float | None = None,
    *,
    normalize: str | None = None,
    max_normalized: float | None = None,
) -> Array:
    """The group of each tree in a result that `pairs` stored.

    Args:
        out: The result's folder or URL.
        method: With "linked", a chain of near pairs makes a group. With "leader", each tree in
            turn joins the lowest leader that is near, or else leads. No two leaders are near.
        max_distance: What counts as near. By default, the run's own limit.
        normalize, max_normalized: A limit on a score, as for `pairs`.

    Returns:
        An array with an entry for each row: the lowest row of its group.

    >>> _ = Path("chain.txt").write_text("{a}\\n{a{b}}\\n{a{b}{c}}\\n{x{y{z}}}\\n")
    >>> td.pairs("chain.txt", "chained", max_distance=1)
    >>> td.groups("chained").tolist(), td.groups("chained", "leader").tolist()
    ([0, 0, 0, 3], [0, 0, 2, 3])
    """
    near = nearness_in(out, max_distance, normalize, max_normalized)
    found = groups_of(near, method)
    if near.view.result.settings.top_k and (max_distance, max_normalized) != (None, None):
        warnings.warn(f"the groups link only the pairs with {', '.join(near.limits)}", stacklevel=2)
    return found


def nearness_in(
    out: str | os.PathLike[str],
    max_distance: float | None,
    normalize: str | None,
    max_normalized: float | None,
) -> Nearness:
    result = Result.open(out)
    view = View.of(result, normalize or result.settings.normalize)
    return Nearness(view, max_distance, max_normalized)
