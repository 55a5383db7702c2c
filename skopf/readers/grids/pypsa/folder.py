"""A folder of CSV files, perhaps edited by hand. PyPSA takes defaults for all that it misses."""

import csv
import re
from collections import Counter
from pathlib import Path
from typing import Any

from skopf._limits import check_file_size
from skopf.readers.grids.pypsa.snapshot import LISTS

_OF_SNAPSHOTS = ("snapshot", "objective", "stores", "generators", "weightings")
_YEAR_LAST = re.compile(r"\s*\d\d?[-/.]\d\d?[-/.]\d\d")


def check_folder(folder: Path, network: Any) -> list[str]:
    """Refuse what PyPSA would misread, and return what the user has to be told.

    ``network`` may be empty: it only supplies the names of PyPSA's attributes.
    """
    known = {"snapshots": list(_OF_SNAPSHOTS)}
    for name in LISTS.values():
        if name in dir(network):  # Some are not in all versions.
            known[name] = list(network.components[name].defaults.index)
    remarks = []
    for file in sorted(folder.glob("*.[cC][sS][vV]")):
        check_file_size(file)
        owner, _, attribute = file.stem.lower().partition("-")
        if owner not in known or (attribute and attribute not in known[owner]):
            continue
        if not (folder / file.name.lower()).exists():
            raise ValueError(f"PyPSA would skip {file.name}. Rename it to {file.name.lower()}.")
        with file.open(encoding="utf-8-sig", errors="replace", newline="") as text:
            if "," not in (first := text.readline()) and re.search(r"[;\t]", first):
                raise ValueError(f"{file.name} must be separated by commas, with decimal points.")
            if attribute:
                continue
            try:
                headings, *rows = list(csv.reader([first, *text])) or [[]]
            except csv.Error as error:
                raise ValueError(f"{file.name} is not a CSV file: {error}.") from None
        rows = [row for row in rows if len(row) > 1 or "".join(row).strip()]
        remarks += _misspelt(file.name, headings, known[owner])
        if owner == "snapshots":
            remarks += _unclear_dates(rows)
        elif "scenario" not in headings[:1]:  # Networks with scenarios are refused later.
            _check_names(file.name, headings, [row[0] for row in rows])
    return remarks


def _misspelt(file: str, headings: list[str], attributes: list[str]) -> list[str]:
    """Such a column may also be the user's own, unless the table makes no sense without it."""
    absent = {_folded(name): name for name in attributes if name not in headings}
    remarks = []
    for heading in headings[1:]:
        if meant := absent.get(_folded(heading)):
            remarks.append(f"{file} has a column {heading!r}, which PyPSA does not read as {meant}")
            if re.fullmatch(r"name|snapshot|bus\d*", meant):
                raise ValueError(f"{remarks[-1]}. Rename it to {meant!r}.")
    return remarks


def _check_names(file: str, headings: list[str], names: list[str]) -> None:
    if "name" in headings[1:] and headings[0] not in ("", "name", *LISTS):
        raise ValueError(f"{file} must have 'name' as its first column.")
    if "name" in names and "name" not in headings:
        raise ValueError(f"{file} must start with its headings. Remove the rows above them.")
    if "" in names:
        raise ValueError(f"{file} has a row without a name in its first column.")
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise ValueError(f"{file} has {count} rows named {name!r} in its first column.")


def _unclear_dates(rows: list[list[str]]) -> list[str]:
    dates = [cell for row in rows[:1] for cell in row if _YEAR_LAST.match(cell)]
    return [
        f"snapshots.csv has dates such as {date!r}, which PyPSA reads as month first if it can "
        "(write them like 2031-05-14)"
        for date in dates[:1]
    ]


def _folded(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
