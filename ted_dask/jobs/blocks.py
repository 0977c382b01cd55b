"""What threshold and top-k jobs share: blocks of searched trees, and spans of probes.

Both hold one tree for each group of copies.
"""

import hashlib
import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ted_dask.model.arrays import Array, runs
from ted_dask.model.batch import Batch
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.model.wording import counted
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.search import stages
from ted_dask.search.block import Block
from ted_dask.search.estimates import RouteCost, block_bytes, quickest
from ted_dask.search.forecast import Forecast, forecast
from ted_dask.search.verify import FEW_LABELS
from ted_dask.store.cache import Cache
from ted_dask.store.corpus import Corpus
from ted_dask.store.folder import Folder
from ted_dask.store.scratch import Scratch

BLOCK_NODES = 45_000_000
# A stage is cut into this many spans, unless that makes one too short, too long or too large.
WANTED_SPANS = 32
SHORTEST_SPAN = 0.1
SPAN_NODES = 4_000_000

_SAMPLE_TREES, _SAMPLE_PROBES, _SAMPLE_NODES = 2000, 100, 400_000
_LARGE_PRIME = 2_654_435_761
_LOADED, _ARRAYS = Cache(640 << 20), Cache(200 << 20)


@dataclass(frozen=True)
class StoredBlock:
    """The groups of one block. They are stored, so that this is cheap to send with each task."""

    corpus: Corpus
    file: Scratch
    memory: int

    @classmethod
    def store(cls, corpus: Corpus, copies: Copies, runner: Runner) -> "StoredBlock":
        file = Scratch(runner.scratch, f"{corpus.fingerprint[:16]}-{copies.digest.hex()[:16]}")
        file.save({**copies.columns(), "work": np.zeros(len(copies))})  # the name is not of costs
        memory = block_bytes(len(copies), int(copies.sizes.sum()))
        return cls(corpus.holding(copies.first), file, memory)

    def copies(self) -> Copies:
        return Copies(**stored_arrays(self.file))

    def load(self) -> Block:
        """Once in each process."""

        def build() -> Block:
            return Block(trees_at(self.corpus, self.copies().first))

        return _LOADED.get(self.file.name, build, lambda _: self.memory)


def store_arrays(folder: Folder, kind: str, arrays: dict[str, Array]) -> Scratch:
    """For tasks to read with `stored_arrays`."""
    digest = hashlib.sha256(b"".join(f"{a.dtype}".encode() + a.tobytes() for a in arrays.values()))
    file = Scratch(folder, f"{kind}-{digest.hexdigest()[:16]}")
    file.save(arrays)
    return file


def stored_arrays(file: Scratch) -> dict[str, Array]:
    """Read once in each process. The file's name must follow from its content."""
    return _ARRAYS.get(file.name, file.read, lambda held: sum(a.nbytes for a in held.values()))


def trees_at(corpus: Corpus, rows: Array) -> Batch:
    """The trees at ascending rows. A large vocabulary is left unmerged."""
    parts = corpus.holding(rows).parts
    by_part = np.split(rows, np.searchsorted(rows, [part.start for part in parts[1:]]))
    chosen = zip(parts, by_part, strict=True)
    trees = Batch.chain(corpus.read_part(part).select(own - part.start) for part, own in chosen)
    return trees.merged() if len(trees.vocabulary) <= FEW_LABELS else trees


def cut_into_blocks(copies: Copies) -> list[Copies]:
    """The groups in even runs that a worker can index."""
    nodes = copies.sizes.sum()
    share = nodes / max(math.ceil(nodes / BLOCK_NODES), 1) + copies.sizes.max(initial=0)
    cut = runs((copies.sizes, share))
    return [copies] if len(cut) == 1 else [copies.take(run) for run in cut]


def tier_edges(sizes: Array, ratio: float, spare: int = 0) -> Array:
    """The least size of each tier. A tier's sizes are within a `ratio`, and so many nodes more."""
    present, edges = np.flatnonzero(np.bincount(sizes)), []
    while len(present):
        edges.append(present[0])
        present = present[present >= present[0] * ratio + spare]
    return np.array(edges, np.int64)


def span_seconds(total: float, longest: float) -> float:
    """How long a task of a stage should take."""
    return min(max(total / WANTED_SPANS, SHORTEST_SPAN), longest)


def in_passes(tasks: list[Task]) -> list[Task]:
    """Each pass is a fair sample, so the time left is right even if some estimates are not."""
    passes = math.isqrt(len(tasks))
    return [task for first in range(passes) for task in tasks[first::passes]]


def named(copies: Copies) -> str:
    first = copies.first
    if len(first) == 1:
        return f"row {first[0]}"
    return f"{len(first):,} trees among rows {first[0]} to {first[-1]}"


def in_stage_order(counts: Counter[str]) -> dict[str, int]:
    return {stage: counts[stage] for stage in stages.ORDER if stage in counts}


def scattered(count: int, total: int, skipped: int = 0) -> Array:
    """Places from all over `total`, ascending: the same ones anywhere, as plans depend on them."""
    return np.unique(np.arange(skipped, skipped + min(count, total)) * _LARGE_PRIME % total)


def trial(
    corpora: Sequence[Corpus],
    costs: Costs,
    probes: Copies,
    searched: Copies,
    count: int,
    limit: float,
    by_row: bool = False,
) -> Task:
    """The task that forecasts a search among `count` trees like these, from samples.

    They are samples of the groups, or else `by_row`, so that a tree weighs as its copies do.
    """
    affordable = int(_SAMPLE_NODES / searched.sizes.mean())
    sampled = min(_SAMPLE_TREES, len(searched) // 4, affordable) + 2
    own, others = (np.sort(side.rows) if by_row else side.first for side in (probes, searched))
    others = others[scattered(sampled, len(others))]
    own = own[scattered(min(_SAMPLE_PROBES, sampled // 4 + 1), len(own), sampled)]
    sides = corpora[0].holding(own), own, corpora[-1].holding(others), others
    name = f"trial-{searched.sizes.min()}-{by_row:d}"
    return Task(name, _try, (*sides, count * (not by_row), costs, limit), 0.05)


def _try(
    left: Corpus, own: Array, right: Corpus, others: Array, count: int, costs: Costs, limit: float
) -> Forecast:
    return forecast(left.read(own), right.read(others), count, costs, limit)


def route_for(
    expected: Forecast, searched: Copies, count: int, forced: str | None
) -> tuple[str, RouteCost]:
    """The quickest route by a trial, which is logged with its estimates."""
    route, why = quickest(expected.routes, count)
    among = counted(
        len(searched), f"trees of {searched.sizes.min():,} to {searched.largest:,} nodes"
    )
    logging.getLogger(__name__).info("search among %s: %s", among, why)
    return forced or route, expected.routes[route]


def note_free_edits(runner: Runner) -> None:
    runner.note("no lower bound holds when a delete or insert is free: computing all pairs")
