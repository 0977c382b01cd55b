"""What planning needs to know of each tree: its size, its work, and whether it is a copy."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ted_dask.engines import rates
from ted_dask.engines.direct.direct_estimates import tree_work
from ted_dask.engines.joins.floor import least_indel
from ted_dask.kernels.joins.digests import digests_of, new_keys
from ted_dask.model.arrays import Array, numpy_int32
from ted_dask.model.copies import Copies
from ted_dask.model.costs import Costs
from ted_dask.pipeline.jobs.job import Scope
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task
from ted_dask.store.corpus import Corpus, CorpusPart


class Survey(NamedTuple):
    """The arrays have one entry a row."""

    sizes: Array
    work: Array  # `tree_work`, or 0 if that was not asked for
    first: Array  # the lowest row that holds an identical tree
    least_indel: float = 0.0  # the least cost of deleting or inserting any node
    distinct: bool = False  # whether later copies are left out

    def copies(self, start: int, stop: int | None = None, most: int | None = None) -> Copies:
        """Some rows in groups, in order of their lowest row, and of at most `most` rows each."""
        rows = np.arange(start, len(self.first) if stop is None else stop)
        if self.distinct:
            rows = rows[self.first[rows] == rows]
        keys = _numbered(self.first[rows])
        order = np.argsort(keys, kind="stable")
        is_head = np.diff(keys[order], prepend=-1) > 0
        if most is not None:
            places = np.arange(len(rows))
            is_head = (places - np.maximum.accumulate(places * is_head)) % most == 0
        rows, heads = rows[order], np.flatnonzero(is_head)
        counts = np.diff(heads, append=len(rows))
        return Copies(rows, counts, self.sizes[rows[heads]], self.work[rows[heads]])


def survey_sides(scope: Scope, runner: Runner, weighed: bool = True) -> tuple[Survey, Survey]:
    """In a self-join the two are one."""
    left = survey(scope.left, scope.costs, runner, weighed)._replace(distinct=scope.distinct)
    if scope.self_join:
        return left, left
    return left, survey(scope.right, scope.costs, runner, weighed)._replace(distinct=scope.distinct)


def survey(corpus: Corpus, costs: Costs, runner: Runner, weighed: bool) -> Survey:
    keys = new_keys()
    tasks = [
        Task(
            f"survey-{part.start}",
            _survey_part,
            (Corpus(corpus.folder, (part,)), part, costs, keys, weighed),
            part.nodes * rates.SURVEYED_NODE,
        )
        for part in corpus.parts
    ]
    *columns, indels = zip(*runner.map("planning", tasks), strict=True)
    sizes, work, digests = map(np.concatenate, columns)
    return Survey(sizes, work, first_alike(digests), min(indels))


def _numbered(values: Array) -> Array:
    """Each entry, or line, as the number of distinct ones that come before its first."""
    if not len(values):
        return np.zeros(0, np.int32)
    kind, data = pa.binary(values.nbytes // len(values)), pa.py_buffer(np.ascontiguousarray(values))
    entries = pa.Array.from_buffers(kind, len(values), [None, data])
    return numpy_int32(entries.dictionary_encode().indices)


def first_alike(values: Array) -> Array:
    """For each entry, or line, the lowest index at which it occurs."""
    numbers = _numbered(values)
    is_new = np.diff(np.maximum.accumulate(numbers), prepend=-1) > 0
    first: Array = np.flatnonzero(is_new)[numbers]
    return first


def _survey_part(
    corpus: Corpus, part: CorpusPart, costs: Costs, keys: Array, weighed: bool
) -> tuple[Array, Array, Array, float]:
    trees = corpus.read_part(part)
    work = tree_work(trees) if weighed else np.zeros(len(trees))
    return trees.node_counts, work, digests_of(trees, keys), least_indel(costs, trees.vocabulary)
