"""When an agent gets its safe command. A controller and a machine each decide for themselves.

Times are in ns on the fleet's clock, except ``wall``, which is in s on a steady one.
"""

from __future__ import annotations

from coopreg_ros.model.common_types import NEVER, Array
from coopreg_ros.safety.fade_in import Fade
from coopreg_ros.safety.stop_memory import DISCOVERY

STOPPED = "/stop is true"


class Hold:
    """A controller's reasons to send the safe input.

    A controller that ``waits`` holds until it has an estimate. On ``hardware`` it always waits,
    and then holds until a stop that is already in force would have been heard.
    """

    def __init__(self, timeout: int, hardware: bool, waits: bool = False) -> None:
        self._timeout = timeout
        self.hardware = hardware
        self.waits = waits or hardware
        self.enabled = True
        self.topic_fault: str | None = None  # such as a second publisher on a topic that it reads
        self._may_move_at: float | None = None

    def operator_reason(self, stopped: bool) -> str | None:
        """Return why an operator holds the agent, if one does."""
        if stopped:
            return STOPPED
        return None if self.enabled else "disabled"

    def reason(
        self, *, stopped: bool, age: int | None, joined: bool, wall: float, doubtful: bool = False
    ) -> str | None:
        """Return why to hold, if at all. ``age`` is the measurement's, if one ever came."""
        if cause := self.operator_reason(stopped) or self.topic_fault:
            return cause
        if doubtful:
            return "the reference is in doubt: an agent upstream or the exosystem says why"
        if age is None:
            return "no measurement yet"
        if age > self._timeout:
            return "the measurement is stale or not valid"
        if self.waits and not joined:
            return "no estimate of the reference yet"
        if not self.hardware:
            return None
        # Having heard the fleet, wait until any stop that it holds has been heard too.
        if self._may_move_at is None:
            self._may_move_at = wall + DISCOVERY
        return "listening for a stop" if wall < self._may_move_at else None


class Gate:
    """Lets a controller's input through to a machine, and fades it in after a fault.

    Inputs have shape (m,). With no ``timeout``, as in lockstep, an input never grows old.
    """

    def __init__(self, safe: Array, timeout: int | None, resume_time: float) -> None:
        self._safe = safe
        self._timeout = timeout
        self.fade = Fade(resume_time)
        self.input: Array | None = None
        self._received_at = NEVER
        self._controller_holds = False
        self.applied: Array | None = None  # the input in effect, if it is not the one sent

    def put(self, u: Array, holds: bool, now: int) -> None:
        """Take an input. ``holds`` says that it is the controller's safe one."""
        self.input = u
        self._controller_holds = holds
        self._received_at = now

    def fault(self, stopped: bool, now: int) -> str | None:
        """Return why the input may not pass, if it may not."""
        if stopped:
            return STOPPED
        if self.input is None:
            return "no valid input has come"
        if self._timeout is not None and now - self._received_at > self._timeout:
            return "the controller is silent"
        return None

    def through(self, time: int, faulty: bool) -> Array | None:
        """Return the input to apply, or None for the safe command, and note it in ``applied``."""
        if faulty or self._controller_holds or self.input is None:
            self._close(faulty)
            return None
        share = self.fade.share(time)
        if share == 1:
            self.applied = None
            return self.input
        self.applied = self._safe + share * (self.input - self._safe)
        return self.applied

    def _close(self, faulty: bool) -> None:
        if self._controller_holds and not faulty:
            self.fade.needed = False  # The controller knows, and will fade in itself.
        elif self.input is not None:
            self.fade.hold()
        self.applied = None if self._controller_holds else self._safe
