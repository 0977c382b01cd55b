"""The lists of a result's trees, and other passes over every part of a corpus."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask.engines.plan import rates
from ted_dask.model.arrays import arrow_numbers
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.kept import Kept, chosen_columns, joined_columns
from ted_dask.model.scores import total_costs
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.store.corpus import Corpus, CorpusPart


def map_parts(
    title: str, function: Callable[[Batch], Any], corpus: Corpus, runner: Runner
) -> list[Any]:
    """The value of `function` for the trees of each part, a task to a part."""
    tasks = [
        Task(
            f"list-{part.start}",
            _apply_to_part,
            (function, Corpus(corpus.folder, (part,)), part),
            part.nodes * rates.DECODED_NODE,
        )
        for part in corpus.parts
    ]
    return runner.map(title, tasks)


def _apply_to_part(function: Callable[[Batch], Any], corpus: Corpus, part: CorpusPart) -> Any:
    return function(corpus.read_part(part))


def list_trees(
    corpus: Corpus, costs: Costs, keep: Sequence[str], totalled: bool, runner: Runner
) -> dict[str, Any]:
    """The Arrow columns of a list of trees. With no `keep`, all that the corpus keeps are there.

    This pass also proves the corpus whole and fit for the costs.
    """
    listed = map_parts("listing trees", partial(_columns_of, costs, totalled), corpus, runner)
    own, kept = zip(*listed, strict=True)
    columns = {name: pa.chunked_array([part[name] for part in own]) for name in own[0]}
    joined = joined_columns(kept, [part.rows for part in corpus.parts])
    return columns | chosen_columns(joined, keep)


def _columns_of(costs: Costs, totalled: bool, trees: Batch) -> tuple[dict[str, pa.Array], Kept]:
    costs.check_labels(trees.vocabulary)
    columns = {"id": trees.ids, "size": arrow_numbers(trees.node_counts.astype(np.int64))}
    for operation in ("delete", "insert") if totalled else ():
        columns[f"{operation}_cost"] = arrow_numbers(total_costs(trees, costs, operation))
    return columns, trees.kept
