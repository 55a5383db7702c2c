"""``load_system``: finds the reader for a source, and reports what was left out."""

import os
import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from skopf._limits import check_file_size
from skopf.exceptions import DataWarning
from skopf.readers.grids.pypsa.network import is_pypsa
from skopf.readers.grids.pypsa.saved import is_csv_folder
from skopf.readers.grids.text import read_text, respelled
from skopf.systems.pypsa.network import read_network
from skopf.systems.pypsa.saved import read_saved
from skopf.systems.rts_gmlc.folder import find_source_data, read_rts_gmlc
from skopf.systems.system import System

Reader = Callable[[], tuple[System, list[str]]]

_FORMATS = (
    "load_system reads a folder in RTS-GMLC's layout, and a PyPSA network: live, as a .nc file or "
    "as a folder of CSV files"
)
# The key that marks each format.
_JSON_FORMATS = {"elements": "Egret's model data", "thermal_generators": "a PGLib-UC file"}


def load_system(source: Any) -> System:
    """Read a whole system: its grid, time series, stores and DC links.

    Parameters
    ----------
    source : str, path-like or PyPSA network
        A folder in the layout of RTS-GMLC: ``SourceData``, the folder that holds it, or one with
        the same files, as Prescient reads. Or a PyPSA network, which is left unchanged, or the
        path of one saved as a ``.nc`` file or a folder of CSV files.

    Returns
    -------
    System

    Raises
    ------
    FileNotFoundError
        If the source, or a file that it needs, is missing.
    ValueError
        If the data is faulty or too large, or if its series differ in length.

    Warns
    -----
    DataWarning
        Once, naming everything that is left out or not modelled.
    """
    label, read = _find_reader(source)
    try:
        system, omissions = read()
    except ValueError as error:
        raise ValueError(respelled(f"{label}{error}")) from error.__cause__
    if omissions:
        message = respelled(f"{system.grid.name}: {'; '.join(omissions)}.")
        warnings.warn(message, DataWarning, stacklevel=2)
    return system


def _find_reader(source: Any) -> tuple[str, Reader]:
    """What to put before an error's message, and the function that reads the source."""
    if is_pypsa(source):
        return "", partial(read_network, source)
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{_FORMATS}. It got a {type(source).__name__}.")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (Path's own raises for an unknown user)
    if not (os.fspath(source) and path.exists()):
        raise FileNotFoundError(f"There is no file or folder {os.fspath(source)!r}. {_FORMATS}.")
    label = f"{path.resolve().name}: "
    if path.is_dir():
        if folder := find_source_data(path):
            return label, partial(read_rts_gmlc, folder)
        if is_csv_folder(path):
            return label, partial(read_saved, path)
        raise ValueError(f"{path} has no SourceData, bus.csv or buses.csv. {_FORMATS}.")
    check_file_size(path)
    if path.suffix.lower() == ".nc":
        return label, partial(read_saved, path)
    if path.suffix.lower() == ".json":
        return label, partial(_read_json, path)
    raise ValueError(f"{path} is no system. {_FORMATS}. For a grid alone, use load_grid.")


def _read_json(path: Path) -> tuple[System, list[str]]:
    text = read_text(path)
    for key, name in _JSON_FORMATS.items():
        if re.search(rf'"{key}"\s*:', text):
            raise ValueError(f"This is {name}, which skopf does not read. {_FORMATS}.")
    raise ValueError(f"This JSON is no system. {_FORMATS}. For a grid alone, use load_grid.")
