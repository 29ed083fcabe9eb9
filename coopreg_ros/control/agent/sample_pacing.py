"""When a controller and a simulated plant take a step. Times are in ns.

Each rule returns the sample to advance to, or None if it is not yet time.
"""

from __future__ import annotations

from typing import NamedTuple

from coopreg_ros.control.link_samples import OLDEST
from coopreg_ros.model.common_types import NEVER

_SENSOR_GRACE = 2  # ticks for which a sensor that has kept pace is awaited; tuned
_LONGEST_COAST = 100 * OLDEST  # A longer gap is cut to this; tuned.


class Gap(NamedTuple):
    """The samples that were skipped: so many to ``coast`` across, or these to ``replay``."""

    coast: int
    replay: range


class ControllerPace:
    """Steps as soon as a sample's measurement comes, or by the clock if the sensor is too slow."""

    def __init__(self, period: int, timeout: int) -> None:
        self._period = period
        self._timeout = timeout
        self.step: int | None = None  # the last one taken
        self.ticks = 0
        self.late = 0  # of those ticks
        self._idle_ticks = 0  # since the last measurement
        self._sensor_keeps_pace = False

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
        self._sensor_keeps_pace = self._idle_ticks <= 1
        self._idle_ticks = 0
        own_step = stamp // self._period
        current_step = now // self._period
        step = own_step if self.step < own_step <= current_step else current_step
        return step if step > self.step else None

    def on_tick(self, step: int, measured: int) -> int | None:
        """The clock takes the step, unless a sensor that has kept pace may still answer."""
        self._idle_ticks += 1
        # A measurement that only just missed this sample is better than waiting for the next.
        just_missed = 0 < step * self._period - measured < self._period // 4
        waiting = self._sensor_keeps_pace and self._idle_ticks <= _SENSOR_GRACE and not just_missed
        return step if self.step is None or (step > self.step and not waiting) else None

    def begin(self, step: int) -> Gap:
        """Take a step, and return how to cross those before it. A long gap is not replayed."""
        skipped = 0 if self.step is None else step - self.step - 1
        self.step = step
        self.ticks += 1 + skipped
        self.late += skipped
        if skipped * self._period > self._timeout:
            return Gap(min(skipped, _LONGEST_COAST // self._period), range(0))
        return Gap(0, range(step - skipped, step))

    def answered(self, now: int) -> None:
        """Count the step as late if its input went out after its period."""
        if self.step is not None and now >= (self.step + 1) * self._period:
            self.late += 1


class PlantPace:
    """Steps by the clock, but waits a little for a controller that has answered every sample.

    So a stall of the computer does not pass for a disturbance of the machine.
    """

    def __init__(self, period: int, timeout: int) -> None:
        self._period = period
        self._timeout = timeout
        self.step: int | None = None  # the last one taken
        self.paced = False  # The last two inputs answered consecutive samples.
        self._answered = NEVER  # the last input's stamp

    def on_input(self, stamp: int) -> None:
        """Note the sample that an input answers."""
        self.paced = stamp == self._answered + self._period
        self._answered = stamp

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
        earliest = step - OLDEST // self._period - 1
        first = step if self.step is None else max(self.step, earliest)
        self.step = step
        return range(first, step)

    def rewind(self) -> None:
        """Start anew, since the clock has jumped back."""
        self.step = None
        self.paced = False
