"""A simulated fleet's robots that keep apart, whichever batches they are in."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.robots.avoidance.stall_detection import unheard_text
from coopreg_ros.sim.agent_batches import AgentBatch
from coopreg_ros.sim.network.beacon_channel import BeaconChannel
from coopreg_ros.sim.robot_plants import MobilePlants


class FleetAvoidance:
    """Gathers the batches' inputs, and moves them all at once."""

    def __init__(self, scenario: Scenario, batches: list[AgentBatch]) -> None:
        agents = scenario.avoiding_agents
        self._names, self._h = [agent.name for agent in agents], scenario.h
        robots = [agent.robot for agent in agents if agent.robot]
        delays = [agent.plant.delay for agent in agents]
        self._avoidance = CollisionAvoidance(
            self._names, robots, delays, scenario.world, scenario.h
        )
        self._beacon_channel = BeaconChannel(scenario, self._avoidance)
        index = {name: i for i, name in enumerate(self._names)}
        self._members = {
            loops: (loops.bodies, np.array([index[agent.name] for agent in loops.agents]))
            for loops in batches
            if loops.agents[0].keeps_apart and isinstance(loops.bodies, MobilePlants)
        }
        self._stance, self._u, self._aim = (np.zeros((size, len(agents))) for size in (6, 3, 3))
        self._held = self._blind = np.zeros(len(agents), dtype=bool)

    def __contains__(self, loops: AgentBatch) -> bool:
        return loops in self._members

    def ask(self, loops: AgentBatch, u: Array, aim: Array, held: Array | bool) -> None:
        """Take a batch's inputs for this sample."""
        bodies, own = self._members[loops]
        self._stance[:, own], self._held[own] = bodies.base.stance(bodies.pose), held
        self._u[: len(u), own], self._aim[: len(u), own] = u, aim

    def body(self, loops: AgentBatch) -> Array:
        """Return a batch's bodies, as results hold them."""
        bodies, _ = self._members[loops]
        return bodies.base.body(bodies.pose)

    def move(self, step: int, v: Array) -> None:
        """Advance every robot by one period."""
        avoidance = self._avoidance
        seen = self._beacon_channel.seen(step, avoidance.beacon(self._stance))
        twist, shortfall = avoidance.command(
            self._stance, self._u, self._aim, self._held, seen, self._h
        )
        self._blind = seen.blind
        for loops, (bodies, own) in self._members.items():
            told, lost = bodies.base.kept(twist[:, own], shortfall[:, own])
            bodies.move(told, v, self._held[own])
            loops.regulator.unwind(lost)

    def complaints(self) -> dict[str, str]:
        """Return what holds each robot up now, as its node would say."""
        names, found = self._names, {}
        for i, name in enumerate(names):
            if self._blind[i]:
                found[name] = unheard_text([names[j] for j in self._beacon_channel.unheard(i)])
            elif text := self._avoidance.progress.complaint(
                i, [names[j] for j in self._beacon_channel.senders[i]]
            ):
                found[name] = text
        return found
