"""Numba's compiler, less the work that kernels do not need. No other code passes through it.

Numba optimises each function on its own, then again in its module, and makes machine code of it.
It does all that again in every caller. Here a function that only kernels call stays as LLVM
code, and the kernel is optimised once, whole.

This module uses private names of Numba. `jit` does without it if they have moved.
"""

import functools
import logging
from types import FunctionType
from typing import Any

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import is_jitted

from ted_dask.kernels.stand_ins import with_stand_ins

_log = logging.getLogger(__name__)


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """Only what Numba's pruning of reference counts needs."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            # What unpacks Python's arguments is often longer than the kernel, and runs once a call.
            if function.name.startswith("_ZN7cpython") and not function.is_declaration:
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        passes.run(module, self._codegen._pass_builder())


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        """Keep the functions for callers to link, and leave none to make machine code of."""
        # A count of references that is left here could not be pruned from a caller's loop.
        if "call void @NRT_incref" in str(self._final_module):
            passes, builder = self._codegen._module_pass_manager(opt=1, loop_vectorize=False)
            passes.run(self._final_module, builder)
        self._shared_module = self._final_module.clone()
        _set_linkage(self._shared_module, "linkonce_odr")
        _set_linkage(self._final_module, "internal")
        passes = binding.create_new_module_pass_manager()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())


def _set_linkage(module: Any, linkage: str) -> None:
    for function in module.functions:
        if not function.is_declaration:
            function.linkage = linkage


@functools.cache
def _as_helper(kernel: Any) -> Any:
    options = {**kernel.targetoptions, "no_cpython_wrapper": True}
    return numba.jit(pipeline_class=LeanCompiler, **options)(kernel.py_func)


def _calling_helpers(function: Any) -> Any:
    """The function, with each kernel that it calls replaced by one that Python cannot call."""
    names = with_stand_ins(function.__globals__)
    for name in function.__code__.co_names:
        if is_jitted(names.get(name)) and names[name].targetoptions.get("nogil"):
            names[name] = _as_helper(names[name])
    return FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)


class LeanCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._stock = functools.partial(Compiler, *arguments, **options)

    def compile_extra(self, function: Any) -> Any:
        try:
            state = self.state
            kind = _HelperLibrary if state.flags.no_cpython_wrapper else _KernelLibrary
            state.library = kind(state.targetctx.codegen(), function.__qualname__)
            state.library.enable_object_caching()
            return super().compile_extra(_calling_helpers(function))
        except Exception as error:  # a fault of the function itself is raised again below
            _log.info("compiling %s in the slower way, after %r", function.__name__, error)
        return self._stock().compile_extra(function)
