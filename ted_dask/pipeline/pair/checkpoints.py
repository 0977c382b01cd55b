"""Stored results of a large pair's tasks, from which an interrupted run goes on."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_dask import __version__
from ted_dask.engines.graphs.tasks import Graph, GraphTask
from ted_dask.model.pair import Pair
from ted_dask.store.folder import Folder
from ted_dask.store.scratch import Scratch

# A result is stored if that is quicker, at this rate, than computing it again.
BYTES_PER_SECOND = 50e6
# These read only subtree similarities, so they are soon redone for the few patches left.
_NEVER_STORED = ("weights", "bbd", "table")


def fingerprint(pair: Pair) -> str:
    digest = hashlib.sha256()
    for array in map(np.ascontiguousarray, (*pair.left, *pair.right, *pair.weights)):
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:32]


def first_grain(folder: Folder, grain: float) -> float:
    """The grain that the first run chose. With it, any number of workers get the same tasks."""
    record = Scratch(folder, "grain")
    if record.intact():
        return float(record.read()["seconds"][0])
    record.save({"seconds": np.array([grain])})
    return grain


@dataclass(frozen=True)
class Checkpoints:
    """A file for each stored task, in a folder that only one pair and one graph share."""

    folder: Folder

    @classmethod
    def of(cls, parent: Folder, pair: Pair, plan: Graph) -> "Checkpoints":
        outline = [(task.name, task.needs, task.kept) for task in plan.graph[: plan.answer]]
        digest = hashlib.sha256(f"{__version__}{fingerprint(pair)}{outline}".encode())
        return cls(parent.child(digest.hexdigest()[:16]))

    def stored(self) -> set[int]:
        return {int(name) for name in self.folder.list() if name.isdigit()}

    def is_intact(self, number: int) -> bool:
        return Scratch(self.folder, str(number)).intact()

    def load(self, number: int) -> tuple[Any, ...]:
        arrays = Scratch(self.folder, str(number)).read()
        return tuple(arrays.get(str(at)) for at in range(max(map(int, arrays), default=-1) + 1))

    def run(self, number: int, task: GraphTask, *inputs: Any) -> tuple[Any, ...]:
        results = task.call(*inputs)
        arrays = {str(at): array for at, array in enumerate(results) if array is not None}
        Scratch(self.folder, str(number)).save(arrays)
        return results


def is_worth_storing(task: GraphTask) -> bool:
    is_dear = task.seconds * BYTES_PER_SECOND >= task.kept
    return is_dear and not task.name.startswith(_NEVER_STORED)
