"""Trees by row or id, of a result or of any other input."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ted_dask.cli.output import telling
from ted_dask.formats import ReadOptions
from ted_dask.inputs import read_chunks
from ted_dask.model.arrays import Array, arrow_strings
from ted_dask.model.batch import Batch
from ted_dask.model.errors import InputError
from ted_dask.model.tree import Tree
from ted_dask.model.wording import counted
from ted_dask.store.corpus import load_part
from ted_dask.store.recall import corpus_of, is_result
from ted_dask.store.result import Result

Address = int | str  # a row or an id


def addressed(
    inputs: Sequence[str], reading: ReadOptions, addresses: Sequence[Address], against: bool = False
) -> list[dict[int, Tree]]:
    """Each address's trees by row, as ids may repeat. With `against`, a result's right trees."""
    found: dict[Address, dict[int, Tree]] = {address: {} for address in addresses}
    if len(inputs) == 1 and is_result(inputs[0]):
        result = Result.open(inputs[0], unfinished=True)
        ids = (result.against_trees() if against else result.trees())["id"].combine_chunks()
        corpus, count = corpus_of(result, against), len(ids)
        for address, row in _matches(ids, 0, addresses):
            found[address][row] = corpus.read(range(row, row + 1))[0]
    else:
        count = 0
        for trees in telling(read_chunks(inputs, reading)):
            for address, row in _matches(trees.ids, count, addresses):
                found[address][row] = trees[row - count]
            count += len(trees)
    for address, held in found.items():
        if not held:
            what = f"in row {address}" if isinstance(address, int) else f"with the id {address!r}"
            raise InputError(
                f"{', '.join(inputs)}: there is no tree {what}, among {counted(count, 'trees')}"
                + " that count from row 0" * isinstance(address, int)
            )
    return [found[address] for address in addresses]


def _matches(
    ids: pa.Array, first_row: int, addresses: Sequence[Address]
) -> Iterator[tuple[Address, int]]:
    rows = range(first_row, first_row + len(ids))
    yield from ((row, row) for row in addresses if isinstance(row, int) and row in rows)
    if names := [name for name in addresses if isinstance(name, str)]:
        is_named = pc.is_in(ids.cast(pa.large_string()), arrow_strings(names))
        yield from ((ids[at].as_py(), rows[at]) for at in pc.indices_nonzero(is_named).to_pylist())


def single_trees(
    name: str, reading: ReadOptions, addresses: Sequence[Address], against: bool = False
) -> list[tuple[int, Tree]]:
    """As `addressed`, where each address must name a single tree."""
    found = addressed([name], reading, addresses, against)
    for address, held in zip(addresses, found, strict=True):
        if len(held) > 1:
            rows = ", ".join(map(str, list(held)[:10])) + ", ..." * (len(held) > 10)
            raise InputError(f"the rows {rows} all have the id {address!r}; choose with --row")
    return [row_and_tree for held in found for row_and_tree in held.items()]


def at_rows(result: Result, rows: Array | None, against: bool) -> Iterator[Batch]:
    """A result's trees at ascending rows, or all of them, a part at a time."""
    corpus = corpus_of(result, against)
    for part in corpus.parts:
        own = np.arange(part.start, part.start + part.rows)
        if rows is not None:
            own = rows[slice(*np.searchsorted(rows, [own[0], own[-1] + 1]))]
        if len(own):
            yield load_part(corpus.folder, part).take(own - part.start)
