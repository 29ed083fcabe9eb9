"""How a machine's node keeps its robot apart: it tells, it listens, and it limits each command."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from coopreg_ros.control.stamped_samples import OLDEST
from coopreg_ros.model.base import NANOSECONDS, NEVER, Array, is_finite
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.settings import RobotSettings
from coopreg_ros.model.topic_names import BODY
from coopreg_ros.nodes.common.agent_node import AgentNode
from coopreg_ros.robots.avoidance.beacon import Beacon
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.robots.avoidance.neighbor_table import NeighborTable
from coopreg_ros.robots.avoidance.stall_detection import unheard_text
from coopreg_ros.robots.kinematics.mobile_base import MobileBase
from coopreg_ros.runtime.beacon_topics import BeaconTopics, declaration
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.scenario.network import FAULTS
from coopreg_ros.scenario.section_reader import Section, keys_of
from coopreg_ros.scenario.world import read_world
from coopreg_ros.sim.network.beacon_faults import PairFaults, seeds_of

_RELAY = 0.5  # s
_AHEAD = NANOSECONDS // 10  # A beacon from further in the future would be taken as too fresh.


class RobotAvoidance:
    """``heard`` is called after each beacon. A ``simulated`` robot uses one from the next sample.

    ``origin`` is the step from which simulated faults are timed.
    """

    def __init__(
        self, node: AgentNode, robot: RobotSettings, heard: Callable[[], None], simulated: bool
    ) -> None:
        self._node, self._heard, self._simulated = node, heard, simulated
        self._name, given = node.get_namespace().rpartition("/")[2], node.settings
        if not self._name:
            raise given.error("robot.radius", "needs the robot's name: start it with __ns:=/NAME.")
        section = given.section("others", None)
        names = [name for name in section.names("names") if name != self._name]
        world = read_world(given.section("world", keys_of(World)))
        delay = given.number("stated_delay", node.setup.plant.delay)
        self._avoidance = CollisionAvoidance([self._name], [robot], [delay], world, node.h)
        self._faults = faults = _read_faults(section, names, self._name)
        self._draw = lru_cache(maxsize=16)(
            lambda step: (faults.lag(step, node.period), faults.error(step))
        )
        self._neighbors = NeighborTable(names, faults.blur)
        self._newest = dict.fromkeys(names, NEVER)  # stamps, lost beacons included
        self._body = node.vector_publisher("body", BODY)
        listeners = self._on_beacon, self._on_parked
        self._channel, self._send = BeaconTopics.join(node, self._name, len(names) + 1, listeners)
        self._commanded, self._relayed_at, self._held = NEVER, 0.0, True
        self.origin = 0 if node.lockstep else None

    def tell(self, stamp: int, base: MobileBase, pose: Array, age: float = 0.0) -> None:
        """Publish where the robot was at a stamp, ``age`` seconds ago."""
        self.origin = stamp // self._node.period if self.origin is None else self.origin
        beacon = self._avoidance.beacon(base.stance(pose)[:, None], age)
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
        way: Array | None,
        age: float = 0.0,
    ) -> tuple[Array, Array]:
        """Return the twist for u, and what that takes from u. With no u, the robot stands."""
        passed, self._commanded, self._held = now - self._commanded, now, u is None
        asked = np.zeros((2, 3, 1))
        if u is not None:
            asked[:, : len(u), 0] = u, u if way is None else way
        stance = base.stance(pose)[:, None]
        seen = self._neighbors.seen(now)
        held = np.array([u is None])
        seconds = passed / NANOSECONDS
        twist, shortfall = self._avoidance.command(
            stance, asked[0], asked[1], held, seen, seconds, age
        )
        return base.kept(twist[:, 0], shortfall[:, 0])

    def overdue(self, now: int) -> bool:
        """Return whether the last command should be checked anew, though no input has come."""
        return now - self._commanded > self._node.period

    def _on_beacon(self, message: Vector) -> None:
        node, name, topic = self._node, message.status, self._channel.name
        if name == self._name:
            return
        if not (name and Beacon.sound(message.values)):
            node.health.error("beacon", f"{topic} has a message that is no beacon")
            return
        stamp, values = node.instant(message.stamp), np.array(message.values)
        if not node.plausible(f"{topic} from {name!r}", stamp, _AHEAD, OLDEST):
            return
        if not (self._simulated and name in self._newest):
            self._neighbors.put(name, stamp, values)
        elif self.origin is not None:
            self._newest[name], sent, i = stamp, stamp // node.period, self._neighbors.index[name]
            lag, error = self._draw(max(sent - self.origin, 0))
            values[:2] += error[:, i]
            if lag[i]:
                self._neighbors.put(name, stamp, values, (sent + int(lag[i])) * node.period)
            self._heard()

    def _on_parked(self, message: Vector) -> None:
        node, (name, _, by), place = self._node, message.status.partition(" "), message.values
        if len(place) not in (0, 2, 3) or not is_finite(place) or min(place[2:], default=0) < 0:
            node.health.error("parked", "a robot is parked at x and y, and maybe with a radius")
        elif not node.lockstep:
            # A person's word holds from now, whichever clock stamped it.
            now = node.host.clock.now()
            stamp = message.stamp if by else now
            if (
                stamp <= now + _AHEAD
                and self._neighbors.declare(name, stamp, list(place))
                and not by
            ):
                self._relayed_at = 0.0

    def watch(self) -> None:
        """Pass declarations on, for robots that missed them or start later."""
        if time.monotonic() - self._relayed_at > _RELAY:
            self._relayed_at = time.monotonic()
            for name, (stamp, disc) in self._neighbors.parked.items():
                self._channel.relay(declaration(name, disc.tolist(), stamp, self._name))

    def rewind(self) -> None:
        """Forget all stamps, since the clock has jumped."""
        self._neighbors.forget(self._node.host.clock.now())
        self._commanded, self.origin = NEVER, None

    def diagnose(self) -> dict[str, object]:
        """Say for whom the robot waits, and return who is parked."""
        node, neighbors = self._node, self._neighbors
        if neighbors.unheard and not (node.young or (node.lockstep and self._commanded <= 0)):
            node.health.warn("unheard", unheard_text(neighbors.unheard))
        elif not self._held and (text := self._avoidance.progress.complaint(0, neighbors.names)):
            node.health.warn(text, text)
        kinds = {
            name: "parked" if disc[2] else "gone" for name, (_, disc) in neighbors.parked.items()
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
