"""Explicit vectors for kernels, as wide as the CPU's registers.

A vector takes its integer lane type from an array. Vectors of one type support `+ - & | ^ ~`, and
`<<` and `>>` by a scalar; lanes wrap. Loads and stores touch `lanes(array)` adjacent elements
from an index (a tuple, for more than one dimension), with no bounds check and no negative index.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic
from numba.extending import lower_builtin, models, register_model, type_callable

from ted_dask.jit.cpu import VECTOR_BYTES
from ted_dask.jit.decorators import kernel
from ted_dask.model.arrays import Array

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = numba_intrinsic

INT32 = ir.IntType(32)
# Numba compiles a function anew for each integer type.
intp: Any = np.intp


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.count = VECTOR_BYTES * 8 // dtype.bitwidth
        super().__init__(f"Vector({dtype} x {self.count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


@kernel
def aligned_bytes(count: int) -> Array:
    """Uninitialised bytes that start where a vector does, so that no load straddles two lines."""
    block = np.empty(count + VECTOR_BYTES, np.uint8)
    skip = -np.int64(block.ctypes.data) % VECTOR_BYTES
    return block[skip : skip + count]


@kernel
def aligned(like: Array, count: int) -> Array:
    """The same in `like`'s type. A view of bytes would take longer to compile."""
    block = np.empty(count + VECTOR_BYTES, like.dtype)
    skip = -np.int64(block.ctypes.data) % VECTOR_BYTES // like.itemsize
    return block[skip : skip + count]


