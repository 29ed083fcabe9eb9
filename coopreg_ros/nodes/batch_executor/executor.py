"""Steps a process's simulated agents together, by the simulator's own batches.

Their nodes sleep meanwhile, but for their services and their status. What anyone else listens to
is published through the nodes' publishers. A message from outside wakes them all: they get their
states back, and act for themselves until it has been quiet for a while.
"""

from __future__ import annotations

import math
import time
from itertools import compress
from typing import Any

import numpy as np

from coopreg_ros.control.agent.late_joining import STARTING_TIME
from coopreg_ros.control.link_samples import OLDEST, Flow
from coopreg_ros.model.common_types import Array
from coopreg_ros.nodes.batch_executor.eligibility import Eligible, find_eligible
from coopreg_ros.nodes.batch_executor.publishers import BatchPublishers, LimitedInputs, Snapshot
from coopreg_ros.nodes.batch_executor.state_handover import Handover
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.network.links import stamp_of
from coopreg_ros.sim.sampled_fleet import Stepper

_QUIET = 3.0  # s after the last message from outside, until the executor takes over again
_LATCHED = 3  # first samples of lockstep, for which a process that is yet to start may wait


def add_batch_executor(host: Host) -> None:
    """Give a host a batch executor, if it has agents for one."""
    if eligible := find_eligible(host):
        host.batch_executor = BatchExecutor(host, eligible)


