"""Su and Huang's law for a measured output that is not the regulated one.

It is Theorem 2's feedforward on a state estimate x, from a Luenberger observer with xi for v:

    y_m = Cm x + Dm v + Dmu u                                     the measurement
    x'  = A x + B u + E xi + L (y_m - Cm x - Dm xi - Dmu u)
    u   = K1 x + K2 xi
"""

from __future__ import annotations

from collections import deque

import numpy as np

from coopreg_ros.control.laws.model_recovery import regulator_for
from coopreg_ros.control.plugins.built_in import design_regulator
from coopreg_ros.design.delay_predictor import late_part, whole_periods
from coopreg_ros.design.discrete_readings import as_continuous
from coopreg_ros.design.discretization import is_stable, pole_text, sample_plant
from coopreg_ros.design.eigenmodes import uncontrollable_mode
from coopreg_ros.design.gain_schedule import gain_schedule
from coopreg_ros.design.output_feedback import continuous_observer_gain, sampled_observer_gain
from coopreg_ros.design.riccati import stabilising_gain
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import Array
from coopreg_ros.model.plugin_interface import AgentInfo, Controller
from coopreg_ros.model.settings import ControllerSettings

_OBSERVER_SPEED = 3.0  # The designed observer is this many times as fast as the usual loop.


class MeasurementFeedback(Controller):
    """With no Cm it measures y. Given gains are continuous ones, and the others are designed.

    Args:
        agent: The agent's model.
        K1: The gain on the estimate of x, (m, n).
        L: The observer's gain, (n, measurements), with ``A - L Cm`` Hurwitz.
        decay_rate: The least decay rate of the loop, in 1/s. A designed observer gets twice that.
        K2: Feedforward's gain on the estimate of v, (m, q).
        X: Feedforward's steady state, (n, q).
        U: Feedforward's steady input, (m, q).
        Kv: Model recovery's gains, stacked. Each is (m, n + m).

    Raises:
        UnsolvableError: If a gain has the wrong size, or the observer would not converge.
    """

    reads_state = False

    def __init__(
        self,
        agent: AgentInfo,
        K1: Array | None = None,
        L: Array | None = None,
        decay_rate: float | None = None,
        K2: Array | None = None,
        X: Array | None = None,
        U: Array | None = None,
        Kv: Array | None = None,
    ) -> None:
        n, m = agent.B.shape
        h = agent.h
        if agent.Cm is None or agent.Dm is None or agent.Dmu is None:
            self._Cm, self._Dm, self._Dmu = agent.C, 0 * agent.D, agent.Du
        else:
            self._Cm, self._Dm, self._Dmu = agent.Cm, agent.Dm, agent.Dmu
        K1 = _shaped("K1", K1, m, n)
        L = _shaped("L", L, n, len(self._Cm))

        q = len(agent.xi0)
        K2, X, U = _shaped("K2", K2, m, q), _shaped("X", X, n, q), _shaped("U", U, m, q)
        Kv = _shaped("Kv", Kv, 0 if Kv is None else np.size(Kv) // (n + m), n + m)
        if (K2 is not None and K1 is None) or (X is None) != (U is None):
            raise UnsolvableError("K2 needs K1 too, and X and U need each other.")

        settings = ControllerSettings(
            "feedforward", K1=K1, K2=K2, X=X, U=U, Kv=Kv, decay_rate=decay_rate
        )
        self._spec = design_regulator(agent, settings)
        self._law = regulator_for([self._spec], h, batched=False)

        plant = self._spec.plant
        hidden = uncontrollable_mode(plant.A.T, self._Cm.T)
        if hidden is not None:
            raise UnsolvableError(
                f"the plant's mode at {pole_text(hidden)} is not measured. Change Cm."
            )
        self._sampled = sample_plant(plant, self._spec.S, h)
        # With a delay, two inputs act within a period. This part of B belongs to the older one.
        self._B_older = late_part(plant, h)
        self._L = self._sampled_observer_gain(L, decay_rate)
        self.gains = self._spec.law.gains | {"L": continuous_observer_gain(plant, self._L, h)}
        if recovery := self._spec.law.recovery:
            self.gains["Kv"] = gain_schedule(plant, self._spec.limits, recovery, h).stacked

        count = whole_periods(plant.delay, h)[0] + 2
        self._past_inputs = deque([np.zeros(m)] * count, maxlen=count)  # oldest first
        self._x: Array | None = None  # the estimate, still without the last period's input

    def step(self, x: Array | None, y: Array, xi: Array) -> Array:
        sampled = self._sampled
        self._past_inputs.append(self.applied.copy())
        u_older, u_newer = self._past_inputs[0], self._past_inputs[1]
        if self._x is None:
            x = self._first_estimate(y, xi)
            self._law.initialise(x, np.zeros(len(sampled.C)), xi, first=True)
        else:  # Only now is it known what the limits made of the last input.
            x = self._x + (sampled.B - self._B_older) @ u_newer + self._B_older @ u_older
        self._law.unwind(self.applied - self._law.u)
        self._law.u = self.applied
        u = self._law.step(x, np.zeros(len(sampled.C)), xi)
        innovation = y - self._Cm @ x - self._Dm @ xi - self._Dmu @ u_newer
        self._x = sampled.A @ x + sampled.E @ xi + self._L @ innovation
        return u

    def _first_estimate(self, y: Array, xi: Array) -> Array:
        """Return the x nearest to the steady state that agrees with the measurement."""
        x_steady = self._spec.steady.X @ xi + self._spec.equilibrium.x0
        return x_steady + np.linalg.pinv(self._Cm) @ (y - self._Dm @ xi - self._Cm @ x_steady)

    def _sampled_observer_gain(self, L: Array | None, decay_rate: float | None) -> Array:
        """Discretise a given L, or design one."""
        plant, h = self._spec.plant, self._spec.h
        A, Cm = self._sampled.A, self._Cm
        if L is None:
            decay = decay_rate and 2 * decay_rate
            dual_gain = stabilising_gain(A.T, h * Cm.T, h, decay_rate=decay, speed=_OBSERVER_SPEED)
            gain = -h * dual_gain.T
        else:
            gain = sampled_observer_gain(plant, as_continuous(plant, Cm, L, h), h)
        if not is_stable(A - gain @ Cm, h):
            raise UnsolvableError(
                "A - L Cm is not stable at this rate. Correct L, or leave it out."
            )
        return gain


def _shaped(key: str, given: Array | None, rows: int, columns: int) -> Array | None:
    if given is not None and np.size(given) != rows * columns:
        raise UnsolvableError(f"{key} must be {rows}x{columns}.")
    return None if given is None else np.reshape(given, (rows, columns))
