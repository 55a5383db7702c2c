"""How the kernel is compiled."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Reordering lets sums vectorise. Infinite bounds and NaN checks rule out full fast-math.
    "fastmath": {"reassoc", "contract"},
    # The kernel never allocates, and counting references to its arrays would dominate a pivot.
    "_nrt": False,
}


def _source_digest(folder: Path) -> str:
    """A hash of the names and contents of the files under `folder`, but for hidden ones."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in name.parts):
            digest.update(name.as_posix().encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


_SOURCE_DIGEST = _source_digest(Path(__file__).parent)


class _KernelCacheFiles(CompileResultCacheImpl):
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # With numba's version in the name, environments that share a checkout keep their own files.
        base = super().get_filename_base(fullname, abiflags)
        return f"{base}-{numba.__version__}-{_SOURCE_DIGEST}"


class _KernelCache(FunctionCache):
    """A cache that holds only while no file of the kernel changes.

    numba's own watches just the file that defines a function, though the machine code includes
    everything that the function calls.
    """

    _impl_class = _KernelCacheFiles

    def save_overload(self, sig: Any, data: Any) -> None:
        # numba gives each source folder a cache folder of its own, so all of these are ours.
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if _SOURCE_DIGEST not in path.name:
                with suppress(OSError):  # Another process got there first, or owns the file.
                    path.unlink()
        super().save_overload(sig, data)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use. numba caches beside the source or else in the user's cache folder."""
    dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
    with suppress(RuntimeError):  # Neither place can be written to.
        dispatcher._cache = _KernelCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """For a step of an inner loop: a call would copy every field of every array in its tuples."""
    return compiled(function, forceinline=True)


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
