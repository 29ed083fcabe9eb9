"""The ``controller`` node: one agent's observer and control law."""

from __future__ import annotations

from time import monotonic
from typing import Any

import numpy as np
from std_srvs.srv import SetBool

from coopreg_ros.control.estimator import Estimator
from coopreg_ros.control.observers import OBSERVERS
from coopreg_ros.control.regulator import Regulator, Task
from coopreg_ros.control.samples import OLDEST, timeout_of
from coopreg_ros.design.assumptions import exosystem_findings, plant_findings
from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.observers import design_observer
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import ControllerSettings, Limits, ObserverSettings
from coopreg_ros.nodes.common.agent import AGENT, AgentNode
from coopreg_ros.nodes.controller.links import Links
from coopreg_ros.nodes.controller.sensors import Sensors
from coopreg_ros.runtime import wire
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.parameters import table_of
from coopreg_ros.runtime.stop import DISCOVERY
from coopreg_ros.scenario import settings
from coopreg_ros.scenario.section import keys_of


class ControllerNode(AgentNode):
    """Steps as soon as a sample's measurement comes, or by the clock if the sensor is too slow."""

    PARAMETERS = {
        **AGENT,
        **table_of("observer", ObserverSettings),
        **table_of("controller", ControllerSettings),
        **table_of("limits", Limits),
        "limits.input": ("", "Bound on the size of each input, in place of the two bounds."),
        "informed": (False, "Read y_v on 'reference', and no neighbors."),
        "neighbors": (0, "How many of 'neighbor_0', 'neighbor_1', ... to read."),
        "xi0": ("", "Initial estimate. Default: zeros."),
        "hardware": (False, "Send the safe input until the estimate is fitted to what is heard."),
        "faults": (False, "Simulate noise, and link faults from 'reference.*' or 'neighbor_0.*'."),
        "noise": (0.0, "Standard deviation of the simulated sensor noise."),
        "seed": (0, "Seed of that noise."),
    }

    def __init__(self, host: Host, **options: Any) -> None:
        super().__init__(host, "controller", **options)
        self._hardware = self.settings.flag("hardware")
        try:
            self._build()
        except UnsolvableError as error:
            raise UnsolvableError(f"{self.get_fully_qualified_name()}: {error}") from None
        F = self.exosystem.F
        self._input = self.vector_publisher("input", wire.labels("u", len(self.safe_input)))
        self._estimate = self.vector_publisher("estimate", wire.labels("xi", F.shape[1]))
        self._estimate_output = self.vector_publisher("estimate_output", wire.labels("mu", len(F)))
        self._gain = self.vector_publisher("gain", ["gain"])
        self.create_service(SetBool, "enable", self._on_enable)
        self._enabled, self._may_move_at = True, 0.0
        self._step: int | None = None
        self._idle, self._paced = 0, False  # ticks since a measurement; whether one came each tick
        self._ticks = self._late = 0
        self._reported = 0, 0
        self._holding: str | None = None

    def _build(self) -> None:
        given, exosystem, plant, period = self.settings, self.exosystem, self.plant, self.period
        watching = settings.read_observer(
            given.section("observer", keys_of(ObserverSettings)), exosystem
        )
        section = given.section("controller", keys_of(ControllerSettings))
        control = settings.read_controller(section, plant, len(exosystem.S))
        limits = settings.read_limits(
            given.section("limits", settings.LIMIT_KEYS), plant.B.shape[1]
        )
        informed, shifted = given.flag("informed"), bool(self.offset.any())
        findings = (
            *exosystem_findings(exosystem, self.h),
            *plant_findings(plant, exosystem, control.type, shifted),
        )
        for finding in findings:
            if finding.fatal:
                raise UnsolvableError(finding.text)
        law = design_controller(plant, exosystem.S, control, self.h, shifted)
        task = Task(law, plant, self.offset, control.error == "measured", limits)
        self._regulator = Regulator([task], self.h, batched=False)

        gains, xi0 = (
            design_observer(exosystem, watching, informed, self.h),
            given.vector("xi0", len(exosystem.S)),
        )
        observer = OBSERVERS[gains.kind](
            exosystem, gains.gain, [watching], [xi0], period, batched=False
        )
        names = (
            ["reference"]
            if informed
            else [f"neighbor_{i}" for i in range(given.integer("neighbors", 0, 0, 100_000))]
        )
        timeout = timeout_of(watching.timeout, period)
        self._estimator = Estimator(
            observer, len(names), period, timeout, joined=self.lockstep, careful=self._hardware
        )
        self._links = Links(self, self._estimator, names, timeout, self._step_if_complete)
        self._sensors = Sensors(self, control, observer.flow, self._on_measurement)

    def _on_enable(self, request: Any, response: Any) -> Any:
        self._enabled = request.data
        response.success, response.message = True, "enabled" if request.data else "disabled"
        return response

    def _step_if_complete(self) -> None:
        """In lockstep, a step needs its own measurement and every sender's previous sample."""
        step = self._sensors.oldest // self.period
        if self._step is None:
            if step >= 0:
                self._advance(step)
        elif (
            step > self._step
            and min(self._links.newest, default=np.inf) >= self._step * self.period
        ):
            self._advance(step)

    def _on_measurement(self, stamp: int) -> None:
        if self.lockstep:
            self._step_if_complete()
        elif self._step is not None:
            self._paced, self._idle = self._idle <= 1, 0
            now, step = self.host.clock.now() // self.period, stamp // self.period
            step = step if self._step < step <= now else now
            if step > self._step:
                self._advance(step)

    def tick(self, step: int) -> None:
        self._idle += 1
        # A measurement that only just missed this sample is better than waiting for the next.
        recent = 0 < step * self.period - self._sensors.oldest < self.period // 4
        waiting = self._paced and self._idle <= 2 and not recent
        if self._step is None or (step > self._step and not waiting):
            self._advance(step)

    def _advance(self, step: int) -> None:
        """Catch up to a sample, and publish its input and estimate."""
        estimator, period = self._estimator, self.period
        if self._links.origin is None:
            self._links.origin = step
        skipped = 0 if self._step is None else step - self._step - 1
        if skipped * period > self.timeout:
            estimator.coast(min(skipped, 100 * OLDEST // period))
            self.fade.hold()
        else:
            for past in range(step - skipped, step):
                u = self._control(past, estimator.step(past))
                if not self._hardware and past * period >= self._sensors.oldest:
                    self._send_input(past * period, u)  # A simulated plant may still want it.
        xi = estimator.observer.xi if self._step is None else estimator.step(step)
        u, self._step = self._control(step, xi), step

        time = step * period
        self._send_input(time, u)
        self._ticks += 1 + skipped
        if not self.lockstep:
            self._late += skipped + (self.host.clock.now() >= (step + 1) * period)
        status = (wire.STARTING if estimator.starting else "") if estimator.joined else wire.JOINING
        self._estimate.send(time, xi, status)
        self._estimate_output.send(time, self.exosystem.F.dot(xi), status)
        self._gain.send(time, estimator.observer.gain)

    def _send_input(self, time: int, u: Array) -> None:
        self._input.send(time, u, wire.HOLD if self._holding else "")

    def _control(self, step: int, xi: Array) -> Array:
        time, sensors, regulator = step * self.period, self._sensors, self._regulator
        self._holding = self._reason_to_hold(time)
        if self._holding and (sensors.ever or self._hardware):
            self.fade.hold()
        if not sensors.ever:
            regulator.u = self.safe_input
            return self.safe_input
        if sensors.applied is not None:
            regulator.unwind(sensors.applied - regulator.u)
        share = 0.0 if self._holding else self.fade.share(time)
        x, y = sensors.read(time, xi, step - (self._links.origin or 0))
        u = regulator.step(x, y, xi, share, self.safe_input)
        if not wire.is_finite(u.tolist()):
            self._holding = "the input is not finite"
            regulator.z, regulator.u = np.zeros_like(regulator.z), self.safe_input
            self.fade.hold()
        return regulator.u

    def _reason_to_hold(self, time: int) -> str | None:
        if self.host.stop.active:
            return "/stop is true"
        if not self._enabled:
            return "disabled"
        if time - self._sensors.oldest > self.timeout:
            return (
                "the measurement is stale or not valid"
                if self._sensors.ever
                else "no measurement yet"
            )
        if self._hardware and not self._estimator.joined:
            return "no estimate of the reference yet"
        if self._hardware:
            # Having heard the fleet, wait until any stop that it holds has been heard too.
            self._may_move_at = self._may_move_at or monotonic() + DISCOVERY
            if monotonic() < self._may_move_at:
                return "listening for a stop"
        return None

    def rewind(self) -> None:
        self._step = self._links.origin = None
        self._estimator.forget()
        self._sensors.forget()

    def finish(self) -> None:
        # In lockstep no time passes after the last sample, whose input must stay the last.
        if not self.lockstep:
            self._input.send(self.host.clock.now(), self.safe_input, wire.HOLD)

    def diagnose(self) -> dict[str, object]:
        if self._holding and not self.young:
            self.health.warn(self._holding, f"safe input: {self._holding}")
        ticks, late = self._ticks - self._reported[0], self._late - self._reported[1]
        self._reported = self._ticks, self._late
        if late > 0.1 * ticks and not self.young:
            self.health.warn("late", f"{late} of the last {ticks} ticks were late")
        return self._links.diagnose() | {
            "enabled": self._enabled,
            "ticks": self._ticks,
            "late ticks": self._late,
        }
