"""A pair is refused by an estimate of its memory, so what it really takes must not be more."""

import json
import sys
from pathlib import Path

import pytest

from benchmarks.shapes import caterpillar, zigzag
from ted_dask.engines import solving
from ted_dask.engines.mapping import mapping_in
from ted_dask.engines.plan import one_pair
from ted_dask.model.costs import UNIT, Costs
from ted_dask.model.pair import Output, Pair
from tests.engines.test_planner import bushy
from tests.runs import run_process

pytestmark = pytest.mark.slow

# What the estimates leave out: the trees' own arrays, the stack, and Python's objects.
ALLOWANCE = 4 << 20
# The shape and nodes of both trees, the costs, the route and the output.
CASES = {
    "sweep": (bushy, 6000, UNIT, "sweep", Output.DISTANCE),
    "sweep in packs": (caterpillar, 900, Costs(0.3), "sweep", Output.DISTANCE),
    "table": (bushy, 4000, UNIT, "sweep", Output.TABLE),
    "traced table": (bushy, 4000, UNIT, "sweep", Output.MAPPING),
    "wavefront": (bushy, 25_000, UNIT, "wavefront", Output.DISTANCE),
    "traced wavefront": (bushy, 25_000, UNIT, "wavefront", Output.MAPPING),
    "recursion": (zigzag, 2500, UNIT, "maxplus", Output.DISTANCE),
    "traced recursion": (caterpillar, 2000, Costs(31, 29, 26), "maxplus", Output.MAPPING),
}


def resident(field):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def measure(name):
    """The estimate, and how far a second run lifts the process: the first loads the kernels."""
    shape, nodes, costs, route, output = CASES[name]
    pair = Pair.of(shape(nodes, 1), shape(nodes, 2), costs)
    for _ in range(2):
        choice, before = one_pair.choose(pair, route, output), resident("VmRSS")
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
        answer = solving.solve(choice)
        if output is Output.MAPPING:
            mapping_in(pair, answer)
        del answer
    return choice.engine.memory, resident("VmHWM") - before


@pytest.fixture(scope="module")
def measured():
    """With glibc told to give all large blocks back, so that no run reuses another's."""
    script = f"from {__name__} import *; print(json.dumps({{n: measure(n) for n in CASES}}))"
    settings = ["env", "MALLOC_MMAP_THRESHOLD_=65536", "MALLOC_TRIM_THRESHOLD_=65536"]
    done = run_process([*settings, sys.executable, "-c", script], cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize("name", CASES)
def test_a_pair_stays_within_its_estimate(measured, name):
    estimate, taken = measured[name]
    assert taken <= estimate + ALLOWANCE
    assert taken >= estimate / 4 - ALLOWANCE
