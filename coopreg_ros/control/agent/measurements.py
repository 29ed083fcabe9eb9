"""What a controller knows of its own plant, however long ago its sensors gave it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from coopreg_ros.control.link_samples import Flow
from coopreg_ros.model.common_types import NEVER, Array
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.settings import ControllerSettings


class Measurements:
    """Keeps the newest of what the law needs: the state, and the output or the error.

    ``sizes`` has the length of each, by its topic. Unless ``strict``, a plant that never gives its
    output is taken to have ``y = C x``. ``X``, of shape (n, q), maps v to the steady state.
    ``noise`` gives a sample's simulated noise on x and then y. Times are in ns.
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
        self._plant = plant
        self._X = X
        self._flow = flow
        self._noise = noise
        self._period = period
        self._timeout = timeout
        self._y_topic = _y_topic(plant, settings)
        self.sizes: dict[str, int] = {}
        if state and settings.type != "output_feedback":
            self.sizes["state"] = len(plant.A)
        if settings.type != "feedforward":
            self.sizes[self._y_topic] = plant.sensed
        # A sample is complete when every topic that has a stamp here has come.
        self._stamps = dict.fromkeys(self.sizes, NEVER)
        if "state" in self.sizes and not strict and plant.Du is None:
            self._stamps.pop("output", None)
        self._values: dict[str, Array] = {
            "state": np.zeros(len(plant.A)),
            self._y_topic: np.zeros(plant.sensed),
        }
        self.oldest = NEVER  # of the stamps
        self.ever_complete = False
        self.applied: Array | None = None  # the input in effect, if it was not the one sent

    def put(self, key: str, stamp: int, values: Array, applied: Array | None = None) -> bool:
        """Take a measurement, and return whether all have now come for one sample."""
        stamps = self._stamps
        if stamp < stamps.get(key, NEVER):
            return False
        stamps[key] = stamp
        self._values[key] = values
        self.oldest = min(stamps.values())
        if self.oldest // self._period != max(stamps.values()) // self._period:
            return False
        self.ever_complete = True
        self.applied = applied
        return True

    def reject(self, key: str) -> None:
        """Note a measurement that cannot be used."""
        self._stamps[key] = self.oldest = NEVER

    def forget(self) -> None:
        """Drop every stamp."""
        self._stamps = dict.fromkeys(self._stamps, NEVER)
        self.oldest = NEVER

    def output(self) -> Array | None:
        """Return y as it was last measured, unless the law reads nothing that gives it."""
        if not self.ever_complete:
            return None
        if "output" in self._stamps:
            return self._values["output"]
        if "state" in self._stamps and self._plant.Du is None:
            return self._plant.C.dot(self._values["state"])
        return None

    def read(self, time: int, xi: Array, sample: int) -> tuple[Array, Array]:
        """Return x and y (or e) at a time, as vectors. ``sample`` numbers the simulated noise.

        Of an older measurement, the part that follows the exosystem is moved on with it and only
        the deviation is held. So a slow sensor adds delay to the loop, but no steady error.
        """
        stamps = self._stamps
        x, y = self._values["state"], self._values[self._y_topic]
        if self._y_topic in self.sizes and self._y_topic not in stamps:
            y = self._plant.C.dot(x)
        if time - self.oldest <= self._timeout:
            if self._X is not None and stamps["state"] != time:
                x = x + self._X.dot(self._change_of_v(xi, time - stamps["state"]))
            y_stamp = stamps.get(self._y_topic) or self.oldest
            if self._y_topic == "output" and y_stamp != time:
                y = y - self._plant.D.dot(self._change_of_v(xi, time - y_stamp))
        if self._noise:
            noise = self._noise(sample)
            x, y = x + noise[: len(x)], y + noise[len(x) :]
        return x, y

    def _change_of_v(self, xi: Array, age: int) -> Array:
        """Return how far v has moved over the last ``age`` ns, going by its estimate."""
        return xi - self._flow.over(-age).dot(xi)


def _y_topic(plant: PlantModel, settings: ControllerSettings) -> str:
    """Return the topic of what the law reads besides the state."""
    if plant.Cm is not None:
        return "measurement"
    return "error" if settings.error == "measured" else "output"
