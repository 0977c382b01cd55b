"""Parsed records, gathered until they make a batch."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ted_dask.formats.document import KERNEL_BYTES
from ted_dask.formats.records import Nodes, Record, Structure, Values
from ted_dask.formats.rna.base_pairs import from_structure
from ted_dask.model.arrays import arrow_strings, nullable_strings, offsets_of
from ted_dask.model.batch import Batch
from ted_dask.model.kept import Kept, kept_name


class Packer:
    def __init__(self, keep: Sequence[str] = ()) -> None:
        self._keep = keep
        self._records: list[Record | Structure] = []
        self._values: list[Values] = []
        self.nodes = self.characters = 0  # of labels and ids

    def add(self, record: Record | Structure, defaults: Values = ()) -> None:
        """`defaults` stand in for the kept values that the record lacks."""
        self._records.append(record)
        values = record.kept if isinstance(record, Record) else ()
        if defaults and values:
            values = tuple(d if v is None else v for v, d in zip(values, defaults, strict=True))
        self._values.append(values or defaults)
        self.characters += len(record.id)
        if isinstance(record, Structure):
            nodes = 1 + len(record.plain) - record.plain.count(b")")
            self.nodes, self.characters = self.nodes + nodes, self.characters + nodes
        else:
            self.nodes += len(record.nodes.sizes)
            self.characters += len("".join(record.nodes.labels))
            if record.kept:
                self.characters += sum(map(len, filter(None, record.kept)))

    def take(self) -> Batch:
        """The trees that were added since the last call."""
        records, is_large = self._records, self.nodes >= KERNEL_BYTES // 2
        self._records, self.nodes, self.characters = [], 0, 0
        structures = [record.plain for record in records if isinstance(record, Structure)]
        trees = None
        if is_large and len(structures) == len(records):
            from ted_dask.formats.scan_lines import scan_dotbracket

            trees = scan_dotbracket(b"\n".join([*structures, b""]), "", 1)
        ids = arrow_strings(record.id for record in records)
        kept = kept_columns(self._keep, self._values)
        self._values = []
        return replace(trees or _packed(list(map(_nodes_of, records))), ids=ids, kept=kept)


def kept_columns(keep: Sequence[str], rows: Sequence[Values]) -> Kept:
    return {
        kept_name(name): nullable_strings([row[at] if row else None for row in rows])
        for at, name in enumerate(keep)
    }


def _nodes_of(record: Record | Structure) -> Nodes:
    return from_structure(record.plain.decode()) if isinstance(record, Structure) else record.nodes


def _packed(trees: list[Nodes]) -> Batch:
    """With no ids."""
    labels: list[str] = []
    sizes: list[int] = []
    for nodes in trees:
        labels += nodes.labels
        sizes += nodes.sizes
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    return Batch(
        offsets_of(np.array([len(nodes.sizes) for nodes in trees], np.int64)),
        np.fromiter(sizes, np.int32, len(sizes)),
        np.fromiter(map(codes.__getitem__, labels), np.int32, len(labels)),
        arrow_strings(codes),
        arrow_strings(()),
    )
