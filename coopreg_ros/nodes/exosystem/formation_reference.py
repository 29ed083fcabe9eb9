"""The v of a formation: from its path and people's orders, or from a live leader."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.formation import HEADING, Formation
from coopreg_ros.model.linear_systems import Exosystem, Leader
from coopreg_ros.model.path_and_world import Path, World
from coopreg_ros.motion.leader_tracker import Tracker
from coopreg_ros.motion.reference_generator import ReferenceGenerator
from coopreg_ros.nodes.exosystem.formation_commands import FormationCommands
from coopreg_ros.nodes.exosystem.live_leader import LiveLeader
from coopreg_ros.runtime.base_node import FleetNode
from coopreg_ros.scenario.paths import read_formation, read_told_path
from coopreg_ros.scenario.section_reader import keys_of
from coopreg_ros.scenario.world import read_world


class FormationReference:
    """Under a stop its path waits."""

    def __init__(self, node: FleetNode, exosystem: Exosystem, leader: Leader) -> None:
        self._node, section = node, node.settings.section
        formation = read_formation(section("formation", keys_of(Formation)))
        if not np.array_equal(formation.exosystem.S, exosystem.S):
            raise node.settings.error("exosystem.S", "is not that of formation.*. Export anew.")
        path = read_told_path(section("path", keys_of(Path)), formation)
        bounds = read_world(section("world", keys_of(World))).bounds
        self._generator = ReferenceGenerator(formation, path, node.period, bounds)
        self._orders = FormationCommands(node, self._generator, path.frame, bool(leader.topic))
        self._tracker, self._size = Tracker(), formation.dimensions
        self.leader = LiveLeader(node, leader, self._size, self._take) if leader.topic else None

    def _take(self, stamp: int, values: Array) -> None:
        pose = np.zeros(HEADING + 1)
        pose[: self._size], pose[HEADING] = values[: self._size], values[self._size :].sum()
        self._tracker.take(stamp / NANOSECONDS, pose)

    def advance(self, step: int, steps: int) -> Array | None:
        """Move on by some periods to a sample, and return v if it is known."""
        generator, tracker = self._generator, self._tracker
        if self.leader:
            if not tracker.ready:
                return None
            pose = tracker.at(step * self._node.period / NANOSECONDS)
            generator.leader = np.pad(pose, ((0, 0), (0, len(generator.formation.shapes))))
        generator.stop(self._node.host.stop.active)
        generator.advance(steps)
        self._orders.show()
        return generator.v

    def forget(self) -> None:
        """Drop the leader's samples, since the clock has jumped."""
        self._tracker = Tracker()
