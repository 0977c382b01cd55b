"""The max-plus engine, the planner, and one pair on a cluster.

`--apted PATH` names a C++ APTED program: `PATH FILE` prints the unit-cost distance between the two
bracket trees in FILE.
"""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import ted_dask as td
from benchmarks.contender import WEIGHTS
from benchmarks.harness import agreeing_in_turns, command, duration, header, on_one_core, row, timed
from benchmarks.huge import timed_by_task
from benchmarks.inputs import add_data_option, deep_pair, title
from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines import solving
from ted_dask.engines.maxplus import subtrees
from ted_dask.engines.maxplus.problem import Problem
from ted_dask.engines.maxplus.solver import Solver
from ted_dask.engines.maxplus.spines import positions
from ted_dask.engines.maxplus.tables import Known
from ted_dask.engines.plan import one_pair
from ted_dask.model.arguments import ENGINES
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Pair
from ted_dask.model.tree import Tree
from ted_dask.runtime.cluster import ClusterChoice, open_client
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner
from ted_dask.runtime.workers import Workers

WEIGHTED = Costs(**WEIGHTS)
# An engine that is estimated to take longer than this is not the better one, and is not run.
HOPELESS_SECONDS = 10

_ONE_PAIR = """
import resource, sys, time
import ted_dask as td
peaks = []
for file in sys.argv[1:]:
    trees, start = td.read(file), time.process_time()
    distance = td.distance(*trees, engine="maxplus")
    peaks.append(1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
print(time.process_time() - start, peaks[1] - peaks[0], distance)
"""


def pair_in(file: Path) -> Pair:
    return Pair.of(*td.read(file), UNIT)


