"""The fleet as it is deployed: the same laws at the same samples, without ROS."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.batch_start import BatchStart
from coopreg_ros.sim.exosystem import SimulatedExosystem, source_of
from coopreg_ros.sim.fleet_avoidance import FleetAvoidance
from coopreg_ros.sim.linear_fast_path import LinearFastPath, stretch_of
from coopreg_ros.sim.network.links import NO_SAMPLE


class Stepper:
    """Takes a fleet through each sample in two halves: ``act``, and then ``listen``.

    ``news`` is the sample of the newest y_v behind each estimate. It is kept up only if ``aged``,
    or while an observer needs it.
    """

    def __init__(self, scenario: Scenario, fleet: Batches, aged: bool = False) -> None:
        self._fleet, self._aged = fleet, aged
        self.starting = [BatchStart(loops, scenario.period) for loops in fleet.loops]
        self._fleet_avoidance = (
            FleetAvoidance(scenario, fleet.loops) if scenario.avoiding_agents else None
        )
        fleet.complaints = self._fleet_avoidance.complaints if self._fleet_avoidance else dict
        self.news = np.full(len(fleet.fits), NO_SAMPLE)
        self._batches: list[tuple[Any, ...]] = [
            (
                loops,
                start,
                fleet.xi[:, loops.columns],
                *(view[key] for key in ("x", "y", "e", "u", "body")),
            )
            for loops, start, view in zip(fleet.loops, self.starting, fleet.views, strict=True)
        ]
        # Perfect links need no bookkeeping, once everyone has joined and news flows everywhere.
        picky = any(each.observer.picky or each.observer.rests for each in fleet.estimators)
        self.plain = bool(fleet.joined.all()) and not (picky or aged)

    @property
    def started(self) -> bool:
        """Whether every agent has joined and faded in, and perfect links need no bookkeeping."""
        return self.plain and all(start.over for start in self.starting)

    def act(self, step: int, v: Array, shares: Array | None = None) -> None:
        """Fill the fleet's row, and move the plants on. ``shares`` holds or fades agents."""
        fleet, fleet_avoidance, shared = self._fleet, self._fleet_avoidance, v.ndim == 1
        fleet.v[:] = own = v if shared else v[:, 0]
        for each in fleet.estimators:
            fleet.xi[:, each.columns] = each.observer.xi
            fleet.gain[each.columns] = each.observer.gain
        for loops, start, xi, to_x, to_y, to_e, to_u, to_body in self._batches:
            bodies, regulator = loops.bodies, loops.regulator
            own = own if shared else v[:, fleet.run[loops.columns]]
            to_x[:], to_y[:], to_e[:] = x, y, e = bodies.outputs(bodies.state, own)
            sensed = bodies.measurement(own)
            sensed = (e if loops.measured else y) if sensed is None else sensed
            if loops.noise:
                noise = loops.noise.at(step)
                x, sensed = x + noise[: len(x)], sensed + noise[len(x) :]
            held: Array | bool = False
            if start.over and shares is None:
                u = regulator.step(x, sensed, xi)
            else:
                allowed = 1.0 if shares is None else shares[loops.columns]
                u, held = start.step(step, x, sensed, xi, fleet.joined[loops.columns], allowed)
            to_u[:] = u
            if fleet_avoidance and loops in fleet_avoidance:
                fleet_avoidance.ask(loops, u, regulator.way(x, sensed, xi), held)
                to_body[:] = fleet_avoidance.body(loops)
                continue
            bodies.step(u, own, held)
            if bodies.shortfall is not None:
                regulator.unwind(bodies.shortfall)
        if fleet_avoidance:
            fleet_avoidance.move(step, own)
        for each in fleet.estimators:
            if not step:
                each.observer.xi[:] = fleet.xi[:, each.columns]  # with the guesses
            if each.messages is not None:
                each.messages[:, each.columns] = each.observer.message

    def listen(self, step: int, v: Array) -> None:
        """Move the estimates on to the next sample."""
        fleet, plain, news, joined = self._fleet, self.plain, self.news, self._fleet.joined
        told = (news, joined) if plain else (news.copy(), joined.copy())
        for each in fleet.estimators:
            if plain and each.perfect:
                each.observer.step(each.listen(v, fleet.xi))
                if self._aged:
                    news[each.columns] += 1
            else:
                news[each.columns], joined[each.columns] = each.step(step, v, fleet.xi, *told)
        self.plain = plain or bool(joined.all() and all(each.flowing for each in fleet.estimators))


def samples(
    scenario: Scenario,
    fleet: Batches,
    steps: int,
    between: Callable[[Array, Array], bool] | None = None,
) -> Iterator[float]:
    """Fill ``fleet.row`` for each sample in turn, and yield its time.

    Given ``between``, samples may be passed over, which is quicker. It gets their times and rows,
    and returns whether to go on.
    """
    source, stepper, period = source_of(scenario), Stepper(scenario, fleet), scenario.period
    stretch = stretch_of(fleet) if between and isinstance(source, SimulatedExosystem) else 0
    step = 0
    while step <= steps and not (stretch and step and stepper.started):
        stepper.act(step, source.v)
        yield step * period / NANOSECONDS
        stepper.listen(step, source.v)
        source.advance()
        step += 1
    if step <= steps and between and isinstance(source, SimulatedExosystem):
        fast_path = LinearFastPath(fleet, stretch)
        while step <= steps:
            rows = fast_path.rows(source.ahead(min(stretch, steps + 1 - step)))
            times = np.arange(step, step + len(rows)) * period / NANOSECONDS
            if not between(times[:-1], rows[:-1]):
                return
            fleet.row[:] = rows[-1]
            yield float(times[-1])
            source.advance(len(rows))
            step += len(rows)
