"""A running maximum along a long row that starts afresh at each segment.

Step s hands the last lane of each block of 2^s lanes to the next block, where the two lanes
share a segment; one more step brings in the vector before. Masks say where they do.
"""

from typing import Any

import numpy as np
from llvmlite import ir

from ted_dask.kernels.jit import kernel
from ted_dask.kernels.simd.cpu import AVX512, VECTOR_BYTES
from ted_dask.kernels.simd.vectors import (
    INT32,
    address,
    aligned_bytes,
    intrinsic,
    is_greater,
    shuffled,
    stay_rolled,
)
from ted_dask.model.arrays import Array

# AVX-512 has a bit a lane; other CPUs need a whole vector.
_MASK_BYTES = 8 if AVX512 else VECTOR_BYTES


@kernel
def plan_scan(continues: Array, lane_bytes: int, backwards: bool) -> Array:
    """Masks for a scan in which the i-th position met joins the one before if `continues[i]`."""
    lanes, steps = VECTOR_BYTES // lane_bytes, 1
    while 1 << (steps - 1) < lanes:
        steps += 1
    masks = aligned_bytes(len(continues) // lanes * steps * _MASK_BYTES)
    bits, byte = np.zeros(steps, np.int64), 0
    for first in range(0, len(continues), lanes):
        reach = 0  # how many positions before this one share its segment
        for met in range(lanes):
            reach = reach + 1 if continues[first + met] else 0
            bit = 1 << (lanes - 1 - met if backwards else met)
            for step in range(steps):
                stay_rolled()
                receives = met >> step & 1 | (step == steps - 1)
                bits[step] |= bit * (receives & (reach > met & (1 << step) - 1))
        for step in range(steps):
            for part in range(_MASK_BYTES):
                stay_rolled()
                shifted = bits[step] >> (8 * part if AVX512 else part // lane_bytes)
                masks[byte] = shifted if AVX512 else -(shifted & 1)
                byte += 1
            bits[step] = 0
    return masks


def _scan(backwards: bool) -> Any:
    def scanned(_: Any, masks: Any, index: Any, vector: Any, before: Any) -> Any:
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

    return intrinsic(scanned)


scanned, scanned_backwards = _scan(False), _scan(True)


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
