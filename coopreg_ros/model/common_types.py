"""What every layer uses: the array type, units of time, settings' fields, and memoization."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import MISSING, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

T = TypeVar("T")

EXOSYSTEM = "exosystem"
NANOSECONDS = 1_000_000_000
NEVER = -(2**62)  # the stamp of a sample that has not come, older than any real one
USUAL_RATE = 100.0  # Hz
_PLAIN = {type(None), str, float, int, bool}  # types that are their own fingerprint
_MOST_REMEMBERED = 256  # results of one function
_LARGEST = 1e100  # Values beyond this count as not finite.


def setting(description: str, default: Any = MISSING) -> Any:
    """Declare a field that is both a scenario key and a ROS parameter."""
    return field(default=default, metadata={"description": description})


def period_of(rate: float) -> int:
    """Return the sampling period in whole nanoseconds, the resolution of a ROS stamp."""
    return round(NANOSECONDS / rate)


def is_finite(values: Sequence[float]) -> bool:
    """Return whether no value is NaN, infinite, or so large that its square could overflow."""
    return sum(map(abs, values)) < _LARGEST


def fingerprint(value: Any) -> Hashable:
    """Return a key that is equal for equal arrays, tuples and dataclasses of them."""
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if not isinstance(value, tuple):
        if not hasattr(value, "__dataclass_fields__"):
            return value
        value = vars(value).values()
    return tuple([each if type(each) in _PLAIN else fingerprint(each) for each in value])


def remembered(function: Callable[..., T]) -> Callable[..., T]:
    """Memoize a pure function of arrays, so that equal agents in a process share a design."""
    results: dict[Hashable, T] = {}

    def recall(*arguments: Any) -> T:
        key = fingerprint(arguments)
        if key not in results:
            if len(results) >= _MOST_REMEMBERED:
                results.clear()
            results[key] = function(*arguments)
        return results[key]

    return recall
