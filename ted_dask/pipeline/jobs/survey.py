"""What planning needs to know of each tree: its size, its weight, and whether it is a repeat."""

import hashlib
from typing import NamedTuple

import numpy as np

from ted_dask.engines import rates
from ted_dask.engines.direct.direct_estimates import tree_work
from ted_dask.model.arrays import Array, arrow_numbers
from ted_dask.model.batch import Batch
from ted_dask.pipeline.runtime.runner import Runner
from ted_dask.pipeline.runtime.task import Task
from ted_dask.store.corpus import Corpus, CorpusPart

_DIGEST = np.dtype("V16")


class Survey(NamedTuple):
    """One entry a row."""

    sizes: Array
    weights: Array  # a pair takes about the product of its two weights, in seconds
    first: Array  # the lowest row that holds an identical tree


def survey(corpus: Corpus, runner: Runner) -> Survey:
    tasks = [
        Task(
            f"survey-{part.start}",
            _survey_part,
            (Corpus(corpus.folder, (part,)), part),
            part.nodes * rates.SURVEYED_NODE,
        )
        for part in corpus.parts
    ]
    columns = zip(*runner.map("planning", tasks), strict=True)
    sizes, weights, digests = map(np.concatenate, columns)
    return Survey(sizes, weights, first_alike(digests))


def first_alike(values: Array) -> Array:
    """For each value, the lowest index at which it occurs."""
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return first[inverse]


def _survey_part(corpus: Corpus, part: CorpusPart) -> tuple[Array, Array, Array]:
    trees = corpus.read_part(part)
    return trees.node_counts, tree_work(trees), _digests(trees)


def _digests(trees: Batch) -> Array:
    """128 bits of SHA-256 over each tree's shape and labels, whatever the batch's vocabulary."""
    labels = trees.vocabulary.take(arrow_numbers(trees.codes))
    ends = np.frombuffer(labels.buffers()[1], np.int64, len(labels) + 1)
    text = memoryview(labels.buffers()[2] or b"")
    shapes = np.stack([trees.sizes, np.diff(ends)], axis=1).astype("<u4").reshape(-1).data
    nodes, letters = (2 * trees.offsets).tolist(), ends[trees.offsets].tolist()
    digests = bytearray()
    for row in range(len(trees)):
        # The root's size comes first and says where the shape ends and the text begins.
        digest = hashlib.sha256(shapes[nodes[row] : nodes[row + 1]])
        digest.update(text[letters[row] : letters[row + 1]])
        digests += digest.digest()[: _DIGEST.itemsize]
    return np.frombuffer(digests, _DIGEST)
