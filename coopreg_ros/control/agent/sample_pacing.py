"""When a controller and a simulated plant take a step. Times are in ns.

Each rule returns the sample to advance to, or None if it is not yet time.
"""

from __future__ import annotations

from typing import NamedTuple

from coopreg_ros.control.stamped_samples import OLDEST
from coopreg_ros.model.base import NEVER


class Gap(NamedTuple):
    """The samples that were skipped: so many to ``coast`` across, or these to ``replay``."""

    coast: int
    replay: range


class ControllerPace:
    """Steps as soon as a sample's measurement comes, or by the clock if the sensor is too slow."""

    def __init__(self, period: int, timeout: int) -> None:
        self._period, self._timeout = period, timeout
        self.step: int | None = None
        self._idle, self._paced = 0, False  # ticks since a measurement; whether one came each tick
        self.ticks = self.late = 0

    def in_lockstep(self, measured: int, heard: float) -> int | None:
        """A step needs its own measurement, and a stamp ``heard`` of the sample before it."""
        step = measured // self._period
        if self.step is None:
            return step if step >= 0 else None
        return step if step > self.step and heard >= self.step * self._period else None

    def on_measurement(self, stamp: int, now: int) -> int | None:
        """A measurement is answered at its own sample if that is still open, else at this one."""
        if self.step is None:
            return None
        self._paced, self._idle = self._idle <= 1, 0
        current, step = now // self._period, stamp // self._period
        step = step if self.step < step <= current else current
        return step if step > self.step else None

    def on_tick(self, step: int, measured: int) -> int | None:
        """A sensor that has been keeping pace is given two ticks to answer."""
        self._idle += 1
        # A measurement that only just missed this sample is better than waiting for the next.
        recent = 0 < step * self._period - measured < self._period // 4
        waiting = self._paced and self._idle <= 2 and not recent
        return step if self.step is None or (step > self.step and not waiting) else None

    def begin(self, step: int) -> Gap:
        """Take a step, and return how to cross those before it. A long gap is not replayed."""
        skipped = 0 if self.step is None else step - self.step - 1
        self.step, self.ticks, self.late = step, self.ticks + 1 + skipped, self.late + skipped
        if skipped * self._period > self._timeout:
            return Gap(min(skipped, 100 * OLDEST // self._period), range(0))
        return Gap(0, range(step - skipped, step))

    def answered(self, now: int) -> None:
        """Count the step as late if its input went out after its period."""
        self.late += self.step is not None and now >= (self.step + 1) * self._period


class PlantPace:
    """Steps by the clock, but waits a little for a controller that has answered every sample.

    So a stall of the computer does not pass for a disturbance of the machine.
    """

    def __init__(self, period: int, timeout: int) -> None:
        self._period, self._timeout = period, timeout
        self.step: int | None = None
        self._answered = NEVER
        self.paced = False

    def on_input(self, stamp: int) -> None:
        """Note the sample that an input answers."""
        self.paced, self._answered = stamp == self._answered + self._period, stamp

    def in_lockstep(self, stamp: int) -> int | None:
        """A step needs its own v, which holds at ``stamp``, and the input before it."""
        step = stamp // self._period
        if self.step is None or (step > self.step and self._answered >= self.step * self._period):
            return step
        return None

    def on_tick(self, step: int) -> int | None:
        """The wait for an input ends after half the timeout."""
        if self.paced and step * self._period - self._answered <= self._timeout // 2:
            step = min(step, self._answered // self._period + 1)
        return step if self.step is None or step > self.step else None

    def begin(self, step: int) -> range:
        """Take a step, and return the periods that lead up to it."""
        before, self.step = self.step, step
        return range(
            step if before is None else max(before, step - OLDEST // self._period - 1), step
        )

    def rewind(self) -> None:
        """Start anew, since the clock has jumped back."""
        self.step, self.paced = None, False
