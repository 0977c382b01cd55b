"""Which pairs a run wants, less those that an earlier step has done."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from ted_dask.engines.plan.tiles import Order, Tile
from ted_dask.model.arrays import Array
from ted_dask.model.copies import Copies, first_alike
from ted_dask.store.corpus import Corpus
from ted_dask.store.result import Step

if TYPE_CHECKING:
    from ted_dask.jobs.survey import Survey


class PairSet(Protocol):
    @property
    def corpora(self) -> tuple[Corpus, ...]:
        """The left and the right, or the one whose trees meet each other."""

    def of_step(self, step: Step) -> "PairSet":
        """Those among the step's trees that have a new one."""

    def regions(self, left: "Survey", right: "Survey", most: int | None = None) -> list[Tile]:
        """Each pair once, in a few whole tiles. Copies are in groups of at most `most`."""


class Neighbourhood(NamedTuple):
    """Some left trees, and the right ones that each has yet to meet."""

    probes: Copies
    searched: Copies


@dataclass(frozen=True)
class AllPairs:
    """Each left tree with each right tree; or with one corpus, each tree with the others."""

    corpora: tuple[Corpus, ...]
    order: Order
    distinct: bool = False  # whether later copies of a tree are left out
    old: tuple[int, int] = (0, 0)  # the pairs among so many left and right trees are done

    @property
    def is_self_join(self) -> bool:
        return len(self.corpora) == 1

    def of_step(self, step: Step) -> "AllPairs":
        return replace(
            self, corpora=_heads(self.corpora, step), old=(step.old_left, step.old_right)
        )

    def regions(self, left: "Survey", right: "Survey", most: int | None = None) -> list[Tile]:
        if not self.is_self_join:
            return [Tile("cross", *sides) for sides in self.neighbourhoods(left, right, most)]
        old, new = self._old_and_new(left, self.old[0], most)
        return [Tile("square", new, new, self.order), Tile("cross", new, old, self.order)]

    def neighbourhoods(
        self, left: "Survey", right: "Survey", most: int | None = None
    ) -> tuple[Neighbourhood, Neighbourhood]:
        """That of the new left trees, and that of the old. A self-join has each pair twice."""
        old, new = self._old_and_new(left, self.old[0], most)
        if self.is_self_join:
            return Neighbourhood(new, old.joined(new)), Neighbourhood(old, new)
        every, later = (right.copies(s, None, most, self.distinct) for s in (0, self.old[1]))
        return Neighbourhood(new, every), Neighbourhood(old, later)

    def _old_and_new(self, side: "Survey", rows: int, most: int | None) -> tuple[Copies, Copies]:
        return side.copies(0, rows, most, self.distinct), side.copies(
            rows, None, most, self.distinct
        )


@dataclass(frozen=True)
class RowByRow:
    """Each of the ascending `lefts` with the one at its place in `rights`."""

    corpora: tuple[Corpus, ...]
    lefts: Array
    rights: Array

    def of_step(self, step: Step) -> "RowByRow":
        is_new = (self.lefts >= step.old_left) | (self.rights >= step.old_right)
        kept = is_new & (self.lefts < step.left) & (self.rights < step.right)
        return RowByRow(_heads(self.corpora, step), self.lefts[kept], self.rights[kept])

    def regions(self, left: "Survey", right: "Survey", most: int | None = None) -> list[Tile]:
        """A group is a pair that is repeated."""
        alike = first_alike(left.first[self.lefts] * len(right.first) + right.first[self.rights])
        sides = []
        for survey, rows in (left, self.lefts), (right, self.rights):
            groups = Copies.of(
                np.arange(len(rows)), alike, survey.sizes[rows], survey.work[rows], most
            )
            sides.append(replace(groups, rows=rows[groups.rows]))
        return [Tile("paired", sides[0], sides[1])]

    def is_diagonal(self, step: Step) -> bool:
        """Whether all the step's trees have the same row as their partners."""
        rows = np.arange(step.left)
        return all(np.array_equal(side[: step.left], rows) for side in (self.lefts, self.rights))


def _heads(corpora: tuple[Corpus, ...], step: Step) -> tuple[Corpus, ...]:
    return tuple(map(Corpus.head, corpora, (step.left, step.right)))
