"""Collision avoidance in a robot's node: it sends and hears beacons, and filters each command."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from coopreg_ros.control.link_samples import OLDEST
from coopreg_ros.model.common_types import NANOSECONDS, NEVER, Array, is_finite
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.topic_names import BODY
from coopreg_ros.nodes.common.agent_node import AgentNode
from coopreg_ros.robots.avoidance.beacon import Beacon
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.robots.avoidance.neighbor_table import NeighborTable
from coopreg_ros.robots.avoidance.stall_detection import unheard_text
from coopreg_ros.robots.kinematics.mobile_base import MobileBase
from coopreg_ros.runtime.beacon_topics import BeaconListener, BeaconTopics, declaration
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.scenario.network import FAULTS
from coopreg_ros.scenario.section_reader import Section, keys_of
from coopreg_ros.scenario.world import read_world
from coopreg_ros.sim.network.beacon_channel import BeaconReceiver
from coopreg_ros.sim.network.beacon_faults import PairFaults, seeds_of

_RELAY_PERIOD = 0.5  # s
_MAX_AHEAD = NANOSECONDS // 10  # A beacon from further in the future would be taken as too fresh.


class RobotAvoidance:
    """``heard`` is called after each beacon. A ``simulated`` robot uses one from the next sample.

    ``origin`` is the step from which simulated faults are timed. Times are in ns, and ages in s.
    """

    def __init__(
        self, node: AgentNode, robot: RobotSettings, heard: Callable[[], None], simulated: bool
    ) -> None:
        self._node = node
        self._heard = heard
        self._simulated = simulated
        self._name = node.get_namespace().rpartition("/")[2]
        given = node.settings
        if not self._name:
            raise given.error("robot.radius", "needs the robot's name: start it with __ns:=/NAME.")
        section = given.section("others", None)
        names = [name for name in section.names("names") if name != self._name]
        world = read_world(given.section("world", keys_of(World)))
        delay = given.number("stated_delay", node.setup.plant.delay)
        self._avoidance = CollisionAvoidance([self._name], [robot], [delay], world, node.h)
        faults = _read_faults(section, names, self._name)
        self._neighbors = NeighborTable(names, faults.uncertainty)
        self._receiver = BeaconReceiver(self._neighbors, faults, node.period)
        self._newest = dict.fromkeys(names, NEVER)  # stamps, lost beacons included
        self._commanded_at = NEVER
        self._relayed_at = 0.0  # s, on the monotonic clock
        self._held = True
        self.origin = 0 if node.lockstep else None
        self._body = node.vector_publisher("body", BODY)
        listener = BeaconListener(self._on_beacon, self._on_parked)
        self._topics, self._send = BeaconTopics.join(node, self._name, len(names) + 1, listener)

    def send_beacon(self, stamp: int, base: MobileBase, pose: Array, age: float = 0.0) -> None:
        """Publish where the robot was at a stamp, ``age`` seconds ago."""
        if self.origin is None:
            self.origin = stamp // self._node.period
        beacon = self._avoidance.beacon(base.footprint(pose).as_batch(), age)
        self._send(stamp, beacon.values()[:, 0])
        self._body.send(stamp, base.body(pose))

    def has_heard(self, stamp: int) -> bool:
        """Return whether every other robot's beacon of this stamp has come, or was lost."""
        return stamp < 0 or min(self._newest.values(), default=stamp) >= stamp

    def command(
        self,
        now: int,
        base: MobileBase,
        pose: Array,
        u: Array | None,
        to_goal: Array | None,
        age: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return the twist for u, and what that takes from u. With no u, the robot stands."""
        elapsed = (now - self._commanded_at) / NANOSECONDS
        self._commanded_at = now
        self._held = u is None
        neighbors = self._neighbors.seen(now)
        return self._avoidance.command_one(base, pose, u, to_goal, neighbors, elapsed, age)

    def overdue(self, now: int) -> bool:
        """Return whether the last command should be checked anew, though no input has come."""
        return now - self._commanded_at > self._node.period

    def _on_beacon(self, message: Vector) -> None:
        node = self._node
        name = message.status
        if name == self._name:
            return
        if not (name and Beacon.is_valid(message.values)):
            node.health.error("beacon", f"{self._topics.name} has a message that is no beacon")
            return
        stamp = node.instant(message.stamp)
        if not node.plausible(f"{self._topics.name} from {name!r}", stamp, _MAX_AHEAD, OLDEST):
            return
        values = np.array(message.values)
        if not (self._simulated and name in self._newest):
            self._neighbors.put(name, stamp, values)
        elif self.origin is not None:
            self._newest[name] = stamp
            self._receiver.receive(name, stamp, values, self.origin)
            self._heard()

    def _on_parked(self, message: Vector) -> None:
        node = self._node
        name, _, relayed_by = message.status.partition(" ")
        place = message.values
        if len(place) not in (0, 2, 3) or not is_finite(place) or min(place[2:], default=0) < 0:
            node.health.error("parked", "a robot is parked at x and y, and maybe with a radius")
            return
        if node.lockstep:
            return
        # A person's word holds from now, whichever clock stamped it.
        now = node.host.clock.now()
        stamp = message.stamp if relayed_by else now
        holds = stamp <= now + _MAX_AHEAD and self._neighbors.declare(name, stamp, list(place))
        if holds and not relayed_by:
            self._relayed_at = 0.0  # The relay confirms it, so that goes out at once.

    def watch(self) -> None:
        """Pass declarations on, for robots that missed them or start later."""
        if time.monotonic() - self._relayed_at > _RELAY_PERIOD:
            self._relayed_at = time.monotonic()
            for name, (stamp, disc) in self._neighbors.parked.items():
                self._topics.relay(declaration(name, disc, stamp, self._name))

    def rewind(self) -> None:
        """Forget all stamps, since the clock has jumped."""
        self._neighbors.forget(self._node.host.clock.now())
        self._commanded_at = NEVER
        self.origin = None

    @property
    def hindrance(self) -> str | None:
        """What keeps the robot from going where it is asked to, if anything does."""
        if self._neighbors.unheard:
            return unheard_text(self._neighbors.unheard)
        return None if self._held else self._avoidance.stalls.complaint(0, self._neighbors.names)

    @property
    def parked(self) -> list[str]:
        """The robots that are declared parked or gone."""
        return list(self._neighbors.parked)

    def diagnose(self) -> dict[str, object]:
        """Say for whom the robot waits, and return who is parked."""
        node = self._node
        neighbors = self._neighbors
        if neighbors.unheard and not (
            node.just_started or (node.lockstep and self._commanded_at <= 0)
        ):
            node.health.warn("unheard", unheard_text(neighbors.unheard))
        elif not self._held and (text := self._avoidance.stalls.complaint(0, neighbors.names)):
            node.health.warn(text, text)
        kinds = {
            name: "parked" if disc.radius else "gone"
            for name, (_, disc) in neighbors.parked.items()
        }
        return {f"robot {name}": kind for name, kind in kinds.items()}


def _read_faults(section: Section, names: list[str], own: str) -> PairFaults:
    values = section.matrix("faults", len(names), len(FAULTS), np.zeros((len(names), len(FAULTS))))
    outages = section.matrix("outages", None, 3, np.zeros((0, 3)))
    if (values < 0).any() or not np.isin(outages[:, 0], range(len(names))).all():
        raise section.error(
            "faults", "must not be negative, and an outage must be of one of names."
        )
    senders, listener = seeds_of(section.integer("seed", 0), names, [own])
    return PairFaults(*values.T, senders ^ listener, outages)  # type: ignore[call-arg]
