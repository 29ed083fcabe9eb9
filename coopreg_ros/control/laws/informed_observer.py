"""The Luenberger observer of an informed agent, which measures the exosystem's output y_v.

    xi' = S xi + L (F xi - y_v)

xi is (q,) and y_v is (l,). L is (q, l), and makes ``S + L F`` Hurwitz.
"""

from __future__ import annotations

from coopreg_ros.control.laws.observer_base import ObserverBase
from coopreg_ros.control.link_samples import Heard
from coopreg_ros.model.common_types import Array


class InformedObserver(ObserverBase):
    """The design matrix ``K`` is L, for one period if it is sampled. The ``gain`` is constant."""

    def step(self, heard: Heard) -> None:
        """Advance one period: ``xi <- Phi xi + L (F xi - y_v)``, with ``Phi = exp(S h)``.

        For a delayed y_v, the correction is formed at its stamp and then propagated to the present.
        """
        xi, L = self.xi, self.K
        if heard.age is None:
            correction = L.dot(self.output_residual(xi, heard))
        else:
            at_stamp = L.dot(self.flow.residuals(self.F, xi, heard))
            correction = heard.total(self.flow.carry(at_stamp, heard.age))
        self.xi = self.Phi.dot(xi) + correction

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        L = self.K
        return self.S.dot(xi) + L.dot(self.output_residual(xi, heard)), 0 * gain
