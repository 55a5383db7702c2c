"""When the weights of a zone's buses can share out its load."""

from typing import Any

# Below this part of their gross sum, weights of both signs nearly cancel, and shares explode.
_ABOUT_ZERO = 0.01  # A rule of thumb.


def cancels_out(net: Any, gross: Any) -> Any:
    return abs(net) <= _ABOUT_ZERO * gross
