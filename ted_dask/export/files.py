"""Writing a result to one file, in the form that the file's ending names."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import BinaryIO

import numpy as np

from ted_dask.export import matrices, plot
from ted_dask.export.delimited import SEPARATORS, Cellmaker, write_lines
from ted_dask.export.destinations import written
from ted_dask.export.report.page import write_report
from ted_dask.export.view import TreeList, View
from ted_dask.model.errors import InputError
from ted_dask.model.wording import CONTROLS
from ted_dask.store.result import Result

# A writer returns a note on anything in its file that differs from the result.
Writer = Callable[[View, BinaryIO], str | None]

_NOT_IN_PHYLIP_NAMES = re.compile(rf"[\s():;,\[\]']|{CONTROLS.pattern}")
_MATRICES = (".npy", ".phy")


def export(
    out: str, file: str | BinaryIO, normalize: str | None, unfinished: bool, **for_report: object
) -> str | None:
    """Write the result in `out` to `file`, whole or not at all. An open stream gets CSV."""
    ending = os.path.splitext(file)[1].lower() if isinstance(file, str) else ".csv"
    if ending not in _WRITERS:
        raise InputError(f"{file}: the name must end in one of {' '.join(_WRITERS)}, or be -")
    chosen = {name: value for name, value in for_report.items() if value is not None}
    if chosen and ending != ".html":
        raise InputError(
            f"--{next(iter(chosen)).replace('_', '-')} applies only to an .html report"
        )
    result, write = Result.open(out, unfinished), partial(_WRITERS[ending], **chosen)
    view = View.of(
        result, normalize or (None if ending in _MATRICES else result.settings.normalize)
    )
    if not isinstance(file, str):
        return write(view, file)
    with written(file, result) as stream:
        return write(view, stream)


def _write_table(separator: str, view: View, stream: BinaryIO) -> str | None:
    cells = Cellmaker()

    def as_cells(trees: TreeList) -> TreeList:
        kept = {name: cells.of(column) for name, column in trees.kept.items()}
        return replace(trees, ids=cells.of(trees.ids, are_ids=True), kept=kept)

    left = as_cells(view.left)
    right = replace(left, extents=view.right.extents) if view.is_self_join else as_cells(view.right)
    view = replace(view, left=left, right=right)
    write_lines(stream, separator, view.no_rows().column_names, map(view.with_ids, view.slices()))
    return cells.note


def _write_npy(view: View, stream: BinaryIO) -> str | None:
    np.save(stream, matrices.dense(view))
    return view.gaps and f"pairs that the result lacks are NaN, as {view.gaps}"


def _phylip_names(ids: list[str]) -> list[str]:
    """Names that are distinct, and free of spaces and of Newick's punctuation."""
    names: dict[str, None] = {}
    for row, given in enumerate(ids):
        name = _NOT_IN_PHYLIP_NAMES.sub("_", given)
        while not name or name in names:
            name += f"_{row}"
        names[name] = None
    return list(names)


def _write_phylip(view: View, stream: BinaryIO) -> str | None:
    reason = view.gaps if view.is_self_join else "it was run with --against"
    if reason:
        raise InputError(f"PHYLIP needs every pair of one set of trees, but {reason}")
    matrix, ids = matrices.dense(view), view.left.ids.to_pylist()
    names = _phylip_names(ids)
    stream.write(f"{len(names)}\n".encode())
    for name, row in zip(names, matrix, strict=True):
        stream.write(f"{name:<10} {' '.join(map(repr, row.tolist()))}\n".encode())
    changed = sum(name != given for name, given in zip(names, ids, strict=True))
    return f"ids that were changed to make PHYLIP names: {changed:,}" if changed else None


_WRITERS: dict[str, Writer] = {
    **{ending: partial(_write_table, separator) for ending, separator in SEPARATORS.items()},
    ".npy": _write_npy,
    ".phy": _write_phylip,
    ".png": plot.write_png,
    ".html": write_report,
}
