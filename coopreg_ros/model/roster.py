"""The agents that have a place in a formation, and what their nodes report about them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from coopreg_ros.model.common_types import Array, setting


@dataclass(frozen=True, eq=False)
class Roster:
    """Who must be in place before a formation has arrived. Only the exosystem is told."""

    names: tuple[str, ...] = setting("The agents that have a place in the formation.", ())
    offsets: Array | None = setting("A row for each of them: x, y and z in each shape.", None)


class MachineReport(NamedTuple):
    """What a plant or a robot node says, or the controller of an external robot in its stead."""

    name: str
    stamp: int  # ns, of the measurement
    output: Sequence[float]  # y in m, or empty if none has been measured
    fault: str = ""  # why it gets the safe command
    hindrance: str = ""  # what collision avoidance finds in its way
    parked: Sequence[str] = ()  # the robots that it knows to be declared parked or gone


class ControllerReport(NamedTuple):
    """What a controller says."""

    name: str
    source_stamp: int  # ns, of the newest y_v behind its estimate
    timeout: float  # s within which that stamp rises, unless the agent is cut off
    fault: str = ""  # why it sends the safe input


Report = MachineReport | ControllerReport
