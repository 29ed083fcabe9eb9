"""The distributed adaptive observer of Theorem 1, which hears its neighbors' estimates of v.

    xi'  = S xi - d rho zeta
    d'   = zeta^T Gamma zeta
    zeta = sum_j a_ij (xi - xi_j),    rho = (1 + zeta^T P zeta)^3,    Gamma = P^2

xi and zeta are (q,), in the units of v. The adaptive gain d is a number, in 1/s. P is (q, q), and
solves ``S^T P + P S + I - P^2 = 0``. Here d' is also scaled by the adaptation rate, and is zero
inside the dead zone.
"""

from __future__ import annotations

import numpy as np

from coopreg_ros.control.batch_math import inner
from coopreg_ros.control.laws.observer_base import TINY, ObserverBase
from coopreg_ros.control.link_samples import Heard
from coopreg_ros.model.common_types import Array


class StateObserver(ObserverBase):
    """Theorem 1, with P as the design matrix ``K`` and d as the adaptive ``gain``."""

    hears_state = True

    def step(self, heard: Heard) -> None:
        """Advance one period h, solving the consensus term exactly with d and rho frozen.

        With k the sum of the links' weights, zeta decays at the rate ``k d rho``, and d' at twice
        that. So with ``a = k d rho h`` and ``Phi = exp(S h)``:

            xi <- Phi (xi - (1 - exp(-a)) zeta / k)
            d  <- d + h d' (1 - exp(-2 a)) / (2 a)

        The new estimate is a convex combination of the agent's own and its neighbors', so no gain
        and no delay can make it overshoot.
        """
        xi, d = self.xi, self.gain
        zeta, rho, d_dot = self._terms(xi, heard)
        k = heard.degree + TINY
        rate = d * rho * k  # a / h
        decay = np.expm1(-self.h * rate)  # exp(-a) - 1
        self.xi = self.Phi.dot(xi + decay / k * zeta)
        # exp(-2 a) - 1 = decay (2 + decay), which saves a second exponential.
        self.gain = d - d_dot * (decay / rate) * (1.0 + 0.5 * decay)

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        zeta, rho, d_dot = self._terms(xi, heard)
        return self.S.dot(xi) - gain * rho * zeta, d_dot

    def _terms(self, xi: Array, heard: Heard) -> tuple[Array, Array, Array]:
        """Return zeta, rho and d'. Each neighbor's xi is first propagated from its stamp."""
        zeta = heard.disagreement(xi, self.flow.carry(heard.values, heard.age))
        P_zeta = self.K.dot(zeta)
        base = 1.0 + inner(zeta, P_zeta)
        rho = base * base * base  # NumPy's ** 3 is several times slower
        d_dot = inner(P_zeta, P_zeta) * self.adaptation_rate(zeta, heard.degree)
        return zeta, rho, d_dot
