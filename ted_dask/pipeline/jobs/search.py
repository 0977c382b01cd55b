"""What threshold and top-k jobs share: blocks of searched trees, and spans of probes."""

import logging
import math
from collections import Counter
from itertools import pairwise

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.block import Block
from ted_dask.engines.joins.forecast import forecast
from ted_dask.engines.joins.join_estimates import Pace, block_bytes, quickest
from ted_dask.model.arrays import runs
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.pipeline.jobs.job import Scope
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task
from ted_dask.store.cache import Cache
from ted_dask.store.corpus import Corpus, CorpusPart

BLOCK_NODES = 45_000_000
# Probes are cut into this many spans, unless that makes one too short, too long or too large.
WANTED_SPANS = 32
SHORTEST_SPAN = 0.1
SPAN_NODES = 4_000_000

_BLOCKS = Cache(640 << 20)


def nodes_in(corpus: Corpus, rows: range) -> int:
    """About how many nodes the rows have: exact for whole parts."""
    return sum(
        part.nodes * len(_held(part, rows)) // part.rows for part in corpus.parts if part.rows
    )


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


def _held(part: CorpusPart, rows: range) -> range:
    return overlap(rows, range(part.start, part.start + part.rows))


def cut(rows: range, count: int) -> list[range]:
    """Equal ranges, none empty."""
    edges = [rows.start + len(rows) * at // count for at in range(count + 1)]
    return [range(start, stop) for start, stop in pairwise(edges) if start < stop]


def named(rows: range) -> str:
    return f"row {rows.start}" if len(rows) == 1 else f"rows {rows.start} to {rows.stop - 1}"


def blocks(corpus: Corpus, rows: range) -> list[range]:
    """The rows in ranges that a worker can index."""
    parts = [(held, part) for part in corpus.parts if (held := _held(part, rows))]
    nodes = [part.nodes * len(held) // part.rows for held, part in parts]
    # An even share and a part to spare, so that no small block is left over at the end.
    share = sum(nodes) / max(math.ceil(sum(nodes) / BLOCK_NODES), 1) + max(nodes, default=0)
    edges = [held.start for held, _ in parts] + [rows.stop]
    return [range(edges[run.start], edges[run.stop]) for run in runs((nodes, share))]


def spans(corpus: Corpus, rows: range, seconds: float, longest: float) -> list[range]:
    """Rows that take `seconds` in all, in ranges that each make a task."""
    wanted = min(seconds / SHORTEST_SPAN, WANTED_SPANS)
    count = max(wanted, seconds / longest, nodes_in(corpus, rows) / SPAN_NODES)
    return cut(rows, min(int(count), len(rows)) + 1)


def load_trees(corpus: Corpus, rows: range) -> Batch:
    parts = [part for part in corpus.parts if _held(part, rows)]
    first = parts[0].start
    return Batch.chain(map(corpus.read_part, parts)).view(rows.start - first, rows.stop - first)


def load_block(corpus: Corpus, rows: range) -> Block:
    key, weight = (corpus.fingerprint, rows), _block_bytes(corpus, rows)
    return _BLOCKS.get(key, lambda: Block(load_trees(corpus, rows)), lambda _: weight)


def _block_bytes(corpus: Corpus, rows: range) -> int:
    return block_bytes(len(rows), nodes_in(corpus, rows))


def in_stage_order(counts: Counter[str]) -> dict[str, int]:
    return {stage: counts[stage] for stage in stages.ORDER if stage in counts}


def new_pairs(scope: Scope, mirrored: bool) -> int:
    if not scope.self_join:
        return len(scope.left) * len(scope.right) - scope.old_left * scope.old_right
    return (math.perm(len(scope.left), 2) - math.perm(scope.old_left, 2)) // (1 + mirrored)


def block_memory(corpus: Corpus) -> int:
    """About the most bytes that a task needs: a block, the one before, and the parts read."""
    whole = blocks(corpus, range(len(corpus)))
    return 3 * max((_block_bytes(corpus, rows) for rows in whole), default=0)


def prepare(scope: Scope, runner: Runner, limit: float | None, k: int | None) -> Pace:
    """Forecast the job from a sample, and say so if it has to be a scan.

    The forecast counts work and reads no clock, so a resumed run cuts the same tasks.
    """
    if not len(scope.left) or not len(scope.right):
        return Pace(0, 0)
    arguments = (scope.left, scope.right, scope.costs, limit, k)
    routes, is_bounded = runner.map("sample", [Task("sample", _sample, arguments, 0.1)])[0]
    if not is_bounded:
        runner.note("no lower bound holds when a delete or insert is free: scanning all pairs")
    route, why = quickest(routes, len(scope.right))
    logging.getLogger(__name__).info("search among %d trees: %s", len(scope.right), why)
    return Pace(*routes[route])


def _sample(
    left: Corpus, right: Corpus, costs: Costs, limit: float | None, k: int | None
) -> tuple[dict[str, Pace], bool]:
    probes, searched = (
        corpus.read_part(max(corpus.parts, key=lambda part: part.rows)) for corpus in (left, right)
    )
    return forecast(probes, searched, len(right), costs, limit, k)
