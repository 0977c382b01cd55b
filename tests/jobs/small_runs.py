"""The trees and kinds of run that the tests of resuming share."""

import pytest

from tests.runs import some_trees, write_trees

TREES = some_trees(12)
MODES = {"dense": {}, "threshold": {"max_distance": 3}, "top-k": {"top_k": 2}}
each_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)


def grow(inbox):
    write_trees(inbox / "b.bracket", TREES[8:])
