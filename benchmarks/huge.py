"""One huge shallow pair: on threads and workers, planned for a large cluster, and as a mapping."""

import argparse
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import psutil

import ted_dask as td
from benchmarks import generators
from benchmarks.harness import add_cases, agreeing_in_turns, command, duration, header, row, timed
from benchmarks.inputs import Inputs, add_data_option, corpus, deep_pair, title
from ted_dask.engines.graph import Graph
from ted_dask.engines.plan import one_pair
from ted_dask.model.memory import size
from ted_dask.model.pair import Pair
from ted_dask.runtime.cluster import ClusterChoice, open_client
from ted_dask.runtime.executor import Threads
from ted_dask.runtime.graphs import GraphRunner

_UNITS = {"s": 1, "min": 60, "MB": 1e6, "GB": 1e9}


def joined(trees: list[td.Tree]) -> td.Tree:
    sizes = [size for tree in trees for size in tree.sizes.tolist()]
    labels = [label for tree in trees for label in tree.labels]
    return td.Tree(["all", *labels], [len(sizes) + 1, *sizes])


def large_pairs(inputs: Inputs) -> Iterator[tuple[str, td.Tree, td.Tree]]:
    """Two documents; syntax trees, which are deeper; and RNA, which has long chains."""
    files = inputs("entries.xml"), inputs("large-registry2.xml")
    yield ", ".join(map(title, files)), *(td.read(file)[0] for file in files)
    modules = list(td.read(file := inputs("syntax.bracket")))
    other = td.parse(generators.module(random.Random(1), 75_000))
    yield f"all of {title(file)}, a generated module", joined(modules), other
    structures = list(td.read(file := inputs("structures.txt")))
    yield f"the halves of {title(file)}", joined(structures[:750]), joined(structures[750:])


def timed_by_task(plan: Graph) -> Graph:
    """The graph with the times that its tasks take, one after another."""
    last_use = {need: at for at, task in enumerate(plan.tasks) for need in task.needs}
    results, measured = {}, []
    for at, task in enumerate(plan.tasks):
        inputs = [results.pop(n) if last_use[n] == at else results[n] for n in task.needs]
        seconds, results[at] = timed(partial(task.call, plan.context, *inputs))
        measured.append(task._replace(seconds=seconds))
    return plan._replace(tasks=measured)


def _timed_twice(choice: one_pair.Choice) -> Graph:
    """Each task's better time, as one pause of the host would be a tenth of the critical path."""
    first, second = (timed_by_task(GraphRunner(Threads(64)).graph(choice)) for _ in range(2))
    tasks = zip(first.tasks, second.tasks, strict=True)
    return first._replace(tasks=[min(both, key=lambda task: task.seconds) for both in tasks])


def peak_of_this_process() -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def scaling(inputs: Inputs) -> None:
    columns = ["Pair", "Nodes", "One thread", "Two threads", "Two workers", "Largest process"]
    header([*columns, "Tasks for 64", "Their work", "Work / critical path", "Largest task"])
    with open_client(ClusterChoice(workers=2, threads=1)) as client:
        for name, a, b in large_pairs(inputs):
            warming = [joined([tree] * 8) for tree in td.read(inputs("entries.bracket"))[:2]]
            for costs in (td.Costs(), td.Costs(50, 50, 50)):
                for where in ({}, {"workers": 2}, {"client": client}):
                    td.distance(*warming, costs, "direct", **where)
            ways = {}, {"workers": 2}, {"client": client}
            runs = [partial(td.distance, a, b, **where) for where in ways]
            one, *others = agreeing_in_turns(name, runs, enough=60)
            times = [f"{duration(seconds)}, {one / seconds:.2f}x" for seconds in others]
            peak = max(peak_of_this_process(), *client.run(peak_of_this_process).values())
            plan = _timed_twice(one_pair.choose(Pair.of(a, b, td.Costs())))
            work = f"{duration(plan.seconds)}, {plan.seconds / one:.2f}x"
            planned = f"{len(plan.tasks):,}", work, f"{plan.seconds / plan.critical_path:.1f}"
            here = f"{len(a):,} and {len(b):,}", duration(one), *times, size(peak)
            row(name, *here, *planned, size(plan.largest_task))


