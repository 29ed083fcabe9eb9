"""The names of the topics that make up a run."""

from __future__ import annotations

from coopreg_ros.model.base import EXOSYSTEM

# Each signal's topic in an agent's namespace.
TOPICS = {"e": "error", "u": "input", "x": "state", "y": "output", "xi": "estimate", "gain": "gain"}
SIGNALS = TOPICS | {"body": "body"}  # Only a robot with a radius has the last.
BODY = ["x", "y", "z", "yaw", "radius", "bottom", "top"]
V_TOPIC, ROUTE = f"/{EXOSYSTEM}/state", f"/{EXOSYSTEM}/route"
FRAME = "map"
# These lie in the fleet's namespace. The first three also exist at the root, for every fleet.
STOP, STOP_RELAY, ROLL = "/stop", "/coopreg/stop_state", "/coopreg/roll"
STOPPED = "/coopreg/stopped"
BEACONS, PARKED = "/coopreg/beacons", "/coopreg/parked"
