"""Each argument is taken, or refused in the same words, wherever it can be given."""

import math

import numpy as np
import pytest

import ted_dask as td
from tests.runs import ted_dask, write_trees

A, B = "{a{b}}", "{a}"


def command(*words):
    """Raises what a function would, if the command refuses."""
    outcome = ted_dask(*words)
    if outcome.exit_code:
        assert outcome.exit_code == 2
        raise td.InputError(outcome.stderr.removeprefix("Error: ").strip())


def pairs(**options):
    td.pairs("in", "new", overwrite=True, **options)


def flag(name, *words):
    return lambda value: command(*words, name, value)


PAIRS = "pairs", "in", "-o", "new", "--overwrite"
# By argument: the functions that take it, and the commands.
FUNCTIONS = {
    "max_distance": [
        lambda value: td.distance(A, B, max_distance=value),
        lambda value: td.distance(A, B, engine="direct", max_distance=value),
        lambda value: td.Index([A]).within(B, value),
        lambda value: td.groups("out", max_distance=value),
        lambda value: pairs(max_distance=value),
    ],
    "max_normalized": [
        lambda value: td.groups("out", normalize="sum", max_normalized=value),
        lambda value: pairs(normalize="sum", max_normalized=value),
    ],
    "workers": [
        lambda value: td.distance(A, B, workers=value),
        lambda value: td.mapping(A, B, workers=value),
        lambda value: td.subtree_distances(A, B, workers=value),
        lambda value: td.pdist([A, B], workers=value),
        lambda value: td.cdist([], [B], workers=value),
        lambda value: pairs(workers=value, dry_run=True),
    ],
    "k": [lambda value: td.Index([A]).nearest(B, value), lambda value: pairs(top_k=value)],
    "engine": [
        lambda value: td.distance(A, B, engine=value),
        lambda value: td.mapping(A, B, engine=value),
        lambda value: td.subtree_distances(A, B, engine=value),
    ],
    "normalize": [
        lambda value: td.distance(A, B, normalize=value),
        lambda value: td.pdist([A, B], normalize=value),
        lambda value: td.cdist([A], [B], normalize=value),
        lambda value: td.read_pairs("out", normalize=value),
        lambda value: td.groups("out", max_distance=1, normalize=value),
        lambda value: pairs(normalize=value),
    ],
    "method": [lambda value: td.groups("out", value, 1)],
    "client": [lambda value: td.distance(A, B, client=value), lambda value: pairs(client=value)],
}
COMMANDS = {
    "max_distance": [
        flag("--max-distance", *words)
        for words in (("distance", A, B), ("nearest", A, "in"), ("groups", "out"), PAIRS)
    ],
    "max_normalized": [
        flag("--max-normalized", *words, "--normalize", "sum")
        for words in (("groups", "out"), PAIRS)
    ],
    "workers": [flag("--workers", *w, "--dry-run") for w in (("distance", A, B), PAIRS)],
    "k": [flag("--top-k", *words) for words in (("nearest", A, "in"), PAIRS)],
    "engine": [flag("--engine", name, A, B) for name in ("distance", "diff")],
    "normalize": [
        flag("--normalize", *words)
        for words in (("distance", A, B), ("nearest", A, "in"), ("export", "out", "-"), PAIRS)
    ],
    "method": [flag("--method", "groups", "out", "--max-distance", 1)],
}


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    td.pairs(write_trees(tmp_path / "in", [A, B]), "out")


def refusals(ways, value):
    found = set()
    for way in ways:
        try:
            way(value)
            found.add(None)
        except td.InputError as error:
            found.add(str(error).replace("top_k", "k"))
    return found


LIMITS = {0.0: True, 2.5: True, math.inf: True, -1.0: False, math.nan: False}
COUNTS = {2: True, 0: False, -3: False}
# What a command can be given too, and whether it is taken.
SPELT = {
    "max_distance": LIMITS,
    "max_normalized": LIMITS,
    "workers": COUNTS,
    "k": COUNTS,
    "engine": {"maxplus": True, "fast": False, "wavefront": False},
    "normalize": {"cost": True, "size": False},
    "method": {"leader": True, "single": False},
}


@pytest.mark.parametrize(
    ("name", "value", "is_taken"),
    [(name, *case) for name, cases in SPELT.items() for case in cases.items()],
)
def test_functions_and_commands_agree(name, value, is_taken):
    (refusal,) = refusals(FUNCTIONS[name] + COMMANDS[name], value)
    assert refusal is None if is_taken else refusal.startswith(f"{name} must be")


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("value", [True, "3", [1], 1j])
def test_functions_agree_on_a_value_of_the_wrong_type(name, value):
    (refusal,) = refusals(FUNCTIONS[name], value)
    assert refusal.startswith(f"{name} must be")


@pytest.mark.parametrize("name", ["max_distance", "max_normalized", "workers", "k"])
def test_functions_take_numbers_of_numpy(name):
    assert refusals(FUNCTIONS[name], np.int64(2)) == {None}
