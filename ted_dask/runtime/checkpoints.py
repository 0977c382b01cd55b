"""Stored results of a large pair's tasks, from which an interrupted run goes on."""

import contextlib
import hashlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ted_dask import __version__
from ted_dask.engines.graph import Graph, GraphTask
from ted_dask.engines.interrupts import Progress
from ted_dask.engines.plan import rates
from ted_dask.model.errors import DamagedError
from ted_dask.model.pair import Pair
from ted_dask.runtime.executor import Executor
from ted_dask.store.folder import Folder
from ted_dask.store.scratch import Scratch

# These read only subtree similarities, so they are soon redone for the few patches left.
_NEVER_STORED = ("weights", "bbd", "table")


def fingerprint(pair: Pair) -> str:
    digest = hashlib.sha256()
    for array in map(np.ascontiguousarray, (*pair.left, *pair.right, *pair.weights)):
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    return digest.hexdigest()[:32]


@dataclass(frozen=True)
class Checkpoints:
    """The dearer results of a pair's graph, under `folder`.

    What an earlier run stored there is used, and a run that ends removes it all.
    """

    folder: Folder
    pair: Pair

    def first_grain(self, grain: float) -> float:
        """With the grain that the first run chose, any number of workers get the same tasks."""
        record = Scratch(self.folder, "grain")
        if not record.intact():
            record.save({"seconds": np.array([grain])})
        return float(record.read()["seconds"][0])

    def run_graph(
        self, executor: Executor, graph: Graph, progress: Progress
    ) -> list[tuple[Any, ...]]:
        # Only one pair, cut in one way by one release, shares this folder.
        outline = [(task.name, task.needs, task.kept) for task in graph.tasks[: graph.answer]]
        digest = hashlib.sha256(f"{__version__}{fingerprint(self.pair)}{outline}".encode())
        folder = self.folder.child(digest.hexdigest()[:16])
        stored, tasks = self._usable(executor, graph, folder), list(graph.tasks)
        for at, task in enumerate(tasks):
            file = Scratch(folder, str(at))
            if at in stored:
                tasks[at] = task._replace(
                    name="load", call=partial(_load, file), needs=(), seconds=0
                )
            elif _is_worth_storing(task):
                tasks[at] = task._replace(call=partial(_run_and_store, file, task.call))
        results = executor.run_graph(graph._replace(tasks=tasks), progress)
        self.folder.tidy("")
        return results

    def _usable(self, executor: Executor, graph: Graph, folder: Folder) -> set[int]:
        """The stored results that this run reads. A damaged one is computed again."""
        stored, checked = {int(name) for name in folder.list() if name.isdigit()}, set[int]()
        while fresh := stored.intersection(graph.remaining(stored)) - checked:
            files = {at: Scratch(folder, str(at)) for at in fresh}
            checks = {at: executor.submit("check", f.intact, ()) for at, f in files.items()}
            stored -= {at for at, check in checks.items() if not executor.result(check)}
            checked |= fresh
        return stored


def _load(file: Scratch, _context: Any) -> tuple[Any, ...]:
    arrays = file.read()
    return tuple(arrays.get(str(at)) for at in range(max(map(int, arrays), default=-1) + 1))


def _run_and_store(file: Scratch, call: Any, *inputs: Any) -> tuple[Any, ...]:
    # Dask runs a task again when its result left with a worker.
    with contextlib.suppress(DamagedError):
        return _load(file, None)
    results: tuple[Any, ...] = call(*inputs)
    file.save({str(at): array for at, array in enumerate(results) if array is not None})
    return results


def _is_worth_storing(task: GraphTask) -> bool:
    """Whether writing the result is quicker than computing it again."""
    is_dear = task.seconds >= task.kept * rates.CHECKPOINT_BYTE
    return is_dear and not task.name.startswith(_NEVER_STORED)
