"""The fleet as it is deployed: the same laws at the same samples, without ROS."""

from __future__ import annotations

from collections.abc import Iterator

from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.batches import Batches
from coopreg_ros.sim.world import Source


def samples(scenario: Scenario, fleet: Batches, steps: int) -> Iterator[float]:
    """Fill ``fleet.row`` for each sample in turn, and yield its time."""
    period = scenario.period
    source = Source(scenario.exosystem.S, scenario.course, period)
    for step in range(steps + 1):
        fleet.v[:] = v = source.v
        for each in fleet.estimators:
            fleet.xi[:, each.columns] = each.observer.xi
            fleet.gain[each.columns] = each.observer.gain
        for loops, view in zip(fleet.loops, fleet.views, strict=True):
            bodies, regulator = loops.bodies, loops.regulator
            x = bodies.x
            y, e = bodies.outputs(x, v)
            view["x"][:], view["y"][:], view["e"][:] = x, y, e
            sensed = e if loops.measured else y
            if loops.noise:
                noise = loops.noise.at(step)
                x, sensed = x + noise[: len(x)], sensed + noise[len(x) :]
            view["u"][:] = u = regulator.step(x, sensed, fleet.xi[:, loops.columns])
            bodies.step(u, v)
            if bodies.shortfall is not None:
                regulator.unwind(bodies.shortfall)
        yield step * period / NANOSECONDS
        for each in fleet.estimators:
            each.observer.step(each.listen(step, v, fleet.xi))
        source.advance()
