"""The ``exosystem`` node: simulates v, steers a formation, or relays a live leader."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from rosgraph_msgs.msg import Clock

from coopreg_ros.control.agent.late_joining import STARTING_TIME
from coopreg_ros.control.agent.reference_estimator import Estimator
from coopreg_ros.control.laws.informed_observer import InformedObserver
from coopreg_ros.design.observers import design_observer
from coopreg_ros.model.common_types import EXOSYSTEM, NANOSECONDS, Array
from coopreg_ros.model.formation_exosystem import Formation
from coopreg_ros.model.linear_systems import Course, Exosystem, Leader
from coopreg_ros.model.path_and_world import Path, World
from coopreg_ros.model.roster import Roster
from coopreg_ros.model.settings import ObserverSettings
from coopreg_ros.motion.leader_model import LeaderModel
from coopreg_ros.nodes.exosystem.goto_topics import refuse_goto
from coopreg_ros.nodes.exosystem.live_leader import LiveLeader
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.base_node import TIMING, FleetNode
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.runtime.vector_serialization import Vector
from coopreg_ros.scenario.linear_systems import read_exosystem, read_leader
from coopreg_ros.scenario.section_reader import keys_of
from coopreg_ros.sim.exosystem import SimulatedExosystem

if TYPE_CHECKING:
    from coopreg_ros.nodes.exosystem.formation_reference import FormationReference


class ExosystemNode(FleetNode):
    """With a live leader and an S, ``output`` repeats its samples and ``state`` is an estimate."""

    PARAMETERS = {
        **TIMING,
        **table_of("exosystem", Exosystem),
        **table_of("exosystem", Course),
        **table_of("leader", Leader),
        **table_of("path", Path),
        "path.datum": ("", "The origin's latitude and longitude, for waypoints in degrees."),
        **table_of("formation", Formation),
        **table_of("roster", Roster),
        **table_of("world", World),
    }

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, EXOSYSTEM, **{"namespace": EXOSYSTEM, **options})
        exosystem, course = read_exosystem(self.settings.section("exosystem", None))
        section = self.settings.section("leader", keys_of(Leader))
        leader = read_leader(section, None if exosystem.steered else exosystem)
        self._F = exosystem.F
        self._source = SimulatedExosystem(exosystem.S, course, self.period)
        self._state = self.vector_publisher("state", message_metadata.labels("v", len(exosystem.S)))
        self._output = self.vector_publisher(
            "output", message_metadata.labels("y", len(exosystem.F))
        )
        self.exosystem = exosystem
        self.topics = self._state.name, self._output.name
        self._step: int | None = None
        self._age = 0  # ns since the first tick
        self._estimator: Estimator | None = None
        self._leader_model: LeaderModel | None = None
        self._new_state: Array | None = None
        self._leader: LiveLeader | None = None
        self._formation_reference: FormationReference | None = None
        if exosystem.steered:
            from coopreg_ros.nodes.exosystem.formation_reference import (
                FormationReference,  # Splines are slow to import.
            )

            self._formation_reference = FormationReference(self, exosystem, leader)
            self._leader = self._formation_reference.leader
        elif leader.topic:
            self._leader = LiveLeader(self, leader, len(self._F), self._on_leader)
            self._leader_model = LeaderModel(exosystem)
            self._estimator = self._estimator_of(exosystem, self._leader.timeout)
        else:
            self.listen_to_vector(
                "set_state", len(exosystem.S), self._on_set_state, qos=10, shared=True
            )
        if leader.topic or not exosystem.steered:
            refuse_goto(self, led=bool(leader.topic))
        if self.lockstep:
            name = self.listen(
                f"{self.fleet}/clock",
                Clock,
                lambda message: self._on_clock(message_metadata.read_time(message.clock)),
            )
            host.bus.listen(name, self, lambda message, _: self._on_clock(message.stamp))

    def _on_clock(self, time: int) -> None:
        """Tick once a sample, though a monitor in this process may also be heard through DDS."""
        if self._step is None or time // self.period > self._step:
            self.tick(time // self.period)

    def _estimator_of(self, exosystem: Exosystem, timeout: int) -> Estimator:
        """Return an observer that estimates v from a live leader's samples of F v."""
        settings = ObserverSettings()
        xi0 = np.zeros(len(exosystem.S))
        gains = design_observer(exosystem, settings, True, self.h, 1 / self.h)
        observer = InformedObserver(exosystem, gains, [settings], [xi0], self.period, batched=False)
        return Estimator(observer, 1, self.period, timeout, joined=False, careful=True)

    def _on_leader(self, stamp: int, values: Array) -> None:
        assert self._leader_model
        self._leader_model.take(stamp / NANOSECONDS, values, self.host.clock.now() / NANOSECONDS)
        if not self._leader_model.filling:
            self._relay(stamp, values)

    def _fill_in(self, now: int) -> None:
        """Relay the model's prediction of a slow leader, in place of its samples."""
        assert self._leader
        assert self._leader_model
        values = self._leader_model.at(now / NANOSECONDS)
        if values is not None and not self._leader.doubted:
            self._relay(now, values)

    def _relay(self, stamp: int, values: Array) -> None:
        assert self._estimator
        self._estimator.inbox.put(0, stamp // self.period + 1, stamp, values, False)
        self._output.send(stamp, values)

    def _on_set_state(self, _stamp: int, values: Array, _message: Vector) -> None:
        self._new_state = values

    def tick(self, step: int) -> None:
        steps = 0 if self._step is None else step - self._step
        self._step = step
        self._age += steps * self.period
        if self._leader:
            self._leader.listening = True
        v = self._advance(step, steps)
        if v is None:
            return
        now = step * self.period
        self._state.send(now, v)
        if self._leader and self._leader.doubted:
            self._output.send(now, self._F.dot(v), message_metadata.HOLD)
        elif not self._estimator:
            starting = self._age < STARTING_TIME and not self._leader
            self._output.send(now, self._F.dot(v), message_metadata.STARTING if starting else "")

    def _advance(self, step: int, steps: int) -> Array | None:
        """Return v at a sample, if it is known."""
        if self._formation_reference:
            return self._formation_reference.advance(step, steps)
        if self._estimator:
            if steps:
                self._estimator.coast(steps - 1)
                self._estimator.step(step)
                self._fill_in(step * self.period)
            return self._estimator.observer.xi if self._estimator.joined else None
        self._source.advance(steps)
        if self._new_state is not None:
            self._source.v = self._new_state
            self._new_state = None
        return self._source.v

    def rewind(self) -> None:
        self._step = None
        for each in (self._estimator, self._leader_model, self._formation_reference):
            if each:
                each.forget()

    def watch(self) -> None:
        if self._formation_reference:
            self._formation_reference.watch()

    def diagnose(self) -> dict[str, object]:
        if self._leader:
            self._leader.diagnose()
        return self._formation_reference.diagnose() if self._formation_reference else {}
