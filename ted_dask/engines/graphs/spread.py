"""The graph that spreads one pair over workers."""

from ted_dask.engines import planner
from ted_dask.engines.graphs import shallow
from ted_dask.engines.graphs.tasks import Graph, Sink
from ted_dask.engines.maxplus import recorder
from ted_dask.engines.maxplus.problem import Problem

# A task costs Dask about a millisecond, so more tasks than keep the threads busy only cost time.
_TASKS_PER_THREAD = 32
_GRAIN_SECONDS = (0.02, 5.0)
_MOST_GRAINS = 2048
# Both tasks for a batch of a shallow tree prepare the whole other tree, so batches are longer.
_GRAINS_PER_BATCH = 4


def grain_for(choice: planner.Choice, threads: int) -> float:
    """The most seconds that a task should take."""
    shortest, longest = _GRAIN_SECONDS
    grain = min(max(choice.seconds / (_TASKS_PER_THREAD * threads), shortest), longest)
    return max(grain, choice.seconds / _MOST_GRAINS)


def graph_for(choice: planner.Choice, grain: float, threads: int, sink: Sink | None) -> Graph:
    """The tasks depend on `grain` and not on `threads`, which only the forecast of memory uses."""
    if choice.problem is None and sink is None:
        grains = choice.seconds / grain
        window = max(round(grains / _TASKS_PER_THREAD), 2) + 2
        if found := shallow.record(choice.pair, round(grains / _GRAINS_PER_BATCH), window):
            context, tasks = found
            return Graph(context, tasks, len(tasks) - 1, threads)
    problem = choice.problem or Problem(choice.pair, "direct")
    return Graph(problem, *recorder.record(problem, grain, sink), threads)
