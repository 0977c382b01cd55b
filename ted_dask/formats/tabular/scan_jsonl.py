"""Many JSON lines at once. Each becomes a tree, from which its fields are then picked."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.formats.cleaning.ignoring import has_label
from ted_dask.formats.notation.scan_json import Scanned, scan_json, with_sorted_keys
from ted_dask.formats.notation.value_records import Layout
from ted_dask.formats.tabular.arrow_columns import with_positions
from ted_dask.formats.tabular.cells import SCANNED_NOTATIONS, scan_cells
from ted_dask.formats.tabular.columns import Path
from ted_dask.model.arrays import Array, arrow_flags, arrow_numbers, arrow_strings
from ted_dask.model.batch import Batch, Packed
from ted_dask.model.kept import kept_name
from ted_dask.model.tree import depths_of

_SCALAR = re.compile(rb"[\w.+-]+")
# By their first byte. An absent value counts as null.
_STRING, _CONTAINER, _NULL, _NUMBER = b'"', b"{[", b"n", b"-0123456789NI"


def scan_jsonl(layout: Layout, first: int, block: bytes) -> Batch | None:
    """None if any line needs the plain reader."""
    if not (scanned := scan_json(block)):
        return None
    document, values = layout.document, _Values(scanned, block)
    trees = values.trees(layout) if layout.columns else with_sorted_keys(scanned.trees)
    kept = [values.at(path) for path in layout.kept]
    if trees is None or any(values.are(nodes, _CONTAINER).any() for nodes in kept):
        return None
    ids = values.ids(values.at(layout.id)) if layout.id else None
    names = map(kept_name, document.options.keep)
    return replace(
        trees,
        ids=with_positions(ids, document.name, first + scanned.lines),
        kept=dict(zip(names, map(values.as_written, kept), strict=True)),
    )


class _Values:
    """Methods take a node of each tree, or -1."""

    def __init__(self, scanned: Scanned, block: bytes) -> None:
        self._trees, self._starts, self._block = scanned.trees, scanned.starts, block
        self._depths = depths_of(self._trees.sizes)

    def at(self, path: Path) -> Array:
        trees, nodes = self._trees, self._trees.offsets[:-1]
        for step, name in enumerate(path):
            keys = np.flatnonzero(has_label(trees, f"{name}:"))
            keys = keys[self._depths[keys] == 2 * step + 1]
            rows = trees.offsets.searchsorted(keys, "right") - 1
            parents, nodes = nodes[rows], np.full(len(trees), -1)
            is_inside = (parents >= 0) & (parents < keys) & (keys < parents + trees.sizes[parents])
            np.maximum.at(nodes, rows[is_inside], keys[is_inside] + 1)  # a repeated key's last
        return nodes

    def are(self, nodes: Array, kind: bytes) -> Array:
        firsts = np.frombuffer(self._block, np.uint8)[self._starts[nodes]]
        return np.isin(np.where(nodes < 0, ord(_NULL), firsts), list(kind))

    def _texts(self, nodes: Array, is_wanted: Array) -> pa.Array:
        """Labels with no quotes; null for the rest."""
        labels = self._trees.vocabulary.take(arrow_numbers(self._trees.codes[nodes]))
        contents = pc.utf8_slice_codeunits(labels, 1, -1)
        texts = pc.if_else(arrow_flags(self.are(nodes, _STRING)), contents, labels)
        return pc.if_else(arrow_flags(is_wanted), texts, pa.nulls(len(nodes), texts.type))

    def ids(self, nodes: Array) -> pa.Array:
        return self._texts(nodes, self.are(nodes, _STRING + _NUMBER))

    def as_written(self, nodes: Array) -> pa.Array:
        texts, is_number = self._texts(nodes, ~self.are(nodes, _NULL)), self.are(nodes, _NUMBER)
        if not is_number.any():
            return texts
        found = (_SCALAR.match(self._block, at) for at in self._starts[nodes[is_number]].tolist())
        numbers = arrow_strings(match[0].decode() for match in found if match)
        return pc.replace_with_mask(texts, arrow_flags(is_number), numbers)

    def trees(self, layout: Layout) -> Batch | None:
        """Those in the chosen field."""
        trees, nodes, columns = self._trees, self.at(layout.tree), layout.columns
        if self.are(nodes, _CONTAINER).all():
            bounds = np.stack([nodes, nodes + trees.sizes[nodes]], 1).ravel()
            chosen = Packed(bounds, trees.sizes, trees.codes).take(np.arange(0, len(bounds), 2))
            inner = Batch(*chosen, trees.vocabulary, trees.ids)
            return with_sorted_keys(inner[:])
        if not (columns and columns.notation in SCANNED_NOTATIONS):
            return None
        cells = self._texts(nodes, self.are(nodes, _STRING))
        return scan_cells(cells, str(columns.notation), columns.options)
