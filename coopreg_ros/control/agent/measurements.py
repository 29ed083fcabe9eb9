"""What a controller knows of its own plant, whenever its sensors last spoke."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from coopreg_ros.control.stamped_samples import Flow
from coopreg_ros.model.base import NEVER, Array
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import ControllerSettings


class Measurements:
    """Keeps the newest of what the law needs: the state, and the output or the error.

    ``sizes`` names them. Unless ``strict``, a plant that never gives its output is taken to have
    ``y = C x``. ``X`` is the steady state's map from v, and ``noise`` gives a sample's noise.
    """

    def __init__(
        self,
        plant: PlantModel,
        settings: ControllerSettings,
        X: Array | None,
        flow: Flow,
        period: int,
        timeout: int,
        *,
        strict: bool = False,
        state: bool = True,
        noise: Callable[[int], Array] | None = None,
    ) -> None:
        self._plant, self._X, self._flow, self._noise = plant, X, flow, noise
        self._period, self._timeout = period, timeout
        n, p = len(plant.A), plant.sensed
        self._sensed = "error" if settings.error == "measured" else "output"
        self._sensed = self._sensed if plant.Cm is None else "measurement"
        self.sizes = {"state": n} if state and settings.type != "output_feedback" else {}
        strict = strict or plant.Du is not None
        self.sizes |= {} if settings.type == "feedforward" else {self._sensed: p}
        optional = "output" if len(self.sizes) == 2 and not strict else None
        self._stamps = {key: NEVER for key in self.sizes if key != optional}
        self._values: dict[str, Array] = {"state": np.zeros(n), self._sensed: np.zeros(p)}
        self.oldest, self.ever = NEVER, False
        self.applied: Array | None = None  # the input in effect, if it was not the one sent

    def put(self, key: str, stamp: int, values: Array, applied: Array | None = None) -> bool:
        """Take a measurement, and return whether all have now come for one sample."""
        stamps = self._stamps
        if stamp < stamps.get(key, NEVER):
            return False
        stamps[key], self._values[key] = stamp, values
        self.oldest = min(stamps.values())
        if self.oldest // self._period != max(stamps.values()) // self._period:
            return False
        self.ever, self.applied = True, applied
        return True

    def reject(self, key: str) -> None:
        """Note a measurement that cannot be used."""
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
        if self._sensed in self.sizes and self._sensed not in stamps:
            y = self._plant.C.dot(x)
        if time - self.oldest <= self._timeout:
            if self._X is not None and stamps["state"] != time:
                x = x + self._X.dot(self._moved(xi, time - stamps["state"]))
            stamp = stamps.get(self._sensed) or self.oldest
            if self._sensed == "output" and stamp != time:
                y = y - self._plant.D.dot(self._moved(xi, time - stamp))
        if self._noise:
            noise = self._noise(sample)
            x, y = x + noise[: len(x)], y + noise[len(x) :]
        return x, y

    def _moved(self, xi: Array, age: int) -> Array:
        return xi - self._flow.over(-age).dot(xi)
