"""Bare element access, for loops so short that index checks and reference counts would dominate."""

from typing import Any

from numba import types

from ted_dask.kernels.simd.vectors import address, intrinsic


@intrinsic
def pointer(_: Any, array: Any, index: Any) -> Any:
    """A C pointer to `array[index]`. It does not keep the array alive: use it on arguments only."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return address(context, builder, signature, arguments, context.get_data_type(array.dtype))

    return types.CPointer(array.dtype)(array, index), emit
