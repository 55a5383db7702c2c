"""JSON files, which several programs write: tells which one did, and finds its reader."""

import json
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from skopf.grid.names import listed
from skopf.readers.grids.case import Case
from skopf.readers.grids.matpower import from_struct
from skopf.readers.grids.pandapower.export import from_export, is_export
from skopf.readers.grids.pandapower.saved import from_saved, is_saved
from skopf.readers.grids.powermodels import from_powermodels
from skopf.readers.grids.text import read_text

_TOO_DEEP = "The JSON is nested too deeply."
# The keys that mark data which skopf does not read, and what to do about it.
_OTHER_DATA = {
    ("elements", "system"): "This is Egret's model data, which is a whole system. Pass the "
    "MATPOWER or PSS/E file that it came from, or use load_system.",
    ("thermal_generators",): "This is a PGLib-UC file, which is a whole system. Use load_system.",
    ("network", "time_series_input"): "This is a GO Competition problem, which skopf does not "
    "read. Pass the grid as a MATPOWER or PSS/E file.",
    ("network",): "This looks like PSS/E's RAWX, which skopf does not read. Save the case as RAW.",
    ("solution",): "This is a PowerModels result, not a network. Save the network data instead.",
}


def read_json(path: Path) -> Case:
    return from_json(parse_json(path), path.stem)


def parse_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(read_text(path), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(f"Line {error.lineno} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    if not isinstance(data, dict):
        raise ValueError("This JSON is not a case: it holds no object with named fields.")
    return data


def from_json(data: Mapping[str, Any], name: str) -> Case:
    try:
        return from_saved(data, name) if is_saved(data) else from_mapping(data, name)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None


def from_mapping(data: Mapping[str, Any], name: str) -> Case:
    """Read PowerModels' dictionary of components, or else MATPOWER's of tables."""
    if data.get("multinetwork"):
        raise ValueError("This holds several networks (multinetwork); save one of them alone.")
    if isinstance(data.get("bus"), Mapping):
        return from_export(data, name) if is_export(data) else from_powermodels(data, name)
    if data.keys() & {"baseMVA", "bus", "gen", "branch"}:
        return from_struct(data, name)
    for keys, advice in _OTHER_DATA.items():
        if data.keys() >= set(keys):
            raise ValueError(advice)
    raise ValueError(
        "This is not PowerModels, pandapower or MATPOWER data: it has no baseMVA, bus, gen, "
        f"branch. Its keys are: {listed(data) or 'none'}."
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"The key {key!r} appears more than once in one object.")
    return fields
