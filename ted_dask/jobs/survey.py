"""What planning needs to know of each tree: its size, its work, and whether it is a copy."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ted_dask.engines.direct.estimates import tree_work
from ted_dask.engines.plan import rates
from ted_dask.model.arrays import Array
from ted_dask.model.copies import Copies, first_alike
from ted_dask.model.costs import Costs
from ted_dask.model.scores import Scorer
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.search.digests import digests_of, new_keys
from ted_dask.search.floor import least_indel
from ted_dask.store.corpus import Corpus, CorpusPart


class Survey(NamedTuple):
    """The arrays have one entry a row."""

    sizes: Array
    work: Array  # `tree_work`, or 0 if that was not asked for
    first: Array  # the lowest row that holds an identical tree
    least_indel: float = 0.0  # the least cost of deleting or inserting any node
    extents: Array | None = None  # for a score: the greater of those as a left and as a right tree

    def copies(
        self,
        start: int = 0,
        stop: int | None = None,
        most: int | None = None,
        distinct: bool = False,
    ) -> Copies:
        """Some rows in groups, in order of their lowest row, and of at most `most` rows each."""
        rows = np.arange(start, len(self.first) if stop is None else stop)
        if distinct:
            rows = rows[self.first[rows] == rows]
        return Copies.of(rows, self.first, self.sizes, self.work, most)


def survey_sides(
    corpora: Sequence[Corpus],
    costs: Costs,
    runner: Runner,
    weighed: bool = True,
    scorer: Scorer | None = None,
) -> tuple[Survey, Survey]:
    """In a self-join the two are one."""
    found = [survey(side, costs, runner, weighed, scorer) for side in corpora]
    return found[0], found[-1]


def survey(
    corpus: Corpus, costs: Costs, runner: Runner, weighed: bool, scorer: Scorer | None = None
) -> Survey:
    keys = new_keys()
    tasks = [
        Task(
            f"survey-{part.start}",
            _survey_part,
            (Corpus(corpus.folder, (part,)), part, costs, keys, weighed, scorer),
            part.nodes * rates.SURVEYED_NODE,
        )
        for part in corpus.parts
    ]
    *columns, indels = zip(*runner.map("planning", tasks), strict=True)
    sizes, work, digests, extents = map(np.concatenate, columns)
    return Survey(
        sizes, work, first_alike(digests), min(indels), extents=extents if scorer else None
    )


def _survey_part(
    corpus: Corpus,
    part: CorpusPart,
    costs: Costs,
    keys: Array,
    weighed: bool,
    scorer: Scorer | None,
) -> tuple[Array, Array, Array, Array, float]:
    trees = corpus.read_part(part)
    work = tree_work(trees, costs) if weighed else np.zeros(len(trees))
    extents = np.zeros(0)
    if scorer:
        extents = np.maximum(scorer.extents(trees, "delete"), scorer.extents(trees, "insert"))
    indel = least_indel(costs, trees.vocabulary)
    return trees.node_counts, work, digests_of(trees, keys), extents, indel
