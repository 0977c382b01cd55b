"""Vector access to two-dimensional max-plus tables, whatever their strides.

Finite entries are never negative, and any negative sum stands for minus infinity. In 16 bits that
is the lowest integer, as CPUs have sums that stop there. In wider types it is half the lowest
integer, so that two of them add without wrapping.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype, from_dtype

from ted_dask.jit.cpu import AVX512
from ted_dask.jit.vectors import INT32, Vector, call_llvm, intrinsic, shuffled

_SATURATING_BITS = 16


@functools.cache
def minus_infinity(dtype: Any) -> Any:
    limits = np.iinfo(dtype)
    return np.dtype(dtype).type(limits.min if limits.bits == _SATURATING_BITS else limits.min // 2)


def _floor(like: Any) -> Any:
    return minus_infinity(as_dtype(like.dtype)).item()


def view_type(dtype: np.dtype[Any], readonly: bool) -> Any:
    """Numba's type for a table with any strides."""
    return types.Array(from_dtype(dtype), 2, "A", readonly=readonly)


INDEX_TYPE = types.int32[::1]


@intrinsic
def floor_of(_: Any, like: Any) -> Any:
    """Minus infinity in an array's type; a compile-time constant."""
    return like.dtype(like), lambda context, *_: context.get_constant(like.dtype, _floor(like))


def _without_wrapping(name: str) -> Any:
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            if a.dtype.bitwidth != _SATURATING_BITS:
                return getattr(builder, name)(*arguments)
            function = f"llvm.s{name}.sat.v{a.count}i{_SATURATING_BITS}"
            return call_llvm(builder, function, arguments[0].type, *arguments)

        return a(a, b), emit

    return intrinsic(apply)


# For vectors that may both hold minus infinity.
plus, minus = _without_wrapping("add"), _without_wrapping("sub")


@intrinsic
def splat_pair(_: Any, pairs: Any, k: Any) -> Any:
    """Entry 2k in every lane, from a pointer to entries that each come twice.

    CPUs spread 32 bits as part of a load, but 16 bits take a shuffle as well.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        word = ir.IntType(max(vector.element.width, 32))
        count = vector.count * vector.element.width // word.width
        pair = builder.gep(arguments[0], [builder.add(arguments[1], arguments[1])])
        loaded = builder.load(builder.bitcast(pair, word.as_pointer()), align=2)
        empty = ir.Constant(ir.VectorType(word, count), ir.Undefined)
        first = builder.insert_element(empty, loaded, INT32(0))
        return builder.bitcast(shuffled(builder, first, empty, [0] * count), vector)

    return Vector(pairs.dtype)(pairs, types.intp), emit


@intrinsic
def transpose(_: Any, cells: Any, source: Any, rows: Any, target: Any, columns: Any) -> Any:
    """Lane j of the vector at `source + rows[i]` becomes lane i of that at `target + columns[j]`.

    `rows` and `columns` point to as many offsets as a vector has lanes.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        data = context.make_array(cells)(context, builder, arguments[0]).data
        vector = context.get_value_type(Vector(cells.dtype))
        count, half = vector.count, vector.count // 2

        def place(base: Any, offsets: Any, k: int) -> Any:
            offset = builder.sext(builder.load(builder.gep(offsets, [INT32(k)])), base.type)
            first = builder.gep(data, [builder.add(base, offset)])
            return builder.bitcast(first, vector.as_pointer())

        vectors = [
            builder.load(place(arguments[1], arguments[2], k), align=1) for k in range(count)
        ]
        # Interleaving the two halves rotates the bits of an entry's number by one.
        zipped = [lane + side for lane in range(count) for side in (0, count)]
        for _ in range(half.bit_length()):
            vectors = [
                shuffled(builder, vectors[k], vectors[k + half], order)
                for k in range(half)
                for order in (zipped[:count], zipped[count:])
            ]
        for k, column in enumerate(vectors):
            builder.store(column, place(arguments[3], arguments[4], k), align=1)

    return types.void(cells, types.intp, rows, types.intp, columns), emit


