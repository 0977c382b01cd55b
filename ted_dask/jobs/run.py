"""One run of `pairs`: claim the folder, bring the inputs in, and finish every open step.

A step covers the pairs that one growth of the inputs added. `run.json` is the only truth: a file
is written before the record names it, and the record forgets a file before it is removed.
"""

import contextlib
import itertools
import secrets
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ted_dask import __version__
from ted_dask.formats.records import is_guess_note
from ted_dask.jobs.cost_check import CostCheck, comparable
from ted_dask.jobs.pair_sets import RowByRow
from ted_dask.jobs.plan import plan_job
from ted_dask.jobs.request import Request, differences
from ted_dask.jobs.sources import Side, Source
from ted_dask.jobs.summary import summary
from ted_dask.jobs.tree_lists import list_trees
from ted_dask.model.arrays import arrow_numbers
from ted_dask.model.errors import InputError, RunError
from ted_dask.model.kept import kept_name
from ted_dask.model.wording import counted
from ted_dask.runtime.cluster import ClusterChoice
from ted_dask.runtime.pool import Pool
from ted_dask.runtime.progress import Report
from ted_dask.runtime.runner import Runner, StepParts
from ted_dask.runtime.task import Rows, Task
from ted_dask.store.folder import STAGING, Folder
from ted_dask.store.lock import Lease, locked
from ted_dask.store.metadata import refuse_if_occupied, save_skipped
from ted_dask.store.parts import Part
from ted_dask.store.recall import recorded_costs
from ted_dask.store.result import (
    AGAINST,
    INPUTS,
    RUN_ID,
    SCRATCH,
    SKIPPED,
    TREES,
    Result,
    Settings,
    Step,
)

# Progress is saved this often, and less often as the parts listed make the record longer.
SAVE_SECONDS = 5.0
PARTS_PER_SECOND = 2000
# These paired the trees by their rows, even where a bad record had shifted one side.
_PAIRED_BY_ROW = ("0.1.0", "0.2.0")


def run_pairs(
    request: Request, out: Folder, cluster: ClusterChoice, report: Report, overwrite: bool = False
) -> None:
    started = time.monotonic()
    sources = request.sources(out)
    settings = request.settings()  # once, as calling a cost function may change its fingerprint
    earlier_result(request, settings, out, overwrite)  # refuse before even a lock is written
    places = [place for source in sources for place in source.places]
    with locked(out, report.note) as lease, Pool(cluster, lease, places, report) as pool:
        run = _Run(request, settings, lease, pool, report, overwrite)
        sides = run.bring_in(sources)
        worked = run.finish(sides)
    seconds = time.monotonic() - started if worked else None
    for line in summary(run.result, sides, run.kept, seconds):
        report.note(line)


def earlier_result(
    request: Request, settings: Settings, out: Folder, overwrite: bool
) -> Result | None:
    """The result in `out` that this request continues, if any. Refuses what it must not replace."""
    result = Result.load(out)
    if result is None:
        refuse_if_occupied(out, "result")
        return None
    result.refuse_foreign_files()
    if overwrite or (differences(result.settings, settings) and not result.has_rows()):
        return None
    if changed := differences(result.settings, comparable(result, request.costs, settings)):
        raise InputError(
            f"{out} holds the result of another run: {'; '.join(changed)}. "
            "Choose another folder, or replace it with --overwrite"
        )
    return result


def earlier_parts(request: Request, result: Result, steps: list[Step]) -> list[Part]:
    """Those that a step after these `steps` replaces."""
    return [p for step in steps if request.replaces for p in result.parts_of(step) if p.rows]


def _check_kept(keep: Sequence[str], listed: list[dict[str, Any]], sides: list[Side]) -> None:
    """A field that no tree of either side has is a slip."""
    for field in keep:
        if not any(kept_name(field) in columns for columns in listed):
            notes = {note: n for side in sides for note, n in side.manifest.notes.items()}
            told = [counted(n, note) for note, n in notes.items() if not is_guess_note(note)]
            raise InputError(
                f"--keep {field}: no tree has such a column or field "
                f"({'; '.join(told) or 'a corpus has those that `ingest --keep` named'})"
                + "; give --keep once for each"
                * ("," in field)
            )


def _no_rows() -> Rows:
    return Rows(np.zeros(0), np.zeros(0), np.zeros(0))


