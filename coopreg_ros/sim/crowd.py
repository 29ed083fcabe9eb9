"""A simulated fleet's robots that keep apart, whichever batches they are in."""

from __future__ import annotations

import numpy as np

from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.robots.keeper import Keeper, unheard_text
from coopreg_ros.robots.mobile import body_of
from coopreg_ros.sim.batches import Loops
from coopreg_ros.sim.sight import Sight
from coopreg_ros.sim.world import MobileBodies


class Crowd:
    """Gathers the batches' inputs, and moves them all at once."""

    def __init__(self, scenario: Scenario, batches: list[Loops]) -> None:
        agents = scenario.keepers
        self._names, self._h = [agent.name for agent in agents], scenario.h
        robots = [agent.robot for agent in agents if agent.robot]
        self._keeper = Keeper(self._names, robots, scenario.world, scenario.h)
        self._sight = Sight(scenario, self._keeper)
        index = {name: i for i, name in enumerate(self._names)}
        self._members = {
            loops: (loops.bodies, np.array([index[agent.name] for agent in loops.agents]))
            for loops in batches
            if loops.agents[0].keeps_apart and isinstance(loops.bodies, MobileBodies)
        }
        self._pose, self._u, self._aim = (np.zeros((size, len(agents))) for size in (3, 2, 2))
        self._held = self._blind = np.zeros(len(agents), dtype=bool)

    def __contains__(self, loops: Loops) -> bool:
        return loops in self._members

    def ask(self, loops: Loops, u: Array, aim: Array, held: Array | bool) -> None:
        """Take a batch's inputs for this sample."""
        bodies, own = self._members[loops]
        self._pose[:, own], self._u[:, own], self._aim[:, own] = bodies.pose, u, aim
        self._held[own] = held

    def body(self, loops: Loops) -> Array:
        """Return a batch's bodies, as results hold them."""
        bodies, own = self._members[loops]
        return body_of(bodies.pose, self._keeper.radius[own])

    def move(self, step: int, v: Array) -> None:
        """Advance every robot by one period."""
        keeper = self._keeper
        seen = self._sight.seen(step, keeper.beacon(self._pose[0] + 1j * self._pose[1]))
        twist, shortfall = keeper.command(self._pose, self._u, self._aim, self._held, seen, self._h)
        self._blind = seen.blind
        for loops, (bodies, own) in self._members.items():
            bodies.move(twist[:, own], v)
            loops.regulator.unwind(shortfall[:, own])

    def complaints(self) -> dict[str, str]:
        """Return what holds each robot up now, as its node would say."""
        names, found = self._names, {}
        for i, name in enumerate(names):
            if self._blind[i]:
                found[name] = unheard_text([names[j] for j in self._sight.unheard(i)])
            elif text := self._keeper.complaint(i, [names[j] for j in self._sight.senders[i]]):
                found[name] = text
        return found
