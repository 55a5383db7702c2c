"""A network that PyPSA saved as a netCDF file or as a folder of CSV files."""

import csv
from pathlib import Path
from typing import Any

from skopf.readers.grids.case import Case
from skopf.readers.grids.pypsa.folder import check_folder
from skopf.readers.grids.pypsa.network import from_pypsa
from skopf.readers.grids.pypsa.snapshot import check_version


def is_csv_folder(path: Path) -> bool:
    return (path / "buses.csv").is_file()


def read_pypsa(path: Path) -> Case:
    network, saved_by, remarks = open_network(path)
    case = from_pypsa(network, saved_by)
    case.omissions = remarks + case.omissions
    return case


def open_network(path: Path) -> tuple[Any, str | None, list[str]]:
    """The network, named after its path; the PyPSA that saved it; and what the user must know."""
    try:
        import pypsa
    except ImportError:
        raise ValueError(
            "This looks like a PyPSA network, and PyPSA is needed to open it. "
            "Install that with `pip install pypsa`."
        ) from None
    check_version(pypsa.__version__)
    network = pypsa.Network()
    remarks = check_folder(path, network) if path.is_dir() else []
    try:
        # Left to itself, PyPSA asks GitHub for its latest release.
        with pypsa.option_context("general.allow_network_requests", False):
            read = network.import_from_csv_folder if path.is_dir() else network.import_from_netcdf
            read(path.resolve())
        saved_by = _saved_by(path)
    except Exception as error:  # PyPSA raises a different type for each kind of damage
        raise ValueError(f"PyPSA cannot open this as a network: {error}") from error
    network.name = path.resolve().name if path.is_dir() else path.stem
    return network, saved_by, remarks


def _saved_by(path: Path) -> str | None:
    """The version of PyPSA that wrote the data, which PyPSA forgets on reading it."""
    if not path.is_dir():
        import xarray

        with xarray.open_dataset(path) as dataset:
            return dataset.attrs.get("network_pypsa_version")
    if not (path / "network.csv").is_file():
        return None
    with (path / "network.csv").open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return next(csv.DictReader(file), {}).get("pypsa_version")
