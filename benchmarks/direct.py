"""The direct kernel on one core, beside x-ted and ViennaRNA.

Our time is the public call on parsed trees, so it includes preparing them. The peers get their
own form of the trees ready made. The two take turns, round after round, and each is given its
median round, because a shared machine changes speed from second to second.
"""

import argparse
import os
import statistics
import subprocess
import sys

import numpy as np
import RNA
import xted

import ted_dask as td
from benchmarks.harness import add_cases, command, duration, header, on_one_core, row, timed
from benchmarks.inputs import add_data_option, title
from ted_dask.jit.cpu import AVX2, AVX512
from ted_dask.model.tree import parents_of

# name: file, how many of its trees, costs, the peer's share of pairs in a round
CASES = {
    "rna": ("structures.txt", 300, "unit", 1500),
    "rnadistance": ("structures.txt", 300, "rnadistance", 1000),
    "entries": ("entries.bracket", None, "unit", 100),
    "syntax": ("syntax.bracket", None, "unit", 100),
    "volumes": ("volumes.bracket", None, "unit", 150),
    "entries6000": ("entries6000.bracket", None, "unit", 1),
    "syntax6000": ("syntax6000.bracket", None, "unit", 1),
}


def peer_for(trees, file, costs):
    """The peer's name, and its distance between two of the trees by row."""
    if costs == "rnadistance":
        structures = file.read_text().split()[: len(trees)]
        made = [RNA.make_tree(RNA.expand_Full(structure)) for structure in structures]
        return "ViennaRNA", lambda i, j: RNA.tree_edit_distance(made[i], made[j])
    made = [(parents_of(tree.sizes).tolist(), list(tree.labels)) for tree in trees]
    return "x-ted", lambda i, j: xted.x_ted_compute(*made[i], *made[j])


def measure(name, inputs, rounds):
    input_name, count, costs, share = CASES[name]
    file = inputs(input_name)
    trees = list(td.read(file)[:count])
    peer_name, peer = peer_for(trees, file, costs)
    pairs = np.transpose(np.triu_indices(len(trees), 1))
    # Evenly spaced in order of size, so that the peer's share is as hard as the whole.
    by_size = np.argsort(np.array([len(tree) for tree in trees])[pairs].prod(axis=1))
    sample = by_size[((np.arange(share) + 0.5) * len(pairs) / share).astype(int)]

    def ours():
        if len(trees) == 2:
            return np.array([td.distance(*trees, costs, engine="direct")])
        return td.pdist(trees, costs)

    ours()
    our_times, peer_times = [], []
    for _ in range(rounds):
        seconds, expected = timed(lambda: [peer(i, j) for i, j in pairs[sample].tolist()])
        peer_times.append(seconds / share)
        seconds, found = timed(ours)
        our_times.append(seconds / len(pairs))
        if found[sample].tolist() != expected:
            sys.exit(f"{name}: the distances differ from {peer_name}'s")
    mine, theirs = statistics.median(our_times), statistics.median(peer_times)
    vectors = "AVX-512" if AVX512 else "AVX2" if AVX2 else "generic"
    peer_cell = f"{peer_name} {duration(theirs)}"
    row(title(file), costs, vectors, duration(mine), peer_cell, f"{theirs / mine:.0f}x")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_cases(parser, CASES)
    add_data_option(parser)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--restricted", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    on_one_core()
    if options.restricted:
        measure("rna", options.inputs, options.rounds)
        return
    header(["Input", "Costs", "Vectors", "Ours, a pair", "Peer, a pair", "Ratio"])
    for name in options.cases:
        measure(name, options.inputs, options.rounds)
    if options.cases != [*CASES]:
        return
    if AVX512:
        avx2 = {**os.environ, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}
        again = ["-m", "benchmarks", "direct", "--restricted", *sys.argv[1:]]
        subprocess.run([sys.executable, *again], env=avx2, check=True)
    print()
    header(["Command, warm cache", "Time"])
    for arguments in (["distance", "{a{b}{c}}", "{a{c}}"], ["--help"]):
        times = [command("ted-dask", *arguments).seconds for _ in range(5)]
        row(f"`ted-dask {arguments[0]}`", duration(statistics.median(times)))
