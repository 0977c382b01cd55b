"""What threshold and top-k jobs share: blocks of searched trees, and spans of probes."""

import math
from collections import Counter
from itertools import pairwise

from ted_dask.engines.joins import stages
from ted_dask.engines.joins.block import Block, Rates
from ted_dask.engines.joins.forecast import forecast
from ted_dask.engines.joins.pool import Pool
from ted_dask.model.costs import Costs
from ted_dask.pipeline.job import Scope, Task
from ted_dask.pipeline.runner import Runner
from ted_dask.store.cache import Cache
from ted_dask.store.corpus import Corpus

BLOCK_NODES = 24_000_000
# Probes are cut into this many spans, as far as a span's least and most nodes allow.
WANTED_SPANS = 32
LEAST_SPAN_NODES = 50_000

_BLOCKS = Cache(640 << 20)
_BYTES_A_NODE, _BYTES_A_TREE = 9, 200


def nodes_in(corpus: Corpus, rows: range) -> int:
    """About how many nodes the rows have: exact for whole parts."""
    return sum(
        part.nodes * len(overlap(rows, range(part.start, part.start + part.rows))) // part.rows
        for part in corpus.parts
        if part.rows
    )


def overlap(a: range, b: range) -> range:
    return range(max(a.start, b.start), min(a.stop, b.stop))


def cut(rows: range, pieces: int) -> list[range]:
    """Equal ranges, none empty."""
    edges = [rows.start + len(rows) * piece // pieces for piece in range(pieces + 1)]
    return [range(start, stop) for start, stop in pairwise(edges) if start < stop]


def named(rows: range) -> str:
    return f"row {rows.start}" if len(rows) == 1 else f"rows {rows.start} to {rows.stop - 1}"


def blocks(corpus: Corpus, rows: range) -> list[range]:
    """The rows in ranges that a worker can index."""
    edges, nodes = [rows.start], 0
    share = nodes_in(corpus, rows) / max(math.ceil(nodes_in(corpus, rows) / BLOCK_NODES), 1)
    for part in corpus.parts:
        held = overlap(rows, range(part.start, part.start + part.rows))
        if held and nodes >= share:
            edges.append(held.start)
            nodes = 0
        nodes += part.nodes * len(held) // max(part.rows, 1)
    return [range(*edge) for edge in pairwise([*edges, rows.stop])] if rows else []


def spans(corpus: Corpus, rows: range, most_nodes: int) -> list[range]:
    """The rows in ranges that each make a task."""
    nodes = nodes_in(corpus, rows)
    pieces = max(min(nodes // LEAST_SPAN_NODES, WANTED_SPANS), nodes // most_nodes + 1)
    return cut(rows, min(pieces, max(len(rows), 1)))


def load_pool(corpus: Corpus, rows: range) -> Pool:
    held = (overlap(rows, range(part.start, part.start + part.rows)) for part in corpus.parts)
    return Pool.of(corpus.read(piece) for piece in held if piece)


def load_block(corpus: Corpus, rows: range) -> Block:
    key, weight = (corpus.fingerprint, rows), _block_bytes(corpus, rows)
    return _BLOCKS.get(key, lambda: Block(load_pool(corpus, rows)), lambda _: weight)


def _block_bytes(corpus: Corpus, rows: range) -> int:
    return nodes_in(corpus, rows) * _BYTES_A_NODE + len(rows) * _BYTES_A_TREE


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


def prepare(scope: Scope, runner: Runner, limit: float | None, k: int | None) -> Rates:
    """Forecast the job from a sample, and say so if it has to be a scan."""
    if not len(scope.left) or not len(scope.right):
        return Rates(0, 0)
    arguments = (scope.left, scope.right, scope.costs, limit, k)
    rates, is_bounded = runner.map("sample", [Task("sample", _sample, arguments, 0.1)])[0]
    if not is_bounded:
        runner.note("no lower bound holds when a delete or insert is free: scanning all pairs")
    return Rates(*rates)


def _sample(
    left: Corpus, right: Corpus, costs: Costs, limit: float | None, k: int | None
) -> tuple[Rates, bool]:
    probes, searched = (
        corpus.read_part(max(corpus.parts, key=lambda part: part.rows)) for corpus in (left, right)
    )
    return forecast(Pool.of([probes]), Pool.of([searched]), len(right), costs, limit, k)