class _Run:
    def __init__(
        self,
        request: Request,
        settings: Settings,
        lease: Lease,
        pool: Pool,
        report: Report,
        overwrite: bool,
    ) -> None:
        self._request, self._lease, self._pool, self._report = request, lease, pool, report
        self._out, self._settings = lease.folder, settings
        earlier = earlier_result(request, settings, self._out, overwrite)
        self.result = earlier or Result(self._out, secrets.token_hex(4), settings)
        self.kept = 0
        if progress := self.result.progress:
            report.resumed[progress["stage"]] = progress["done"]
        if Result.load(self._out) is None:
            self._save()
        elif earlier is None:
            # If the store refuses deletes, learn it while the old result is still whole.
            self._out.write(f"{STAGING}/may-we-delete", b"")
            self._out.remove(f"{STAGING}/may-we-delete")

    def bring_in(self, sources: list[Source]) -> list[Side]:
        """The corpora. A result that is being overwritten stays whole until they have been read."""
        result, request = self.result, self._request
        runner = self._runner("inputs")
        sides = [
            source.bring_in(result.corpus_folder(number), runner, with_gaps=request.paired)
            for number, source in enumerate(sources)
        ]
        self._pairs = request.pair_set(sides)
        for step in result.steps[-1:]:
            for side, rows, known in zip(
                sides, (step.left, step.right), step.fingerprints, strict=False
            ):
                if side.corpus.head(rows).fingerprint != known:
                    raise InputError(
                        f"{self._out} was made from other inputs: the corpus {side.corpus.folder} "
                        "changed other than by --append. Start again with --overwrite"
                    )
        costs = CostCheck(result, request.costs, self._settings, self._runner("inputs"))
        costs.cover(sides[0].corpus, sides[-1].corpus)
        return sides

    def finish(self, sides: list[Side]) -> bool:
        """Do all that is left. Returns whether there was anything."""
        result = self.result
        self._reopen_damaged()
        self._add_step(sides)
        stored = self._out.list()
        if result.finished and result.tables.keys() <= stored.keys() and result.tables:
            self._remove_strays()
            if not result.finished:
                self._mark_done()
            return False
        self._list_trees(sides)
        result.state, result.failed = "unfinished", []
        self._save()
        self._remove_strays()
        try:
            for number, step in enumerate(result.steps):
                if not step.finished:
                    self._run_step(number, step)
        except BaseException:
            with contextlib.suppress(OSError, RunError):
                self._save()
            raise
        self._remove_strays()
        self._out.tidy(SCRATCH)
        self._mark_done()
        return True

    def _mark_done(self) -> None:
        self.result.mark_done()
        self._save()

    def _reopen_damaged(self) -> None:
        """Find parts that are gone or cut short, and plans that this release cannot continue."""
        result, pairs = self.result, self._pairs
        sizes = result.pairs.list()
        recorded = [part for step in result.steps for part in result.parts_of(step)]
        if damaged := {part.name for part in recorded if sizes.get(part.name) != part.bytes}:
            self._report.note(f"{len(damaged):,} parts are missing or damaged; redoing them")
            result.discard(damaged)
        for number, step in enumerate(result.steps):
            is_old = step.planned_by in _PAIRED_BY_ROW
            if is_old and isinstance(pairs, RowByRow) and not pairs.is_diagonal(step):
                step.finished, result.state = False, "unfinished"
            if not step.finished and step.planned_by != __version__:
                self._report.note(f"ted-dask {step.planned_by} began this work; redoing it")
                result.discard({name for name in sizes if name.startswith(result.prefix(number))})
                self._out.remove(SCRATCH)
                step.planned_by, step.parts = __version__, {}
                self._report.resumed.clear()

    def _add_step(self, sides: list[Side]) -> None:
        steps = self.result.steps
        rows = (len(sides[0].corpus), len(sides[-1].corpus))
        old = (steps[-1].left, steps[-1].right) if steps else (0, 0)
        if self._request.replaces and any(
            before.finished and not before.parts and not step.finished and step.old_left
            for before, step in itertools.pairwise(steps)
        ):
            # The neighbours that the damaged step grew from are gone, so start from none.
            for step in steps:
                step.finished, step.parts, step.counts = True, {}, {}
            old = (0, 0)
        if rows != old:
            fingerprints = [side.corpus.fingerprint for side in sides]
            steps.append(Step(*rows, *old, fingerprints, __version__))
            self.result.state = "unfinished"

    def _list_trees(self, sides: list[Side]) -> None:
        result, request, runner = self.result, self._request, self._runner("inputs")
        # A later `--normalize cost` needs the totals, or else the costs to work them out.
        totalled = request.normalize == "cost" or recorded_costs(result) is None
        keep = request.reading.keep
        listed = [list_trees(side.corpus, request.costs, keep, totalled, runner) for side in sides]
        _check_kept(keep, listed, sides)
        if isinstance(self._pairs, RowByRow):
            self._note_unpaired(self._pairs, listed)
        result.state = "unfinished"
        self._save()
        self._out.remove(AGAINST)
        for name, side, columns in zip((TREES, AGAINST), sides, listed, strict=False):
            if request.distinct:
                from ted_dask.jobs.survey import survey  # it brings kernels

                first = survey(side.corpus, request.costs, runner, weighed=False).first
                columns["first_copy"] = arrow_numbers(first.astype(np.int64))
            result.save_trees(name, columns)
        skipped = [record for side in sides for record in side.manifest.skipped]
        save_skipped(self._out, SKIPPED, skipped)
        result.skipped = len(skipped)

    def _note_unpaired(self, pairs: RowByRow, listed: list[dict[str, Any]]) -> None:
        """Where bad records leave trees with no partner, the lists say which rows are paired."""
        if unpaired := sum(map(len, pairs.corpora)) - 2 * len(pairs.lefts):
            self._report.note(counted(unpaired, "trees were left out, as the partner was bad"))
            sides = (pairs.lefts, pairs.rights), (pairs.rights, pairs.lefts)
            for columns, (rows, partners) in zip(listed, sides, strict=True):
                paired = np.full(len(columns["id"]), -1)
                paired[rows] = partners
                columns["paired_row"] = pa.array(paired, mask=paired < 0)

    def _run_step(self, number: int, step: Step) -> None:
        result, request = self.result, self._request
        replaced = result.steps[:number] if request.replaces else []
        output = StepParts(
            result.pairs,
            result.prefix(number),
            np.dtype(result.settings.distance_type),
            {part.name: part.digest for part in result.parts_of(step) if part.digest},
        )
        counted_until = time.monotonic()
        recorded = sum(len(earlier.parts) for earlier in result.steps)

        def record_progress(interval: float = SAVE_SECONDS + recorded / PARTS_PER_SECOND) -> None:
            nonlocal counted_until
            report, now = self._report, time.monotonic()
            result.progress = {"stage": report.title, "done": round(report.fraction, 4)}
            if now - counted_until >= interval:
                step.seconds, counted_until = round(step.seconds + now - counted_until, 3), now
                self._save()

        runner = self._runner(str(number), output, record_progress)
        earlier_rows = earlier_parts(request, result, replaced)
        plan_job(request, self._pairs.of_step(step), earlier_rows, runner).run()
        if not output.parts and (request.replaces or not number):
            # Readers need one file to learn the columns from.
            runner.write("pairs", [Task("empty", _no_rows, (), 0.0)])
        self.kept += output.kept
        result.notes += [note for note in runner.notes if note not in result.notes]
        if output.failed:
            result.failed = output.failed
            raise RunError(
                f"{'; '.join(output.failed[:10])}. The other pairs are stored in {self._out}, "
                "which stays unfinished; give workers more memory and run the same command again"
            )
        for earlier in replaced:
            earlier.parts = {}
        parts = sorted(output.parts, key=lambda part: part.name)
        step.parts = {part.name: (part.rows, part.bytes, part.digest or "") for part in parts}
        step.finished, step.counts = True, dict(runner.counts)
        record_progress(0)

    def _runner(
        self,
        name: str,
        output: StepParts | None = None,
        on_progress: Callable[[], None] = lambda: None,
    ) -> Runner:
        scratch = self._out.child(f"{SCRATCH}/{self.result.id}-{name}")
        return Runner(self._pool, self._lease, self._report, scratch, output, on_progress)

    def _save(self) -> None:
        self._lease.check()
        self.result.save()

    def _remove_strays(self) -> None:
        """Remove what overwritten runs, replaced steps and split tasks left behind."""
        result = self.result
        self._lease.check()
        result.remove_strays()
        for name in filter(RUN_ID.fullmatch, self._out.list(INPUTS).keys() - {result.id}):
            self._out.tidy(f"{INPUTS}/{name}")
