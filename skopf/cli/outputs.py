"""The files that the command writes, and the checks on their paths before any work."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skopf._atomic import check_writable, replacing

if TYPE_CHECKING:
    import pandas as pd

    from skopf._typing import Array
    from skopf.problems import Problem
    from skopf.scheduling.result import Schedule

# A model may have any name, but for one that promises another format.
_NOT_MODELS = {
    *(".csv", ".tsv", ".txt", ".xls", ".xlsx", ".parquet", ".png", ".pdf"),
    *(".m", ".mat", ".raw", ".json", ".nc"),
    *(".pkl", ".pickle", ".joblib", ".pt", ".pth", ".onnx", ".h5"),
}
# Where a formula could begin: also after a semicolon, which ends a cell in many locales.
_FORMULA = re.compile(r"""(?:^|(?<=;))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])""")
# Decimals of a MW: well inside what the library accepts as feasible.
_DECIMALS = 6
_REPORT_TABLES = ("periods", "costs", "generators", "renewables", "limits")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def check_model_path(path: str, inputs: Iterable[str | None]) -> None:
    _check_target(path, inputs)
    if (suffix := _suffix(path)) in _NOT_MODELS:
        raise ValueError(f"{path}: a model is not written as {suffix}. Name it *.skopf.")


def check_paths(
    tables: Mapping[str, str | None], plot: str | None, inputs: Sequence[str | None]
) -> None:
    """``tables`` has the path that each option names."""
    taken: dict[str, str] = {}
    for option, path in tables.items():
        if path is None:
            continue
        _check_target(path, inputs)
        if _suffix(path) not in (".csv", ".parquet"):
            raise ValueError(f"{path}: a table is written as .csv or .parquet.")
        place = os.path.realpath(os.path.expanduser(path))  # noqa: PTH111
        if taken.setdefault(place, option) != option:
            raise ValueError(f"{path}: {option} and {taken[place]} each need a file of their own.")
    if plot is not None:
        _check_plot_path(plot, inputs)


def check_folder(path: str) -> bool:
    """Return whether it exists already. If not, it must be possible to make it."""
    folder = Path(path).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{path} must be a folder, but it is a file.")
    check_writable(folder / "table" if folder.is_dir() else folder)
    return folder.is_dir()


def make_folder(path: str) -> None:
    Path(path).expanduser().mkdir(exist_ok=True)


def report_paths(folder: str | None) -> dict[str, str]:
    names = () if folder is None else _REPORT_TABLES
    return {name: str(Path(folder or "", f"{name}.csv")) for name in names}


def _check_plot_path(path: str, inputs: Iterable[str | None]) -> None:
    _check_target(path, inputs)
    if _suffix(path) != ".png":
        raise ValueError(f"{path}: a plot is written as .png.")
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib: pip install matplotlib")


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    table = table.round(_DECIMALS)
    numbers = table.select_dtypes(float).columns
    table[numbers] += 0.0  # It turns -0.0 into 0.0.
    return table


def write_table(table: pd.DataFrame, path: str | None) -> None:
    """Write numbers under their labels, to standard output if there is no path."""
    if path is not None and _suffix(path) == ".parquet":
        with replacing(path) as file:
            table.to_parquet(file, index=True)
        return
    table = table.rename(columns=as_text, index=_as_cell)
    table = table.rename_axis([as_text(str(name)) for name in table.index.names])
    texts = table.select_dtypes(exclude=["number", "bool"]).columns
    table[texts] = table[texts].map(_as_cell)
    if path is None:
        # As bytes, so that the locale cannot change the encoding.
        stream = getattr(sys.stdout, "buffer", sys.stdout)
        table.to_csv(stream, lineterminator="\n", encoding="utf-8")
        return
    text = table.to_csv(lineterminator="\n")
    with replacing(path) as file:
        # Without the mark, Excel reads UTF-8 in the local code page.
        file.write(codecs.BOM_UTF8 * (not text.isascii()) + text.encode())


def _as_cell(value: Any) -> Any:
    return as_text(value) if isinstance(value, str) else value


def as_text(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula, and a terminal from obeying it."""
    return _FORMULA.sub("'", _CONTROL.sub(" ", label))


def draw_decision(problem: Problem, decision: Array, row: pd.DataFrame) -> bytes:
    from skopf.plot import DispatchDisplay

    return _png(lambda: DispatchDisplay.from_decision(problem, decision, forecast=row))


def draw_schedule(day: Schedule, actuals: pd.DataFrame | None, show_prices: bool) -> bytes:
    from skopf.plot import ScheduleDisplay

    return _png(lambda: ScheduleDisplay.from_schedule(day, actuals, show_prices=show_prices))


def draw_backtest(table: pd.DataFrame, reference: str) -> bytes:
    from skopf.plot import BacktestDisplay

    return _png(lambda: BacktestDisplay.from_backtest(table, reference=reference))


def write_picture(picture: bytes, path: str) -> None:
    with replacing(path) as file:
        file.write(picture)


def _png(draw: Callable[[], Any]) -> bytes:
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    figure = draw().figure_
    picture = io.BytesIO()
    try:
        figure.savefig(picture, format="png", dpi=150, bbox_inches="tight")
    finally:
        pyplot.close(figure)
    return picture.getvalue()


def _check_target(path: str, inputs: Iterable[str | None]) -> None:
    for source in filter(None, inputs):
        with suppress(OSError):  # One of the two does not exist.
            if os.path.samefile(*map(os.path.expanduser, (path, source))):  # noqa: PTH121
                raise ValueError(f"The output {path} would overwrite the input {source}.")
    check_writable(path)


def _suffix(path: str) -> str:
    return Path(path).suffix.lower()
