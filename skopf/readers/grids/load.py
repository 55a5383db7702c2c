"""``load_grid``: finds the reader for a source, and reports what was left out."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from skopf._limits import check_file_size
from skopf.exceptions import DataWarning
from skopf.grid import Grid
from skopf.readers.grids.case import Case, build_grid
from skopf.readers.grids.cost_choice import CostsLike
from skopf.readers.grids.json_file import from_mapping, read_json
from skopf.readers.grids.matfile import read_mat
from skopf.readers.grids.matpower import read_m
from skopf.readers.grids.pandapower.net import from_pandapower, is_pandapower
from skopf.readers.grids.pglib import find_pglib_case, nearest_pglib_names
from skopf.readers.grids.psse.raw import read_raw
from skopf.readers.grids.pypsa.network import from_pypsa, is_pypsa
from skopf.readers.grids.pypsa.saved import is_csv_folder, read_pypsa
from skopf.readers.grids.text import respelled

_READERS = {".m": read_m, ".mat": read_mat, ".raw": read_raw, ".json": read_json, ".nc": read_pypsa}
_FORMATS = (
    "MATPOWER .m and .mat, PSS/E .raw, PowerModels and pandapower .json, and PyPSA .nc files, "
    "and PyPSA's CSV folders"
)
# What to do with the other files that these programs save. A pickle could run code.
_ADVICE = {
    ".p": "If pandapower saved it and you trust it, pass pandapower.from_pickle(path).",
    ".h5": "If PyPSA saved it and you trust it, pass pypsa.Network(path).",
    ".xlsx": "For a workbook, pass pandapower.from_excel(path) or pypsa.Network(path).",
    ".csv": "If PyPSA saved it, pass its folder.",
    ".sav": "Save the case from PSS/E as RAW.",
    ".rawx": "Save the case from PSS/E as RAW.",
}


def load_grid(source: Any, *, costs: CostsLike | None = None) -> Grid:
    """Read a grid from a named case, a file, a dict or a live network.

    Buses and generators keep the source's order, without those out of service. A file's text is
    never executed.

    Parameters
    ----------
    source : str, path-like, dict, pandapower network or PyPSA network
        One of:

        - the name of a PGLib-OPF case, such as ``"pglib_opf_case118_ieee"``, ``"case118_ieee"``
          or ``"case118_ieee__api"``;
        - the path of a MATPOWER (``.m``, ``.mat``), PSS/E (``.raw``) or PowerModels (``.json``)
          file;
        - the path of a saved pandapower (``.json``) or PyPSA (``.nc``, or a folder of CSV files)
          network, if that package is installed;
        - a PYPOWER-style dict with ``baseMVA``, ``bus``, ``gen``, ``branch`` and ``gencost``;
        - a pandapower or PyPSA network, which is left unchanged.
    costs : float, array-like or mapping, optional
        Generator costs, in place of the case's own. A cost is a price in $/MWh or a MATPOWER
        ``gencost`` row. Give one price for all; or one cost for each generator in service, or for
        each in the source; or a mapping from generator names to costs, which leaves the others
        as the case has them.

    Returns
    -------
    Grid
        Generators without a name are called ``G1``, ``G2`` and so on, by their row in the source.

    Raises
    ------
    FileNotFoundError
        If there is no such file.
    ValueError
        If the name is unknown, the data is faulty or too large, a generator has no cost, or a
        statement in the file would change the data and cannot be applied.

    Warns
    -----
    DataWarning
        Once, naming everything in service that is dropped or not modelled, and each placeholder
        that stands for a missing limit or cost.

    Examples
    --------
    >>> import skopf
    >>> skopf.load_grid("case5_pjm")
    Grid('pglib_opf_case5_pjm', 5 buses, 5 generators, 6 branches)
    >>> grid = skopf.load_grid("case5_pjm", costs={"G2": 18.5})
    >>> grid.costs.marginal(grid.pmax).tolist()
    [14.0, 18.5, 30.0, 40.0, 10.0]
    """
    label, read = find_case_reader(source)
    try:
        grid, omissions = build_grid(read(), costs)
    except ValueError as error:
        raise ValueError(respelled(f"{label}{error}")) from error.__cause__
    if omissions:
        message = respelled(f"{grid.name}: {'; '.join(omissions)}.")
        warnings.warn(message, DataWarning, stacklevel=2)
    return grid


def find_case_reader(source: Any) -> tuple[str, Callable[[], Case]]:
    """What to put before an error's message, and the function that reads the source."""
    if isinstance(source, str | os.PathLike):
        path = _find_file(source)
        if path.is_dir():
            return f"{path.resolve().name}: ", partial(read_pypsa, path)
        check_file_size(path)
        return f"{path.name}: ", partial(_READERS[path.suffix.lower()], path)
    if is_pandapower(source):
        return "", partial(from_pandapower, source)
    if is_pypsa(source):
        return "", partial(from_pypsa, source)
    if isinstance(source, Mapping):
        return "", partial(from_mapping, source, str(source.get("name", "grid")))
    raise TypeError(
        "load_grid takes a PGLib name, a path, a PYPOWER-style dict, or a pandapower or PyPSA "
        f"network, not {type(source).__name__}."
    )


def _find_file(source: str | os.PathLike[str]) -> Path:
    text = os.fspath(source)
    if "\n" in text:
        raise ValueError("load_grid takes the path of a case file, not its text.")
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (Path's own raises for an unknown user)
    if path.is_file() and path.suffix.lower() in _READERS:
        return path
    if named := find_pglib_case(text):
        return named
    if path.is_file():
        advice = _ADVICE.get(path.suffix.lower(), "")
        problem = f"{path} does not have the extension of a case file."
        raise ValueError(f"{problem} skopf reads {_FORMATS}. {advice}".rstrip())
    if text and path.is_dir():
        if is_csv_folder(path):
            return path
        raise ValueError(f"{path} is a folder without a buses.csv. skopf reads {_FORMATS}.")
    if path.suffix or path.name != text or not isinstance(source, str):
        hint = f" For the PGLib case, pass {path.stem!r}." if find_pglib_case(path.stem) else ""
        raise FileNotFoundError(f"There is no file {path}.{hint}")
    beside = [text + suffix for suffix in _READERS if Path(text + suffix).is_file()]
    nearest = " or ".join(map(repr, beside or nearest_pglib_names(text)))
    hint = f"Did you mean {nearest}?" if nearest else "One case is 'pglib_opf_case118_ieee'."
    raise ValueError(f"{text!r} is neither a PGLib case nor a file. {hint}")
