"""A running maximum along a long row that starts afresh at each segment.

A vector takes one step for each doubling. In step s, each odd block of 2^s lanes takes the last
lane of the block before it. A last step brings in the finished vector before. With 8 lanes:

    lane            0  1  2  3  4  5  6  7
    step 0 takes    .  0  .  2  .  4  .  6
    step 1 takes    .  .  1  1  .  .  5  5
    step 2 takes    .  .  .  .  3  3  3  3
    step 3 takes    the last lane of the vector before, in every lane

A mask for each step leaves out the lanes whose giver lies in another segment.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from ted_dask.jit.cpu import AVX512, VECTOR_BYTES
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import (
    INT32,
    address,
    aligned_bytes,
    call_llvm,
    intrinsic,
    is_greater,
    shuffled,
    stay_rolled,
)
from ted_dask.model.arrays import Array

# AVX-512 has a bit a lane; other CPUs need a whole vector.
_MASK_BYTES = 8 if AVX512 else VECTOR_BYTES
# By step, a bit for each lane of an odd block.
_ODD_BLOCKS = np.array([sum(1 << i for i in range(64) if i >> s & 1) for s in range(6)], np.uint64)


@intrinsic
def _reversed(_: Any, bits: Any, count: Any) -> Any:
    """The lowest `count` of 64 bits, in reverse order."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = arguments[0].type
        all_reversed = call_llvm(builder, "llvm.bitreverse.i64", word, arguments[0])
        return builder.lshr(all_reversed, builder.sub(word(64), arguments[1]))

    return bits(bits, count), emit


@borrowing
def _write_mask(takers: Any, lane_bytes: int, masks: Array, start: int) -> None:
    """Store a mask, given as a bit a lane, in the form that this CPU applies."""
    for byte in range(_MASK_BYTES):
        stay_rolled()
        if AVX512:
            masks[np.uint64(start + byte)] = takers >> np.uint64(8 * byte)
        else:
            masks[start + byte] = 0xFF * (np.int64(takers) >> (byte // lane_bytes) & 1)


@kernel
def plan_running_max(continues: Array, lane_bytes: int, backwards: bool) -> Array:
    """The masks for a row whose i-th position met shares the segment before if `continues[i]`."""
    lanes, last_step = VECTOR_BYTES // lane_bytes, 0
    while 1 << last_step < lanes:
        last_step += 1
    steps, vectors = last_step + 1, len(continues) // lanes
    masks = aligned_bytes(vectors * steps * _MASK_BYTES)
    for vector in range(vectors):
        # A bit for each lane that is joined to the lane before its block. Blocks start as one lane.
        joined = np.uint64(0)
        for met in range(lanes):
            joined |= np.uint64(continues[np.uint64(vector * lanes + met)]) << np.uint64(met)
        for step in range(steps):
            stay_rolled()
            # 1. In odd blocks those lanes take. The last step has the vector as its one block.
            odd, block = _ODD_BLOCKS[step] if step < last_step else ~np.uint64(0), 1 << step
            takers = _reversed(joined & odd, lanes) if backwards else joined & odd
            _write_mask(takers, lane_bytes, masks, (vector * steps + step) * _MASK_BYTES)
            # 2. Blocks double. An odd one stays joined only if all of the even one before it is.
            odd_starts = odd & ~(odd << np.uint64(1))
            reached = joined << np.uint64(1) & odd_starts
            joined &= ~odd | ((reached << np.uint64(block & 63)) - reached)
    return masks


def _running_max(backwards: bool) -> Any:
    def apply(_: Any, masks: Any, index: Any, vector: Any, before: Any) -> Any:
        """The running maximum of the `index`-th vector met, given the finished one `before`."""
        steps, lanes = vector.count.bit_length(), range(vector.count)

        def handed(builder: Any, value: Any, order: list[int]) -> Any:
            mirrored = [lanes[-1] - lane for lane in reversed(order)]
            return shuffled(builder, value, value, mirrored if backwards else order)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            masks, index, value, before = arguments
            offset = builder.mul(index, index.type(steps * _MASK_BYTES))
            first = address(context, builder, signature, (masks, offset), ir.IntType(8))
            for step in range(steps):
                if step < steps - 1:
                    order = [(i >> step << step) - 1 if i >> step & 1 else i for i in lanes]
                    other = handed(builder, value, order)
                else:
                    other = handed(builder, before, [lanes[-1]] * len(lanes))
                mask = builder.gep(first, [INT32(step * _MASK_BYTES)])
                value = _masked_maximum(builder, vector, value, other, mask)
            return value

        return vector(masks, index, vector, before), emit

    return intrinsic(apply)


running_max, running_max_backwards = _running_max(False), _running_max(True)


def _masked_maximum(builder: Any, vector: Any, value: Any, handed: Any, mask: Any) -> Any:
    kind = ir.IntType(vector.count) if AVX512 else value.type
    loaded = builder.load(builder.bitcast(mask, kind.as_pointer()), align=1)
    if not AVX512:
        handed = builder.and_(handed, loaded)
    larger = builder.select(is_greater(builder, vector, handed, value), handed, value)
    if not AVX512:
        return larger
    flags = builder.bitcast(loaded, ir.VectorType(ir.IntType(1), vector.count))
    return builder.select(flags, larger, value)
