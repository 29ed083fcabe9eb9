"""The names of the topics that make up a run."""

from __future__ import annotations

from coopreg_ros.model.common_types import EXOSYSTEM

# Each signal's topic in an agent's namespace.
TOPICS = {"e": "error", "u": "input", "x": "state", "y": "output", "xi": "estimate", "gain": "gain"}
SIGNALS = TOPICS | {"body": "body"}  # Only a robot with a radius has the last.
# The entries of that topic, in m and rad: the pose, and the cylinder that holds the robot.
BODY = ["x", "y", "z", "yaw", "radius", "bottom", "top"]
V_TOPIC = f"/{EXOSYSTEM}/state"
ROUTE = f"/{EXOSYSTEM}/route"  # what is left of a formation's path
FRAME = "map"
APPLIED = "applied"  # the frame_id of a measurement whose effort differs from the input sent

# These lie in the fleet's namespace. The first three also exist at the root, for every fleet.
STOP = "/stop"
STOP_RELAY = "/coopreg/stop_state"  # each source's stop, passed on between processes
LIVENESS = "/coopreg/roll"  # liveness: each process's nodes and stops
STOPPED = "/coopreg/stopped"  # whether a stop holds, for display and bags
BEACONS = "/coopreg/beacons"  # what robots tell each other for collision avoidance
PARKED = "/coopreg/parked"  # what ``coopreg park`` declared
HELD = "/coopreg/held"  # the robots that are held, for which a formation's path waits
REPORTS = "/coopreg/reports"  # where each agent is, while a formation's status is wanted
GOTO_REQUEST = "/coopreg/goto_request"
GOTO_REPLY = "/coopreg/goto_reply"


def fleet_frames(stated: str) -> list[str]:
    """Return the names of the robots' common frame, given the scenario's. We publish the first."""
    name = stated.lstrip("/")
    return [name] if name else [FRAME, "world"]
