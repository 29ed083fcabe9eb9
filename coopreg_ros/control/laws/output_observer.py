"""The distributed adaptive observer of Theorem 4, which hears only its neighbors' ``mu = F xi``.

    xi' = S xi + c J r
    c'  = tau r^T r
    r   = sum_j a_ij (mu - mu_j)

xi is (q,), and mu and r are (l,). The adaptive gain c is a number, and tau is the adaptation rate.
J is (q, l): ``J = -P F^T``, where ``P S^T + S P + I - P F^T F P = 0``. The paper prints it without
the minus sign.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from coopreg_ros.control.batch_math import inner
from coopreg_ros.control.laws.observer_base import TINY, ObserverBase
from coopreg_ros.control.link_samples import Heard
from coopreg_ros.design.coupling_limit import AGES, delay_ceiling
from coopreg_ros.model.common_types import NANOSECONDS, Array


class OutputObserver(ObserverBase):
    """Theorem 4, with J as the design matrix ``K`` and c as the adaptive ``gain``.

    The coupling is solved exactly over a period, with c frozen. ``-F J = V diag(lambda) V^T`` is
    symmetric, so each entry of ``V^T r`` decays alone. With k the sum of the links' weights,
    ``Phi = exp(S h)``, and r standing for ``V^T r``:

        a  = 2 k c lambda h
        xi <- Phi (xi + h c J V ((1 - exp(-a)) / a * r))
        c  <- c + h tau sum((1 - exp(-2 a)) / (2 a) * r^2)

    The 2 in a is there because links are two-way: both ends close the gap at once, so each takes
    at most half of it.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        J = self.K
        eigenvalues, V = np.linalg.eigh(-self.F @ J)
        self._lambda = np.maximum(eigenvalues, 0.0)  # (l,), ascending
        self._Vt = V.T
        self._JV = J @ V
        self._kappa = delay_ceiling(self.S, self.F, J)  # for each of AGES

    def step(self, heard: Heard) -> None:
        if heard.age is None:
            correction, growth = self._with_current_samples(heard)
        else:
            correction, growth = self._with_delayed_samples(heard, heard.age)
        self.xi = self.Phi.dot(self.xi + correction)
        self.gain = self.gain + growth

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        J, c = self.K, gain
        r = self.output_residual(xi, heard)
        tau = self.adaptation_rate(r, heard.degree)
        return self.S.dot(xi) + c * J.dot(r), tau * inner(r, r)

    def _with_current_samples(self, heard: Heard) -> tuple[Array, Array]:
        """Return what the coupling adds to xi and to c over a period."""
        c = self.gain
        r = self._Vt.dot(self.output_residual(self.xi, heard))
        mean_decay, growth = self._integrate(r, c, heard.degree)
        return self._JV.dot(mean_decay * (c * self.h) * r), growth

    def _with_delayed_samples(self, heard: Heard, age: Array) -> tuple[Array, Array]:
        """Return the same with c capped, since a strong coupling on a delayed link is unstable.

        A mu cannot be propagated in time. So each link's correction is formed at its stamp, from
        the agent's own estimate for that time, and then propagated to the present.
        """
        ceiling = self._gain_ceiling(heard, age)
        c = np.minimum(self.gain, ceiling)
        r_by_link = self._Vt.dot(self.flow.residuals(self.F, self.xi, heard))
        mean_decay, growth = self._integrate(heard.total(r_by_link), c, heard.degree)
        at_stamp = self._JV.dot(heard.each(mean_decay * (c * self.h)) * r_by_link)
        correction = heard.total(self.flow.carry(at_stamp, age))
        return correction, np.minimum(growth, ceiling - c)

    def _integrate(self, r: Array, c: Array, k: Array | float) -> tuple[Array, Array]:
        """Return ``(1 - exp(-a)) / a``, (l,), and the growth of c over the period."""
        a = np.multiply.outer(self._lambda, c * k * (2 * self.h)) + TINY
        closed = -np.expm1(-a)  # the fraction of r that is gone after the period
        mean_decay = closed / a
        # (1 - exp(-2 a)) / (2 a) = mean_decay (1 - closed / 2)
        mean_square = inner(r * mean_decay * (1 - closed / 2), r)
        return mean_decay, mean_square * self.h * self.adaptation_rate(r, k)

    def _gain_ceiling(self, heard: Heard, age: Array) -> Array:
        """Return the cap on c: ``kappa / (|F J| * the weighted sum of the samples' ages)``."""
        total_age = heard.total(age[None] / NANOSECONDS)[0]  # s
        mean_age = total_age / (heard.degree + TINY)
        kappa = np.interp(mean_age, AGES, self._kappa)
        norm_FJ = self._lambda[-1]
        return kappa / (norm_FJ * total_age + TINY)
