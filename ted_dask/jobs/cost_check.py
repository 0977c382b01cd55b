"""Refusing to continue a result with cost functions that would have given other distances.

A function's code does not settle what it returns: it may read a module, a class or a file. So a
run stores a digest of what each function returns for the labels of its trees, and the next run
asks again. A result with no such digest is judged by `function_fingerprint`, and by computing some
of its distances again.
"""

import contextlib
import dataclasses
import hashlib
import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ted_dask.jobs.tree_lists import map_parts
from ted_dask.model.arrays import arrow_numbers
from ted_dask.model.batch import Batch
from ted_dask.model.costs import Costs
from ted_dask.model.errors import DamagedError, InputError
from ted_dask.model.pair import Pair
from ted_dask.runtime.runner import Runner
from ted_dask.store.corpus import Corpus
from ted_dask.store.result import Result, Settings

# With more pairs of labels than this, `rename` is asked about a few partners of each label.
MOST_RENAMES = 250_000
# Of a result with no stored answers: the rows to compute again, if their trees are small enough.
_SAMPLED_PARTS, _SAMPLED_ROWS, _MOST_NODE_PAIRS = 4, 50, 1_000_000
_FILE = "costs.json"


@dataclass(frozen=True)
class Answers:
    """What the cost functions returned for the first `left` and `right` trees."""

    left: int
    right: int
    digests: dict[str, str]  # by operation
    is_complete: bool  # False if `rename` was not asked about every pair
    fingerprint: Any  # of `rename`; it counts only where the answers are not complete
    keeps_state: bool  # asking changed that fingerprint, as a cache or a counter does

    @classmethod
    def load(cls, result: Result) -> "Answers | None":
        try:
            return cls(**json.loads(result.home.read(_FILE)))
        except FileNotFoundError:
            return None
        except (TypeError, ValueError) as error:
            raise InputError(f"{result.home.url_of(_FILE)} is damaged: {error}") from None

    def save(self, result: Result) -> None:
        result.home.write(_FILE, json.dumps(vars(self)).encode(), durable=True)


def _functions(costs: Costs) -> dict[str, Callable[..., Any]]:
    operations = ("delete", "insert", "rename")
    return {name: getattr(costs, name) for name in operations if costs.table(name) is None}


def comparable(result: Result, costs: Costs, now: Settings) -> Settings:
    """The settings `now`, with the result's fingerprint where its answers decide."""
    before = result.settings
    judged = [name for name in _functions(costs) if isinstance(before.costs[name], str)]
    if not judged or before.mirrored != now.mirrored or Answers.load(result) is None:
        return now
    return dataclasses.replace(now, costs=now.costs | {name: before.costs[name] for name in judged})


@dataclass(frozen=True)
class CostCheck:
    """`now` are the settings of this run, from before any of its functions was called."""

    result: Result
    costs: Costs
    now: Settings
    runner: Runner

    def refuse_changes(self, left: Corpus, right: Corpus) -> Answers | None:
        """Ask again what the last run asked. Returns the answers, which are then the same."""
        if not _functions(self.costs) or not self.result.has_rows():
            return None
        stored = Answers.load(self.result)
        if stored is None:
            self._recompute_sample(left, right)
            return None
        asked = self._ask(left.head(stored.left), right.head(stored.right))
        changed = {name for name, known in asked.digests.items() if known != stored.digests[name]}
        keeps_state = stored.keeps_state or asked.keeps_state
        if asked.fingerprint != stored.fingerprint and not (stored.is_complete or keeps_state):
            changed.add("rename")  # it may differ where it was not asked
        if changed:
            raise self._refusal(f"the costs of {' and '.join(sorted(changed))} have changed")
        return dataclasses.replace(stored, keeps_state=keeps_state)

    def cover(self, left: Corpus, right: Corpus) -> None:
        """Refuse changes, and store the answers for any new trees before their distances."""
        stored = self.refuse_changes(left, right)
        is_covered = stored and (stored.left, stored.right) == (len(left), len(right))
        if is_covered or not _functions(self.costs):
            return
        asked = self._ask(left, right)
        if stored and stored.keeps_state:
            asked = dataclasses.replace(asked, keeps_state=True)
        self.runner.lease.check()
        asked.save(self.result)

    def _recompute_sample(self, left: Corpus, right: Corpus) -> None:
        from ted_dask.engines import solving  # which brings the kernels

        # A dry run may find the trees gone, as it does not store them again.
        rows = [
            r for r in _sample(self.result) if r["left"] < len(left) and r["right"] < len(right)
        ]
        if not rows:
            return
        lefts = left.read(np.array([row["left"] for row in rows]))
        rights = right.read(np.array([row["right"] for row in rows]))
        for row, a, b in zip(rows, lefts, rights, strict=True):
            if len(a) * len(b) > _MOST_NODE_PAIRS:
                continue
            found = solving.distance(Pair.of(a, b, self.costs))
            # Rounding depends a little on the other trees of a pair's task.
            if found is None or not math.isclose(found, row["distance"], rel_tol=1e-6):
                raise self._refusal(
                    f"the costs have changed, as rows {row['left']} and {row['right']} were "
                    f"{row['distance']:g} apart and are now {found:g}"
                )

    def _refusal(self, cause: str) -> InputError:
        return InputError(
            f"{self.result.folder} holds the result of another run: {cause}. "
            "Choose another folder, or replace it with --overwrite"
        )

    def _ask(self, left: Corpus, right: Corpus) -> Answers:
        old = _labels(left, self.runner)
        new = old if right == left else _labels(right, self.runner)
        partners = min(len(new), max(MOST_RENAMES // len(old), math.ceil(len(new) / len(old))))
        labels = {"delete": zip(old), "insert": zip(new), "rename": _renames(old, new, partners)}
        digests = {name: _digest(f, labels[name]) for name, f in _functions(self.costs).items()}
        return Answers(
            len(left),
            len(right),
            digests,
            is_complete=partners == len(new) or "rename" not in digests,
            fingerprint=self.now.costs["rename"],
            keeps_state=self.now.costs["rename"] != self.costs.describe()["rename"],
        )


def _sample(result: Result) -> list[dict[str, Any]]:
    """Stored rows from all over the result."""
    parts, rows = result.parts(), []
    for part in parts[:: len(parts) // _SAMPLED_PARTS + 1]:
        with contextlib.suppress(DamagedError):  # the run redoes such a part
            table = part.read()
            chosen = np.arange(0, len(table), len(table) // _SAMPLED_ROWS + 1)
            rows += table.take(arrow_numbers(chosen)).to_pylist()
    return rows


def _labels(corpus: Corpus, runner: Runner) -> list[str]:
    return sorted(set().union(*map_parts("listing labels", _labels_in_use, corpus, runner)))


def _labels_in_use(trees: Batch) -> list[str]:
    return list(trees.vocabulary.take(arrow_numbers(np.unique(trees.codes))).to_pylist())


def _renames(old: list[str], new: list[str], partners: int) -> Iterator[tuple[str, str]]:
    """Each old label with so many new ones, which take turns."""
    for number, label in enumerate(old):
        for turn in range(number * partners + 1, (number + 1) * partners + 1):
            if label != new[turn % len(new)]:
                yield label, new[turn % len(new)]


def _digest(function: Callable[..., Any], questions: Iterable[tuple[str, ...]]) -> str:
    digest = hashlib.sha256()
    for labels in questions:
        try:
            answer = repr(float(function(*labels)))
        except Exception:
            answer = "none"  # the run may never need this cost, and reports it if it does
        digest.update(f"{answer},".encode())
    return digest.hexdigest()[:32]
