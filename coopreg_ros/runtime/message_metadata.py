"""What messages say besides their values: stamps, statuses, ages and names."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from coopreg_ros.model.common_types import NANOSECONDS, NEVER

# What a message says of itself in header.frame_id. Any other text means nothing special.
STARTING = "starting"  # an estimate or y_v whose sender has just started with the fleet
JOINING = "joining"  # an estimate that no one should rely on yet
HOLD = "hold"  # an input that is the safe one, or an estimate or y_v that no one should move on


def read_time(stamp: Any) -> int:
    """Return a ``builtin_interfaces/Time`` in ns."""
    return stamp.sec * NANOSECONDS + stamp.nanosec


def write_time(stamp: Any, time: int) -> None:
    """Set a ``builtin_interfaces/Time`` from ns."""
    stamp.sec, stamp.nanosec = divmod(time, NANOSECONDS)


def age_of(stamp: int, source_stamp: int) -> tuple[float]:
    """Return an estimate's velocity field, which carries the age of its source stamp in s.

    ``source_stamp`` is the stamp of the newest y_v behind the estimate, in ns.
    """
    return (math.inf if source_stamp == NEVER else (stamp - source_stamp) / NANOSECONDS,)


def source_stamp_of(stamp: int, velocity: Sequence[float]) -> int:
    """Return an estimate's source stamp in ns: the inverse of ``age_of``.

    A sender that gives no age is taken to be up to date.
    """
    if len(velocity) != 1 or not velocity[0] > 0:
        return stamp
    return stamp - round(velocity[0] * NANOSECONDS) if velocity[0] < 1e9 else NEVER


def type_name(kind: type) -> str:
    """Return a message class's name as the graph has it."""
    return f"{kind.__module__.split('.')[0]}/msg/{kind.__name__}"


def labels(letter: str, size: int) -> list[str]:
    """Return the names of a vector's entries."""
    return [f"{letter}{i}" for i in range(size)]
