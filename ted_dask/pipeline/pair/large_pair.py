"""One very large pair as a Dask graph. Tables go from worker to worker, never to the driver."""

import contextlib
import copy
import pickle
import uuid
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ted_dask.engines import planner
from ted_dask.engines.graphs import spread
from ted_dask.engines.graphs.tasks import Graph, Sink
from ted_dask.model.arrays import Array
from ted_dask.model.errors import TooLargeError
from ted_dask.model.pair import Pair
from ted_dask.pipeline.pair.checkpoints import Checkpoints, first_grain, is_worth_storing
from ted_dask.store.folder import Folder

if TYPE_CHECKING:
    from distributed import Client

# A worker that is busy for longer than this gets its first tasks by stealing them.
_FETCH_SECONDS = 1.0


def estimate(pair: Pair, engine: str = "auto", threads: int = 1, sink: Sink | None = None) -> Graph:
    choice = planner.choose(pair, engine)
    return spread.plan(pair, choice, spread.grain_for(choice, threads), threads, sink)


def check_fits(pair: Pair, client: "Client") -> None:
    """Raise TooLargeError if the pair needs the graph, and the workers cannot hold that."""
    try:
        _refuse_unless_fits(pair, estimate(pair, threads=thread_count(client)), client)
    except TooLargeError:
        if planner.try_banded(pair, planner.choose(pair), None, thread_count(client)) is None:
            raise


def solve(
    pair: Pair,
    client: "Client",
    checkpoints: Folder | None = None,
    engine: str = "auto",
    max_distance: float | None = None,
) -> float | None:
    """The distance, or None if it is over `max_distance`."""
    choice, limit = planner.choose(pair, engine), planner.scaled_limit(pair, max_distance)
    scaled = None
    if engine == "auto":
        scaled = planner.try_banded(pair, choice, limit, thread_count(client))
    if scaled is None:
        scaled = pair.total - run(pair, choice, client, checkpoints)[0]
    return planner.within(pair, scaled, limit)


def subtree_distances(pair: Pair, client: "Client", engine: str = "auto") -> Array:
    """The n x m table, brought to the driver in blocks of rows."""
    shape = len(pair.left.sizes), len(pair.right.sizes)
    planner.refuse_unless_fits(pair, 12 * shape[0] * shape[1])
    table = np.empty(shape, np.int64 if pair.weights.whole else np.float64)
    for first, rows in run(pair, planner.choose(pair, engine), client, sink=as_they_are)[1]:
        table[first : first + len(rows)] = pair.subtree_distances(rows, first)
    return table


def as_they_are(_: Pair, first_row: int, rows: Array) -> tuple[int, Array]:
    return first_row, rows


def run(
    pair: Pair,
    choice: planner.Choice,
    client: "Client",
    checkpoints: Folder | None = None,
    sink: Sink | None = None,
) -> tuple[int, list[Any]]:
    """The similarity, and what `sink` returned for each block of rows.

    Results stored under `checkpoints` by an earlier call are used; a call that ends removes them.
    """
    threads = thread_count(client)
    grain = spread.grain_for(choice, threads)
    if checkpoints is not None:
        grain = first_grain(checkpoints, grain)
    plan = spread.plan(pair, choice, grain, threads, sink)
    _refuse_unless_fits(pair, plan, client)
    store = None if checkpoints is None else Checkpoints.of(checkpoints, pair, plan)
    answer, *handed = client.gather(submit(plan, client, store))
    if checkpoints is not None:
        checkpoints.remove("")
    return int(answer[0].item()), [results[0] for results in handed]


def submit(plan: Graph, client: "Client", store: Checkpoints | None = None) -> list[Any]:
    """Start the tasks that are left to do. Returns futures for the answer and the sinks."""
    from dask.task_spec import Task, TaskRef

    stored = set() if store is None else _usable(plan, store, client)
    # The dashboard groups tasks by the words before the token.
    token = uuid.uuid4().hex
    context = _on_every_worker(plan.context, client, token)
    keys = [
        (f"{'load' if at in stored else task.name}-{token}", at)
        for at, task in enumerate(plan.graph)
    ]
    graph = {}
    for at in plan.remaining(stored):
        task = plan.graph[at]
        call: Callable[..., Any] = task.call
        inputs = [TaskRef(context.key), *(TaskRef(keys[need]) for need in task.needs)]
        if store is not None and at in stored:
            call, inputs = partial(store.load, at), []
        elif store is not None and is_worth_storing(task):
            call = partial(store.run, at, task)
        graph[keys[at]] = Task(keys[at], _perform, pickle.dumps(call), *inputs)
    futures: list[Any] = client.get(graph, keys[plan.answer :], sync=False)
    return futures


def _perform(call: bytes, *inputs: Any) -> Any:
    """Calls travel as bytes, which Dask hashes and forwards far sooner than nested objects."""
    return pickle.loads(call)(*inputs)


def _on_every_worker(context: Any, client: "Client", token: str) -> Any:
    """A future for `context`. Dask offers a task only to workers that hold one of its inputs."""
    from distributed import wait

    future = client.submit(partial(copy.copy, context), key=f"pair-{token}")
    fetched = [
        client.submit(
            id, future, key=(f"pair-{token}", at), workers=worker, allow_other_workers=True
        )
        for at, worker in enumerate(client.nthreads())
    ]
    with client.as_current(), contextlib.suppress(TimeoutError):
        wait(fetched, timeout=_FETCH_SECONDS)
    return future


def _usable(plan: Graph, store: Checkpoints, client: "Client") -> set[int]:
    """The stored results that this run reads. A damaged one is computed again."""
    stored, checked = store.stored(), set[int]()
    while fresh := sorted(stored.intersection(plan.remaining(stored)) - checked):
        intact = client.gather(client.map(store.is_intact, fresh, pure=False))
        checked.update(fresh)
        stored -= {at for at, is_intact in zip(fresh, intact, strict=True) if not is_intact}
    return stored


def thread_count(client: "Client") -> int:
    return max(int(sum(client.nthreads().values())), 1)


def _refuse_unless_fits(pair: Pair, plan: Graph, client: "Client") -> None:
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    limits = [worker["memory_limit"] for worker in workers]
    # A cluster that has no worker yet, or one without a limit, cannot be judged.
    if limits and all(limits):
        planner.refuse_unless_fits(pair, plan.memory, sum(limits), "all the workers have")
        planner.refuse_unless_fits(pair, plan.largest_task, min(limits), "one worker has")
