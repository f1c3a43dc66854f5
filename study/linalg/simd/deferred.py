"""Compiling no more than is needed, which the first answer waits for.

numba optimises every function and makes machine code of it, and then does both again in each caller. Only
kernels call a routine, so all but the kernel's turn is wasted, and a routine goes only as far as LLVM's IR.
This leans on numba's private interface, so it is tried on a small function before any kernel depends on it.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Light(JITCodeLibrary):
    """Optimised once, and lightly: code that is written in lanes runs no faster at higher levels."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = options.loop_vectorization = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Unfinished(_Light):
    """Code that is only ever linked into other code."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None)  # There is no machine code to hold an environment.


class _RoutineCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _LightCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Light(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


@cache
def _is_working() -> bool:
    try:
        twice: Any = numba.njit(pipeline_class=_RoutineCompiler)(lambda x: 2 * x)
        odd: Any = numba.njit(pipeline_class=_LightCompiler)(lambda x: twice(x) + 1)
        return bool(odd(3) == 7)
    except Exception:
        return False


def routine_compiler(*arguments: Any, **keywords: Any) -> Compiler:
    """Stands for a compiler's class, so that a process that compiles nothing need not try ours."""
    return (_RoutineCompiler if _is_working() else Compiler)(*arguments, **keywords)


def light_compiler(*arguments: Any, **keywords: Any) -> Compiler:
    return (_LightCompiler if _is_working() else Compiler)(*arguments, **keywords)
