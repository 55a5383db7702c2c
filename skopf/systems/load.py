"""``load_system``: finds the reader for a source, and reports what was left out."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from skopf._limits import check_file_size
from skopf.exceptions import DataWarning
from skopf.readers.grids.json_file import from_json, parse_json
from skopf.readers.grids.load import find_case_reader
from skopf.readers.grids.pandapower.net import is_pandapower
from skopf.readers.grids.pglib import find_pglib_case
from skopf.readers.grids.pypsa.network import is_pypsa
from skopf.readers.grids.pypsa.saved import is_csv_folder
from skopf.readers.grids.text import respelled
from skopf.systems.case import read_case
from skopf.systems.pypsa.network import read_network
from skopf.systems.pypsa.saved import read_saved
from skopf.systems.rts_gmlc.folder import find_source_data, read_rts_gmlc
from skopf.systems.system import System
from skopf.systems.unit_commitment.egret import read_egret
from skopf.systems.unit_commitment.pglib import read_pglib_uc

Reader = Callable[[], tuple[System, list[str]]]

_FORMATS = (
    "load_system reads a folder in RTS-GMLC's layout, a PyPSA network (live, as a .nc file or as a "
    "folder of CSV files), Egret's JSON, a PGLib-UC file, or a case"
)


def load_system(source: Any) -> System:
    """Read a whole system: its grid, time series, stores, DC links and unit commitment data.

    Parameters
    ----------
    source : str, path-like, dict or PyPSA network
        One of:

        - a folder in the layout of RTS-GMLC: ``SourceData``, the folder that holds it, or one with
          the same files, as Prescient reads;
        - a PyPSA network, which is left unchanged, or the path of one saved as a ``.nc`` file or a
          folder of CSV files;
        - Egret's model data or a PGLib-UC instance, as a ``.json`` file or a dict;
        - any other case that :func:`load_grid` reads, which is a system of one period.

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
    if is_pandapower(source):
        return _as_case(source)
    if isinstance(source, Mapping):
        return "", partial(_read_data, source, str(source.get("name", "grid")))
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{_FORMATS}. It got a {type(source).__name__}.")
    text = os.fspath(source)
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for an unknown user)
    if not (text and os.path.exists(path)):  # noqa: PTH110 (Path's own raises for a long name)
        try:
            return _as_case(source)
        except (ValueError, OSError) as error:
            raise FileNotFoundError(f"{error} {_FORMATS}.") from None
    label = f"{path.resolve().name}: "
    if path.is_dir():
        if folder := find_source_data(path):
            return label, partial(read_rts_gmlc, folder)
        if is_csv_folder(path):
            return label, partial(read_saved, path)
        if not find_pglib_case(text):
            raise ValueError(f"{path} has no SourceData, bus.csv or buses.csv. {_FORMATS}.")
        return _as_case(source)
    check_file_size(path)
    if path.suffix.lower() == ".nc":
        return label, partial(read_saved, path)
    if path.suffix.lower() == ".json":
        return label, lambda: _read_data(parse_json(path), path.stem)
    try:
        return _as_case(source)
    except ValueError:
        advice = "Unpack it first" if path.suffix.lower() in (".gz", ".zip") else _FORMATS
        raise ValueError(f"{path} is not a system. {advice}.") from None


def _as_case(source: Any) -> tuple[str, Reader]:
    label, read = find_case_reader(source)
    return label, partial(read_case, read)


def _read_data(data: Mapping[str, Any], name: str) -> tuple[System, list[str]]:
    if "elements" in data:
        return read_egret(data, name)
    if data.keys() & {"thermal_generators", "time_periods"}:
        return read_pglib_uc(data, name)
    return read_case(partial(from_json, data, name))
