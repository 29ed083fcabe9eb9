"""Collision avoidance for a simulated fleet's robots, whichever batches they are in."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance, Request
from coopreg_ros.robots.avoidance.stall_detection import unheard_text
from coopreg_ros.robots.kinematics.mobile_base import Footprint
from coopreg_ros.sim.agent_batches import AgentBatch
from coopreg_ros.sim.network.beacon_channel import BeaconChannel
from coopreg_ros.sim.robot_plants import MobilePlants


class FleetAvoidance:
    """Gathers the batches' inputs, and moves them all at once."""

    def __init__(self, scenario: Scenario, batches: list[AgentBatch]) -> None:
        agents = scenario.avoiding_agents
        count = len(agents)
        self._names = [agent.name for agent in agents]
        self._h = scenario.h
        robots = [agent.robot for agent in agents if agent.robot]
        delays = [agent.plant.delay for agent in agents]
        self._avoidance = CollisionAvoidance(
            self._names, robots, delays, scenario.world, scenario.h
        )
        self._beacon_channel = BeaconChannel(scenario, self._avoidance)
        index = {name: i for i, name in enumerate(self._names)}
        # Each batch's robots, and their columns among all that avoid collisions.
        self._members = {
            batch: (batch.bodies, np.array([index[agent.name] for agent in batch.agents]))
            for batch in batches
            if batch.agents[0].keeps_apart and isinstance(batch.bodies, MobilePlants)
        }
        self._footprint = Footprint(np.zeros(count, dtype=complex), *np.zeros((4, count)))
        self._request = Request(
            u=np.zeros((3, count)),
            to_goal=np.zeros((3, count)),
            held=np.zeros(count, dtype=bool),
            scale=np.ones(count),
        )
        self._incomplete = np.zeros(count, dtype=bool)

    def __contains__(self, batch: AgentBatch) -> bool:
        return batch in self._members

    def ask(self, batch: AgentBatch, u: Array, to_goal: Array, held: Array | bool) -> None:
        """Take a batch's part of this sample's ``Request``, in two or three dimensions."""
        robots, columns = self._members[batch]
        for field, part in zip(self._footprint, robots.base.footprint(robots.pose), strict=True):
            field[columns] = part
        self._request.u[: len(u), columns] = u
        self._request.to_goal[: len(u), columns] = to_goal
        self._request.held[columns] = held
        if robots.base.sluggish:
            scale = robots.base.braking_scale(robots.pose, u, np.hypot(*to_goal))
            np.put(np.asarray(self._request.scale), columns, scale)

    def body(self, batch: AgentBatch) -> Array:
        """Return a batch's bodies, as results hold them."""
        robots, _ = self._members[batch]
        return robots.base.body(robots.pose)

    def move(self, step: int, v: Array) -> None:
        """Advance every robot by one period."""
        neighbors = self._beacon_channel.seen(step, self._avoidance.beacon(self._footprint))
        command = self._avoidance.command(self._footprint, self._request, neighbors, self._h)
        self._incomplete = neighbors.incomplete
        for batch, (robots, columns) in self._members.items():
            twist, shortfall = command.for_base(robots.base, columns)
            robots.shortfall = robots.move(twist, shortfall, v, self._request.held[columns])
            batch.regulator.unwind(robots.shortfall)

    def complaints(self) -> dict[str, str]:
        """Return what holds each robot up now, as its node would say."""
        found = {}
        for i, name in enumerate(self._names):
            if self._incomplete[i]:
                found[name] = unheard_text(self._named(self._beacon_channel.unheard(i)))
                continue
            others = self._named(self._beacon_channel.senders[i].tolist())
            if text := self._avoidance.stalls.complaint(i, others):
                found[name] = text
        return found

    def _named(self, columns: list[int]) -> list[str]:
        return [self._names[i] for i in columns]
