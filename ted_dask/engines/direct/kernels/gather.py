"""A fixed permutation of a long row, planned once and then applied a vector at a time.

Each output vector is the union of a few *shuffles*. A shuffle is one instruction: it picks
lanes from a window of the source, and leaves zero in lanes whose control is negative.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from ted_dask.jit.cpu import AVX2, AVX512, NEON, PERMUTES_BYTES, SSSE3, VECTOR_BYTES
from ted_dask.jit.decorators import borrowing, kernel
from ted_dask.jit.vectors import (
    INT32,
    Vector,
    address,
    aligned_bytes,
    call_llvm,
    intrinsic,
    lanes,
    load,
    shuffled,
    stay_rolled,
    store,
)
from ted_dask.model.arrays import Array

# AVX-512 picks from two whole vectors. Other CPUs shuffle bytes within 16, so each 16 bytes
# of a vector form a group with a window of its own.
WINDOW_BYTES = 2 * VECTOR_BYTES if AVX512 else 16
_GROUPS = 1 if AVX512 else VECTOR_BYTES // 16
_PLACES = 1 + _GROUPS


class Gather(NamedTuple):
    """Shuffle i belongs to output vector i. The shuffles after those add what is still missing."""

    vectors: int
    places: Array  # by shuffle, in lanes: where its output vector starts, then each group's window
    controls: Array  # by shuffle: a vector's worth of bytes


@kernel
def plan_gather(sources: Array, lane_bytes: int) -> Gather:
    """Plan `out[i] = source[sources[i]]`, or 0 where that is -1. Uses `sources` up.

    Each shuffle takes the window that ends at the highest source still wanted, and marks the lanes
    that it serves as done. Sources below that window are left to a further shuffle.
    """
    width, window = VECTOR_BYTES // lane_bytes, WINDOW_BYTES // lane_bytes
    group_lanes = width // _GROUPS
    vectors = shuffles = len(sources) // width
    # Room for a shuffle a lane; only what is used is ever touched.
    places = np.empty((vectors * group_lanes + 1) * _PLACES, np.uint32)
    controls = aligned_bytes(vectors * group_lanes * VECTOR_BYTES)
    for vector in range(vectors):
        shuffle = vector
        while True:
            places[shuffle * _PLACES] = vector * width
            missing = False
            for group in range(_GROUPS):
                first = vector * width + group * group_lanes
                highest = -1
                for at in range(first, first + group_lanes):
                    highest = max(highest, sources[np.uint64(at)])
                start = max((highest | (width - 1) if AVX512 else highest) + 1 - window, 0)
                places[shuffle * _PLACES + 1 + group] = start
                byte = shuffle * VECTOR_BYTES + group * group_lanes * lane_bytes
                for at in range(first, first + group_lanes):
                    source = sources[np.uint64(at)]
                    index = source - start
                    missing |= 0 <= source < start
                    sources[np.uint64(at)] = -1 if index >= 0 else source
                    for part in range(lane_bytes):
                        stay_rolled()
                        control = index * (part == 0) if AVX512 else index * lane_bytes + part
                        controls[np.uint64(byte)] = control if index >= 0 else 0xFF
                        byte += 1
            if not missing:
                break
            shuffle, shuffles = shuffles, shuffles + 1
    places[shuffles * _PLACES] = len(sources)  # where no vector starts, to end `gathered`'s search
    return Gather(vectors, places[: shuffles * _PLACES + 1], controls)


@borrowing
def gather(plan: Gather, source: Array, origin: int, out: Array, start: int) -> None:
    """Permute the row at `source[origin:]` into the row at `out[start:]`."""
    for shuffle in range(plan.vectors):
        stay_rolled()
        store(out, start + shuffle * lanes(out), _shuffle(plan, shuffle, source, origin))
    for shuffle in range(plan.vectors, len(plan.places) // _PLACES):
        stay_rolled()
        at = start + plan.places[np.uint64(shuffle * _PLACES)]
        store(out, at, load(out, at) | _shuffle(plan, shuffle, source, origin))


@borrowing
def gathered(plan: Gather, vector: int, further: int, source: Array, origin: int) -> Any:
    """One vector of the permuted row, for a loop that takes them all in order.

    `further` is the first shuffle still unused of those that add what is missing, and so starts as
    `plan.vectors`. Its next value is returned too.
    """
    value = _shuffle(plan, vector, source, origin)
    while plan.places[np.uint64(further * _PLACES)] == vector * lanes(source):
        stay_rolled()
        value |= _shuffle(plan, further, source, origin)
        further += 1
    return value, further


@borrowing
def _shuffle(plan: Gather, shuffle: int, source: Array, origin: int) -> Any:
    low = origin + plan.places[np.uint64(shuffle * _PLACES + 1)]
    high = origin + plan.places[np.uint64(shuffle * _PLACES + _GROUPS)]
    return _pick(source, low, high, load(plan.controls, shuffle * VECTOR_BYTES))


@intrinsic
def _pick(_: Any, source: Any, low: Any, high: Any, control: Any) -> Any:
    """One shuffle. `low` and `high` are the windows of the first and the last group."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = context.get_value_type(signature.return_type)

        def window(start: Any, kind: Any) -> Any:
            return address(context, builder, signature, (arguments[0], start), kind)

        if AVX512:
            pointer = window(arguments[1], result)
            halves = [builder.load(builder.gep(pointer, [INT32(i)]), align=1) for i in (0, 1)]
            return _permute_two(builder, halves, builder.bitcast(arguments[3], result))
        sixteen = ir.VectorType(ir.IntType(8), 16)
        groups = [builder.load(window(start, sixteen), align=1) for start in arguments[1:3]]
        if AVX2:
            joined = shuffled(builder, groups[0], groups[1], list(range(32)))
            picked = call_llvm(builder, "llvm.x86.avx2.pshuf.b", joined.type, joined, arguments[3])
        elif NEON or SSSE3:  # both leave zero where the control is 0xFF
            name = "llvm.aarch64.neon.tbl1.v16i8" if NEON else "llvm.x86.ssse3.pshuf.b.128"
            picked = call_llvm(builder, name, sixteen, groups[0], arguments[3])
        else:
            picked = _permute_portably(builder, groups[0], arguments[3])
        return builder.bitcast(picked, result)

    if source.dtype.bitwidth == 8 and not PERMUTES_BYTES:
        return None
    return Vector(source.dtype)(source, low, high, control), emit


def _zero_where_negative(builder: Any, control: Any, picked: Any) -> Any:
    zero = ir.Constant(control.type, None)
    return builder.select(builder.icmp_signed("<", control, zero), zero, picked)


def _permute_two(builder: Any, halves: list[Any], control: Any) -> Any:
    size = {8: "qi", 16: "hi", 32: "d", 64: "q"}[control.type.element.width]
    name = f"llvm.x86.avx512.vpermi2var.{size}.512"
    picked = call_llvm(builder, name, control.type, halves[0], control, halves[1])
    return _zero_where_negative(builder, control, picked)


def _permute_portably(builder: Any, window: Any, control: Any) -> Any:
    """Plain element moves, for a CPU with no byte shuffle that we know of."""
    indices = builder.and_(control, ir.Constant(control.type, [15] * 16))
    picked = ir.Constant(control.type, ir.Undefined)
    for byte in map(INT32, range(16)):
        value = builder.extract_element(window, builder.extract_element(indices, byte))
        picked = builder.insert_element(picked, value, byte)
    return _zero_where_negative(builder, control, picked)