def deep_files(largest: int) -> list[Path]:
    shapes = "zigzag", "caterpillar"
    return [deep_pair(shape, nodes) for shape in shapes for nodes in (largest // 4, largest // 2)]


def doubling(largest: int, count: int) -> tuple[int, ...]:
    return tuple(largest >> halvings for halvings in reversed(range(count)))


def caterpillars(nodes: int, other: int | None = None, costs: Costs = UNIT) -> Pair:
    return Pair.of(caterpillar(nodes, 1), caterpillar(other or nodes, 2), costs)


def xml_pair(nodes: int, file: Path) -> Pair:
    """Two documents of different entries of the file."""
    entries, documents = iter(td.read(file, record="entry")), []
    for _ in range(2):
        labels, sizes = ["uniprot"], [0]
        while len(labels) < nodes:
            entry = next(entries)
            labels += entry.labels
            sizes += entry.sizes.tolist()
        documents.append(Tree(labels, [len(sizes), *sizes[1:]]))
    return Pair.of(*documents, UNIT)


def fastest(function: Callable[[], object], enough: float = 2) -> tuple[float, object]:
    """The best of up to five runs; no more are started after `enough` seconds."""
    runs = [timed(function)]
    while len(runs) < 5 and sum(seconds for seconds, _ in runs) < enough:
        runs.append(timed(function))
    return min(runs)


def check(name: str, found: object, expected: object) -> None:
    if found != expected:
        sys.exit(f"{name}: the distance is {found}, not {expected}")


def warm_up(costs: Costs = UNIT) -> None:
    for engine in ENGINES:
        solving.distance(caterpillars(900, costs=costs), engine)


def peers(options: argparse.Namespace) -> None:
    from benchmarks.direct import peer_for

    on_one_core()
    warm_up()
    header(["Pair", "Distance", "maxplus", "Peer", "Peer's time", "Ratio"])
    for path in deep_files(options.nodes):
        seconds, found = fastest(lambda path=path: solving.distance(pair_in(path), "maxplus"))
        name, others = title(path), []
        if options.apted:
            finished = command(options.apted, path)
            others.append(("APTED", finished.seconds, int(finished.stdout)))
        if options.x_ted and path == deep_pair("zigzag", options.nodes // 4):
            peer, between = peer_for(list(td.read(path)), path, "unit")
            others.append((peer, *timed(partial(between, 0, 1))))
        for peer, taken, answer in others:
            check(f"{name}, {peer}", answer, found)
            row(name, found, duration(seconds), peer, duration(taken), f"{taken / seconds:.1f}x")
        if not others:
            row(name, found, duration(seconds), "", "", "")


def auto(options: argparse.Namespace) -> None:
    on_one_core()
    warm_up()
    shallow = map(options.inputs, ("entries6000.bracket", "syntax6000.bracket"))
    pairs = {title(file): pair_in(file) for file in (*deep_files(options.nodes), *shallow)}
    pairs |= {f"caterpillars of {n}": caterpillars(n) for n in (250, 500)}
    pairs |= {"zigzags of 500": Pair.of(zigzag(500, 1), zigzag(500, 2), UNIT)}
    pairs |= {"caterpillars of 8,000 and 200": caterpillars(8000, 200)}
    pairs |= {"XML": xml_pair(20_000, options.inputs("entries.xml"))}
    header(["Pair", "direct", "maxplus", "auto", "auto takes", "Better / auto"])
    for name, pair in pairs.items():
        times, cells, answers = {}, [], set()
        for engine in ("direct", "maxplus", "auto"):
            if (estimate := one_pair.choose(pair, engine).engine.seconds) > HOPELESS_SECONDS:
                cells.append(f"not run (estimate {duration(estimate)})")
                continue
            times[engine], found = fastest(partial(solving.distance, pair, engine))
            answers.add(found)
            cells.append(duration(times[engine]))
        check(name, answers, {found})
        chosen = times.pop("auto")
        row(name, *cells, one_pair.choose(pair).engine.way, f"{min(times.values()) / chosen:.2f}x")


def growth(options: argparse.Namespace) -> None:
    """At least three sizes, and all from 2,000 to `--nodes`. Weighted pairs stop at 16,000."""
    on_one_core()
    count = max((options.nodes // 2000).bit_length(), 3)
    sizes = doubling(options.nodes, count)
    series = {
        "unit": (sizes, caterpillars),
        "weighted": (tuple(n for n in sizes if n <= 16_000), partial(caterpillars, costs=WEIGHTED)),
        "unit, against 200 nodes": (sizes, partial(caterpillars, other=200)),
    }
    warm_up()
    warm_up(WEIGHTED)
    header(["Costs", "Nodes", "Times", "Exponent of each doubling"])
    measured = {}
    for name, (sizes, make) in series.items():
        times = [fastest(partial(solving.distance, make(n), "maxplus"))[0] for n in sizes]
        measured[name] = sizes, times
        exponents = ", ".join(f"{exponent:.2f}" for exponent in np.diff(np.log2(times)))
        row(name, f"{sizes[0]:,} to {sizes[-1]:,}", ", ".join(map(duration, times)), exponents)
    if options.plot:
        plot(measured, options.plot)


def plot(measured: dict[str, tuple[tuple[int, ...], list[float]]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.2), layout="constrained")
    axes = figure.subplots()
    for label, (sizes, times) in measured.items():
        axes.loglog(sizes, times, "o-", label=label)
    sizes, times = next(iter(measured.values()))
    cubic = times[0] * (np.array(sizes) / sizes[0]) ** 3
    axes.loglog(sizes, cubic, ":", color="grey", label="exponent 3")
    ticks = sorted({nodes for sizes, _ in measured.values() for nodes in sizes})
    axes.set_xticks(ticks, [f"{nodes:,}" for nodes in ticks])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="nodes", ylabel="seconds on one core", title="maxplus on caterpillars")
    axes.legend()
    figure.savefig(path, dpi=100)


def in_checkout(checkout: Path, shape: str, nodes: int) -> tuple[float, int, str]:
    """In a process of its own: the seconds, the bytes above a small pair's, and the distance."""
    words = [sys.executable, "-P", "-c", _ONE_PAIR, deep_pair(shape, 900), deep_pair(shape, nodes)]
    python_path = f"PYTHONPATH={checkout.resolve()}"
    command("env", python_path, *words[:-1], words[-2])  # compiling would raise the peak
    seconds, used, distance = command("env", python_path, *words).stdout.split()
    return float(seconds), int(used), distance


def against(options: argparse.Namespace) -> None:
    """Time and memory from 4,000 nodes to `--nodes`, beside those of `--other` if it is given."""
    on_one_core()
    sizes = doubling(options.nodes, max((options.nodes // 4000).bit_length(), 1))
    cases = [("caterpillar", nodes) for nodes in sizes]
    cases += [(shape, sizes[0]) for shape in ("zigzag", "bushy_spine")]
    columns = ["Pair", "Time", "Estimate", "Bytes for each pair of nodes", "Estimate"]
    header(columns + ["Other's time", "Other's bytes", "Gain"] * bool(options.other))
    for shape, nodes in cases:
        seconds, used, found = in_checkout(Path(__file__).parent.parent, shape, nodes)
        choice = one_pair.choose(pair_in(deep_pair(shape, nodes)), "maxplus")
        cells = [duration(seconds), duration(choice.engine.seconds)]
        cells += [f"{count / nodes**2:.1f}" for count in (used, choice.engine.memory)]
        if options.other:
            taken, used, answer = in_checkout(options.other, shape, nodes)
            check(f"{shape}{nodes}", found, answer)
            cells += [duration(taken), f"{used / nodes**2:.1f}", f"{taken / seconds:.1f}x"]
        row(f"{shape}{nodes}", *cells)


def workers(options: argparse.Namespace) -> None:
    """Running clusters of one-thread workers, with their kernels loaded; planning is included."""
    documents = xml_pair(20_000, options.inputs("entries.xml"))
    jobs = {
        f"caterpillars of {options.nodes:,}": (caterpillars(options.nodes), caterpillars(900)),
        "XML of 20,000": (documents, documents),
    }
    header(["Pair", "Tasks on two", "One thread", "Two threads", "One worker", "Two workers"])
    for name, (pair, small) in jobs.items():
        if options.only and options.only not in name:
            continue
        with (
            open_client(ClusterChoice(workers=1, threads=1)) as one,
            open_client(ClusterChoice(workers=2, threads=1)) as two,
        ):
            clusters = [Workers(lambda client=client: client) for client in (one, two)]
            solvers = [solving.solve, *(GraphRunner(e).solve for e in (Threads(2), *clusters))]
            for client in (one, two):
                client.run(solving.distance, small)
            for solve in solvers:
                solve(one_pair.choose(small))
            runs = [lambda s=s, pair=pair: s(one_pair.choose(pair)).distance for s in solvers]
            alone, *others = agreeing_in_turns(name, runs, enough=60)
        tasks_on_two = len(GraphRunner(Threads(2)).graph(one_pair.choose(pair)).tasks)
        gains = (f"{duration(seconds)}, {alone / seconds:.2f}x" for seconds in others)
        row(name, tasks_on_two, duration(alone), *gains)


def path(options: argparse.Namespace) -> None:
    """Time each task of the graph for a large cluster, one after another."""
    warm_up()
    plan = GraphRunner(Threads(64)).graph(one_pair.choose(caterpillars(options.nodes)))
    header([f"Caterpillars of {options.nodes:,}", "Tasks", "Work", "Critical path", "Ratio"])
    for name, graph in (("estimated", plan), ("measured", timed_by_task(plan))):
        work, longest = graph.seconds, graph.critical_path
        row(name, len(graph.tasks), duration(work), duration(longest), f"{work / longest:.1f}")


def layers(options: argparse.Namespace) -> None:
    """How often each layer of the recursion runs, at the default cut-offs."""
    steps = {
        "SED": ["sed"],
        "UDISED splits": ["udised"],
        "DISED patches": ["patch"],
        "Tiles": ["tile"],
        "Border sweeps": ["sweep"],
        "Mao's steps": ["mao-two", "mao-three"],
        "Products": ["product"],
    }
    pairs = {title(file): pair_in(file) for file in deep_files(4000)}
    pairs |= {f"caterpillars of {n:,}": caterpillars(n) for n in doubling(2 * options.nodes, 2)}
    pairs |= {"caterpillars of 8,000 and 200": caterpillars(8000, 200)}
    header(["Pair", *steps])
    for name, pair in pairs.items():
        counts = subtrees.solve(one_pair.choose(pair, "maxplus").engine.problem).counts
        row(name, *(f"{sum(counts[step] for step in names):,}" for names in steps.values()))


class Stopwatch(Solver):
    """Charges each moment to the innermost layer that is at work."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        every = (positions(0, count) for count in problem.counts)
        self.known = Known(*every, problem.counts, problem.dtype)
        self.seconds, self.open = Counter(), ["outside"]

    def charged(self, layer: str, call: Callable[[], object]) -> object:
        self.open.append(layer)
        start = time.thread_time()
        result = call()
        taken = time.thread_time() - start
        self.seconds[self.open.pop()] += taken
        self.seconds[self.open[-1]] -= taken
        return result

    def task(self, work, function, *arguments):
        if work.name == "dised" and arguments[0].sections == arguments[1].sections == 1:
            layer = "Tiles"
        elif work.name in ("bbd", "weights"):
            layer = "Border sweeps" if function.__name__ == "_sweep" else "BBD, the rest"
        else:
            is_small = work.name in ("direct", "sased", "subtrees")
            layer = "Small trees" if is_small else "DISED, the rest"
        return self.charged(layer, partial(super().task, work, function, *arguments))

    def product(self, *terms, floor=None):
        layer = "Mao's products" if self.open[-1] == "BBD, the rest" else "Patches' products"
        return self.charged(layer, partial(super().product, *terms, floor=floor))


def shares(options: argparse.Namespace) -> None:
    """The share of the time that each layer takes."""
    on_one_core()
    warm_up()
    names = ["Small trees", "Tiles", "Patches' products", "DISED, the rest"]
    names += ["Border sweeps", "Mao's products", "BBD, the rest"]
    header(["Caterpillars of", *names])
    for nodes in doubling(options.nodes, max((options.nodes // 2000).bit_length(), 1)):
        problem = Problem(caterpillars(nodes), "maxplus")
        watch, trees = Stopwatch(problem), [shape.trees() for shape in problem.shapes]
        watch.charged("Small trees", partial(subtrees.all_subtrees, watch, *trees))
        total = sum(watch.seconds[name] for name in names)
        row(f"{nodes:,}", *(f"{watch.seconds[name] / total:.0%}" for name in names))


def main() -> None:
    every = peers, auto, layers, shares, growth, against, workers, path
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts, nargs="?", default="peers")
    add_data_option(parser)
    parser.add_argument(
        "--nodes", type=int, default=4000, help="of the largest deep pair; peers and auto take half"
    )
    parser.add_argument("--apted", metavar="PATH")
    parser.add_argument("--other", type=Path, metavar="CHECKOUT", help="against: its rival")
    parser.add_argument("--x-ted", action="store_true", help="peers: x-ted on the first pair")
    parser.add_argument("--plot", metavar="FILE", help="growth: draw the times here")
    parser.add_argument(
        "--only", metavar="TEXT", help="workers: only the pair with this in its name"
    )
    options = parser.parse_args()
    parts[options.part](options)
