"""The informed observer: ``xi' = S xi + L (F xi - y_v)``."""

from __future__ import annotations

from coopreg_ros.control.laws.observer_base import ObserverBase
from coopreg_ros.control.stamped_samples import Heard
from coopreg_ros.model.base import Array


class InformedObserver(ObserverBase):
    """Corrects the estimate at the stamp of y_v, so that a late sample is as good as any."""

    def step(self, heard: Heard) -> None:
        if heard.age is None:
            correction = self._correction(self.xi, heard)
        else:
            at_stamp = self.K.dot(self.flow.residuals(self.F, self.xi, heard))
            correction = heard.total(self.flow.carry(at_stamp, heard.age))
        self.xi = self.advance.dot(self.xi) + correction

    def derivative(self, xi: Array, gain: Array, heard: Heard) -> tuple[Array, Array]:
        return self.S.dot(xi) + self._correction(xi, heard), 0 * gain

    def _correction(self, xi: Array, heard: Heard) -> Array:
        return self.K.dot(heard.gaps(self.F.dot(xi), heard.values))
