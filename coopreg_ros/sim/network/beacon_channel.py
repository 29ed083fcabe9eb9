"""What each of a fleet's robots has heard of the others, at a cost that grows with the fleet.

Only pairs that could matter are followed: those that are near, for the oldest news they can have.
"""

from __future__ import annotations

from collections import deque

import numpy as np

from coopreg_ros.model.base import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.robots.avoidance.beacon import FIELDS, Beacon, Neighbors
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.sim.network.beacon_faults import BeaconFaults
from coopreg_ros.sim.network.links import NO_SAMPLE

_FEW = 32  # Up to this many robots, every pair is followed.
_RENEWAL = 0.5  # s
_NEVER = 1e-12  # the chance of a run of losses that is not allowed for
_LONGEST = 2000  # samples of news that are kept to renew the pairs from
_AT_ONCE = 2**20  # pairs


class BeaconChannel:
    """Takes every robot's beacon at every sample. ``senders`` has the columns of each one's row."""

    def __init__(self, scenario: Scenario, avoidance: CollisionAvoidance) -> None:
        self._beacon_faults, self._avoidance = BeaconFaults(scenario), avoidance
        self._period, self._h, self._count = scenario.period, scenario.h, len(avoidance.top)
        rules = [rule for rule, _, _ in self._beacon_faults.rules]
        delay, jitter, loss, self._noise = (
            max([0.0, *(rule.faults.get(key, 0.0) for rule in rules), *column])
            for key, column in zip(
                ("delay", "jitter", "loss", "noise"), self._beacon_faults.linked.T, strict=True
            )
        )
        self._depth = int((delay + jitter) / self._h) + 3
        losses = np.log(_NEVER) / np.log(loss) if 0 < loss < 1 else _LONGEST * loss
        outages = sum(end - start for start, end in {rule.outage for rule in rules if rule.outage})
        self._memory = self._depth + int(min(losses + outages / self._h + 1, _LONGEST))
        self._dense = self._count <= _FEW or self._memory >= _LONGEST
        self._told: deque[Array] = deque(maxlen=self._depth if self._dense else self._memory)
        self._unheard = None if self._dense else self._first_hearing()

    def seen(self, step: int, beacons: Beacon) -> Neighbors:
        """Take this sample's beacons, and return what has come of the earlier ones."""
        if not step or (not self._dense and step % max(1, round(_RENEWAL / self._h)) == 0):
            self._choose(step, beacons.position)
        else:
            self._deliver(step)
        self._told.append(beacons.values())
        shape, values = self.senders.shape, self._values
        if self._noise:
            values = np.vstack(
                [values[:2] + self._faults.error(np.maximum(self._stamp, 0)), values[2:]]
            )
        heard = (self._stamp > NO_SAMPLE).reshape(shape)
        blind = (self._real & ~heard).any(axis=1) if self._unheard is None else step < self._unheard
        age = (
            (step - np.maximum(self._stamp, 0)).reshape(shape) * self._period / NANOSECONDS * heard
        )
        blur = self._faults.blur.reshape(shape)
        return Neighbors(
            Beacon.read(values.reshape(-1, *shape)), age, blur, heard & self._real, blind
        )

    def unheard(self, robot: int) -> list[int]:
        """Return some of those that a robot has never heard."""
        silent = self._stamp.reshape(self.senders.shape)[robot] == NO_SAMPLE
        return self.senders[robot, silent & self._real[robot]].tolist()

    def _choose(self, step: int, positions: Array) -> None:
        """Choose the pairs to follow, and replay for them what has been told of late."""
        own = np.arange(self._count)[:, None]
        if self._dense:
            self.senders = (own + np.arange(1, max(2, self._count))) % self._count
        else:
            self.senders = self._near(positions)
        self._real = self.senders != own
        self._from = self.senders.ravel()
        self._faults = self._beacon_faults.between(
            self._from, np.repeat(own, self.senders.shape[1])
        )
        size = len(self._from)
        self._stamp, self._due = np.full(size, NO_SAMPLE), np.full((self._depth, size), NO_SAMPLE)
        self._values = np.zeros((len(FIELDS), size))
        for back in range(1, len(self._told) + 1):
            if back > self._depth and (self._stamp > NO_SAMPLE).all():
                break
            lag = self._faults.lag(step - back, self._period)
            fresh = np.flatnonzero((lag > 0) & (lag <= back) & (self._stamp == NO_SAMPLE))
            self._stamp[fresh] = step - back
            self._values[:, fresh] = self._told[-back][:, self._from[fresh]]
            late = np.flatnonzero(lag > back)
            slot = (step - back + lag[late]) % self._depth
            self._due[slot, late] = np.maximum(self._due[slot, late], step - back)

    def _deliver(self, step: int) -> None:
        lag = self._faults.lag(step - 1, self._period)
        kept = np.flatnonzero(lag)
        self._due[(step - 1 + lag[kept]) % self._depth, kept] = step - 1
        due = self._due[step % self._depth]
        fresh = np.flatnonzero(due > self._stamp)
        self._stamp[fresh], backs = due[fresh], step - due[fresh]
        for back in np.unique(backs).tolist():
            pairs = fresh[backs == back]
            self._values[:, pairs] = self._told[-back][:, self._from[pairs]]

    def _near(self, positions: Array) -> Array:
        """Return each robot's neighbors until the next renewal, padded with itself."""
        from scipy.spatial import cKDTree  # slow to import

        avoidance, top = self._avoidance, self._avoidance.top.max()
        moved = 2 * top * (_RENEWAL + (self._memory + 2) * self._h) + 12 * self._noise
        reach = avoidance.sight(top)[:, 0] + avoidance.size + avoidance.size.max() + moved
        tree = cKDTree(np.column_stack([positions.real, positions.imag]))
        most = tree.query_ball_point(tree.data, reach.max(), return_length=True).max()
        found = tree.query(tree.data, max(2, most), distance_upper_bound=reach.max())[1]
        return np.where(found < self._count, found, np.arange(self._count)[:, None])

    def _first_hearing(self) -> Array:
        """Return the sample by which each robot has heard every other."""
        count, result = self._count, np.ones(self._count, dtype=int)
        if self._memory <= 4:  # no faults
            return result
        for listeners in np.array_split(np.arange(count), 1 + count**2 // _AT_ONCE):
            senders, own = np.tile(np.arange(count), len(listeners)), np.repeat(listeners, count)
            senders, own = senders[senders != own], own[senders != own]
            first, step = np.full(len(own), np.iinfo(int).max), 0
            while len(own):
                lag = self._beacon_faults.between(senders, own).lag(step, self._period)
                first, step = np.where(lag > 0, np.minimum(first, step + lag), first), step + 1
                done = first <= step + 1
                np.maximum.at(result, own[done], first[done])
                senders, own, first = senders[~done], own[~done], first[~done]
        return result
