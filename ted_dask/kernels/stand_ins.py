"""What `lean_compiler` puts in the place of `max`, `min`, `np.empty` and `np.zeros`.

Numba compiles each of its own as a function, anew for each type: a sixth of all its work on
kernels. These are emitted in place. They take only whole numbers, and a shape with a type; a
function that passes anything else is compiled in the usual way.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


def _extreme(beats: str) -> Any:
    def apply(typing: Any, *numbers: Any) -> Any:
        kind = typing.unify_types(*map(types.unliteral, numbers))
        if len(numbers) < 2 or not isinstance(kind, types.Integer):
            return None

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
            best, *others = (context.cast(builder, value, own, kind) for value, own in given)
            compare = builder.icmp_signed if kind.signed else builder.icmp_unsigned
            for other in others:
                best = builder.select(compare(beats, other, best), other, best)
            return best

        return kind(types.StarArgTuple.from_types(numbers)), emit

    return intrinsic(apply)


def _allocator(is_zeroed: bool) -> Any:
    def apply(_: Any, shape: Any, dtype: Any) -> Any:
        from numba.core.typing.npydecl import parse_dtype, parse_shape
        from numba.np.arrayobj import _empty_nd_impl, _parse_empty_args

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            kind, lengths = _parse_empty_args(context, builder, signature, arguments)
            array = _empty_nd_impl(context, builder, kind, lengths)
            if is_zeroed:
                cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
            return array._getvalue()

        element, dimensions = parse_dtype(dtype), parse_shape(shape)
        if element is None or dimensions is None:
            return None
        return types.Array(element, dimensions, "C")(shape, dtype), emit

    return intrinsic(apply)


_NUMPY = ModuleType("numpy")
vars(_NUMPY).update(
    __getattr__=np.__getattribute__, empty=_allocator(False), zeros=_allocator(True)
)
_BUILTINS: dict[str, Callable[..., Any]] = {"max": _extreme(">"), "min": _extreme("<")}


def with_stand_ins(names: dict[str, Any]) -> dict[str, Any]:
    """A copy of a module's globals."""
    return _BUILTINS | {name: _NUMPY if value is np else value for name, value in names.items()}
