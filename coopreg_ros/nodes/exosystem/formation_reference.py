"""The v of a formation: from its path and from commands, or from a live leader."""

from __future__ import annotations

import time

import numpy as np

from coopreg_ros.message_text import name_list
from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.formation_exosystem import HEADING, Formation
from coopreg_ros.model.linear_systems import Exosystem, Leader
from coopreg_ros.model.path_and_world import World
from coopreg_ros.model.roster import Roster
from coopreg_ros.motion.leader_tracker import Tracker
from coopreg_ros.motion.reference_generator import ReferenceGenerator
from coopreg_ros.nodes.exosystem.formation_commands import FormationCommands
from coopreg_ros.nodes.exosystem.formation_status import FormationStatus
from coopreg_ros.nodes.exosystem.live_leader import LiveLeader
from coopreg_ros.nodes.exosystem.supervisor import Supervisor
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.runtime.held_topic import HeldListener
from coopreg_ros.scenario.paths import PATH_KEYS, read_formation, read_path_parameters, read_roster
from coopreg_ros.scenario.section_reader import keys_of
from coopreg_ros.scenario.world import read_world


class FormationReference:
    """Feeds the reference generator with commands or a leader's poses.

    A stop pauses its path, and so does a robot that is held.
    """

    def __init__(self, node: FleetNode, exosystem: Exosystem, leader: Leader) -> None:
        self._node = node
        section = node.settings.section
        formation = read_formation(section("formation", keys_of(Formation)))
        if not np.array_equal(formation.exosystem.S, exosystem.S):
            raise node.settings.error("exosystem.S", "is not that of formation.*. Export anew.")
        path = read_path_parameters(section("path", PATH_KEYS), formation)
        for note in node.settings.owner.notes:
            node.get_logger().warning(note)
        world = read_world(section("world", keys_of(World)), path.frame)
        self._generator = ReferenceGenerator(formation, path, node.period, world.bounds)
        roster = read_roster(section("roster", keys_of(Roster)), formation)
        self._supervisor = supervisor = Supervisor(self._generator, roster, node.period)
        self._commands = FormationCommands(node, supervisor, world.frame, bool(leader.topic))
        self._held = None if node.lockstep or leader.topic else HeldListener(node)
        self._status = None if leader.topic else FormationStatus(node, supervisor, self._held)
        self._tracker = Tracker()
        self._dimensions = formation.dimensions
        self.leader = (
            LiveLeader(node, leader, self._dimensions, self._on_leader) if leader.topic else None
        )

    def _on_leader(self, stamp: int, values: Array) -> None:
        """Take the leader's position in m, followed by its heading in rad if it has one."""
        position, heading = values[: self._dimensions], values[self._dimensions :]
        pose = np.zeros(HEADING + 1)
        pose[: self._dimensions] = position
        pose[HEADING] = heading.sum()  # 0 if there is none
        self._tracker.take(stamp / NANOSECONDS, pose, self._node.host.clock.now() / NANOSECONDS)

    def advance(self, step: int, steps: int) -> Array | None:
        """Move on by some periods to a sample, and return v, shape (q,), if it is known."""
        generator, tracker = self._generator, self._tracker
        if self.leader:
            if not tracker.ready:
                return None
            pose = tracker.at(step * self._node.period / NANOSECONDS)
            generator.leader = np.pad(pose, ((0, 0), (0, len(generator.formation.shapes))))
        generator.stop(self._node.host.stop.active or bool(self._held and self._held.names))
        generator.advance(steps)
        self._supervisor.tick(step * self._node.period, steps, time.monotonic())
        self._commands.publish_route()
        return generator.v

    def watch(self) -> None:
        """Keep the status up to date."""
        if self._status:
            self._status.watch()

    def diagnose(self) -> dict[str, object]:
        """Report a teleop's takeover and the robots that the path waits for."""
        self._commands.diagnose()
        if self._held and (names := self._held.names):
            text = (
                f"the path waits for {name_list(names)}, held. It goes on once every robot is "
                "free: see their own status"
            )
            self._node.health.warn(f"waits for {names}", text)
        return {"follows": self._supervisor.follows} if self._status else {}

    def forget(self) -> None:
        """Drop the leader's samples, since the clock has jumped."""
        self._tracker = Tracker()
