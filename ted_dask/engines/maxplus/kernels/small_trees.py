"""The direct solver for a spine against small trees, in time linear in the spine's tree.

As in Klein's algorithm, the spine's tree grows one node at a time, and the state is its similarity
to every subforest of the small trees.
"""

import numpy as np

from ted_dask.engines.maxplus.kernels.border import row_slots, slot_count
from ted_dask.jit.decorators import inlined, kernel
from ted_dask.jit.vectors import intp
from ted_dask.model.arrays import Array

LEFT, RIGHT, SPINE = 0, 1, 2
# What the table of subforests says of each, from the left and from the right.
_ROOT, _WITHOUT_ROOT, _WITHOUT_TREE = 0, 1, 2


@inlined
def _list_subforests(sizes: Array, root: int, subforests: Array, count: int) -> int:
    """Append one tree's subforests, each after its parts. Number 0 is the empty forest."""
    size = sizes[root]
    # Subforest (x, y) has the nodes from x on in pre-order, and from y on in its mirror image.
    mirrored, node_at = np.empty(size, np.int32), np.empty(size, np.int32)
    mirrored[0] = 0
    for u in range(size):
        node_at[mirrored[u]] = u
        child, end = u + 1, u + sizes[root + u]
        while child < end:
            mirrored[child] = mirrored[u] + 1 + end - child - sizes[root + child]
            child += sizes[root + child]
    number = np.empty((size + 1, size + 1), np.int32)
    for x in range(size, -1, -1):
        for y in range(size, -1, -1):
            if x == size or y == size:
                number[x, y] = 0
            elif mirrored[x] < y:
                number[x, y] = number[x + 1, y]
            elif node_at[y] < x:
                number[x, y] = number[x, y + 1]
            else:
                left, right = root + x, root + node_at[y]
                subforests[LEFT, count, _ROOT] = left
                subforests[LEFT, count, _WITHOUT_ROOT] = number[x + 1, y]
                subforests[LEFT, count, _WITHOUT_TREE] = number[x + sizes[left], y]
                subforests[RIGHT, count, _ROOT] = right
                subforests[RIGHT, count, _WITHOUT_ROOT] = number[x, y + 1]
                subforests[RIGHT, count, _WITHOUT_TREE] = number[x, y + sizes[right]]
                number[x, y] = count
                count += 1
    return count


@kernel
def climb_spine(ends: Array, kinds: Array, sizes: Array, weights: Array, spine: Array) -> None:
    """Turn `spine` from eta into the similarities of the spine's subtrees to the forest `sizes`.

    `kinds` lists the big tree's nodes from the outside in: a spine node, what hangs on its left in
    pre-order, what hangs on its right in mirrored pre-order, and so on. `ends` says where each
    hanging subtree ends in that list, and `weights` has a row for each hanging node.
    """
    most, root = 1, 0
    while root < len(sizes):
        most += sizes[root] * (sizes[root] + 1) // 2
        root += sizes[root]
    subforests = np.empty((2, most, 3), np.uint32)
    count, root = intp(1), intp(0)
    while root < len(sizes):
        count = _list_subforests(sizes, root, subforests, count)
        root += sizes[root]
    slots = row_slots(ends)
    states = np.zeros((slot_count(slots), count), weights.dtype)
    hanging, rank = len(weights), len(spine)
    for p in range(len(ends) - 1, -1, -1):
        new, old, before = states[slots[p]], states[slots[p + 1]], states[slots[ends[p]]]
        if kinds[p] != SPINE:
            hanging -= 1
            parts, row = subforests[kinds[p]], weights[hanging]
            for c in range(np.uintp(1), np.uintp(count)):
                matched = row[parts[c, _ROOT]] + before[parts[c, _WITHOUT_TREE]]
                new[c] = max(max(old[c], matched), new[parts[c, _WITHOUT_ROOT]])
            continue
        rank -= 1
        left, right, row = subforests[LEFT], subforests[RIGHT], spine[rank]
        for c in range(np.uintp(1), np.uintp(count)):
            smaller = left[c, _WITHOUT_ROOT]
            best = max(old[c], new[smaller], new[right[c, _WITHOUT_ROOT]])
            node = left[c, _ROOT]
            if node == right[c, _ROOT]:
                row[node] = best = max(best, row[node] + old[smaller])
            new[c] = best
