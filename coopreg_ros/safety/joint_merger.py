"""Puts a mechanism's joint states together, where several drivers each publish some of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple


class JointReading(NamedTuple):
    """The fields of a joint state."""

    stamp: int  # ns
    name: Sequence[str]
    position: Sequence[float]
    velocity: Sequence[float]


class _Joint(NamedTuple):
    stamp: int
    position: float
    velocity: float | None


class JointMerger:
    """Gives a reading whenever every joint has been heard anew, so at the slowest driver's rate.

    Each joint then has its newest values, and the reading has the oldest of their stamps.
    """

    def __init__(self, joints: Sequence[str]) -> None:
        self._joints = joints
        self.forget()

    def forget(self) -> None:
        """Drop all that was heard, since the clock has jumped."""
        self._newest: dict[str, _Joint] = {}
        self._awaited = set(self._joints)

    def own(self, names: Sequence[str], positions: Sequence[float]) -> dict[str, float]:
        """Return those of a message's positions that are the mechanism's, by name."""
        return {n: value for n, value in zip(names, positions, strict=False) if n in self._joints}

    def add(self, part: JointReading) -> JointReading | None:
        """Take a message. One that is misshapen comes back as it is, to be reported."""
        count = len(part.name)
        if not count or len(part.position) != count:
            return part
        has_velocity = len(part.velocity) == count
        for joint, position in self.own(part.name, part.position).items():
            if joint not in self._newest or part.stamp >= self._newest[joint].stamp:
                velocity = part.velocity[part.name.index(joint)] if has_velocity else None
                self._newest[joint] = _Joint(part.stamp, position, velocity)
                self._awaited.discard(joint)
        if self._awaited:
            return None
        self._awaited = set(self._joints)
        stamps, positions, velocities = zip(
            *map(self._newest.__getitem__, self._joints), strict=True
        )
        known = [velocity for velocity in velocities if velocity is not None]
        return JointReading(min(stamps), self._joints, positions, known)

    def silent(self, since: int) -> list[str]:
        """Return the joints with no stamp since a time in ns, unless that is all of them."""
        heard = {joint for joint, newest in self._newest.items() if newest.stamp >= since}
        return [joint for joint in self._joints if joint not in heard] if heard else []
