"""A saved network. PyPSA fills what its CSV files lack with defaults, so they are checked first."""

import csv
from pathlib import Path

from skopf._limits import check_file_size
from skopf.readers.grids.pypsa.saved import open_network
from skopf.readers.grids.pypsa.snapshot import LISTS
from skopf.systems.pypsa.inputs import KINDS
from skopf.systems.pypsa.network import read_network
from skopf.systems.system import System


def read_saved(path: Path) -> tuple[System, list[str]]:
    if path.is_dir():
        _check_series(path)
    network, saved_by, remarks = open_network(path)
    system, omissions = read_network(network, saved_by)
    return system, remarks + omissions


def _check_series(folder: Path) -> None:
    lists = [LISTS[kind] for kind in ("Bus", *KINDS)]
    files = sorted(folder.glob("*.csv"))
    tables = {file.stem: _rows(file) for file in files if file.stem in ("snapshots", *lists)}
    for file in files:
        owner, _, attribute = file.stem.partition("-")
        if owner not in lists or not attribute or "-" in attribute:  # Piecewise curves have two.
            continue
        for needed in (owner, "snapshots"):
            if needed not in tables:
                raise FileNotFoundError(f"{file} needs {needed}.csv, which is missing.")
        headings, *rows = _rows(file)
        if len(rows) != len(tables["snapshots"]) - 1:
            raise ValueError(
                f"The series differ in length: {file.name} has {len(rows)} rows, but "
                f"snapshots.csv has {len(tables['snapshots']) - 1}."
            )
        if unknown := set(headings[1:]) - {row[0] for row in tables[owner]}:
            raise ValueError(f"{file.name} has a column {min(unknown)!r}, which {owner}.csv lacks.")
        for row in rows:
            try:
                [float(cell) for cell in row[1:] if cell]
            except ValueError as error:
                raise ValueError(f"{file.name}, row {row[0]}: {error}.") from None


def _rows(file: Path) -> list[list[str]]:
    check_file_size(file)
    try:
        with file.open(encoding="utf-8-sig", newline="") as text:
            rows = [
                row for row in csv.reader(text, strict=True) if len(row) > 1 or "".join(row).strip()
            ]
    except (csv.Error, UnicodeDecodeError) as error:
        raise ValueError(f"{file.name} is not a CSV file in UTF-8: {error}.") from None
    if not rows:
        raise ValueError(f"{file.name} is empty.")
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"{file.name}, row {number}: there are {len(row)} cells for {len(rows[0])} "
                "headings."
            )
    return rows
