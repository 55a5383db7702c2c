"""Matching the rows and columns of a user's schedule to those that its problem has."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skopf.grid.names import listed
from skopf.inputs.time_index import times_of

Label = tuple[str, str]  # A quantity, and a generator or device.

# The keyword without which a quantity has no place.
_KEYWORDS = {
    **dict.fromkeys(("charge", "discharge", "state_of_charge"), "storage"),
    **dict.fromkeys(("flow", "loss"), "links"),
}


def in_order(
    frame: Any,
    periods: pd.Index,
    needed: Sequence[Label],
    optional: Sequence[Label],
    ignored: Sequence[Label],
) -> pd.DataFrame:
    """The table as floats, under these periods, and under ``(quantity, unit)`` columns."""
    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"The schedule must be a DataFrame, not a {type(frame).__name__}.")
    known = {"_".join(label): label for label in (*needed, *optional, *ignored)}
    frame = frame.set_axis([_heading(label) for label in frame.columns], axis=1)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"The schedule has two columns {twice}.")
    unknown = [heading for heading in frame.columns if heading not in known]
    if len(unknown) == 1 and _holds_periods(frame, unknown[0], periods):
        frame = frame.set_index(unknown.pop())
    missing = [heading for heading in map("_".join, needed) if heading not in frame.columns]
    if missing or unknown:
        raise ValueError(_mismatch(missing, unknown, len(missing) == len(needed)))
    frame = frame.iloc[_rows(frame.index, periods)].set_axis(periods)
    used = [label for label in (*needed, *optional) if "_".join(label) in frame.columns]
    return pd.DataFrame({label: _numbers(frame["_".join(label)], label) for label in used}, periods)


def _heading(label: Any) -> str:
    parts = label if isinstance(label, tuple) else (label,)
    return "_".join(str(part).strip() for part in parts)


def _holds_periods(frame: pd.DataFrame, heading: str, periods: pd.Index) -> bool:
    """Whether a file was read without ``index_col``, which leaves its periods in a column."""
    if frame.index.dtype.kind not in "iu":
        return False
    cells = pd.Index(frame[heading])
    return times_of(cells) is not None or set(_keys(cells)) == set(_keys(periods))


def _mismatch(missing: list[str], unknown: list[str], has_none: bool) -> str:
    if has_none:
        return (
            f"The schedule needs columns such as {missing[0]}, or those of Schedule.to_frame(); it "
            f"has {listed(unknown, 3) or 'none'}. Read a CSV file that has two rows of headings "
            "with pandas.read_csv(path, header=[0, 1], index_col=0)."
        )
    sentences = []
    if missing:
        sentences.append(f"The schedule lacks the column(s) {listed(missing)}.")
    if missing and all(heading.startswith("status_") for heading in missing):
        sentences.append("With commitment=, it must say in which periods each unit is on.")
    if unknown:
        sentences.append(
            f"The schedule has the column(s) {listed(unknown)}, which belong to nothing in the "
            "problem."
        )
    wanted = {word for q, word in _KEYWORDS.items() for h in unknown if h.startswith(f"{q}_")}
    sentences += [f"Pass its {word} as {word}=, under the same names." for word in sorted(wanted)]
    return " ".join(sentences)


def _rows(given: pd.Index, periods: pd.Index) -> Any:
    """Each period's row. Text counts as the time that it states, in any time zone."""
    have, wanted = _keys(given), _keys(periods)
    if have.equals(wanted):
        return slice(None)
    if not (present := wanted.isin(have)).all():
        raise ValueError(
            f"The schedule has no row for period {periods[present.argmin()]} of X. Its rows are "
            f"labelled {listed(given, 3) or 'nothing: it has none'}, and must be labelled as those "
            "of X are."
        )
    if not (belongs := have.isin(wanted)).all():
        raise ValueError(f"The schedule has a row for {given[belongs.argmin()]}, but X has none.")
    if wanted.has_duplicates:
        raise ValueError(
            f"X has several periods labelled {periods[wanted.duplicated().argmax()]}, so the "
            "schedule needs the same rows as X, in the same order."
        )
    if have.has_duplicates:
        raise ValueError(f"The schedule has two rows for {given[have.duplicated().argmax()]}.")
    return have.get_indexer(wanted)


def _keys(index: pd.Index) -> pd.Index:
    times = times_of(index)
    if times is None:
        return pd.Index([str(label) for label in index], dtype=object)
    if getattr(times, "tz", None) is not None:
        times = times.tz_convert("UTC")
    return pd.Index([str(time) for time in times], dtype=object)


def _numbers(cells: pd.Series, label: Label) -> Any:
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        cell = "empty" if pd.isna(cells.iloc[row]) else repr(str(cells.iloc[row]))
        raise ValueError(
            f"The {label[0]} of {label[1]} in period {cells.index[row]} is {cell}. Each cell of "
            "the schedule needs a finite number, which is 0 for a unit that is off."
        )
    return values
