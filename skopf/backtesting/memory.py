"""A folder of finished steps, from which an interrupted backtest resumes."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from skopf import __version__
from skopf._atomic import check_writable, replacing
from skopf.inputs.columns import Forecasts
from skopf.inputs.free_statuses import with_free_units_on
from skopf.interface.fitted import fitted, unwrap
from skopf.problems.components.coupling import Ending

# Draws that stand for an error model in a key, since any object may be one.
_DRAWS = 50
# The parameters that change no result, and those that a key holds in another form.
_NOT_IN_KEY = ("n_jobs", "verbose", "callbacks", "problem", "uncertainty")


class Paid(NamedTuple):
    """A step's figures, and the state that it hands on."""

    figures: dict[str, float]
    ending: Ending


class Memory:
    """One JSON file for each step, named by a hash of all that its result depends on."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise TypeError(f"memory must be a folder's path; got a {type(folder).__name__}.")
        self._folder = Path(folder).expanduser()
        if self._folder.exists() and not self._folder.is_dir():
            raise NotADirectoryError(f"memory must be a folder, but {folder} is a file.")
        self._folder.mkdir(parents=True, exist_ok=True)
        check_writable(self._path("step"))

    def load(self, key: str) -> Paid | None:
        """A file that is missing or damaged only means that its step is solved again."""
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            stored = json.loads(self._path(key).read_bytes())
            if stored["checksum"] == joblib.hash(json.dumps(step := stored["step"])):
                quantities, names, values = zip(*step["last_period"], strict=True)
                row = pd.Series(values, pd.MultiIndex.from_arrays([quantities, names]))
                return Paid(step["figures"], Ending(row, np.array(step["hours_on"])))
        return None

    def save(self, key: str, paid: Paid, method: Any, start: Any) -> None:
        step = {"method": str(method), "start": str(start), "figures": paid.figures}
        step |= _plain(paid.ending)
        with replacing(self._path(key)) as file:
            stored = {"step": step, "checksum": joblib.hash(json.dumps(step))}
            file.write(json.dumps(stored).encode())

    def _path(self, key: str) -> Path:
        return self._folder / f"{key}.json"


def step_key(estimator: Any, X: Any, forecasts: Forecasts, y: Any, options: dict[str, Any]) -> str:
    """Equal for an estimator that was fitted again in the same way, as in a script's second run."""
    model, inner = fitted(estimator), unwrap(estimator)[0]
    settings = {k: v for k, v in inner.get_params(deep=False).items() if k not in _NOT_IN_KEY}
    try:
        learned = model.uncertainty.sample(forecasts.loads, _DRAWS, np.random.default_rng(0))
    except ValueError:  # An ensemble may give only its own number of scenarios.
        learned, settings["uncertainty"] = None, model.uncertainty
    margins = model.sweep(forecasts)() if model.has_margins else None
    if isinstance(initial := options.get("initial"), Ending):
        options = options | {"initial": json.dumps(_plain(initial))}
    times = list(map(str, X.index)) if isinstance(X, pd.DataFrame) else None
    has_status = with_free_units_on(X, model.formulation.grid)[1]
    rows = forecasts.loads, forecasts.conditions.values, has_status, y, learned, margins
    arrays = [(np.shape(a), np.asarray(a).tobytes()) if a is not None else None for a in rows]
    method = __version__, model.method.name, settings, model.problem
    parts = *method, options, times, forecasts.conditions.labels, *arrays
    # One by one, as a pickle of them all would also record which objects they share.
    return joblib.hash([joblib.hash(part) for part in parts])


def _plain(ending: Ending) -> dict[str, Any]:
    last = [[quantity, name, float(value)] for (quantity, name), value in ending.row.items()]
    return {"last_period": last, "hours_on": ending.hours.tolist()}
