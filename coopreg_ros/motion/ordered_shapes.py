"""Changes of shape on order, which override the weights that a path gives. Times are in s."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import Array
from coopreg_ros.model.formation_exosystem import ORDER, WEIGHTS, product
from coopreg_ros.motion.acceleration_limits import SHARE
from coopreg_ros.motion.blended_moves import ramp

_STRETCHES = 1.4 ** np.arange(10)  # the factors that are tried on a change's duration
_NEARLY = 1.03  # A change that lowers the peak by less than this factor is not worth its time.


class _Change(NamedTuple):
    start: float
    duration: float
    weights: Array  # of the new shape


class OrderedShapes:
    """Each change blends the weights towards its shape, over whatever came before it."""

    def __init__(self) -> None:
        self._changes: list[_Change] = []

    @property
    def weights(self) -> Array | None:
        """Those of the shape that was ordered last, if any was."""
        return self._changes[-1].weights if self._changes else None

    @property
    def end(self) -> float:
        """When every change is complete."""
        return max((change.start + change.duration for change in self._changes), default=0.0)

    def add(self, t: float, duration: float, weights: Array) -> None:
        """Begin a change."""
        self._changes.append(_Change(t, duration, weights))

    def restart(self, t: float, reached: Array) -> bool:
        """Begin a change that is under way anew, from these weights. Return whether one was."""
        last = self._changes[-1] if self._changes else None
        if not last or t >= last.start + last.duration:
            return False
        so_far = _Change(t - last.duration, last.duration, reached.copy())
        self._changes = [so_far, last._replace(start=t)]
        return True

    def apply(self, pose: Array, t: float) -> None:
        """Override the weights of a pose with its derivatives, (ORDER, size), in place."""
        changes = self._changes
        while len(changes) > 1 and t >= changes[1].start + changes[1].duration:
            del changes[0]  # The next one has replaced it entirely.
        for change in changes:
            # The smoothstep with its derivatives, of which the third is left at zero
            share = np.append(ramp(t - change.start, change.duration)[1:], 0.0)[:, None]
            target = np.eye(ORDER, 1) * change.weights
            pose[:, WEIGHTS] += product(share, target - pose[:, WEIGHTS])

    def apply_to_forecast(self, poses: Array, times: Array) -> None:
        """Override the weights of the poses at some times, (samples, size), in place."""
        for change in self._changes:
            share = ramp(times - change.start, change.duration)[1, :, None]
            poses[:, WEIGHTS] += share * (change.weights - poses[:, WEIGHTS])

    def stretch_last(self, peak_until: Callable[[float], float]) -> None:
        """Give the last change the time that acceleration limits need, or as much as helps.

        ``peak_until`` gives the largest share of a limit that is taken up to a time.
        """
        change = self._changes[-1]
        tried = []
        for duration in change.duration * _STRETCHES:
            self._changes[-1] = change._replace(duration=duration)
            peak = peak_until(change.start + duration)
            if peak <= SHARE:
                return
            tried.append((peak, duration))
        # A peak that no duration lowers may hide the change's own, so the shortest are left out.
        tried = tried[len(tried) // 3 :]
        least, _ = min(tried)
        duration = next(duration for peak, duration in tried if peak <= _NEARLY * least)
        self._changes[-1] = change._replace(duration=duration)
