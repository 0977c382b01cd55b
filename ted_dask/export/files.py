"""Writing a result to one file, in the form that the file's ending names."""

import contextlib
import dataclasses
import os
import re
import tempfile
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from typing import BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.export import matrices, plot
from ted_dask.export.view import TreeList, View
from ted_dask.formats.access.retries import retried
from ted_dask.model.errors import InputError
from ted_dask.model.wording import CONTROLS
from ted_dask.store.folder import Folder
from ted_dask.store.result import SKIPPED, Result

# A writer returns a note on anything in its file that differs from the result.
Writer = Callable[[View, BinaryIO], str | None]

# Spreadsheets skip leading space, and some take the full-width signs too.
_FORMULA = r"^([\t\r\n]|[\s\p{Z}]*[=+\-@\x{FF1D}\x{FF0B}\x{FF0D}\x{FF20}])"
_NEEDS_QUOTES = r'[",;\t\r\n]'
_NOT_IN_PHYLIP_NAMES = re.compile(rf"[\s():;,\[\]']|{CONTROLS.pattern}")


def export(out: str, file: str, normalize: str | None, unfinished: bool) -> str | None:
    """Write the result in `out` to `file`, whole or not at all."""
    write = _WRITERS.get(os.path.splitext(file)[1].lower())
    if write is None:
        raise InputError(f"{file}: the name must end in one of {' '.join(_WRITERS)}")
    result = Result.open(out, unfinished)
    target = Folder.at(file).url
    if result.pairs.holds(target) or result.folder.url_of(SKIPPED) == target:
        raise InputError(f"{file} would damage the result; choose another place")
    view = View.of(result, normalize)
    with _created(target) if "://" not in target else _uploaded(target) as stream:
        return write(view, stream)


@contextlib.contextmanager
def _created(path: str) -> Iterator[BinaryIO]:
    folder, name = os.path.split(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"cannot write {path}: there is no folder {folder}")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"cannot write {path}: it is there, and is not a plain file")
    staged = os.path.join(folder, f".ted-dask-{uuid.uuid4().hex}")
    try:
        with open(staged, "xb") as stream:
            yield stream
        os.replace(staged, os.path.join(folder, name))
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.remove(staged)


@contextlib.contextmanager
def _uploaded(url: str) -> Iterator[BinaryIO]:
    """Through a local file, since a remote one is committed even when its writer fails."""
    import fsspec

    try:
        system, path = fsspec.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise InputError(f"{url}: {error}") from None
    with tempfile.TemporaryDirectory() as folder:
        with open(f"{folder}/export", "wb") as stream:
            yield stream
        retried(lambda: system.put_file(stream.name, path), f"write {url}")


def _joined(separator: str, *columns: pa.Array | str) -> pa.Array:
    texts = (pc.cast(column, pa.large_string()) for column in (*columns, separator))
    return pc.binary_join_element_wise(*texts)


def _as_cells(trees: TreeList) -> tuple[TreeList, int]:
    """The trees with their ids as spreadsheet cells, and how many ids looked like formulas."""
    is_formula = pc.match_substring_regex(trees.ids, _FORMULA)
    cells = pc.if_else(is_formula, _joined("", "'", trees.ids), trees.ids)
    quoted = _joined("", '"', pc.replace_substring(cells, '"', '""'), '"')
    cells = pc.if_else(pc.match_substring_regex(cells, _NEEDS_QUOTES), quoted, cells)
    return TreeList(cells, trees.sizes), is_formula.true_count


def _write_table(separator: str, view: View, stream: BinaryIO) -> str | None:
    left, marked = _as_cells(view.left)
    right, more = (left, 0) if view.is_self_join else _as_cells(view.right)
    view = dataclasses.replace(view, left=left, right=right)
    stream.write(f"{separator.join(view.no_rows().column_names)}\n".encode())
    for rows in map(view.with_ids, view.slices()):
        cells = (column.combine_chunks() for column in rows.columns)
        lines = _joined("", _joined(separator, *cells), "\n")
        stream.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
    note = f"ids that begin like a formula were given a leading apostrophe: {marked + more:,}"
    return note if marked + more else None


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
    ".csv": partial(_write_table, ","),
    ".tsv": partial(_write_table, "\t"),
    ".npy": _write_npy,
    ".phy": _write_phylip,
    ".png": plot.write_png,
}
