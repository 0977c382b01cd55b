"""The graph that spreads one pair over workers."""

import math

from ted_dask.engines import planner, rates
from ted_dask.engines.direct.wavefront_estimates import legs_for_mapping
from ted_dask.engines.graphs.shallow import wavefront_graph
from ted_dask.engines.graphs.tasks import Graph, Sink
from ted_dask.model.pair import Output

# A task costs Dask about a millisecond, so more tasks than keep the threads busy only cost time.
_TASKS_PER_THREAD = 32
_GRAIN_SECONDS = (0.02, 5.0)
_MOST_GRAINS = 2048
# A wavefront keeps half as many threads busy as its grid has legs on a side, on average. A few
# threads want a larger grid than that, as they idle while it starts and ends.
_SIDE_PER_THREAD, _USUAL_SIDE, _LONGEST_SIDE = 1.75, 14, 256
_SHORTEST_LEG = 0.001  # or the scheduler alone would take longer than one thread does
# Threads are slower side by side than alone, and Dask takes this long to load.
_THREADS_SLOWDOWN, _LOADING_SECONDS = 1.2, 0.1


def grain_for(choice: planner.Choice, threads: int) -> float:
    """The most seconds that a task should take."""
    shortest, longest = _GRAIN_SECONDS
    if choice.is_wavefront:
        usual = min(_USUAL_SIDE, math.sqrt(choice.seconds / shortest))
        side = min(max(_SIDE_PER_THREAD * threads, usual), _LONGEST_SIDE)
        return max(choice.seconds / side**2, _SHORTEST_LEG)
    grain = min(max(choice.seconds / (_TASKS_PER_THREAD * threads), shortest), longest)
    return max(grain, choice.seconds / _MOST_GRAINS)


def graph_for(choice: planner.Choice, grain: float, threads: int, sink: Sink | None) -> Graph:
    """The tasks depend on `grain` and not on `threads`, which only the forecast of memory uses."""
    if choice.is_wavefront:
        is_traced = choice.output is Output.MAPPING
        fewest = legs_for_mapping(choice.layout) if is_traced else 1
        legs = max(round(choice.seconds / grain), fewest)
        return wavefront_graph(choice.layout, legs, is_traced, threads)
    from ted_dask.engines.maxplus import recorder
    from ted_dask.engines.maxplus.problem import Problem

    problem = choice.problem or Problem(choice.pair, "direct")
    return Graph(problem, *recorder.record(problem, grain, sink), threads)


def could_pay(choice: planner.Choice, threads: int) -> bool:
    """Whether the pair is long enough for a graph on these threads to be worth planning."""
    return choice.seconds * (1 - _THREADS_SLOWDOWN / threads) > _LOADING_SECONDS


def seconds_on_threads(graph: Graph) -> float:
    """From its start to its end."""
    busy = max(_THREADS_SLOWDOWN * graph.seconds / graph.threads, graph.critical_path)
    return _LOADING_SECONDS + busy + rates.THREADED_TASK * len(graph.tasks) / graph.threads
