"""The steps of a program. Each makes one row from earlier rows. In the terms of `sweep`:

GAINS   eta for a label that no column has, which all labels that price alike start from
ETA     eta for one label
MATCH   match(x, y) = eta + the similarity of their children, as a short row
SPREAD  a short row, laid out as a long one
ROW     S(x, y) = max(S(x - 1, y), S(x', y') + match(x, y), S(x, y - 1))
WIDEN   a row in narrow lanes, copied to wide ones
RESULT  a tree's similarities, read from its last row
"""

import numpy as np

from ted_dask.jit.decorators import kernel
from ted_dask.jit.vectors import intp
from ted_dask.model.arrays import Array

# NumPy integers, as Numba would compile a function anew for each literal.
GAINS, ETA, MATCH, SPREAD, ROW, WIDEN, RESULT = map(intp, range(7))
# The layouts of a row: the long rows of the paths' tables and of the top tables, and the short row.
PATHS, TOP, SHORT = map(intp, range(3))
ZEROS = intp(0)  # the first step is a row of zeros, in every layout and lane type

STEP = np.dtype(
    [
        ("kind", np.int8),
        ("layout", np.int8),
        ("is_wide", np.bool_),
        ("is_read", np.bool_),  # at other columns, so that a ROW needs its running maximum
        ("code", np.int32),  # the label; for a RESULT, the tree
        # The rows that it reads and makes: steps at first, and slots after `assign_slots`.
        ("source", np.int32),  # a ROW's match row; a MATCH's eta
        ("above", np.int32),  # a ROW's row above; the MATCH of an only child
        ("before", np.int32),  # a ROW's row before x's subtree; a MATCH's row for x's children
        ("target", np.int32),
        # If not ZEROS, the row that this one would equal in a pack that lacks the label `twin`.
        ("stand_in", np.int32),
        ("twin", np.int32),
    ],
    align=True,
)
FREE_LISTS = 6  # of slots: for each layout, in narrow lanes and in wide


@kernel
def assign_slots(steps: Array, last_use: Array, next_free: Array) -> int:
    """Give each row a slot of memory from its step to its last use. Returns how many there are.

    A new row takes the latest slot that a row of its length gave up, which is likely still in the
    cache. That is never a slot that its step reads. The other arguments are zeros to work in, one
    for each step and each of the `FREE_LISTS`.
    """
    for number in range(1, len(steps)):
        step = steps[number]
        last_use[number] = last_use[step.source] = number
        last_use[step.above] = last_use[step.before] = number
    # A stand-in is read in another row's name, so it is kept to the end. So is the row of zeros.
    for number in range(len(steps)):
        last_use[steps[number].stand_in] = 0
    # `next_free` links each free slot to the next of its list. The lists' heads come after those.
    heads = len(steps)
    slots = 1
    for number in range(1, len(steps)):
        step = steps[number]
        head = heads + 2 * step.layout + step.is_wide
        if next_free[head]:
            step.target = next_free[head]
            next_free[head] = next_free[step.target]
        else:
            step.target, slots = slots, slots + 1
        for used in (intp(step.source), intp(step.above), intp(step.before), number):
            if last_use[used] == number:
                last_use[used], spent = 0, steps[used]
                head = heads + 2 * spent.layout + spent.is_wide
                next_free[spent.target], next_free[head] = next_free[head], spent.target
        step.source, step.above = steps[step.source].target, steps[step.above].target
        step.before, step.stand_in = steps[step.before].target, steps[step.stand_in].target
    return slots
