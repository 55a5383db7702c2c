"""MATPOWER cases saved as MAT-files."""

import zlib
from pathlib import Path
from typing import BinaryIO, Literal

from skopf import _limits
from skopf.grid.names import listed
from skopf.readers.grids.case import Case
from skopf.readers.grids.matpower import DATA_FIELDS, from_struct

_HEADER_BYTES, _COMPRESSED = 128, 15


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    with path.open("rb") as file:
        if (size := _unpacked_size(file)) > _limits.MAX_FILE_BYTES:
            raise ValueError(
                f"It unpacks to {size:,} bytes; skopf reads up to {_limits.MAX_FILE_BYTES:,}."
            )
        file.seek(0)
        try:
            variables = loadmat(file, simplify_cells=True)
        except NotImplementedError as error:
            raise ValueError(
                "This is a version 7.3 MAT-file. Save it again with save(..., '-v7')."
            ) from error
        except Exception as error:  # scipy raises a different type for each kind of damage
            raise ValueError(f"This is not a readable MAT-file ({error}).") from error
    cases = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and {"bus", "gen", "branch"} <= value.keys()
    }
    if len(cases) > 1 and "mpc" not in cases:
        raise ValueError(f"The file holds several cases ({listed(cases)}); name one of them mpc.")
    if cases:
        return from_struct(cases.get("mpc") or next(iter(cases.values())), path.stem)
    fields = {name: variables[name] for name in DATA_FIELDS & variables.keys()}
    return from_struct(fields, path.stem)


def _unpacked_size(file: BinaryIO) -> int:
    """What the compressed variables will take, which the first 8 bytes of each declare."""
    order: Literal["little", "big"] = "big" if file.read(_HEADER_BYTES)[-2:] == b"MI" else "little"
    total = 0
    while len(tag := file.read(8)) == 8 and (length := int.from_bytes(tag[4:], order)):
        end = file.tell() + length
        if int.from_bytes(tag[:4], order) == _COMPRESSED:
            try:
                inner = zlib.decompressobj().decompress(file.read(min(length, 4096)), 8)
            except zlib.error:
                break  # scipy will say what is wrong
            total += int.from_bytes(inner[4:], order)
        file.seek(end)
    return total