def _planned(dry_run: str, line: str) -> float:
    number, unit = dry_run.partition(f"\n{line}")[2].split()[:2]
    return float(number) * _UNITS[unit]


def commands(inputs: Inputs) -> None:
    def star(label: str, leaves: int, first: str = "") -> td.Tree:
        return td.Tree(["r", first or label] + [label] * (leaves - 1), [leaves + 1] + [1] * leaves)

    pairs = [
        ("two stars of 80,001", star("a", 80_000), star("b", 80_000)),
        ("one renamed leaf of 30,000", star("a", 30_000), star("a", 30_000, "b")),
        ("caterpillars of 4,000", *td.read(deep_pair("caterpillar", 4000))),
        *large_pairs(inputs),
    ]
    header(
        ["Pair", "`distance`", "`--dry-run` takes", "It foresees", "`diff`", "`diff` / `distance`"]
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, *trees in pairs:
            file = Path(folder, "pair.bracket")
            file.write_text("".join(f"{tree}\n" for tree in trees), encoding="utf-8")
            runs = ["distance"], ["distance", "--dry-run"], ["diff"]
            plain, dry, diff = (command("ted-dask", *words, file) for words in runs)
            foreseen = _planned(dry.stdout, "time"), _planned(dry.stdout, "peak memory")
            spent = [f"{duration(s)}, {size(peak)}" for s, peak, *_ in (plain, foreseen, diff)]
            ratios = f"{diff.seconds / plain.seconds:.2f}, {diff.peak_bytes / plain.peak_bytes:.2f}"
            row(name, spent[0], duration(dry.seconds), *spent[1:], ratios)


def stopping(inputs: Inputs) -> None:
    """The seconds from a signal until the process and all its children are gone."""
    program = Path(sys.executable).with_name("ted-dask")
    documents = inputs("entries.xml"), inputs("large-registry2.xml")
    deep, rna = deep_pair("zigzag", 8000), corpus("rna", 100_000)
    call = "import sys, ted_dask as td; td.distance(*td.read(sys.argv[1]), engine='direct')"
    with tempfile.TemporaryDirectory() as folder:
        join = program, "pairs", rna, "-o", folder, "--overwrite"
        runs = {
            "`distance`, shallow": [program, "distance", *documents],
            "`diff`, deep": [program, "diff", deep],
            "`distance --workers 2`": [program, "distance", deep, "--workers", 2],
            "`td.distance`, in one kernel call": [sys.executable, "-c", call, deep],
            "`pairs`": join,
            "`pairs --workers 2`": [*join, "--workers", 2],
            "`pairs --top-k 5`": [*join, "--top-k", 5],
        }
        header(["Work", "Ctrl-C", "SIGTERM"])
        for name, words in runs.items():
            row(name, *(duration(_stopped(words, s)) for s in (signal.SIGINT, signal.SIGTERM)))


def _stopped(words: list[object], number: signal.Signals, after: float = 5) -> float:
    run = psutil.Popen([*map(str, words)], stderr=subprocess.DEVNULL, start_new_session=True)
    time.sleep(after)
    if run.poll() is not None:
        sys.exit(f"{words} ended before the signal")
    everyone, start = [run, *run.children(recursive=True)], time.perf_counter()
    (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
    while any(_is_at_work(process) for process in everyone):
        time.sleep(0.01)
    return time.perf_counter() - start


def _is_at_work(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def main() -> None:
    parts = {part.__name__: part for part in (scaling, commands, stopping)}
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, parts)
    add_data_option(parser)
    options = parser.parse_args()
    for name in options.cases:
        parts[name](options.inputs)
        print()
