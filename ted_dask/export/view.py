"""A result's rows with their trees' ids and sizes at hand."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ted_dask.model.arrays import Array
from ted_dask.model.costs import UNIT
from ted_dask.model.errors import InputError, TooLargeError
from ted_dask.model.kept import OWN_COLUMNS, Kept
from ted_dask.model.memory import machine_memory, size
from ted_dask.model.normalizations import normalization
from ted_dask.model.scores import total_costs
from ted_dask.store.checksums import numpy_column
from ted_dask.store.corpus import load_part
from ted_dask.store.parts import Part
from ted_dask.store.recall import are_costs_of, corpus_of, manifest_of, recorded_costs
from ted_dask.store.result import Result

# Rows handled at a time, so that memory does not follow the size of a part.
SLICE_ROWS = 1 << 17
# Whoever asked for a table needs room to use it.
USABLE_SHARE = 0.5


@dataclass(frozen=True)
class TreeList:
    """The trees of one side, by row."""

    ids: pa.Array
    sizes: Array
    extents: Array  # what the view's normalization divides by
    kept: Kept
    first: Array | None  # with --distinct: the row that stands for each

    @classmethod
    def of(cls, table: pa.Table) -> "TreeList":
        def texts(name: str) -> pa.Array:
            return table[name].cast(pa.large_string()).combine_chunks()

        names, sizes = table.column_names, numpy_column(table["size"])
        kept = {name: texts(name) for name in names if name not in OWN_COLUMNS}
        first = numpy_column(table["first_copy"]) if "first_copy" in names else None
        return cls(texts("id"), sizes, sizes, kept, first)

    def typed(self, result: Result, against: bool) -> "TreeList":
        """With the ids and kept values in the types that the input had."""
        from ted_dask.export.column_types import with_type

        files = manifest_of(result, against)[0].files.values()
        types = [facts.get("types", {}) for facts in files if facts.get("trees") != 0]
        columns = {
            name: with_type(name, texts, {stated.get(name) for stated in types})
            for name, texts in {"id": self.ids, **self.kept}.items()
        }
        return replace(self, ids=columns.pop("id"), kept=columns)

    def __len__(self) -> int:
        return len(self.sizes)


@dataclass(frozen=True)
class View:
    result: Result
    left: TreeList
    right: TreeList
    normalize: str | None
    is_typed: bool = False

    @classmethod
    def of(cls, result: Result, normalize: str | None, typed: bool = False) -> "View":
        is_by_cost = normalize is not None and normalization(normalize).is_by_cost
        tables = [result.trees()]
        tables += [] if result.settings.against is None else [result.against_trees()]
        lists = list(map(TreeList.of, tables))
        if typed:
            lists = [trees.typed(result, bool(side)) for side, trees in enumerate(lists)]
        left, right = lists[0], lists[-1]
        if is_by_cost and not are_costs_of(result, UNIT):
            left = replace(left, extents=_total_costs(result, tables[0], "delete"))
            right = replace(right, extents=_total_costs(result, tables[-1], "insert"))
        return cls(result, left, right, normalize, typed)

    @property
    def is_self_join(self) -> bool:
        return self.result.settings.against is None

    @property
    def gaps(self) -> str | None:
        """Why some pairs of a left and a right tree may have no row; None if all have one."""
        settings = self.result.settings
        reasons = {
            "it was run with --paired": settings.paired,
            "it was run with --max-distance": settings.max_distance is not None,
            "it was run with --max-normalized": settings.max_normalized is not None,
            "it was run with --top-k": settings.top_k is not None,
            "it was run with --distinct": settings.distinct,
            "it is unfinished": not self.result.finished,
        }
        return next((reason for reason, applies in reasons.items() if applies), None)

    def slices(self, parts: Iterable[Part] | None = None) -> Iterator[pa.Table]:
        """The stored rows, by default of all parts, a few at a time."""
        for part in self.result.parts() if parts is None else parts:
            rows = part.read()
            for start in range(0, len(rows), SLICE_ROWS):
                yield rows.slice(start, SLICE_ROWS)

    def entries(self, rows: pa.Table) -> tuple[Array, Array, Array]:
        """Left rows, right rows and distances, normalized if that was asked for."""
        left, right, distance = map(numpy_column, rows.columns)
        if self.normalize:
            scale = normalization(self.normalize).apply
            distance = scale(distance, self.left.extents[left], self.right.extents[right])
        return left, right, distance

    def with_ids(self, rows: pa.Table) -> pa.Table:
        columns = {
            "left": rows["left"],
            "right": rows["right"],
            "left_id": self.left.ids.take(rows["left"].combine_chunks()),
            "right_id": self.right.ids.take(rows["right"].combine_chunks()),
            "distance": rows["distance"],
        }
        if self.normalize:
            columns["normalized"] = pa.array(self.entries(rows)[2], pa.float64())
        for name in {**self.left.kept, **self.right.kept}:
            for side, trees in ("left", self.left), ("right", self.right):
                if name in trees.kept:
                    columns[f"{side}_{name}"] = trees.kept[name].take(rows[side].combine_chunks())
        return pa.table(columns)

    def no_rows(self) -> pa.Table:
        return self.with_ids(self.result.schema.empty_table())

    def row_count(self) -> int:
        return sum(part.rows or len(part.read()) for part in self.result.parts())

    def table(self, copies: int) -> pa.Table:
        """Every row with its ids, if memory has room for so many `copies`."""
        count = self.row_count()
        texts = (
            text for side in (self.left, self.right) for text in (side.ids, *side.kept.values())
        )
        text_bytes = sum(text.nbytes / max(len(text), 1) for text in texts)
        row_bytes = text_bytes + np.dtype(np.int64).itemsize * (4 if self.normalize else 3)
        check_fits(copies * count * row_bytes, f"a table of {count:,} pairs")
        return pa.concat_tables([self.no_rows(), *map(self.with_ids, self.slices())])


def _total_costs(result: Result, trees: pa.Table, operation: str) -> Array:
    """As the run listed them, or else from its trees."""
    if (name := f"{operation}_cost") in trees.column_names:
        return numpy_column(trees[name])
    costs = recorded_costs(result)
    if costs is None:
        raise InputError(
            f"{result.folder} has no full record of its costs, which the normalization 'cost' "
            "needs; compute it again with --overwrite"
        )
    corpus = corpus_of(result, against=operation == "insert")
    parts = (load_part(corpus.folder, part) for part in corpus.parts)
    return np.concatenate([total_costs(part, costs, operation) for part in parts])


def check_fits(needed: float, what: str) -> None:
    usable = USABLE_SHARE * machine_memory()
    if needed > usable:
        raise TooLargeError(
            f"{what} needs {size(needed)}, but only {size(usable)} of this machine's memory may "
            'go to it; export to .csv, or use read_pairs(out, to="dask"), which both stream'
        )
