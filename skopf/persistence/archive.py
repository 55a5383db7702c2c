"""The container: a zip of one JSON document and the ``.npy`` arrays that it refers to."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from skopf import _limits
from skopf._typing import Array

DOCUMENT = "model.json"
# Parsed JSON takes many times the memory of its text.
_MAX_DOCUMENT_BYTES = 2**26
_DTYPES = {"float64": "<f8", "float32": "<f4", "int64": "<i8", "bool": "|b1"}


def write_archive(file: BinaryIO, tree: Mapping[str, Any]) -> None:
    """Write nested dicts. Each array becomes a member that is named by its place in them."""
    arrays: dict[str, Array] = {}

    def plain(value: Any, place: tuple[str, ...]) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(entry, (*place, key)) for key, entry in value.items()}
        if isinstance(value, np.ndarray):
            name = "/".join(place) + ".npy"
            arrays[name] = value.astype(_DTYPES[value.dtype.name], copy=False)
            return {"array": name}
        return value.item() if isinstance(value, np.generic) else value

    document = json.dumps(plain(tree, ()), indent=1, allow_nan=False).encode()
    headers = 256 * len(arrays)
    _check_sizes(len(document), headers + sum(array.nbytes for array in arrays.values()))
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_entry(DOCUMENT), document)
        for name, array in arrays.items():
            with archive.open(_entry(name), "w") as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def _entry(name: str) -> zipfile.ZipInfo:
    # The date stays at its default, so that the same model gives the same bytes.
    entry = zipfile.ZipInfo(name)
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o644 << 16
    return entry


class TooLargeError(ValueError):
    """A model beyond the size limits."""


def _check_sizes(document: int, arrays: int) -> None:
    for what, size, limit in (
        (DOCUMENT, document, _MAX_DOCUMENT_BYTES),
        ("The model", document + arrays, _limits.MAX_FILE_BYTES),
    ):
        if size > limit:
            raise TooLargeError(f"{what} has {size:,} bytes unpacked; the limit is {limit:,}.")


class Archive:
    """An open model file. Nothing is unpacked beyond the sizes checked here."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._zip, self.version = archive, 0
        self._unread = sum(entry.file_size for entry in archive.infolist())
        document = archive.getinfo(DOCUMENT).file_size
        _check_sizes(document, self._unread - document)

    def document(self) -> Any:
        return json.loads(self._read(DOCUMENT))

    def array(self, name: str, dtype: str) -> Array:
        data = self._read(name)
        stream = io.BytesIO(data)
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"{name} is not in version 1.0 of the .npy format")
        shape, by_column, found = npy.read_array_header_1_0(stream)
        if found != np.dtype(_DTYPES[dtype]):
            raise ValueError(f"{name} holds {found}, not {dtype}")
        if math.prod(shape) * found.itemsize != len(data) - stream.tell():
            raise ValueError(f"{name} does not hold the {shape} values that it announces")
        values = np.frombuffer(data, found, offset=stream.tell()).astype(dtype)
        # The layout is kept, as it decides how sums are rounded.
        return values.reshape(shape, order="F" if by_column else "C")

    def _read(self, name: str) -> bytes:
        try:
            entry = self._zip.getinfo(name)
        except KeyError:
            raise ValueError(f"{name} is missing") from None
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed by an unknown method")
        self._unread -= entry.file_size
        if self._unread < 0:
            raise ValueError(f"{name} is used more than once")
        with self._zip.open(entry) as member:
            # One byte more reaches the end, where the checksum is compared.
            return member.read(entry.file_size + 1)


class Section:
    """An object of the document, whose fields are checked as they are read."""

    def __init__(self, fields: dict[str, Any], archive: Archive, place: str = "") -> None:
        self._fields, self._archive, self._place = fields, archive, place

    @property
    def version(self) -> int:
        """The format that the file is in."""
        return self._archive.version

    def names(self) -> list[str]:
        return list(self._fields)

    def is_null(self, name: str) -> bool:
        return self._raw(name) is None

    def value(self, name: str, *kinds: type | None) -> Any:
        """A JSON value of one of the types; ``None`` allows null."""
        value = self._raw(name)
        if (None if value is None else type(value)) not in kinds:
            raise self.fault(name, "has the wrong type")
        if isinstance(value, float) and not math.isfinite(value):
            raise self.fault(name, "is not finite")
        return value

    def choice(self, name: str, *choices: str) -> str:
        if (value := self.value(name, str)) not in choices:
            raise self.fault(name, f"is {value[:40]!r}, not one of {', '.join(choices)}")
        return str(value)

    def list_of(self, name: str, *kinds: type) -> list[Any]:
        """A list whose entries are all of one of the types."""
        values = self.value(name, list)
        if not any(all(type(value) is kind for value in values) for kind in kinds):
            raise self.fault(name, "has an entry of the wrong type")
        return list(values)

    def section(self, name: str) -> Section:
        return Section(self.value(name, dict), self._archive, f"{self._place}{name}.")

    def is_array(self, name: str) -> bool:
        return isinstance(self._raw(name), dict)

    def array(
        self,
        name: str,
        shape: tuple[int | None, ...] | None,
        dtype: str = "float64",
        *,
        may_be_infinite: bool = False,
    ) -> Array:
        """An array of this shape, in which ``None`` is any length."""
        values = self._archive.array(self.section(name).value("array", str), dtype)
        if shape is not None and (
            len(shape) != values.ndim
            or any(size not in (None, has) for size, has in zip(shape, values.shape, strict=True))
        ):
            raise self.fault(name, f"has shape {values.shape}, which does not fit the rest")
        if np.isnan(values).any() or (not may_be_infinite and np.isinf(values).any()):
            raise self.fault(name, "holds NaN or infinity")
        return values

    def fault(self, name: str, problem: str) -> ValueError:
        return ValueError(f"{self._place}{name} {problem}")

    def _raw(self, name: str) -> Any:
        if name not in self._fields:
            raise self.fault(name, "is missing")
        return self._fields[name]
