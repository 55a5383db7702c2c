"""Where the compiled kernel is kept between runs."""

import hashlib
import inspect
import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile
from numba.core.serialize import dumps


def _source_digest(folder: Path) -> str:
    """A hash of the names and contents of the files under `folder`, but for hidden ones."""
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder)
        if path.is_file() and not any(part.startswith((".", "__pycache__")) for part in name.parts):
            digest.update(name.as_posix().encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:12]


_SOURCE_DIGEST = _source_digest(Path(__file__).parent)
# numba's places for a cache. It takes the first that it can write to.
_PLACES: Any = CompileResultCacheImpl._locator_classes[:3]
_CHOSEN_FOLDER, _BESIDE_SOURCE, _USER_FOLDER = _PLACES


class _ReadOnlyPlace(_BESIDE_SOURCE):  # type: ignore[misc, valid-type]
    def ensure_cache_path(self) -> None:
        """With nowhere to write, there may still be a cache to read."""


class _CheckedFiles(IndexDataCacheFile):
    """One function's index and code, where a damaged file counts as missing.

    Damaged machine code can unpickle and then crash, so it carries a checksum.
    """

    def save(self, key: Any, data: Any) -> None:
        content = dumps((key, data))
        super().save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # Unpickling damaged bytes can raise anything.
            checksum, content = super().load(key)
            if hashlib.sha256(content).digest() == checksum:
                saved_key, data = pickle.loads(content)
                # An index that was written anew may point at another signature's file.
                return data if saved_key == key else None
        return None

    def _load_index(self) -> dict[Any, str]:
        with suppress(Exception):
            return dict(super()._load_index())
        return {}


class _KernelCacheFiles(CompileResultCacheImpl):
    _locator_classes: Any = (*_PLACES, _ReadOnlyPlace)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        # With numba's version in the name, environments that share a checkout keep their own files.
        base = super().get_filename_base(fullname, abiflags)
        return f"{base}-{numba.__version__}-{_SOURCE_DIGEST}"


class KernelCache(FunctionCache):
    """A cache that holds only while no file of the kernel changes.

    numba's own watches just the file that defines a function, though the machine code includes
    everything that the function calls.
    """

    _impl_class = _KernelCacheFiles

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file = self._files_in(self.cache_path)

    def _load_overload(self, sig: Any, target_context: Any) -> Any:
        key = self._index_key(sig, target_context.codegen())
        for folder in self._folders_to_read():
            if (data := self._files_in(folder).load(key)) is not None:
                return self._impl.rebuild(target_context, data)
        return None

    def _folders_to_read(self) -> Iterator[str]:
        """The folder in use, and then those that numba passes over for being read-only."""
        yield self.cache_path
        source = self._py_func, inspect.getfile(self._py_func)
        chosen = [_CHOSEN_FOLDER] if numba.config.CACHE_DIR else []  # type: ignore[attr-defined]
        for place in (*chosen, _BESIDE_SOURCE, _USER_FOLDER):
            folder = place(*source).get_cache_path()
            if os.access(folder, os.R_OK) and place.from_function(*source) is None:
                yield folder

    def _files_in(self, folder: str) -> _CheckedFiles:
        stamp = self._impl.locator.get_source_stamp()
        return _CheckedFiles(folder, self._impl.filename_base, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        # numba gives each source folder a cache folder of its own, so all of these are ours.
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            if _SOURCE_DIGEST not in path.name:
                with suppress(OSError):  # Another process got there first, or owns the file.
                    path.unlink()
        with suppress(OSError):  # The folder is read-only, or the disk is full.
            super().save_overload(sig, data)
