"""What one robot has heard of the others: their beacons, and who was declared parked or gone.

Times are in ns. ``BeaconChannel`` does the same for a whole simulated fleet.
"""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from coopreg_ros.model.common_types import NANOSECONDS, NEVER, Array
from coopreg_ros.robots.avoidance.beacon import FIELDS, Beacon, Neighbors

_STOPPING_TIME = 1.0  # s: a robot that is declared parked stood this long after its last beacon
_ANY_HEIGHT = 1e6  # m
_MOST_STRANGERS = 1000  # bounds the memory that beacons under ever new names can take


class Disc(NamedTuple):
    """Where a robot stands, in m. The radius of one that is gone is 0."""

    x: float
    y: float
    radius: float


class Declaration(NamedTuple):
    """A person's word that a robot is parked or gone."""

    stamp: int
    disc: Disc


class _Delayed(NamedTuple):
    due: int
    order: int  # of arrival, which settles ties
    name: str
    stamp: int
    values: Array


class NeighborTable:
    """It is incomplete until it has heard all of ``names``. Any other that speaks counts too.

    ``uncertainty`` is how wrong each one's position can be, in m. ``parked`` has the declarations
    that stand.
    """

    def __init__(self, names: Sequence[str], uncertainty: Array) -> None:
        self.names = list(names)
        self.index = {name: i for i, name in enumerate(names)}
        self.parked: dict[str, Declaration] = {}
        self._uncertainty = uncertainty
        self._capacity = len(names) + _MOST_STRANGERS
        self._values = np.zeros((len(FIELDS), len(names)))
        self._stamps = np.full(len(names), NEVER)
        self._delayed: list[_Delayed] = []  # a heap
        self._arrivals = count()

    def put(self, name: str, stamp: int, values: Array, due: int | None = None) -> None:
        """Take a beacon's ``FIELDS``, at once or from the time at which it is ``due``."""
        if due is not None:
            heapq.heappush(self._delayed, _Delayed(due, next(self._arrivals), name, stamp, values))
            return
        if name not in self.index:
            if len(self.names) >= self._capacity:
                return
            self._add_stranger(name)
        i = self.index[name]
        if stamp > self._stamps[i]:
            self._stamps[i] = stamp
            self._values[:, i] = values
            self.parked.pop(name, None)

    def _add_stranger(self, name: str) -> None:
        self.index[name] = len(self.names)
        self.names.append(name)
        self._values = np.pad(self._values, ((0, 0), (0, 1)))
        self._stamps = np.append(self._stamps, NEVER)
        self._uncertainty = np.append(self._uncertainty, 0.0)

    def declare(self, name: str, stamp: int, place: Sequence[float]) -> bool:
        """Take word that a robot stands for good, until it speaks again. Return whether it holds.

        ``place`` is x, y and the radius, or the first two, or nothing. A beacon gave the rest.
        """
        i = self.index.get(name)
        if i is None or (len(place) < 3 and self._stamps[i] == NEVER):
            return False
        if stamp > self._stamps[i]:
            last = Beacon.read(self._values[:, i])
            radius = last.radius if place else last.radius + last.reach(np.array(_STOPPING_TIME))
            from_beacon = [last.position.real, last.position.imag, radius]
            disc = Disc(*place, *np.array(from_beacon)[len(place) :].tolist())
            grounded = self._stamps[i] > NEVER and not last.flies  # A drone may have come down.
            standing = Beacon.read(np.zeros(len(FIELDS)))._replace(
                position=np.array(complex(disc.x, disc.y)),
                radius=np.array(disc.radius),
                z=np.array(last.z if grounded else 0.0),
                half_height=np.array(last.half_height if grounded else _ANY_HEIGHT),
            )
            self.put(name, stamp, standing.values())
            self.parked[name] = Declaration(stamp, disc)
        return name in self.parked

    def deliver(self, now: int) -> None:
        """Take the beacons that are due."""
        while self._delayed and self._delayed[0].due <= now:
            beacon = heapq.heappop(self._delayed)
            self.put(beacon.name, beacon.stamp, beacon.values)

    def seen(self, now: int) -> Neighbors:
        """Return what is known at a time, as one row."""
        self.deliver(now)
        heard = self._stamps[None] > NEVER
        beacons = Beacon.read(self._values[:, None])
        return Neighbors(
            beacons,
            age=np.maximum(now - self._stamps, 0) / NANOSECONDS * heard,
            uncertainty=self._uncertainty[None],
            known=heard & (beacons.radius > 0),
            incomplete=np.array([not heard.all()]),
        )

    @property
    def unheard(self) -> list[str]:
        """Those that have never been heard."""
        return [self.names[i] for i in np.flatnonzero(self._stamps == NEVER)]

    def forget(self, now: int) -> None:
        """Drop every beacon, since the clock has jumped. Declarations stand."""
        self._stamps[:] = NEVER
        self._delayed = []
        for name, declaration in list(self.parked.items()):
            self.declare(name, now, declaration.disc)