def call_llvm(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def address(context: Any, builder: Any, signature: Any, arguments: Any, pointee: Any) -> Any:
    """A pointer to `pointee` at the array and index that are an intrinsic's first arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, arguments[0])
    if isinstance(index_type, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, arguments[1]), index_type, strict=True))
    else:
        given = [(arguments[1], index_type)]
    index = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, pointee.as_pointer())


def shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    """The lanes at the constant positions `order` of two LLVM vectors laid end to end."""
    mask = ir.Constant(ir.VectorType(INT32, len(order)), order)
    return builder.shuffle_vector(first, second, mask)


def _filled(context: Any, builder: Any, vector: Vector, value: Any, value_type: Any) -> Any:
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    lane = context.cast(builder, value, value_type, vector.dtype)
    return shuffled(
        builder, builder.insert_element(empty, lane, INT32(0)), empty, [0] * vector.count
    )


def is_greater(builder: Any, vector: Vector, a: Any, b: Any) -> Any:
    return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(">", a, b)


def _as_bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(flags.type.count)), ir.IntType(64))


@intrinsic
def lanes(_: Any, like: Any) -> Any:
    """How many of an array's elements a vector holds; a compile-time constant."""
    count = Vector(like.dtype).count
    return types.intp(like), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointee = context.get_value_type(signature.return_type)
        return builder.load(address(context, builder, signature, arguments, pointee), align=1)

    return Vector(array.dtype)(array, index), emit


@intrinsic
def load_widened(_: Any, array: Any, index: Any, like: Any) -> Any:
    """A vector with the wider lanes of `like`, from elements that are not negative."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = context.get_value_type(signature.return_type)
        narrow = ir.VectorType(ir.IntType(array.dtype.bitwidth), wide.count)
        loaded = builder.load(address(context, builder, signature, arguments, narrow), align=1)
        return builder.zext(loaded, wide)

    return Vector(like.dtype)(array, index, like), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = address(context, builder, signature, arguments, arguments[2].type)
        builder.store(arguments[2], pointer, align=1)

    return (types.void(array, index, vector), emit) if vector == Vector(array.dtype) else None


@intrinsic
def splat(_: Any, like: Any, value: Any) -> Any:
    """`value` in every lane, with the lane type of the array or vector `like`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _filled(context, builder, signature.return_type, arguments[1], value)

    return Vector(like.dtype)(like, value), emit


@intrinsic
def stay_rolled(_: Any) -> Any:
    """Keep LLVM from unrolling this loop: that slows short loops, and their compilation."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), emit


def _zero_count(instruction: str) -> Any:
    def count(_: Any, word: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(arguments[0], cgutils.false_bit)

        return word(word), generate

    count.__name__ = count.__qualname__ = instruction
    return intrinsic(count)


# Of a scalar's bits. Numba has these only under private names.
leading_zeros, trailing_zeros = _zero_count("ctlz"), _zero_count("cttz")


@intrinsic
def pointer(_: Any, array: Any, index: Any) -> Any:
    """A C pointer to `array[index]`, for loops so short that reference counts would dominate.

    It does not keep the array alive: use it on arguments only.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return address(context, builder, signature, arguments, context.get_data_type(array.dtype))

    return types.CPointer(array.dtype)(array, index), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start loading the cache line of an entry. One outside the array does no harm."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        entry = address(context, builder, signature, arguments, ir.IntType(8))
        for_reading, nearest_cache, is_data = INT32(0), INT32(3), INT32(1)
        name = "llvm.prefetch.p0"
        call_llvm(builder, name, ir.VoidType(), entry, for_reading, nearest_cache, is_data)

    return types.void(array, index), emit


def _lanewise(operation: Callable[[Any, Vector, Any, Any], Any], result: Any = None) -> Any:
    """An intrinsic over two vectors of one type, from a function that emits its LLVM code."""

    def apply(_: Any, a: Any, b: Any) -> Any:
        if not isinstance(a, Vector) or a != b:
            return None
        return (result or a)(a, b), lambda _, builder, __, args: operation(builder, a, *args)

    return intrinsic(apply)


maximum = _lanewise(lambda code, v, a, b: code.select(is_greater(code, v, a, b), a, b))
minimum = _lanewise(lambda code, v, a, b: code.select(is_greater(code, v, b, a), a, b))
# All ones where the comparison holds, and zero elsewhere.
greater = _lanewise(lambda code, v, a, b: code.sext(is_greater(code, v, a, b), a.type))
equal = _lanewise(lambda code, v, a, b: code.sext(code.icmp_unsigned("==", a, b), a.type))
# A uint64 with bit i set where the comparison holds in lane i.
greater_bits = _lanewise(
    lambda code, v, a, b: _as_bits(code, is_greater(code, v, a, b)), types.uint64
)


def _reduction(pick: Callable[[Any, Vector, Any, Any], Any]) -> Any:
    def apply(_: Any, vector: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            value = arguments[0]
            while (half := value.type.count // 2) > 0:
                low, high = ([*range(start, start + half)] for start in (0, half))
                a, b = (shuffled(builder, value, value, order) for order in (low, high))
                value = builder.select(pick(builder, vector, a, b), a, b)
            return builder.extract_element(value, INT32(0))

        return vector.dtype(vector), emit

    return intrinsic(apply)


largest = _reduction(is_greater)
smallest = _reduction(lambda builder, vector, a, b: is_greater(builder, vector, b, a))


def _define(symbols: str, operation: Callable[..., Any], by_scalar: bool = False) -> None:
    """Give vectors Python's operators. With `overload`, each use would be a function to compile."""

    def typer(a, b):  # type: ignore[no-untyped-def]  # Numba keeps the signature
        fits = isinstance(b, types.Integer) if by_scalar else a == b
        return a if isinstance(a, Vector) and fits else None

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (vector, other), (a, b) = signature.args, arguments
        b = _filled(context, builder, vector, b, other) if by_scalar else b
        return operation(builder, vector, a, b)

    for symbol in map(vars(operator).get, symbols.split()):
        type_callable(symbol)(lambda _: typer)
        lower_builtin(symbol, Vector, types.Integer if by_scalar else Vector)(emit)


_define("add iadd", lambda code, v, a, b: code.add(a, b))
_define("sub isub", lambda code, v, a, b: code.sub(a, b))
_define("and_ iand", lambda code, v, a, b: code.and_(a, b))
_define("or_ ior", lambda code, v, a, b: code.or_(a, b))
_define("xor ixor", lambda code, v, a, b: code.xor(a, b))
_define("lshift", lambda code, v, a, b: code.shl(a, b), True)
_define("rshift", lambda code, v, a, b: (code.ashr if v.dtype.signed else code.lshr)(a, b), True)
type_callable(operator.invert)(lambda _: lambda a: a if isinstance(a, Vector) else None)
lower_builtin(operator.invert, Vector)(lambda _, code, __, arguments: code.not_(arguments[0]))
