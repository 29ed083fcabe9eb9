"""Which robots say that they are held, so that a formation's path waits for them."""

from __future__ import annotations

SILENCE = 1.0  # s, after which a robot no longer counts: a dead one must not halt the others


class HeldRobots:
    """A robot counts from its word that it is held, until it is free or silent. Times are in s."""

    def __init__(self) -> None:
        self._heard_at: dict[str, float] = {}

    def hear(self, name: str, held: bool, now: float) -> None:
        """Take a robot's word."""
        if held:
            self._heard_at[name] = now
        else:
            self._heard_at.pop(name, None)

    def names(self, now: float) -> list[str]:
        """Return the robots that the path waits for."""
        self._heard_at = {name: at for name, at in self._heard_at.items() if now - at < SILENCE}
        return sorted(self._heard_at)
