"""What a table says, in whichever layout."""

from typing import NamedTuple

import pandas as pd

from skopf._typing import Array


class Reading(NamedTuple):
    index: pd.Index
    # MW, in the grid's bus order.
    loads: Array
    conditions: dict[str, Array]
    warning: str | None
