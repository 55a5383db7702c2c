"""A network that ``pandapower.to_json`` saved."""

import json
import re
from collections.abc import Mapping
from typing import Any

from skopf.readers.grids.case import Case
from skopf.readers.grids.pandapower.net import from_pandapower

# pandapower imports whichever module a file names. Only these classes, which hold data, reach it.
_DATA_CLASSES = {
    "pandapower.auxiliary": "pandapowerNet",
    "pandapower.control.util.characteristic": "(Spline|LogSpline)?Characteristic",
    "pandas": "DataFrame|Series",
    "pandas.core.frame": "DataFrame",
    "pandas.core.series": "Series",
    "numpy": r"array|bool_?|(u?int|float)\d+",
    "builtins": "tuple",
}
_NEVER_USED = ("controller", "output_writer")


def is_saved(data: Mapping[str, Any]) -> bool:
    return data.get("_class") == "pandapowerNet" or "ext_grid" in data


def from_saved(data: Mapping[str, Any], name: str) -> Case:
    try:
        import pandapower
    except ImportError:
        raise ValueError(
            "This is a pandapower network, and pandapower.from_json is needed to open it. "
            "Install that with `pip install pandapower`."
        ) from None
    try:
        net = pandapower.from_json_string(json.dumps(_data_only(data)), convert=True)
    except Exception as error:  # pandapower raises a different type for each kind of damage
        raise ValueError(f"pandapower.from_json cannot open this network: {error}") from error
    case = from_pandapower(net)
    case.name = name
    return case


def _data_only(value: Any) -> Any:
    """A copy without the objects that stand for code, however deep they lie."""
    if isinstance(value, list):
        return [None if _is_code(item) else _data_only(item) for item in value]
    if not isinstance(value, Mapping):
        return value
    kept = {
        key: _data_only(item)
        for key, item in value.items()
        if key not in _NEVER_USED and not _is_code(item)
    }
    # A table is JSON within a string.
    if isinstance(kept.get("_object"), str) and kept.get("_module") != "numpy":
        kept["_object"] = json.dumps(_data_only([json.loads(kept["_object"])])[0])
    if _is_code(kept):
        raise ValueError(f"{kept['_module']}.{kept.get('_class')} is not a network")
    return kept


def _is_code(value: Any) -> bool:
    if not isinstance(value, Mapping) or "_module" not in value:
        return False
    classes = _DATA_CLASSES.get(str(value["_module"]))
    return classes is None or not re.fullmatch(classes, str(value.get("_class")))
