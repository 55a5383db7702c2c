"""The files that the command writes, and the checks on their paths before any work."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Iterable, Sequence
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
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def check_model_path(path: str, inputs: Iterable[str | None]) -> None:
    _check_target(path, inputs)
    if (suffix := _suffix(path)) in _NOT_MODELS:
        raise ValueError(f"{path}: a model is not written as {suffix}. Name it *.skopf.")


def check_table_paths(
    paths: Iterable[str | None], other: str, inputs: Sequence[str | None]
) -> None:
    """``other`` is the option that names the second path."""
    taken = set()
    for path in (path for path in paths if path is not None):
        _check_target(path, inputs)
        if _suffix(path) not in (".csv", ".parquet"):
            raise ValueError(f"{path}: a table is written as .csv or .parquet.")
        if (place := os.path.realpath(os.path.expanduser(path))) in taken:  # noqa: PTH111
            raise ValueError(f"{path}: {other} and --output each need a file of their own.")
        taken.add(place)


def check_plot_path(path: str, inputs: Iterable[str | None]) -> None:
    _check_target(path, inputs)
    if _suffix(path) != ".png":
        raise ValueError(f"{path}: a plot is written as .png.")
    if find_spec("matplotlib") is None:
        raise ValueError("--plot needs matplotlib: pip install matplotlib")


def write_table(table: pd.DataFrame, path: str | None) -> None:
    """Write numbers under their labels, to standard output if there is no path."""
    if path is not None and _suffix(path) == ".parquet":
        with replacing(path) as file:
            table.to_parquet(file, index=True)
        return
    table = table.rename(columns=as_text).rename_axis(as_text(str(table.index.name)))
    if path is None:
        # As bytes, so that the locale cannot change the encoding.
        stream = getattr(sys.stdout, "buffer", sys.stdout)
        table.to_csv(stream, lineterminator="\n", encoding="utf-8")
        return
    with replacing(path) as file:
        # Without the mark, Excel reads UTF-8 in the local code page.
        if not "".join([table.index.name, *table.columns]).isascii():
            file.write(codecs.BOM_UTF8)
        table.to_csv(file, lineterminator="\n", encoding="utf-8")


def as_text(label: str) -> str:
    """Keep a spreadsheet from running a label as a formula, and a terminal from obeying it."""
    return _FORMULA.sub("'", _CONTROL.sub(" ", label))


def draw_decision(problem: Problem, decision: Array, row: pd.DataFrame) -> bytes:
    from skopf.plot import DispatchDisplay

    return _png(lambda: DispatchDisplay.from_decision(problem, decision, forecast=row))


def draw_schedule(day: Schedule, actuals: pd.DataFrame | None) -> bytes:
    from skopf.plot import ScheduleDisplay

    return _png(lambda: ScheduleDisplay.from_schedule(day, actuals))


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