class BatchExecutor:
    """Takes a sample whenever the exosystem publishes one.

    A *step* is a sample's number on the clock, as the nodes have it. The stepper has a *count* of
    its own, which starts at 0. ``members`` are the nodes that sleep: all of its agents', or none.
    """

    def __init__(self, host: Host, eligible: Eligible) -> None:
        source, pairs, scenario, design = eligible
        self._host = host
        self._period = source.period
        self._lockstep = source.lockstep
        self._flow = Flow(scenario.exosystem.S)
        self._fleet = fleet = Batches(scenario, design, scenario.h)
        self._stepper = Stepper(scenario, fleet, tracks_sources=True)
        for batch, view in zip(fleet.loops, fleet.views, strict=True):
            for first in (True, False):  # This moves no one, but prepares what the start needs.
                batch.linear.initialise(
                    view["x"], view["y"], fleet.xi[:, batch.columns], first, False
                )

        # All that is by agent is in the order of the fleet's columns.
        self._pairs = [pairs[agent.name] for batch in fleet.loops for agent in batch.agents]
        self._column = {node: i for i, pair in enumerate(self._pairs) for node in pair}
        outputs = fleet.layout.columns["y"]
        self._outputs = [outputs[agent.name] for batch in fleet.loops for agent in batch.agents]
        self._loops = [pair.controller.loop for pair in self._pairs]
        self._waits = np.array([start.waits for batch in fleet.loops for start in batch.starts])
        self._handover = Handover(fleet, self._stepper, self._pairs, self._period)
        self._publishers = BatchPublishers(fleet, self._pairs, scenario.exosystem.F, self._period)

        self._step: int | None = None  # the last one taken
        self._v = np.zeros(0)  # at that step
        self._count = 0  # of the next sample
        self._held = np.zeros(len(self._pairs), dtype=bool)  # by an operator
        self._fading = False  # Some agent may be held, or not yet have faded in again.
        self._limited: list[LimitedInputs | None] = [None] * len(fleet.loops)
        self._ticks = 0
        self._late = 0  # of those ticks
        self._reported = [(0, 0)] * len(self._pairs)  # those two, as each agent was last told
        self._released_at = -math.inf  # s, on the steady clock
        self.members: set[Any] = set()
        v_topic, _ = source.topics
        host.bus.listen(v_topic, self, self._on_v, subscribed=False)
        self._set_members(set(self._column))

    def _set_members(self, members: set[Any]) -> None:
        self.members = members
        self._host.bus.mute(members)
        self._publishers.forget()

    def _on_v(self, message: Vector, _number: int | None) -> None:
        step = message.stamp // self._period
        gap = 0 if self._step is None else max(step - self._step - 1, 0)
        skipped = min(gap, OLDEST // self._period)
        last_v = self._v
        self._step = step
        self._v = np.array(message.values)
        if not self.members:
            self._count += 1 + skipped
            return
        for each in self._fleet.estimators:
            if each.weights:
                each.weights.zero = step - skipped - self._count
        for periods, past in enumerate(range(step - skipped, step), 1):
            self._take_sample(past, self._flow.over(periods * self._period).dot(last_v))
        self._take_sample(step, self._v, message.stamp)
        late = not self._lockstep and self._host.clock.now() >= (step + 1) * self._period
        self._ticks += 1 + skipped
        self._late += skipped + late

    def _take_sample(self, step: int, v: Array, stamp: int | None = None) -> None:
        """Step the fleet. Only a sample that is given a ``stamp`` is published."""
        fleet = self._fleet
        self._stepper.act(self._count, v, self._shares(step))
        if stamp is not None:
            self._publish(stamp)
        self._limited = [
            None
            if batch.bodies.shortfall is None
            else LimitedInputs(view["u"].copy(), batch.bodies.shortfall.copy())
            for batch, view in zip(fleet.loops, fleet.views, strict=True)
        ]
        self._stepper.listen(self._count, v)
        self._count += 1

    def _shares(self, step: int) -> Array | None:
        """Return each law's share in its input, by its node's own hold and fade. None is all 1."""
        stopped = self._host.stop.active
        if not (self._fading or any(loop.hold.operator_reason(stopped) for loop in self._loops)):
            return None
        for loop in self._loops:
            loop.holding = loop.hold.operator_reason(stopped)
        shares = np.array([loop.share(step * self._period) for loop in self._loops])
        self._held = np.array([bool(loop.holding) for loop in self._loops])
        self._fading = bool((shares < 1).any())
        return shares

    def _publish(self, stamp: int) -> None:
        fleet = self._fleet
        elapsed = self._count * self._period
        sample = Snapshot(
            stamp=stamp,
            first_stamp=stamp - elapsed,
            row=fleet.row.copy(),
            starting=elapsed < STARTING_TIME,
            joined=fleet.joined.tolist(),
            held=self._held | (self._waits & ~fleet.joined),
            source_steps=self._stepper.source_steps.tolist(),
            limited=self._limited,
        )
        self._publishers.publish(sample, self._lockstep and self._count < _LATCHED)

    def before_status(self, node: Any) -> None:
        """Tell a member what its status needs."""
        if node not in self.members or self._step is None:
            return
        i = self._column[node]
        plant = self._pairs[i].plant
        loop = self._loops[i]
        plant.v_samples = [(self._step * self._period, self._v)]
        plant.measured = self._step * self._period, self._fleet.row[self._outputs[i]].tolist()
        start = (self._step + 1 - self._count) * self._period
        source_step = int(self._stepper.source_steps[i])
        loop.estimator.source_stamp = stamp_of(source_step, start, self._period)
        plant.gate.put(loop.safe_input, bool(loop.holding), self._host.clock.now())
        reported_ticks, reported_late = self._reported[i]
        loop.pace.ticks += self._ticks - reported_ticks
        loop.pace.late += self._late - reported_late
        self._reported[i] = self._ticks, self._late
        estimator, j = self._handover.observers[i]
        loop.estimator.live = list(compress(loop.estimator.inbox.channels, estimator.live(j)))

    def release(self) -> None:
        """Give the nodes their states for the next sample, and wake them."""
        self._released_at = time.monotonic()
        for node in self.members:
            self.before_status(node)
        self._set_members(set())
        if self._step is not None:
            step = self._step + 1
            v = self._flow.over(self._period).dot(self._v)
            self._handover.to_nodes(step, step - self._count, v)

    def before_tick(self, jumped: bool) -> None:
        """Take over again from nodes that have all had an undisturbed sample."""
        if jumped:
            self._step = None
        step = self._step
        if self.members or step is None or time.monotonic() < self._released_at + _QUIET:
            return
        undisturbed = all(
            loop.pace.step == plant.pace.step == step
            and loop.estimator.joined
            and not (plant.clash() or controller.clash() or loop.estimator.doubtful)
            for (plant, controller), loop in zip(self._pairs, self._loops, strict=True)
        )
        if undisturbed and not self._host.bus.queue:
            self._handover.to_batches(step, step + 1 - self._count, self._v)
            self._fading = True
            self._set_members(set(self._column))
