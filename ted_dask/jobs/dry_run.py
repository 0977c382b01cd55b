"""The plan of a run, worked out on this machine without touching the result."""

import tempfile

from ted_dask import __version__
from ted_dask.engines.plan import rates
from ted_dask.jobs.cost_check import CostCheck
from ted_dask.jobs.ingest.commit import reading_notes
from ted_dask.jobs.plan import plan_job
from ted_dask.jobs.request import Request
from ted_dask.jobs.run import earlier_parts, earlier_result
from ted_dask.model.memory import size
from ted_dask.model.wording import counted
from ted_dask.runtime.cluster import usable_cores
from ted_dask.runtime.pool import Pool, python_wall_seconds
from ted_dask.runtime.progress import Report, duration
from ted_dask.runtime.runner import Runner
from ted_dask.store.folder import Folder
from ted_dask.store.lock import locked
from ted_dask.store.result import Step

# Of Parquet, by whether the rows fill a grid, where row numbers take almost no space.
_BYTES_PER_ROW = {True: 1.0, False: 5.0}
_BYTES_PER_FILE = 1300


def describe_plan(request: Request, out: Folder, report: Report, overwrite: bool = False) -> str:
    """Raw files are ingested into a temporary folder, so bad input shows here too."""
    sources = request.sources(out)
    settings = request.settings()
    earlier = earlier_result(request, settings, out, overwrite)
    done = [step for step in earlier.steps if step.finished] if earlier else []
    with tempfile.TemporaryDirectory(prefix="ted-dask-") as temporary:
        folder = Folder.at(temporary)
        with locked(folder, report.note) as lease, Pool(None, lease, [], report) as pool:
            runner = Runner(pool, lease, report, folder.child("scratch"))
            if earlier:
                kept = [s.as_it_was(earlier.corpus_folder(n)) for n, s in enumerate(sources)]
                costs = CostCheck(earlier, request.costs, settings, runner)
                costs.refuse_changes(kept[0], kept[-1])
            sides = [
                source.bring_in(folder.child(f"side-{number}"), runner, with_gaps=request.paired)
                for number, source in enumerate(sources)
            ]
            left, right = len(sides[0].corpus), len(sides[-1].corpus)
            old = (min(done[-1].left, left), min(done[-1].right, right)) if done else (0, 0)
            pairs = request.pair_set(sides).of_step(Step(left, right, *old, [], __version__))
            parts = earlier_parts(request, earlier, done[-1:]) if earlier else []
            estimate = plan_job(request, pairs, parts, runner).estimate()
    for side in sides:
        for line in reading_notes(side.manifest, None):
            report.note(line)
    per_row = _BYTES_PER_ROW[request.top_k is None and not request.limit.is_set]
    rounded = float(f"{estimate.rows:.2g}")
    rows = f"{estimate.rows:,}" if estimate.is_exact else f"about {rounded:,.0f}"
    output = f"{rows} rows, about {size(estimate.rows * per_row + _BYTES_PER_FILE)}"
    nodes, cores = sum(p.nodes for side in sides for p in side.corpus.parts), usable_cores()
    seconds = estimate.seconds + nodes * rates.READ_NODE
    in_python = sum(source.python_seconds() for source in sources)
    reading = max(nodes * rates.READ_NODE / cores, python_wall_seconds(in_python))
    wall = rates.START_UP + reading + estimate.seconds / cores
    figures = {
        "trees": " x ".join(f"{len(side.corpus):,}" for side in sides),
        "pairs": f"{estimate.pairs:,}" + (" (with a new tree)" if done else ""),
        "tasks": f"{estimate.tasks:,}",
        "core-hours": f"about {seconds / 3600:,.{4 if seconds < 360 else 1}f}",
        "time": f"about {duration(wall)} on {counted(cores, 'cores')}",
        "peak memory": f"about {size(estimate.memory)} for one task or large pair",
        "output size": output,
    }
    return "\n".join(f"{name:<13}{value}" for name, value in figures.items())
