"""An agent's machine as its controller sees it, whether simulated or real."""

from __future__ import annotations

from typing import Any

from coopreg_ros.control.samples import OLDEST, Flow
from coopreg_ros.model.base import EXOSYSTEM, Array
from coopreg_ros.nodes.common.agent import AgentNode
from coopreg_ros.results.layout import PLANE_LABELS
from coopreg_ros.runtime import wire
from coopreg_ros.runtime.host import Host
from coopreg_ros.runtime.vectors import Vector


class MachineNode(AgentNode):
    """Publishes x, y and e, and lets the input through only while that is safe."""

    INPUT_DEPTH = wire.DEPTH

    def __init__(self, host: Host, name: str, **options: Any) -> None:
        super().__init__(host, name, **options)
        n, m, p = self.plant.sizes
        self._state = self.vector_publisher(
            "state", PLANE_LABELS if self.mobile else wire.labels("x", n)
        )
        self._output = self.vector_publisher("output", wire.labels("y", p))
        self._error = self.vector_publisher("error", wire.labels("e", p))
        self._flow = Flow(self.exosystem.S)
        qos = wire.hearing(self.lockstep, self.INPUT_DEPTH)
        self.listen_to_vector("input", m, self.on_input, self._on_bad_input, qos)
        self._source = self.listen_to_vector(
            f"/{EXOSYSTEM}/state", len(self.exosystem.S), self._on_v
        )
        self.v_samples: list[tuple[int, Array]] = []  # the newest two
        self.input: Array | None = None
        self.input_stamp = self._input_came = -(2**62)
        self._input_holds = False
        self.applied: Array | None = None  # the input in effect, if it is not the one sent

    def arrived(self, is_input: bool) -> None:
        """React to a new input, good or bad, or to a new v."""

    def on_input(self, stamp: int, u: Array, message: Vector) -> None:
        """Keep an input whose stamp is of this time."""
        if self.plausible("input", stamp, self.timeout, self.timeout):
            self.input, self.input_stamp, self._input_came = u, stamp, self.host.clock.now()
            self._input_holds = message.status == wire.HOLD
            self.arrived(True)

    def _on_bad_input(self) -> None:
        self.input = None
        self.arrived(True)

    def _on_v(self, stamp: int, v: Array, _message: Vector) -> None:
        if self.plausible(self._source, stamp, self.timeout, OLDEST):
            self.v_samples = [*self.v_samples[-1:], (stamp, v)]
            self.arrived(False)

    def v_at(self, time: int) -> Array:
        """Return v at a time, from the newest sample that is not later."""
        stamp, v = self.v_samples[-1 if self.v_samples[-1][0] <= time else 0]
        return v if stamp == time else self._flow.over(time - stamp).dot(v)

    def fault(self) -> str | None:
        """Return why the input may not pass, if it may not."""
        if self.host.stop.active:
            return "/stop is true"
        if self.input is None:
            return "no valid input has come"
        if not self.lockstep and self.host.clock.now() - self._input_came > self.timeout:
            return "the controller is silent"
        return None

    def gated_input(self, now: int) -> Array | None:
        """Return the input to apply, or None for the safe command, and note it in ``applied``."""
        if self.fault() or self._input_holds or self.input is None:
            if self._input_holds and not self.fault():
                self.fade.needed = False  # The controller knows, and will fade in itself.
            elif self.input is not None:
                self.fade.hold()
            self.applied = None if self._input_holds else self.safe_input
            return None
        share = self.fade.share(now)
        self.applied = (
            None if share == 1 else self.safe_input + share * (self.input - self.safe_input)
        )
        return self.input if self.applied is None else self.applied

    def publish(self, time: int, x: Array, y: Array, e: Array | None) -> None:
        """Publish one sample. The state goes last, since the controller acts on it."""
        if e is not None:
            self._error.send(time, e, applied=self.applied)
        self._output.send(time, y, applied=self.applied)
        self._state.send(time, x, applied=self.applied)

    def rewind(self) -> None:
        self.v_samples, self.input = [], None
        self.fade.hold()

    def diagnose(self) -> dict[str, object]:
        fault = self.fault()
        if fault and not (self.young or (self.lockstep and self.input is None)):
            self.health.warn(fault, f"safe command: {fault}")
        return {}
