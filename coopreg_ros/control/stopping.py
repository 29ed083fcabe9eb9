"""What a process knows of ``/stop``, from the topic itself and from the other processes."""

from __future__ import annotations

from coopreg_ros.model.base import NANOSECONDS

DISCOVERY = 1.0  # s: from hearing a process to having heard its stop, which it repeats at 2 Hz
PLAIN = "plain"  # the subscription that gets only what is published from now on
_RELEASE_GAP = NANOSECONDS


class StopMemory:
    """The last change, and ``since`` when it holds. Of two changes, the newer wins.

    Whatever is in doubt leaves the fleet stopped: a repeated release must be clearly newer than
    the stop, and a latched ``false`` of unknown age releases nothing.
    """

    def __init__(self) -> None:
        self.active, self.since = False, 0
        self._stopped_by: set[str] = set()

    def told(self, subscription: str, active: bool, now: int) -> bool:
        """Take a message from the topic, and return whether it counts."""
        if active:
            self._stopped_by.add(subscription)
        elif subscription in self._stopped_by:
            self._stopped_by.remove(subscription)
        elif subscription != PLAIN:
            return False
        self.active, self.since = active, max(now, self.since + 1)
        return True

    def relayed(self, active: bool, since: int) -> None:
        """Take another process's word."""
        if since > self.since + (_RELEASE_GAP if self.active and not active else 0):
            self.active, self.since = active, since
