"""Parsed records, gathered until they make a batch."""

from dataclasses import replace

import numpy as np

from ted_dask.formats.document import KERNEL_BYTES
from ted_dask.formats.records import Nodes, Record, Structure
from ted_dask.formats.rna.base_pairs import from_structure
from ted_dask.model.arrays import arrow_strings, offsets_of
from ted_dask.model.batch import Batch


class Packer:
    def __init__(self) -> None:
        self._records: list[Record | Structure] = []
        self.nodes = self.characters = 0  # of labels and ids

    def add(self, record: Record | Structure) -> None:
        self._records.append(record)
        self.characters += len(record.id)
        if isinstance(record, Structure):
            nodes = 1 + len(record.plain) - record.plain.count(b")")
            self.nodes, self.characters = self.nodes + nodes, self.characters + nodes
        else:
            self.nodes += len(record.nodes.sizes)
            self.characters += len("".join(record.nodes.labels))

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
        return replace(trees or _packed(list(map(_nodes_of, records))), ids=ids)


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
