"""The fleet as it is deployed: the same laws at the same samples, without ROS."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.sim.agent_batches import AgentBatch, Batches
from coopreg_ros.sim.batch_start import BatchStart
from coopreg_ros.sim.exosystem import SimulatedExosystem, source_of
from coopreg_ros.sim.fleet_avoidance import FleetAvoidance
from coopreg_ros.sim.linear_fast_path import LinearFastPath, stretch_of
from coopreg_ros.sim.network.links import NO_SAMPLE


class Stepper:
    """Takes a fleet through each sample in two halves: ``act``, and then ``listen``.

    v has shape (q,), or (q, runs) in a sweep. ``source_steps``, of shape (fleet,), is the step of
    the newest y_v behind each estimate. It is kept up only if ``tracks_sources``, or while an
    observer needs it.
    """

    def __init__(self, scenario: Scenario, fleet: Batches, tracks_sources: bool = False) -> None:
        self._fleet = fleet
        self._tracks_sources = tracks_sources
        self.starts = [BatchStart(batch, scenario.period) for batch in fleet.loops]
        self._avoidance = (
            FleetAvoidance(scenario, fleet.loops) if scenario.avoiding_agents else None
        )
        fleet.complaints = self._avoidance.complaints if self._avoidance else dict
        self.source_steps = np.full(len(fleet.fits), NO_SAMPLE)
        estimates = [fleet.xi[:, batch.columns] for batch in fleet.loops]  # views of the row
        self._batches = list(zip(fleet.loops, self.starts, estimates, fleet.views, strict=True))
        # Perfect links need not be followed message by message once they have ``settled``: every
        # agent has joined, and the source step rises on every link.
        needs_sources = tracks_sources or any(
            each.observer.ignores_stale or each.observer.rests for each in fleet.estimators
        )
        self.settled = bool(fleet.joined.all()) and not needs_sources

    @property
    def started(self) -> bool:
        """Whether every agent has joined and faded in, and the links have settled."""
        return self.settled and all(start.start_up.over for start in self.starts)

    def act(self, step: int, v: Array, shares: Array | None = None) -> None:
        """Fill the fleet's row, and move the plants on.

        ``shares``, of shape (fleet,), holds agents (0) or fades their laws in (up to 1).
        """
        fleet = self._fleet
        shared = v.ndim == 1
        fleet.v[:] = own_v = v if shared else v[:, 0]
        for each in fleet.estimators:
            fleet.xi[:, each.columns] = each.observer.xi
            fleet.gain[each.columns] = each.observer.gain
        for batch, start, xi, view in self._batches:
            if not shared:
                own_v = v[:, fleet.run[batch.columns]]
            x, y = _measure(batch, view, step, own_v)
            if len(view["applied"]):  # The row still has the last sample's u.
                shortfall = batch.bodies.shortfall
                view["applied"][:] = view["u"] if shortfall is None else view["u"] + shortfall
            held: Array | bool = False
            if start.start_up.over and shares is None:
                u = batch.regulator.step(x, y, xi)
            else:
                allowed = 1.0 if shares is None else shares[batch.columns]
                u, held = start.step(step, x, y, xi, fleet.joined[batch.columns], allowed)
            view["u"][:] = u
            if self._avoidance and batch in self._avoidance:
                self._avoidance.ask(batch, u, batch.regulator.to_goal(x, y, xi), held)
                view["body"][:] = self._avoidance.body(batch)
            else:
                batch.bodies.step(u, own_v, held)
                if batch.bodies.shortfall is not None:
                    batch.regulator.unwind(batch.bodies.shortfall)
        if self._avoidance:
            self._avoidance.move(step, own_v)
        for each in fleet.estimators:
            if step == 0:
                each.observer.xi[:] = fleet.xi[:, each.columns]  # with the guesses
            if each.messages is not None:
                each.messages[:, each.columns] = each.observer.message

    def listen(self, step: int, v: Array) -> None:
        """Move the estimates on to the next sample."""
        fleet = self._fleet
        source_steps = self.source_steps
        joined = fleet.joined
        if not self.settled:  # Every batch must hear the others as they were at this sample.
            source_steps = source_steps.copy()
            joined = joined.copy()
        for each in fleet.estimators:
            if self.settled and each.perfect:
                each.observer.step(each.listen(v, fleet.xi))
                if self._tracks_sources:
                    self.source_steps[each.columns] += 1
            else:
                self.source_steps[each.columns], fleet.joined[each.columns] = each.step(
                    step, v, fleet.xi, source_steps, joined
                )
        if not self.settled and fleet.joined.all():
            self.settled = all(each.up_to_date for each in fleet.estimators)


def _measure(batch: AgentBatch, view: dict[str, Array], step: int, v: Array) -> tuple[Array, Array]:
    """Write the true x, y and e into the row. Return x and y (or e) as the sensors give them."""
    plants = batch.bodies
    x, y, e = plants.outputs(plants.state, v)
    view["x"][:] = x
    view["y"][:] = y
    view["e"][:] = e
    sensed = plants.measurement(v)
    if sensed is None:
        sensed = e if batch.measured else y
    if batch.noise:
        noise = batch.noise.at(step)
        return x + noise[: len(x)], sensed + noise[len(x) :]
    return x, sensed


def samples(
    scenario: Scenario,
    fleet: Batches,
    steps: int,
    between: Callable[[Array, Array], bool] | None = None,
) -> Iterator[float]:
    """Fill ``fleet.row`` for each sample in turn, and yield its time in s.

    Given ``between``, samples may be passed over, which is quicker. It gets their times and rows,
    with shapes (samples,) and (samples, width), and returns whether to go on.
    """
    source = source_of(scenario)
    stepper = Stepper(scenario, fleet)
    period = scenario.period
    stretch = stretch_of(scenario, fleet) if between else 0
    step = 0
    while step <= steps and not (stretch and step and stepper.started):
        stepper.act(step, source.v)
        yield step * period / NANOSECONDS
        stepper.listen(step, source.v)
        source.advance()
        step += 1
    if step > steps:
        return
    assert between
    assert isinstance(source, SimulatedExosystem)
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
