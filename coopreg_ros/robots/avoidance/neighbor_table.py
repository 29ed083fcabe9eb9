"""What one robot has heard of the others: their beacons, and who was declared parked or gone.

Times are in ns.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from itertools import count

import numpy as np

from coopreg_ros.model.base import NANOSECONDS, NEVER, Array
from coopreg_ros.robots.avoidance.beacon import FIELDS, Beacon, Neighbors

_STOPPING = 1.0  # s: a robot that is declared parked stood this long after its last beacon
_RADIUS, _HEIGHTS = FIELDS.index("radius"), [FIELDS.index(key) for key in ("z", "half_height")]
_SKY = 1e6  # m
_STRANGERS = 1000


class NeighborTable:
    """It is blind until it has heard all of ``names``. Any other that speaks is heeded too.

    ``parked`` has the declarations that stand: the time of each, and its x, y and radius. The
    radius of one that is gone is 0.
    """

    def __init__(self, names: Sequence[str], blur: Array) -> None:
        self.names, self._blur = list(names), blur
        self.index = {name: i for i, name in enumerate(names)}
        self._most = len(names) + _STRANGERS
        self._values, self._stamps = np.zeros((len(FIELDS), len(names))), np.full(len(names), NEVER)
        self._pending: list[tuple[int, int, str, int, Array]] = []
        self._order = count()
        self.parked: dict[str, tuple[int, Array]] = {}

    def put(self, name: str, stamp: int, values: Array, due: int | None = None) -> None:
        """Take a beacon, at once or from the time at which it is ``due``."""
        if due is not None:
            heapq.heappush(self._pending, (due, next(self._order), name, stamp, values))
            return
        if name not in self.index:
            if len(self.names) >= self._most:
                return
            self.index[name] = len(self.names)
            self.names.append(name)
            self._values = np.pad(self._values, ((0, 0), (0, 1)))
            self._stamps, self._blur = np.append(self._stamps, NEVER), np.append(self._blur, 0.0)
        if stamp > self._stamps[i := self.index[name]]:
            self._stamps[i], self._values[:, i] = stamp, values
            self.parked.pop(name, None)

    def declare(self, name: str, stamp: int, place: Sequence[float]) -> bool:
        """Take word that a robot stands for good, until it speaks again. Return whether it holds.

        ``place`` is x, y and the radius, or the first two, or nothing. A beacon gave the rest.
        """
        i = self.index.get(name)
        if i is None or (len(place) < 3 and self._stamps[i] == NEVER):
            return False
        if stamp > self._stamps[i]:
            last = Beacon.read(self._values[:, i])
            disc = np.array([*self._values[:2, i], last.radius])
            disc[: len(place)] = place
            if not place:
                disc[2] += last.reach(np.array(_STOPPING))
            values = np.zeros(len(FIELDS))
            values[[0, 1, _RADIUS]] = disc
            grounded = self._stamps[i] > NEVER and not last.flies  # A drone may have come down.
            values[_HEIGHTS] = (last.z, last.half) if grounded else (0.0, _SKY)
            self.put(name, stamp, values)
            self.parked[name] = stamp, disc
        return name in self.parked

    def deliver(self, now: int) -> None:
        """Take the beacons that are due."""
        while self._pending and self._pending[0][0] <= now:
            self.put(*heapq.heappop(self._pending)[2:])

    def seen(self, now: int) -> Neighbors:
        """Return what is known at a time."""
        self.deliver(now)
        heard = self._stamps[None] > NEVER
        age = np.maximum(now - self._stamps, 0) / NANOSECONDS * heard
        beacons = Beacon.read(self._values[:, None])
        return Neighbors(
            beacons,
            age,
            self._blur[None],
            heard & (beacons.radius > 0),
            ~np.all(heard, keepdims=True)[0],
        )

    @property
    def unheard(self) -> list[str]:
        """Those that have never been heard."""
        return [self.names[i] for i in np.flatnonzero(self._stamps == NEVER)]

    def forget(self, now: int) -> None:
        """Drop every beacon, since the clock has jumped. Declarations stand."""
        self._stamps[:], self._pending = NEVER, []
        for name, (_, disc) in list(self.parked.items()):
            self.declare(name, now, disc.tolist())
