"""How soon an answer comes: single calls, commands with an empty and a full cache, a new worker.

`calls` takes 20 s, `worker` a minute, and `commands` two minutes, or five with `--other`.
"""

import argparse
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import xted

import ted_dask as td
from benchmarks.harness import add_cases, duration, header, row, timed
from benchmarks.inputs import VERSIONS, add_data_option, corpus, deep_pair
from ted_dask.model.tree import parents_of
from ted_dask.pipeline import preload

CHECKOUT = Path(__file__).resolve().parents[1]
TED_DASK = "from ted_dask.cli.main import main; main()"


def subtrees(trees, nodes, count):
    """Those of about so many nodes: a large one is cut short, which leaves it a tree."""
    found = [
        (tree, root)
        for tree in trees
        for root, size in enumerate(tree.sizes.tolist())
        if nodes <= size < 4 * nodes
    ]
    for tree, root in random.Random(nodes).choices(found, k=count):
        sizes = tree.sizes[root : root + nodes].clip(max=range(nodes, 0, -1))
        yield td.Tree(tree.labels[root : root + nodes], sizes)


def calls(options):
    """CPU time: the best of several rounds, in which the contenders take turns."""
    for lane in (1, 2, 8):
        preload.CASES[f"small pairs {lane}"]()
    ways = ["x-ted", "distance", "first use of the trees", "dict costs", "mapping", "strings"]
    header(["Trees", "Nodes", *ways, "x-ted / distance"])
    for name in ("syntax.bracket", "entries.bracket", "structures.txt"):
        trees = list(td.read(options.inputs(name))[:100])
        for nodes in (5, 20, 30, 80, 300):
            if max(map(len, trees)) >= nodes:
                chosen = list(subtrees(trees, nodes, 2 * max(6000 // nodes, 10)))
                best = _best_times(chosen)
                ratio = f"{best[0] / best[1]:.1f}"
                row(name.split(".")[0], nodes, *map(duration, best), ratio)


def _best_times(trees):
    (first, _), (second, _) = Counter(x for tree in trees for x in tree.labels).most_common(2)
    costs = td.Costs({first: 2, None: 3}, {second: 2, None: 3}, {(first, second): 1, None: 4})
    lists = [(parents_of(tree.sizes).tolist(), list(tree.labels)) for tree in trees]
    texts, rounds = [*map(str, trees)], []
    for _ in range(7):
        contenders = [
            (lambda a, b: xted.x_ted_compute(*a, *b), lists),
            (lambda a, b: td.distance(a, b), trees),
            (lambda a, b: td.distance(a, b), [*map(td.parse, texts)]),
            (lambda a, b: td.distance(a, b, costs), trees),
            (lambda a, b: td.mapping(a, b).distance, trees),
            (lambda a, b: td.distance(a, b), texts),
        ]
        times, answers = [], []
        for call, given in contenders:
            started = time.process_time()
            answers.append([*map(call, given[::2], given[1::2])])
            times.append(time.process_time() - started)
        assert answers[0] == answers[1] == answers[2] == answers[4] == answers[5]
        rounds.append(times)
    return [min(times) / (len(trees) / 2) for times in zip(*rounds, strict=True)]


def _environment(package, cache):
    """With no bytecode kept, a command would time the compiling of Python source."""
    settings = {"PYTHONPATH": package, "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": ""}
    return os.environ | {name: str(value) for name, value in settings.items()}


def _run(package, cache, *words):
    """The seconds that a command takes, in a folder of its own, and what it printed."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", TED_DASK, *map(str, words)]
        run = partial(subprocess.run, capture_output=True, text=True, cwd=folder)
        seconds, done = timed(partial(run, command, env=_environment(package, cache)))
    return (seconds, done) if done.returncode == 0 else sys.exit(done.stderr)


def commands(options):
    inputs, tiny = options.inputs, ["{a{b}{c}}", "{a{c}{d}}"]
    hundred, versions = deep_pair("zigzag", 100), [*map(inputs, VERSIONS["revised"])]
    cases = {
        "distance, 3 nodes": ["distance", *tiny],
        "diff, 3 nodes": ["diff", *tiny],
        "distance, zigzag of 100": ["distance", hundred],
        "diff, zigzag of 100": ["diff", hundred],
        "distance, 6,000 nodes": ["distance", inputs("entries6000.bracket")],
        "diff, two versions": ["diff", *versions],
        "distance, zigzag of 1,000": ["distance", deep_pair("zigzag", 1000)],
        "pairs": ["pairs", corpus("rna", 400), "-o", "out"],
        "pairs --max-distance 5": ["pairs", corpus("rna", 4000), "-o", "out", "--max-distance", 5],
        "pairs --top-k 5": ["pairs", corpus("rna", 400), "-o", "out", "--top-k", 5],
    }
    others = [options.other.resolve()] if options.other else []
    columns = ["Command", "Cold", "Warm", "Notices"]
    header(columns + ["The other, cold", "Other / cold"] * len(others))
    with tempfile.TemporaryDirectory() as cache:
        _run(options.package, cache, "distance", *tiny)  # writes the bytecode
    for name, words in cases.items():
        if options.only not in name:
            continue
        rounds = [_first_runs(options.package, others, words) for _ in range(options.rounds)]
        cold, warm, notices, *theirs = map(min, zip(*rounds, strict=True))
        beside = (cell for other in theirs for cell in (duration(other), f"{other / cold:.2f}x"))
        row(name, duration(cold), duration(warm), notices, *beside)


def _first_runs(package, others, words):
    """The cold and the warm time, the notices of compiling, and each other's cold time."""
    with tempfile.TemporaryDirectory() as cache:
        (cold, first), (warm, second) = (_run(package, cache, *words) for _ in "12")
        assert first.stdout == second.stdout
        theirs = [_run(other, Path(cache, "other"), *words)[0] for other in others]
    return cold, warm, first.stderr.count("is compiling"), *theirs


def worker(options):
    """From the start of `dask worker --preload` to the end of its first task."""
    from distributed import Client, LocalCluster

    header(["Step", "Time"])
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with tempfile.TemporaryDirectory() as cache, LocalCluster(n_workers=0, **loopback) as cluster:
        row("ted-dask compile", duration(_run(options.package, cache, "compile")[0]))
        words = ["worker", cluster.scheduler_address, "--host=127.0.0.1", "--no-dashboard"]
        command = [sys.executable, "-m", "dask", *words, f"--preload={preload.__name__}"]
        with Client(cluster) as client:
            started, environment = time.perf_counter(), _environment(options.package, cache)
            process = subprocess.Popen(command, env=environment, cwd=cache, stderr=subprocess.PIPE)
            try:
                assert client.submit(td.distance, "{a}", "{b}", engine="direct").result(300) == 1
                row("a new worker's first task", duration(time.perf_counter() - started))
            finally:
                process.terminate()
                process.communicate()


def main():
    topics = {"calls": calls, "commands": commands, "worker": worker}
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, topics)
    add_data_option(parser)
    parser.add_argument("--other", type=Path, help="a checkout to compare first runs with")
    parser.add_argument("--rounds", type=int, default=3, help="the best of so many counts")
    parser.add_argument("--only", default="", help="the commands whose names hold this text")
    parser.add_argument(
        "--wheel",
        action="store_true",
        help="run commands and workers from a wheel, installed apart",
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        options.package = folder if options.wheel else CHECKOUT
        if options.wheel:
            install = ["install", "--quiet", "--no-deps", "--target", folder, CHECKOUT]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        for name in options.cases:
            topics[name](options)
            print()
