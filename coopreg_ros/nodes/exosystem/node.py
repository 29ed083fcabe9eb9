"""The ``exosystem`` node: simulates v, or relays a live leader."""

from __future__ import annotations

from typing import Any

import numpy as np
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock

from coopreg_ros.control.estimator import Estimator
from coopreg_ros.control.informed_observer import InformedObserver
from coopreg_ros.control.joining import STARTING_TIME
from coopreg_ros.control.samples import OLDEST, timeout_of
from coopreg_ros.design.observers import design_observer
from coopreg_ros.model.base import EXOSYSTEM, NANOSECONDS, Array
from coopreg_ros.model.settings import ObserverSettings
from coopreg_ros.model.systems import Course, Exosystem, Leader
from coopreg_ros.nodes.common.poses import Sensed, parts_of
from coopreg_ros.robots.leader import LeaderJudge
from coopreg_ros.runtime import wire
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.node import TIMING, FleetNode
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.runtime.vectors import Vector
from coopreg_ros.scenario.section import keys_of
from coopreg_ros.scenario.systems import EXOSYSTEM_KEYS, read_exosystem, read_leader
from coopreg_ros.sim.source import Source


class ExosystemNode(FleetNode):
    """With a live leader, ``output`` repeats its samples and ``state`` is an estimate from them."""

    PARAMETERS = {
        **TIMING,
        **table_of("exosystem", Exosystem),
        **table_of("exosystem", Course),
        **table_of("leader", Leader),
    }

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, EXOSYSTEM, **{"namespace": EXOSYSTEM, **options})
        exosystem, course = read_exosystem(self.settings.section("exosystem", EXOSYSTEM_KEYS))
        leader = read_leader(self.settings.section("leader", keys_of(Leader)), exosystem)
        self._F, self._source = exosystem.F, Source(exosystem.S, course, self.period)
        self._state = self.vector_publisher("state", wire.labels("v", len(exosystem.S)))
        self._output = self.vector_publisher("output", wire.labels("y", len(exosystem.F)))
        self._step: int | None = None
        self._age = 0
        self._estimator: Estimator | None = None
        self._new_state: Array | None = None
        self._poses: Sensed | None = None
        self._doubt: str | None = None  # why the leader's last message cannot be true
        if leader.topic:
            self._follow(leader, exosystem)
        else:
            self.listen_to_vector(
                "set_state", len(exosystem.S), self._on_set_state, qos=10, shared=True
            )
        if self.lockstep:
            self.listen(
                f"{self.fleet}/clock",
                Clock,
                lambda told: self.tick(wire.read_time(told.clock) // self.period),
            )

    def _follow(self, leader: Leader, exosystem: Exosystem) -> None:
        settings, xi0 = ObserverSettings(), np.zeros(len(exosystem.S))
        gains = design_observer(exosystem, settings, True, self.h, 1 / self.h)
        observer = InformedObserver(exosystem, gains, [settings], [xi0], self.period, batched=False)
        self._timeout = timeout_of(settings.timeout, self.period)
        self._estimator = Estimator(
            observer, 1, self.period, self._timeout, joined=False, careful=True
        )
        if leader.type == "vector":
            self._leader = self.listen_to_vector(
                leader.topic, len(self._F), self._on_vector, self._on_bad_vector
            )
        else:
            kind = Odometry if leader.type == "odometry" else None
            self._poses = Sensed(self, leader.topic, kind, self._on_pose)
            self._leader, self._judge = self._poses.name, LeaderJudge(leader.max_jump)
            self._one_leader = self.one_source(self._leader)

    def _on_pose(self, message: Any, number: int | None) -> None:
        stamp, (position, quaternion) = (
            self.instant(wire.read_time(message.header.stamp)),
            parts_of(message),
        )
        if self._timely(stamp) and self._one_leader.admit(number, stamp):
            position = position[: len(self._F)]
            self._doubt = self._judge.doubt(stamp / NANOSECONDS, position, quaternion)
            if self._doubt:
                self.diagnose()
            self._relay(stamp, np.array(position))

    def _on_vector(self, stamp: int, values: Array, _message: Vector) -> None:
        if self._timely(stamp):
            self._doubt = None
            self._relay(stamp, values)

    def _on_bad_vector(self) -> None:
        self._doubt = "it cannot be used"

    def _timely(self, stamp: int) -> bool:
        return self._step is not None and self.plausible(self._leader, stamp, self._timeout, OLDEST)

    def _relay(self, stamp: int, values: Array) -> None:
        if self._estimator and not (self._doubt or self.clash()):
            self._estimator.inbox.put(0, stamp // self.period + 1, stamp, values, False)
            self._output.send(stamp, values)

    def watch(self) -> None:
        if self._poses:
            self._poses.look()

    def _on_set_state(self, _stamp: int, values: Array, _message: Vector) -> None:
        self._new_state = values

    def tick(self, step: int) -> None:
        steps = 0 if self._step is None else step - self._step
        self._step, self._age = step, self._age + steps * self.period
        now = step * self.period
        if self._estimator:
            if steps:
                self._estimator.coast(steps - 1)
                self._estimator.step(step)
            if self._estimator.joined:
                self._state.send(now, self._estimator.observer.xi)
                if self._doubt or self.clash():
                    self._output.send(now, self._F.dot(self._estimator.observer.xi), wire.HOLD)
            return
        self._source.advance(steps)
        if self._new_state is not None:
            self._source.v, self._new_state = self._new_state, None
        self._state.send(now, self._source.v)
        self._output.send(
            now, self._F.dot(self._source.v), wire.STARTING if self._age < STARTING_TIME else ""
        )

    def rewind(self) -> None:
        self._step = None
        if self._estimator:
            self._estimator.forget()

    def diagnose(self) -> dict[str, object]:
        if self._doubt:
            self.health.error(
                "doubt",
                f"bad message on {self._leader}: {self._doubt}. The fleet holds meanwhile",
            )
        elif self._estimator and not self._estimator.live and not self.young:
            self.health.warn("leader", f"the leader on {self._leader} is silent")
        return {}
