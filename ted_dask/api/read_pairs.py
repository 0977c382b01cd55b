"""`ted_dask.read_pairs`."""

import os
from collections.abc import Callable
from typing import Any

from ted_dask.export import matrices
from ted_dask.export.view import View
from ted_dask.model.arguments import checked_choice, checked_flag
from ted_dask.store.parts import Part
from ted_dask.store.result import Result


def read_pairs(
    out: str | os.PathLike[str],
    *,
    to: str = "arrow",
    normalize: str | None = None,
    unfinished: bool = False,
    typed: bool = False,
) -> Any:
    """Read the result that `pairs` stored, and verify its checksums.

    Args:
        out: The result's folder or URL.
        to: "arrow", "pandas" or "dask" (lazy) for a table of left, right, left_id, right_id and
            distance; "numpy" or "scipy" (sparse) for a matrix, indexed by the trees' rows.
        normalize: As for `distance`. A table gains the column `normalized`, and a matrix holds
            those values. By default a table has the score that the run was given, if any.
        unfinished: Read a result that is not finished, which is otherwise refused.
        typed: Give ids and kept columns the types that they had in the input, and not text. Where
            the input has no types, a column that holds only numbers becomes one of numbers.

    >>> _ = Path("trees.txt").write_text("{a{b}}\\n{a{c}}\\n{x{y{z}}}\\n")
    >>> td.pairs("trees.txt", "all")
    >>> td.read_pairs("all", to="numpy").tolist()
    [[0, 1, 3], [1, 0, 3], [3, 3, 0]]
    """
    checked_choice("to", to, _FORMS)
    result = Result.open(out, unfinished)
    if normalize is None and to not in ("numpy", "scipy"):
        normalize = result.settings.normalize
    return _FORMS[to](View.of(result, normalize, checked_flag("typed", typed)))


def _pandas_frame(view: View) -> Any:
    matrices.optional("pandas", "a data frame")
    return view.table(copies=2).to_pandas()


def _dask_frame(view: View) -> Any:
    matrices.optional("pandas", "a data frame")
    import dask.dataframe as dd
    from dask.delayed import delayed

    # The ids are read by one task, so that they are not part of every other.
    shared = delayed(View.of)(delayed(view.result, traverse=False), view.normalize, view.is_typed)
    parts = [delayed(part, traverse=False) for part in view.result.parts()]
    frames = [delayed(_part_frame)(shared, part) for part in parts]
    empty = view.no_rows().to_pandas()
    return dd.from_delayed(frames, empty) if frames else dd.from_pandas(empty, npartitions=1)


def _part_frame(view: View, part: Part) -> Any:
    return view.with_ids(part.read()).to_pandas()


_FORMS: dict[str, Callable[[View], Any]] = {
    "arrow": lambda view: view.table(copies=1),
    "pandas": _pandas_frame,
    "dask": _dask_frame,
    "numpy": matrices.dense,
    "scipy": matrices.sparse,
}
