"""The ``controller`` node: one agent's observer and control law."""

from __future__ import annotations

from time import monotonic
from typing import Any

import numpy as np
from std_srvs.srv import SetBool

from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import NANOSECONDS
from coopreg_ros.model.roster import ControllerReport, MachineReport, Report
from coopreg_ros.model.settings import ControllerSettings, Limits, ObserverSettings
from coopreg_ros.nodes.common.agent_node import AGENT, AgentNode
from coopreg_ros.nodes.common.outgoing_status import estimate_status, input_status
from coopreg_ros.nodes.controller.loop_builder import build_loop
from coopreg_ros.nodes.controller.neighbor_subscriptions import Links
from coopreg_ros.nodes.controller.sensor_subscriptions import Sensors
from coopreg_ros.runtime import message_metadata
from coopreg_ros.runtime.node_host import Host
from coopreg_ros.runtime.parameters import plug_in_table, table_of

_TOLERATED_LATE = 0.1  # share of the ticks since the last status


class ControllerNode(AgentNode):
    """Connects a ``Loop`` to its topics."""

    PARAMETERS = {
        **AGENT,
        **table_of("observer", ObserverSettings),
        **table_of("controller", ControllerSettings),
        **table_of("limits", Limits),
        "limits.input": ("", "Bound on the size of each input, in place of the two bounds."),
        **plug_in_table("observer"),
        **plug_in_table("controller"),
        "weights": ("", "The links' weights, a row a phase. Default: ones."),
        "phases": ("", "How long each phase of a switching graph lasts, s."),
        "informed": (False, "Read y_v on 'reference', and no neighbors."),
        "neighbors": (0, "How many of 'neighbor_0', 'neighbor_1', ... to read."),
        "xi0": ("", "Initial estimate. Default: fitted to what is heard, or zeros."),
        "is_robot": (
            False,
            "Start as a robot: with no xi0, send the safe input until it is fitted.",
        ),
        "hardware": (False, "Send the safe input until the estimate is fitted to what is heard."),
        "keeps_apart": (False, "The robot has a radius: design for that, and send it the way."),
        "reports_output": (False, "No robot node tells a formation's status of y, so this does."),
        "faults": (False, "Simulate noise, and link faults from 'reference.*' or 'neighbor_0.*'."),
        "noise": (0.0, "Standard deviation of the simulated sensor noise."),
        "seed": (0, "Seed of that noise."),
    }

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "controller", **options)
        count = self.settings.integer("neighbors", 0, 0, 100_000)
        informed = self.settings.flag("informed")
        names = ["reference"] if informed else [f"neighbor_{i}" for i in range(count)]
        try:
            self.loop = loop = build_loop(self.setup, len(names))
        except UnsolvableError as error:
            raise UnsolvableError(f"{self.get_fully_qualified_name()}: {error}") from None
        self.links = Links(self, loop, names, self._step_if_complete)
        self.sensors = Sensors(self, loop.measurements, self._on_measurement)
        F = self.setup.exosystem.F
        self._input = self.vector_publisher(
            "input", message_metadata.labels("u", len(self.setup.safe_input))
        )
        self._estimate = self.vector_publisher(
            "estimate", message_metadata.labels("xi", F.shape[1])
        )
        self._estimate_output = self.vector_publisher(
            "estimate_output", message_metadata.labels("mu", len(F))
        )
        self._gain = self.vector_publisher("gain", ["gain"])
        self.outlets = self._input, self._estimate, self._estimate_output, self._gain
        message = loop.estimator.observer.message  # a plug-in's own
        if message is not None:
            self._message = self.vector_publisher(
                "message", message_metadata.labels("m", len(message))
            )
        self.create_service(SetBool, "enable", self._on_enable)
        self._reports_output = self.settings.flag("reports_output")
        self._reported_ticks = 0
        self._reported_late = 0

    def _on_enable(self, request: Any, response: Any) -> Any:
        self.loop.hold.enabled = request.data
        response.success = True
        response.message = "enabled" if request.data else "disabled"
        return response

    def _step_if_complete(self) -> None:
        heard = min(self.links.newest, default=np.inf)
        self._advance(self.loop.pace.in_lockstep(self.loop.measurements.oldest, heard))

    def _on_measurement(self, stamp: int) -> None:
        if self.lockstep:
            self._step_if_complete()
        else:
            self._advance(self.loop.pace.on_measurement(stamp, self.host.clock.now()))

    def tick(self, step: int) -> None:
        self._advance(self.loop.pace.on_tick(step, self.loop.measurements.oldest))

    def _advance(self, step: int | None) -> None:
        if step is None:
            return
        loop = self.loop
        loop.hold.topic_fault = self.clash()
        for time, u, holding in loop.advance(step, self.host.stop.active, monotonic()):
            self._input.send(time, u, input_status(bool(holding)), velocity=loop.goal_vector)
        if not self.lockstep:
            loop.pace.answered(self.host.clock.now())
        self._publish_estimate(step * self.period)

    def _publish_estimate(self, time: int) -> None:
        estimator = self.loop.estimator
        observer = estimator.observer
        link_clash = self.loop.hold.topic_fault and self.clash(self.links.topics.values())
        status = estimate_status(
            joined=estimator.joined,
            starting=estimator.starting,
            doubtful=estimator.doubtful or bool(link_clash),
        )
        age = message_metadata.age_of(time, estimator.source_stamp)
        mu = self.setup.exosystem.F.dot(observer.xi)
        self._estimate.send(time, observer.xi, status, velocity=age)
        self._estimate_output.send(time, mu, status, velocity=age)
        if observer.message is not None:
            self._message.send(time, observer.message, status, velocity=age)
        self._gain.send(time, np.array([observer.gain]))

    def rewind(self) -> None:
        self.loop.rewind()

    def on_shutdown(self) -> None:
        # In lockstep no time passes after the last sample, whose input must stay the last.
        if not self.lockstep:
            self._input.send(self.host.clock.now(), self.setup.safe_input, message_metadata.HOLD)

    def reports(self) -> list[Report]:
        loop = self.loop
        estimator = loop.estimator
        name = self.setup.name
        cycle = sum(estimator.weights.phases) if estimator.weights else 0.0  # of a switching graph
        timeout = estimator.timeout / NANOSECONDS + cycle
        own = ControllerReport(name, int(estimator.source_stamp), timeout, loop.holding or "")
        if not self._reports_output:
            return [own]
        y = loop.measurements.output()
        return [own, MachineReport(name, loop.measurements.oldest, [] if y is None else y.tolist())]

    def diagnose(self) -> dict[str, object]:
        holding = self.loop.holding
        pace = self.loop.pace
        if holding and not self.just_started:
            self.health.warn(holding, f"safe input: {holding}")
        ticks = pace.ticks - self._reported_ticks
        late = pace.late - self._reported_late
        self._reported_ticks = pace.ticks
        self._reported_late = pace.late
        if late > _TOLERATED_LATE * ticks and not self.just_started:
            self.health.warn("late", f"{late} of the last {ticks} ticks were late")
        if self.loop.estimator.joined and self.loop.estimator.resting(pace.step or 0):
            self.health.warn("resting", "no news of the formation comes, so it is taken to stand")
        return self.links.diagnose() | {
            "enabled": self.loop.hold.enabled,
            "ticks": pace.ticks,
            "late ticks": pace.late,
        }
