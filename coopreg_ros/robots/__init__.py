"""The kinematics that make a robot look like a linear plant, a file a type."""

from __future__ import annotations

from coopreg_ros.robots.holonomic import Holonomic
from coopreg_ros.robots.mobile import MobileBase
from coopreg_ros.robots.unicycle import Unicycle

MOBILE: dict[str, type[MobileBase]] = {"unicycle": Unicycle, "holonomic": Holonomic}
