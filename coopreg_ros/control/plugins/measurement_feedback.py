"""Su and Huang's law for a measured output that is not the regulated one.

It is feedforward on a state that is estimated from ``Cm x + Dm v + Dmu u``, with xi for v.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.control.plugins.built_in import task_of
from coopreg_ros.design.delay_predictor import late_part, whole_periods
from coopreg_ros.design.discretization import hold, is_stable, pole_text, sample_plant
from coopreg_ros.design.eigenmodes import uncontrollable_mode
from coopreg_ros.design.riccati import stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import Array
from coopreg_ros.model.plugin_interface import AgentInfo, Controller
from coopreg_ros.model.settings import ControllerSettings

_QUICKER = 3.0  # than the usual loop, for the estimate


class MeasurementFeedback(Controller):
    """With no Cm it measures y. Given gains are continuous ones."""

    reads_state = False

    def __init__(
        self,
        agent: AgentInfo,
        K1: Array | None = None,
        L: Array | None = None,
        decay_rate: float | None = None,
    ) -> None:
        (n, m), h = agent.B.shape, agent.h
        self._C, Dm, self._Dmu = agent.C, 0 * agent.D, agent.Du
        if agent.Cm is not None and agent.Dm is not None and agent.Dmu is not None:
            self._C, Dm, self._Dmu = agent.Cm, agent.Dm, agent.Dmu
        K1, L = _shaped("K1", K1, m, n), _shaped("L", L, n, len(self._C))
        task = task_of(agent, ControllerSettings("feedforward", K1=K1, decay_rate=decay_rate))
        plant, self._Dm, self._law = task.plant, Dm, Regulator([task], h, False)
        if (hidden := uncontrollable_mode(plant.A.T, self._C.T)) is not None:
            raise UnsolvableError(
                f"the plant's mode at {pole_text(hidden)} is not measured. Change Cm."
            )
        self._step, self._late = sample_plant(plant, task.S, h), late_part(plant, h)
        if L is None:
            decay = decay_rate and 2 * decay_rate
            self._L = (
                -h
                * stabilising_gain(
                    self._step.A.T, h * self._C.T, h, decay_rate=decay, speed=_QUICKER
                ).T
            )
        else:
            self._L = hold(plant.A, L, h, plant.dt)[1]
        if not is_stable(self._step.A - self._L @ self._C, h):
            raise UnsolvableError(
                "A - L Cm is not stable at this rate. Correct L, or leave it out."
            )
        self.gains = task.law.gains | {"L": self._L / h if L is None else L}
        count = whole_periods(plant.delay, h)[0] + 2
        self._sent = deque([np.zeros(m)] * count, count)
        self._x: Array | None = None

    def step(self, x: Array | None, y: Array, xi: Array) -> Array:
        law, step, sent = self._law, self._step, self._sent
        sent.append(self.applied.copy())
        if self._x is None:  # As near to its steady state as the measurement allows.
            home = law.tasks[0].steady.X @ xi + law.tasks[0].rest[0]
            self._x = home + np.linalg.pinv(self._C) @ (y - self._Dm @ xi - self._C @ home)
        else:
            self._x = self._x + (step.B - self._late) @ sent[1] + self._late @ sent[0]
        law.unwind(self.applied - law.u)
        u = law.step(self._x, np.zeros(len(step.C)), xi)
        surprise = y - self._C @ self._x - self._Dm @ xi - self._Dmu @ sent[1]
        self._x = step.A @ self._x + step.E @ xi + self._L @ surprise
        return u


def _shaped(key: str, given: Array | None, rows: int, columns: int) -> Array | None:
    if given is not None and np.size(given) != rows * columns:
        raise UnsolvableError(f"{key} must be {rows}x{columns}.")
    return None if given is None else np.reshape(given, (rows, columns))
