"""A controller's subscriptions to its own plant."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from coopreg_ros.control.inbox import NEVER
from coopreg_ros.control.samples import Flow
from coopreg_ros.design.regulator_equations import steady_state
from coopreg_ros.model.base import Array
from coopreg_ros.model.settings import ControllerSettings
from coopreg_ros.nodes.common.agent import AgentNode
from coopreg_ros.runtime import wire
from coopreg_ros.runtime.vectors import Vector
from coopreg_ros.sim.faults import Noise


class Sensors:
    """Keeps the newest of what the law needs: the state, and the output or the error.

    ``complete`` is called with the stamp once all of them have come for one sample. A plant
    that never publishes its output is taken to have ``y = C x``.
    """

    def __init__(
        self,
        node: AgentNode,
        settings: ControllerSettings,
        flow: Flow,
        complete: Callable[[int], None],
    ) -> None:
        self._node, self._flow, self._complete = node, flow, complete
        self._plant = plant = node.plant
        n, _, p = plant.sizes
        self._sensed = "error" if settings.error == "measured" else "output"
        sizes = {} if settings.type == "output_feedback" else {"state": n}
        sizes |= {} if settings.type == "feedforward" else {self._sensed: p}
        self._topics = {
            key: node.listen_to_vector(
                key, size, partial(self._receive, key), partial(self._reject, key)
            )
            for key, size in sizes.items()
        }
        optional = "output" if len(sizes) == 2 and not node.lockstep else None
        self._stamps = {key: NEVER for key in sizes if key != optional}
        self._values: dict[str, Array] = {"state": np.zeros(n), self._sensed: np.zeros(p)}
        self._needs_y = self._sensed in sizes
        self._X = steady_state(plant, node.exosystem.S, node.h).X if "state" in sizes else None
        size = node.settings.number("noise", 0.0) if node.settings.flag("faults") else 0.0
        self._noise = Noise([node.settings.integer("seed", 0)], [size], n + p) if size else None
        self.oldest, self.ever = NEVER, False
        self.applied: Array | None = None

    def _receive(self, key: str, stamp: int, values: Array, message: Vector) -> None:
        node, stamps = self._node, self._stamps
        if stamp < stamps.get(key, NEVER):
            return
        if not node.plausible(self._topics[key], stamp, node.timeout, node.timeout):
            return
        stamps[key], self._values[key] = stamp, values
        self.oldest = min(stamps.values())
        if self.oldest // node.period == max(stamps.values()) // node.period:
            self.ever, self.applied = True, None
            if message.status == wire.APPLIED:
                effort = message.effort
                fits = len(effort) == len(node.safe_input) and wire.is_finite(effort)
                self.applied = np.array(effort) if fits else None
            self._complete(stamp)

    def _reject(self, key: str) -> None:
        self._stamps[key] = self.oldest = NEVER

    def forget(self) -> None:
        """Drop every stamp."""
        self._stamps, self.oldest = dict.fromkeys(self._stamps, NEVER), NEVER

    def read(self, time: int, xi: Array, sample: int) -> tuple[Array, Array]:
        """Return x and y (or e) at a time. ``sample`` numbers the simulated noise.

        Of an older measurement, the part that follows the exosystem is moved on with it and only
        the deviation is held. So a slow sensor adds delay to the loop, but no steady error.
        """
        x, y, stamps = self._values["state"], self._values[self._sensed], self._stamps
        if self._needs_y and self._sensed not in stamps:
            y = self._plant.C.dot(x)
        if time - self.oldest <= self._node.timeout:
            if self._X is not None and stamps["state"] != time:
                x = x + self._X.dot(self._moved(xi, time - stamps["state"]))
            stamp = stamps.get(self._sensed) or self.oldest
            if self._sensed == "output" and stamp != time:
                y = y - self._plant.D.dot(self._moved(xi, time - stamp))
        if self._noise:
            noise = self._noise.at(sample)[:, 0]
            x, y = x + noise[: len(x)], y + noise[len(x) :]
        return x, y

    def _moved(self, xi: Array, age: int) -> Array:
        return xi - self._flow.over(-age).dot(xi)
