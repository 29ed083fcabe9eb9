"""The fleet as it is deployed: the same laws at the same samples, without ROS."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.batches import Batches
from coopreg_ros.sim.crowd import Crowd
from coopreg_ros.sim.links import NO_SAMPLE
from coopreg_ros.sim.source import source_of
from coopreg_ros.sim.starting import Starting


def samples(scenario: Scenario, fleet: Batches, steps: int) -> Iterator[float]:
    """Fill ``fleet.row`` for each sample in turn, and yield its time."""
    period = scenario.period
    source = source_of(scenario)
    starting = [Starting(loops, period) for loops in fleet.loops]
    crowd = Crowd(scenario, fleet.loops) if scenario.keepers else None
    fleet.complaints = crowd.complaints if crowd else dict
    joined, news = fleet.joined, np.full(len(fleet.fits), NO_SAMPLE)
    # Perfect links need no bookkeeping, once everyone has joined and news flows everywhere.
    picky = any(each.observer.picky or each.observer.rests for each in fleet.estimators)
    plain = joined.all() and not picky
    for step in range(steps + 1):
        shared = source.v.ndim == 1
        fleet.v[:] = v = source.v if shared else source.v[:, 0]
        for each in fleet.estimators:
            fleet.xi[:, each.columns] = each.observer.xi
            fleet.gain[each.columns] = each.observer.gain
        for loops, view, start in zip(fleet.loops, fleet.views, starting, strict=True):
            bodies, regulator, xi = loops.bodies, loops.regulator, fleet.xi[:, loops.columns]
            v = v if shared else source.v[:, fleet.run[loops.columns]]
            view["x"][:], view["y"][:], view["e"][:] = x, y, e = bodies.outputs(bodies.state, v)
            sensed = bodies.measurement(v)
            sensed = (e if loops.measured else y) if sensed is None else sensed
            if loops.noise:
                noise = loops.noise.at(step)
                x, sensed = x + noise[: len(x)], sensed + noise[len(x) :]
            held: Array | bool = False
            if start.over:
                u = regulator.step(x, sensed, xi)
            else:
                u, held = start.step(step, x, sensed, xi, joined[loops.columns])
            view["u"][:] = u
            if crowd and loops in crowd:
                crowd.ask(loops, u, regulator.way(x, sensed, xi), held)
                view["body"][:] = crowd.body(loops)
                continue
            bodies.step(u, v, held)
            if bodies.shortfall is not None:
                regulator.unwind(bodies.shortfall)
        if crowd:
            crowd.move(step, v)
        for each in fleet.estimators:
            if not step:
                each.observer.xi[:] = fleet.xi[:, each.columns]  # with the guesses
            if each.messages is not None:
                each.messages[:, each.columns] = each.observer.message
        yield step * period / NANOSECONDS
        told = (news, joined) if plain else (news.copy(), joined.copy())
        for each in fleet.estimators:
            if plain and each.perfect:
                each.observer.step(each.listen(source.v, fleet.xi))
            else:
                news[each.columns], joined[each.columns] = each.step(
                    step, source.v, fleet.xi, *told
                )
        plain = plain or (joined.all() and all(each.flowing for each in fleet.estimators))
        source.advance()
