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
from coopreg_ros.design.plugin_calls import PluginSpec
from coopreg_ros.model.base import Array
from coopreg_ros.model.linear_systems import Disturbances, PlantModel
from coopreg_ros.model.settings import RobotSettings


class PlantSpec(NamedTuple):
    """What one agent's simulated machine is made of."""

    plant: PlantModel
    robot: RobotSettings | None
    x0: Array
    offset: Array
    disturbances: Disturbances | None
    safe_command: Array | None
    stated_delay: float = 0.0  # as the robot's own node would be told it
    order: PluginSpec | None = None  # its plug-in

    def whole(self) -> tuple[PlantModel, Array]:
        """Return the plant and its start, with its own disturbances as further states."""
        plant, own = self.plant, self.disturbances
        if own is None:
            return plant, self.x0
        more = (0, len(own.S))
        A = np.block([[plant.A, own.E], [np.zeros(own.E.T.shape), rates(own.S, plant.dt)]])
        Cm = None if plant.Cm is None else np.pad(plant.Cm, ((0, 0), more))
        B, E = (np.pad(M, (more, (0, 0))) for M in (plant.B, plant.E))
        return replace(plant, A=A, B=B, C=np.pad(plant.C, ((0, 0), more)), E=E, Cm=Cm), np.append(
            self.x0, own.v0
        )


class SimulatedPlants:
    """Linear plants of one shape and delay. ``state`` is x, followed by their own disturbances.

    ``acting`` is the input in effect. v is the same for all, or in a sweep has a column each.
    """

    shortfall: Array | None = None  # what the plant's own limits took from the last input

    def __init__(self, bodies: Sequence[PlantSpec], S: Array, h: float, batched: bool) -> None:
        plants, starts = zip(*(body.whole() for body in bodies), strict=True)
        offsets, self._n = [body.offset for body in bodies], len(bodies[0].x0)
        AB, E = np.split(step_matrices(plants, S, h), [-len(S)], axis=2)
        self._AB = stack_matrices(AB)
        self._C = stack_matrices([plant.C for plant in plants])
        # v is the same for all, so these take one product however many agents there are.
        self._E = stack(E.transpose(0, 2, 1), batched).reshape(len(S), -1)
        self._D = stack([plant.D.T for plant in plants], batched).reshape(len(S), -1)
        self._Du = self._sensor = None
        self.feeds_through = any(plant.Du is not None for plant in plants)
        if self.feeds_through:
            self._Du = stack_matrices([plant.direct for plant in plants])
        if plants[0].Cm is not None:
            self._sensor = stack_matrices([np.hstack([p.Cm, p.Dm, p.Dmu]) for p in plants])
        self.acting = stack([np.zeros(plants[0].B.shape[1])] * len(plants), batched)
        self._offset = stack(offsets, batched) if np.any(offsets) else None
        self.state, self._h, self._steps = stack(starts, batched), h, 0
        self._under_way: deque[Array] = deque()
        self._periods, self._rest = whole_periods(plants[0].delay, h) if h else (0, 0.0)
        if self._rest:
            self._late = stack_matrices([late_part(plant, h) for plant in plants])
        safe = [self._safe_command(body) for body in bodies] if plants[0].delay else []
        self._safe = stack(safe, batched) if safe else np.zeros(0)

    @property
    def plain(self) -> bool:
        """Whether no input is remembered, and x and y are what is measured."""
        return not (self._periods or self._rest or self.feeds_through) and self._sensor is None

    def _safe_command(self, body: PlantSpec) -> Array:
        given = body.safe_command
        return np.zeros(body.plant.B.shape[1]) if given is None else given

    def snapshot(self) -> Array:
        """Return all that moves, if the plants are ``plain``."""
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
        line = self._under_way
        line.extend([self._safe] * (self._periods + 1 - len(line)))
        line.append(command.copy())
        return line.popleft(), line[0]

    def _advance(self, older: Array, u: Array, v: Array) -> None:
        self.state = self.evaluate(self.state, u, v)
        if self._rest:
            self.state += apply(self._late, older - u)


def _times(v: Array, matrix: Array, shape: tuple[int, ...]) -> Array:
    if v.ndim == 1:
        return v.dot(matrix).reshape(shape)
    return np.einsum("jn,jin->in", v, matrix.reshape(len(v), *shape))


def for_each(v: Array, like: Array) -> Array:
    """Return v with a column an agent, if ``like`` has them."""
    return v if v.ndim == like.ndim else np.repeat(v[:, None], like.shape[1], axis=1)
