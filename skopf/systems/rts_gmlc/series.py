"""The time series that ``timeseries_pointers.csv`` points to."""

from pathlib import Path

import numpy as np
import pandas as pd

from skopf._typing import Array
from skopf.systems.rts_gmlc.table import Table, locate

RUNS = DAY_AHEAD, REAL_TIME = "DAY_AHEAD", "REAL_TIME"
POINTERS = "timeseries_pointers.csv"
_DAY = 86_400  # seconds


class Series:
    """Each is read when it is asked for, on the periods of the first day-ahead file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._pointers = pointers = Table(locate(folder, POINTERS), "Simulation")
        runs = np.array([run.upper() for run in pointers.labels("Simulation")], object)
        pointers.require(
            np.isin(runs, RUNS), "Simulation", "{!r} is neither DAY_AHEAD nor REAL_TIME"
        )
        self._rows: dict[tuple[str, ...], dict[str, int]] = {}
        keys = zip(*map(pointers.labels, ("Category", "Object", "Parameter")), strict=True)
        for row, (key, run) in enumerate(zip(keys, runs, strict=True)):
            if self._rows.setdefault(key, {}).setdefault(run, row) != row:
                raise pointers.error(row, "Object", f"the {key[2]} of {key[1]} has two pointers")
        self.has_outcomes = REAL_TIME in runs
        self._seconds = _resolutions(folder, RUNS[: 1 + self.has_outcomes])
        self.hours = self._seconds[DAY_AHEAD] / 3600
        self._files: dict[tuple[str, str], tuple[Table, bool]] = {}
        self._first = ""
        self.index = pd.DatetimeIndex([])
        self.unread = set(self._rows)
        self.without_outcomes: list[str] = []
        self.like_shares: list[str] = []

    def check_objects(self, category: str, parameter: str, names: Array, file: str) -> None:
        keys = (key for key in self._rows if key[::2] == (category, parameter))
        rows = [row for key in keys for row in self._rows[key].values()]
        self._pointers[rows].positions("Object", names, file)

    def get(self, category: str, name: str, parameter: str) -> Array | None:
        """``(2, n_periods)``: forecast and actual MW, or None if there is no pointer."""
        if (rows := self._rows.get((category, name, parameter))) is None:
            return None
        self.unread.discard((category, name, parameter))
        if DAY_AHEAD not in rows:
            raise ValueError(f"{POINTERS} has no DAY_AHEAD series for the {parameter} of {name}.")
        values = [self._read(run, rows[run], name) for run in RUNS if run in rows]
        if self.has_outcomes and len(values) == 1:
            self.without_outcomes.append(name)
        peak = values[0].max()
        if 0 < peak <= 1 < self._pointers[[rows[DAY_AHEAD]]].numbers("Scaling Factor", 1)[0] / 2:
            self.like_shares.append(name)
        return np.array([values[0], values[-1]])

    def _read(self, run: str, row: int, name: str) -> Array:
        file = self._pointers[[row]].labels("Data File")[0]
        if (run, file) not in self._files:
            self._files[run, file] = self._open(run, file)
        table, by_day = self._files[run, file]
        if by_day:
            columns = range(1, _DAY // self._seconds[run] + 1)
            values = np.column_stack([table.numbers(str(period)) for period in columns])
        else:
            values = table.numbers(name)
        return values.reshape(len(self.index), -1).mean(axis=1)

    def _open(self, run: str, file: str) -> tuple[Table, bool]:
        """A file has a row per period and a column per object, or else a row per day."""
        table = Table(locate(self._folder, file), "Year", all_numbers=True)
        if not len(table):
            raise ValueError(f"{table.name} has no rows.")
        seconds = self._seconds[run]
        per_day = _DAY // seconds
        by_day = "Period" not in table and str(per_day) in table and str(per_day + 1) not in table
        starts = _starts(table, None if by_day else seconds)
        length = len(table) * (_DAY if by_day else seconds)
        span = starts[0], starts[0] + pd.Timedelta(seconds=length)
        step = pd.Timedelta(seconds=self._seconds[DAY_AHEAD])
        if not self._first:
            self._first = table.name
            self.index = pd.date_range(*span, freq=step, inclusive="left", name="time")
        if span != (first := (self.index[0], self.index[-1] + step)):
            raise ValueError(
                f"The series differ in length: {table.name} runs from {span[0]} to {span[1]}, but "
                f"{self._first} from {first[0]} to {first[1]}."
            )
        return table, by_day


def _starts(table: Table, seconds: int | None) -> pd.DatetimeIndex:
    """When each row's period begins, or its day. They must follow one another."""
    year, month, day = parts = [table.numbers(part) for part in ("Year", "Month", "Day")]
    plausible = (np.array(parts) % 1 == 0).all(axis=0) & (year > 1700) & (year < 2200)
    plausible &= (month > 0) & (month < 13) & (day > 0) & (day < 32)
    table.require(plausible, "Day", "the Year, Month and Day are not a date")
    dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
    table.require(dates.notna(), "Day", "the Year, Month and Day are not a date")
    starts, column = pd.DatetimeIndex(dates), "Day"
    if seconds:
        column, period = "Period", table.numbers("Period")
        table.require(
            np.isin(period, np.arange(_DAY // seconds) + 1),
            column,
            f"{{}} is not a period from 1 to {_DAY // seconds}, which is what the "
            "Period_Resolution in simulation_objects.csv allows",
        )
        starts += pd.to_timedelta((period - 1) * seconds, "s")
    follows = starts[1:] - starts[:-1] == pd.Timedelta(seconds=seconds or _DAY)
    fault = f"this row does not come {(seconds or _DAY) / 60:g} minutes after the one before"
    table.require(np.r_[True, follows], column, fault)
    return starts


def _resolutions(folder: Path, runs: tuple[str, ...]) -> dict[str, int]:
    """The seconds in a period of each run."""
    table = Table(locate(folder, "simulation_objects.csv"), "Simulation_Parameters")
    row = table[table.names("Simulation_Parameters") == "Period_Resolution"]
    if not len(row):
        raise ValueError(f"{table.name} has no row Period_Resolution.")
    seconds, whole = {}, _DAY
    for run in runs:
        given = row.numbers(run, least=1)[0]
        fault = f"{{}} seconds do not divide {'a day' if run == DAY_AHEAD else 'a period'} evenly"
        row.require(given % 1 == 0 and whole % given == 0, run, fault)
        seconds[run] = whole = int(given)
    return seconds
