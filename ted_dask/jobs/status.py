"""How far a result has come, and whether its files are whole."""

from ted_dask.engines.plan import rates
from ted_dask.model.errors import DamagedError
from ted_dask.model.memory import size
from ted_dask.runtime.cluster import ClusterChoice
from ted_dask.runtime.pool import Pool
from ted_dask.runtime.progress import Report, duration
from ted_dask.runtime.runner import Runner
from ted_dask.runtime.task import Task
from ted_dask.store.checksums import read_checked
from ted_dask.store.folder import Folder
from ted_dask.store.lock import locked, running_driver
from ted_dask.store.parts import Part
from ted_dask.store.result import SCRATCH, SKIPPED, Result


def describe(out: Folder) -> str:
    result = Result.open(out.url, unfinished=True)
    driver = running_driver(out)
    state = f"running ({driver})" if driver else result.state
    if state == "unfinished":
        state += "; run the same command again to finish it"
    elif state == "done" and (wrong := result.mismatches()):
        state = f"damaged: pairs/{wrong[0]} does not match the record; run the same command again"
    parts = result.parts()
    lines = [("state", state)]
    if result.progress and not result.finished:
        lines.append(("progress", f"{result.progress['stage']}: {result.progress['done']:.0%}"))
    for step in result.steps[-1:]:
        sides = [step.left] if result.settings.against is None else [step.left, step.right]
        lines.append(("trees", " x ".join(f"{rows:,}" for rows in sides)))
    if result.finished:
        lines.append(("pairs", f"{result.rows:,}"))
    lines.append(("parts", f"{len(parts):,} ({size(sum(part.bytes for part in parts))})"))
    lines.append(("time", duration(sum(step.seconds for step in result.steps))))
    if result.skipped:
        lines.append(("skipped", f"{result.skipped:,} bad records, in {out.url_of(SKIPPED)}"))
    lines += [("count", f"{name}: {count:,}") for name, count in result.counts.items()]
    lines += [("note", note) for note in result.notes]
    lines += [("failed", failure) for failure in result.failed]
    return "\n".join(f"{name:<10}{value}" for name, value in lines)


def verify(out: Folder, cluster: ClusterChoice, report: Report) -> list[str]:
    """Read every file, and take damaged ones out for the next run to redo. Returns their URLs."""
    Result.open(out.url, unfinished=True).refuse_foreign_files()
    with locked(out, report.note) as lease, Pool(cluster, lease, [], report) as pool:
        result = Result.open(out.url, unfinished=True)
        recorded = {part.name: part for step in result.steps for part in result.parts_of(step)}
        parts = list(({part.name: part for part in result.parts()} | recorded).values())
        tasks = [
            Task(f"verify-{n}", _is_intact, (part,), part.bytes * rates.CHECKED_BYTE)
            for n, part in enumerate(parts)
        ]
        intact = Runner(pool, lease, report, out.child(SCRATCH)).map("verifying", tasks)
        damaged = [part for part, whole in zip(parts, intact, strict=True) if not whole]
        tables = [name for name, known in result.tables.items() if not _matches(out, name, known)]
        if damaged or tables:
            result.state = "unfinished"
            result.discard({part.name for part in damaged})
        was_done = result.finished
        for name in result.remove_strays():
            report.note(f"removed {result.pairs.url_of(name)}, which is no part of the result")
        if was_done and not result.finished:
            result.mark_done()
            result.save()
    report.note(f"checked {len(parts):,} parts")
    return [part.url for part in damaged] + [out.url_of(name) for name in tables]


def _is_intact(part: Part) -> bool:
    """A recorded digest covers every byte, so only parts without one need decoding."""
    if part.digest is None:
        return part.verified() is not None
    return _matches(part.folder, part.name, part.digest)


def _matches(folder: Folder, name: str, digest: str) -> bool:
    try:
        read_checked(folder, name, digest, "")
    except DamagedError:
        return False
    return True
