"""How the kernel is compiled.

numba makes machine code for every function, each time with all that the function calls. Here only
a call from Python gets machine code, and the functions below it are optimised once, as its parts.
"""

import gc
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin
from tqdm import tqdm

from skopf.solvers.kernel.cache import KernelCache
from skopf.solvers.kernel.references import as_passed

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "error_model": "numpy",
    # Reordering lets sums vectorise. Infinite bounds and NaN checks rule out full fast-math.
    "fastmath": {"reassoc", "contract"},
    # The kernel never allocates, and counting references to its arrays would dominate a pivot.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


class _PartLibrary(JITCodeLibrary):
    """Code that is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def _as_part(function: Callable[..., Any], inline: bool) -> Any:
    """The numba type by which compiled code calls a function."""

    @cache
    def translated(arguments: tuple[Any, ...]) -> Any:
        options = {**_OPTIONS, "no_cpython_wrapper": True, "forceinline": inline}
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), options)
        flags.no_compile = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        library = _PartLibrary(contexts[1].codegen(), function.__name__)
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)

    class Call(AbstractTemplate):
        key = translated

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else translated(tuple(map(as_passed, arguments))).signature

    @lower_builtin(translated, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        part = translated(signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(builder, part.fndesc, signature, values)

    return types.Function(Call)


@cache  # Once in a process.
def announce_compiling() -> None:
    message = "skopf is compiling its solver. This takes up to half a minute, and is then cached."
    if sys.stderr is not None:
        with suppress(OSError, ValueError):  # The stream is closed.
            tqdm.write(message, sys.stderr)  # It keeps clear of progress bars.


class _Compiler(compiler.Compiler):
    """numba makes one only if the cache has nothing."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        announce_compiling()
        # Searching the compiler's many objects for cycles would take a sixth of the time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class _Entry(CPUDispatcher):
    """Python calls its machine code, and compiled code calls its `_numba_type_`."""

    _numba_type_: Any = None
    _cache: Any


def compiled(function: Function, inline: bool = False) -> Function:
    """Compile on first use. Arguments go by position, and no function may call itself."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function

    def enter(*arguments: Any) -> Any:
        return entry(*arguments)

    # Machine code from the cache is told apart by these.
    enter.__module__, enter.__qualname__ = function.__module__, f"enter_{function.__name__}"
    entry = _Entry(enter, targetoptions={**_OPTIONS, "nogil": True}, pipeline_class=_Compiler)
    entry._numba_type_ = _as_part(function, inline)
    with suppress(RuntimeError):  # There is no source file to cache for.
        entry._cache = KernelCache(function)
    return cast(Function, entry)


def inlined(function: Function) -> Function:
    """For a step of an inner loop."""
    return compiled(function, inline=True)


@compiled
def add_scaled(target: Any, source: Any, factor: float, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@compiled
def dot(left: Any, right: Any, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@compiled
def fill(target: Any, value: float, size: int) -> None:
    for i in range(size):
        target[i] = value


@compiled
def copy(target: Any, source: Any, size: int) -> None:
    for i in range(size):
        target[i] = source[i]