class _RowSlice:
    """The entries of one table row from a column on, as many as a vector holds or the row has."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = signature.args[0]
        table = context.make_array(kind)(context, builder, arguments[0])
        self.builder = builder
        self.vector = context.get_value_type(Vector(kind.dtype))
        self.first = cgutils.get_item_pointer(context, builder, kind, table, arguments[1:3])
        self.stride = builder.extract_value(table.strides, 1)
        room = builder.sub(builder.extract_value(table.shape, 1), arguments[2])
        lanes = room.type(self.vector.count)
        full = builder.icmp_signed(">=", room, lanes)
        self.count = builder.select(full, lanes, room)
        packed = builder.icmp_signed("==", self.stride, table.itemsize)
        # Only AVX-512 can mask lanes of every width; elsewhere a row's end goes entry by entry.
        self.is_whole = packed if AVX512 else builder.and_(full, packed)
        self.pointer = builder.bitcast(self.first, self.vector.as_pointer())
        self.floor = ir.Constant(self.vector, [_floor(kind)] * self.vector.count)
        self.suffix = f"v{self.vector.count}i{kind.dtype.bitwidth}.p0"

    def _mask(self) -> Any:
        code, one = self.builder, self.count.type(1)
        count = code.select(code.icmp_signed("<", self.count, one), one.type(0), self.count)
        bits = code.trunc(code.sub(code.shl(one, count), one), ir.IntType(self.vector.count))
        return code.bitcast(bits, ir.VectorType(ir.IntType(1), self.vector.count))

    def load_whole(self) -> Any:
        if not AVX512:
            return self.builder.load(self.pointer, align=1)
        arguments = self.pointer, INT32(1), self._mask(), self.floor
        return call_llvm(self.builder, f"llvm.masked.load.{self.suffix}", self.vector, *arguments)

    def store_whole(self, value: Any) -> Any:
        if not AVX512:
            return self.builder.store(value, self.pointer, align=1)
        arguments = value, self.pointer, INT32(1), self._mask()
        name = f"llvm.masked.store.{self.suffix}"
        return call_llvm(self.builder, name, ir.VoidType(), *arguments)

    @contextlib.contextmanager
    def entries(self, slot: Any) -> Iterator[tuple[Any, Any]]:
        """Emit a loop whose body gets pointers to an entry and to its lane at `slot`."""
        code = self.builder
        first_lane = code.bitcast(slot, self.first.type)
        with cgutils.for_range(code, self.count) as loop:
            entry = cgutils.pointer_add(code, self.first, code.mul(loop.index, self.stride))
            yield entry, code.gep(first_lane, [loop.index])


@intrinsic
def read(_: Any, table: Any, row: Any, column: Any) -> Any:
    """A vector of a row's entries from `column` on; minus infinity past the row's end."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        run = _RowSlice(context, builder, signature, arguments)
        slot = cgutils.alloca_once(builder, run.vector)
        with builder.if_else(run.is_whole, likely=True) as (whole, in_part):
            with whole:
                builder.store(run.load_whole(), slot)
            with in_part:
                builder.store(run.floor, slot)
                with run.entries(slot) as (entry, lane):
                    builder.store(builder.load(entry), lane)
        return builder.load(slot)

    return Vector(table.dtype)(table, types.intp, types.intp), emit


@intrinsic
def write(_: Any, table: Any, row: Any, column: Any, vector: Any) -> Any:
    """Store as much of a vector as the row has room for, negative lanes as minus infinity."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        run = _RowSlice(context, builder, signature, arguments)
        is_negative = builder.icmp_signed("<", arguments[3], ir.Constant(run.vector, None))
        value = builder.select(is_negative, run.floor, arguments[3])
        with builder.if_else(run.is_whole, likely=True) as (whole, in_part):
            with whole:
                run.store_whole(value)
            with in_part:
                slot = cgutils.alloca_once_value(builder, value)
                with run.entries(slot) as (entry, lane):
                    builder.store(builder.load(lane), entry)

    return types.void(table, types.intp, types.intp, vector), emit
