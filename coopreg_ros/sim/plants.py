"""The plants, stepped exactly from one sample to the next."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.batch_math import apply, stack, stack_matrices
from coopreg_ros.design.delay_predictor import late_part, whole_periods
from coopreg_ros.design.discretization import rates, step_matrices
from coopreg_ros.design.plugin_instances import PluginSpec
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.linear_systems import Disturbances, PlantModel
from coopreg_ros.model.settings import RobotSettings


class PlantSpec(NamedTuple):
    """What one agent's simulated machine is made of."""

    plant: PlantModel
    robot: RobotSettings | None
    x0: Array  # (n,)
    offset: Array  # (p,)
    disturbances: Disturbances | None
    safe_command: Array | None  # (m,), or a mobile robot's twist
    stated_delay: float = 0.0  # s, as the robot's own node would be told it
    plugin: PluginSpec | None = None

    def augmented_plant(self) -> PlantModel:
        """Return the plant with its own disturbances w as further states: [x; w]."""
        plant, own = self.plant, self.disturbances
        if own is None:
            return plant
        more_rows = (0, len(own.S)), (0, 0)
        more_columns = (0, 0), (0, len(own.S))
        return replace(
            plant,
            A=np.block([[plant.A, own.E], [np.zeros(own.E.T.shape), rates(own.S, plant.dt)]]),
            B=np.pad(plant.B, more_rows),
            C=np.pad(plant.C, more_columns),
            E=np.pad(plant.E, more_rows),
            Cm=None if plant.Cm is None else np.pad(plant.Cm, more_columns),
        )

    def augmented_x0(self) -> Array:
        """Return that plant's initial state."""
        return self.x0 if self.disturbances is None else np.append(self.x0, self.disturbances.v0)


class SimulatedPlants:
    """Linear plants of one shape and delay. ``state`` is x, followed by their own disturbances.

    Signals are vectors, or if ``batched`` have a column an agent. v has shape (q,) for all, or in
    a sweep (q, agents). ``h`` is the period in s, or 0 for the continuous equations.
    """

    shortfall: Array | None = None  # what the plant's own limits took from the last input

    def __init__(self, bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> None:
        plants = [body.augmented_plant() for body in bodies]
        offsets = [body.offset for body in bodies]
        self._n = len(bodies[0].x0)
        self._h = h
        self._steps = 0
        self.state = stack([body.augmented_x0() for body in bodies], batched)
        no_input = np.zeros(plants[0].B.shape[1])
        self.acting = stack([no_input] * len(plants), batched)  # the input in effect

        AB, E = np.split(step_matrices(plants, S, h), [-len(S)], axis=2)
        self._AB = stack_matrices(AB)
        self._C = stack_matrices([plant.C for plant in plants])
        # v is the same for all, so these take one product however many agents there are.
        self._E = stack(E.transpose(0, 2, 1), batched).reshape(len(S), -1)
        self._D = stack([plant.D.T for plant in plants], batched).reshape(len(S), -1)
        self._offset = stack(offsets, batched) if np.any(offsets) else None
        self._Du = self._sensor = None
        self.feeds_through = any(plant.Du is not None for plant in plants)
        if self.feeds_through:
            self._Du = stack_matrices([plant.direct for plant in plants])
        if plants[0].Cm is not None:
            self._sensor = stack_matrices([_sensor_matrix(plant) for plant in plants])

        # The input delay is so many whole periods, and a rest in s.
        self._periods, self._rest = whole_periods(plants[0].delay, h) if h else (0, 0.0)
        self._delay_line: deque[Array] = deque()
        if self._rest:
            self._late = stack_matrices([late_part(plant, h) for plant in plants])
        self._safe = np.zeros(0)  # fills the delay line at the start
        if plants[0].delay:
            self._safe = stack([self._safe_command(body) for body in bodies], batched)

    def _safe_command(self, body: PlantSpec) -> Array:
        given = body.safe_command
        return np.zeros(body.plant.B.shape[1]) if given is None else given

    def snapshot(self) -> Array:
        """Return all that moves, for plants with no delay, Du or Cm, which remember no input."""
        return self.state

    def restore(self, snapshot: Array) -> None:
        """Go on from a snapshot."""
        self.state = snapshot

    def outputs(self, state: Array, v: Array) -> tuple[Array, Array, Array]:
        """Return x, y and e."""
        y = self._output(state)
        if self._Du is not None:
            y += apply(self._Du, self.acting)
        e = _times(v, self._D, y.shape)
        e += y
        return state[: self._n], y, e if self._offset is None else e - self._offset

    def _output(self, state: Array) -> Array:
        return apply(self._C, state)

    def measurement(self, v: Array) -> Array | None:
        """Return what is measured in place of x and y, if the plants have a Cm."""
        if self._sensor is None:
            return None
        return apply(
            self._sensor, np.concatenate([self.state, for_each(v, self.state), self.acting])
        )

    def evaluate(self, state: Array, u: Array, v: Array) -> Array:
        """Return the next state, or its rate of change if h is 0."""
        result = apply(self._AB, np.concatenate((state, u)))
        result += _times(v, self._E, state.shape)
        return result

    def step(self, u: Array, v: Array, held: Array | bool = False) -> None:
        """Advance one period from the instant at which v holds. Those ``held`` get a safe u."""
        older, self.acting = self._arriving(u)
        self._advance(older, self.acting, v)

    def _arriving(self, command: Array) -> tuple[Array, Array]:
        """Send a command. Return those in effect at the start of this period, and at its end."""
        self._steps += 1
        if not (self._periods or self._rest):
            return command, command
        line = self._delay_line
        line.extend([self._safe] * (self._periods + 1 - len(line)))
        line.append(command.copy())
        return line.popleft(), line[0]

    def _advance(self, older: Array, u: Array, v: Array) -> None:
        self.state = self.evaluate(self.state, u, v)
        if self._rest:
            self.state += apply(self._late, older - u)


def _sensor_matrix(plant: PlantModel) -> Array:
    """Return the map from [x; v; u] to what is measured, of a plant that has a Cm."""
    return np.hstack([each for each in (plant.Cm, plant.Dm, plant.Dmu) if each is not None])


def _times(v: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    """Return each agent's M v with this shape, given their transposed M side by side."""
    if v.ndim == 1:
        return v.dot(matrix).reshape(shape)
    return np.einsum("jn,jin->in", v, matrix.reshape(len(v), *shape))


def for_each(v: Array, like: Array) -> Array:
    """Return v with a column an agent, if ``like`` has them."""
    return v if v.ndim == like.ndim else np.repeat(v[:, None], like.shape[1], axis=1)
