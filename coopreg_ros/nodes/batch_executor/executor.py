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
from coopreg_ros.control.stamped_samples import OLDEST, Flow
from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.nodes.batch_executor.eligibility import Mustered, muster
from coopreg_ros.nodes.batch_executor.publishers import BatchPublishers, Snapshot
from coopreg_ros.nodes.batch_executor.state_handover import Handover
from coopreg_ros.runtime import message_fields
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.sampled_fleet import Stepper

_QUIET = 3.0  # s
_LATCHED = 3  # first samples of lockstep, for which a process that is yet to start may wait


def form_crew(host: Host) -> None:
    """Give a host its crew, if it has agents for one."""
    if found := muster(host):
        host.batch_executor = BatchExecutor(host, found)


class BatchExecutor:
    """Takes a sample whenever the exosystem publishes one. Its own count of them starts at 0."""

    def __init__(self, host: Host, mustered: Mustered) -> None:
        source, pairs, scenario, design = mustered
        self._host, self._period, self._lockstep = host, source.period, source.lockstep
        self._fleet = fleet = Batches(scenario, design, scenario.h)
        self._stepper = Stepper(scenario, fleet, aged=True)
        self._flow = Flow(scenario.exosystem.S)
        self._pairs = [pairs[agent.name] for loops in fleet.loops for agent in loops.agents]
        self._handover = Handover(fleet, self._stepper, self._pairs, self._period)
        self._index = {node: i for i, pair in enumerate(self._pairs) for node in pair}
        self._loops = [pair.controller.loop for pair in self._pairs]
        self._waits = np.array([start.waits for loops in fleet.loops for start in loops.starts])
        self._outlets = BatchPublishers(fleet, self._pairs, scenario.exosystem.F)
        self._held = np.zeros(len(self._pairs), dtype=bool)
        for loops, view in zip(fleet.loops, fleet.views, strict=True):
            for first in (True, False):  # This moves no one, but prepares what the start needs.
                loops.linear.aim(view["x"], view["y"], fleet.xi[:, loops.columns], first, False)
        self._applied: list[Array | None] = [None] * len(fleet.loops)
        self._count, self._v = 0, np.zeros(0)
        self._step: int | None = None
        self._ticks = np.zeros(2, dtype=int)  # all, and the late ones
        self._reported = np.zeros((len(self._pairs), 2), dtype=int)
        self._disturbed, self._holding = -math.inf, False
        self.members: set[Any] = set()
        host.bus.listen(source.topics[0], self, self._on_v, subscribed=False)
        self._enlist(set(self._index))

    def _enlist(self, members: set[Any]) -> None:
        self.members = members
        self._host.bus.mute(members)
        self._outlets.forget()

    def _on_v(self, message: Vector, _number: int | None) -> None:
        step, v, before = message.stamp // self._period, np.array(message.values), self._step
        self._step, last, self._v = step, self._v, v
        skipped = 0 if before is None else min(max(step - before - 1, 0), OLDEST // self._period)
        if not self.members:
            self._count += 1 + skipped
            return
        for each in self._fleet.estimators:
            if each.weights:
                each.weights.zero = step - skipped - self._count
        for since, past in enumerate(range(step - skipped, step + 1), 1):
            now = v if past == step else self._flow.over(since * self._period).dot(last)
            applied = self._applied
            self._act(past, now)
            if past == step:
                self._publish(message.stamp, applied)
            self._stepper.listen(self._count, now)
            self._count += 1
        late = not self._lockstep and self._host.clock.now() >= (step + 1) * self._period
        self._ticks += (1 + skipped, skipped + late)

    def _act(self, step: int, v: Array) -> None:
        stopped, shares, fleet = self._host.stop.active, None, self._fleet
        if self._holding or any(loop.hold.ordered(stopped) for loop in self._loops):
            for loop in self._loops:
                loop.holding = loop.hold.ordered(stopped)
            shares = np.array([loop.share(step * self._period) for loop in self._loops])
            self._held = np.array([bool(loop.holding) for loop in self._loops])
            self._holding = bool((shares < 1).any())
        self._stepper.act(self._count, v, shares)
        self._applied = [
            None
            if loops.bodies.shortfall is None
            else np.array([view["u"], loops.bodies.shortfall])
            for loops, view in zip(fleet.loops, fleet.views, strict=True)
        ]

    def _publish(self, stamp: int, applied: list[Array | None]) -> None:
        fleet, joined, count = self._fleet, self._fleet.joined, self._count
        status = message_fields.STARTING if count * self._period < STARTING_TIME else ""
        statuses = [status if each else message_fields.JOINING for each in joined.tolist()]
        held = self._held | (self._waits & ~joined)
        ages = (count - self._stepper.news) * (self._period / NANOSECONDS)
        sample = Snapshot(stamp, fleet.row.copy(), held, ages, statuses, applied)
        self._outlets.publish(sample, self._lockstep and count < _LATCHED)

    def before_status(self, node: Any) -> None:
        """Tell a member what its status needs."""
        if node in self.members and self._step is not None:
            i, now = self._index[node], self._host.clock.now()
            (plant, _), loop = self._pairs[i], self._loops[i]
            plant.v_samples = [(self._step * self._period, self._v)]
            plant.gate.put(loop.safe_input, bool(loop.holding), now)
            ticks, late = (self._ticks - self._reported[i]).tolist()
            loop.pace.ticks, loop.pace.late = loop.pace.ticks + ticks, loop.pace.late + late
            self._reported[i] = self._ticks
            each, j = self._handover.observers[i]
            loop.estimator.live = list(compress(loop.estimator.inbox.channels, each.live(j)))

    def release(self) -> None:
        """Give the nodes their states for the next sample, and wake them."""
        self._disturbed = time.monotonic()
        for node in self.members:
            self.before_status(node)
        self._enlist(set())
        if self._step is not None:
            step, v = self._step + 1, self._flow.over(self._period).dot(self._v)
            self._handover.to_nodes(step, step - self._count, v)

    def before_tick(self, jumped: bool) -> None:
        """Take over again from nodes that have all had a calm sample."""
        step = self._step = None if jumped else self._step
        if self.members or step is None or time.monotonic() < self._disturbed + _QUIET:
            return
        calm = all(
            loop.pace.step == plant.pace.step == step
            and loop.estimator.joined
            and not (plant.clash() or controller.clash() or loop.estimator.doubtful)
            for (plant, controller), loop in zip(self._pairs, self._loops, strict=True)
        )
        if calm and not self._host.bus.queue:
            self._handover.to_batches(step, step + 1 - self._count, self._v)
            self._holding = True
            self._enlist(set(self._index))
