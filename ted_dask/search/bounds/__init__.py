"""Bounds that rule candidates out, or settle them, without computing a tree edit distance.

Each is a module that follows `Bound`, and has a place in a list below, cheapest first.
"""

from typing import Protocol

from ted_dask.search import stages
from ted_dask.search.bounds import brackets, grams, priced_strings, shape_walk, strings
from ted_dask.search.candidate_batch import CandidateBatch


class Bound(Protocol):
    def narrow(self, batch: CandidateBatch) -> None:
        """Raise lower bounds or lower upper ones, for the pairs on which that is likely to pay."""


# For what the size index returns, with the stage at which a pair that it removes is counted.
UNPRICED: dict[str, Bound] = {stages.GRAMS: grams, stages.STRINGS: brackets}
# For the pairs that are then priced.
PRICED: tuple[Bound, ...] = (shape_walk, priced_strings, strings)
