"""Beacons through simulated faults: to one robot's node, and to a whole fleet in the simulator.

The two give the same, which a test holds. They are apart because the fleet's must take all pairs
in one array operation, and a node's takes each message as it comes.
"""

from __future__ import annotations

from collections import deque
from functools import lru_cache

import numpy as np

from coopreg_ros.model.common_types import NANOSECONDS, Array
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.robots.avoidance.beacon import FIELDS, POSITION, Beacon, Neighbors
from coopreg_ros.robots.avoidance.collision_avoidance import CollisionAvoidance
from coopreg_ros.robots.avoidance.neighbor_table import NeighborTable
from coopreg_ros.sim.network.beacon_faults import BeaconFaults, PairFaults
from coopreg_ros.sim.network.links import NO_SAMPLE

_FEW = 32  # Up to this many robots, every pair is followed.
_RENEWAL = 0.5  # s between choices of the pairs to follow
_NEGLIGIBLE = 1e-12  # the chance of a run of losses that is not allowed for
_LONGEST_HISTORY = 2000  # samples of beacons that are kept to renew the pairs from
_PAIRS_AT_ONCE = 2**20  # bounds the memory


class BeaconReceiver:
    """Fills one robot's table, whose names ``faults`` has an entry each for. Times are in ns."""

    def __init__(self, table: NeighborTable, faults: PairFaults, period: int) -> None:
        self._table = table
        self._period = period
        self._draws = lru_cache(maxsize=16)(
            lambda step: (faults.lag(step, period), faults.error(step))
        )

    def receive(self, name: str, stamp: int, values: Array, first_step: int) -> None:
        """Take a beacon's ``FIELDS`` as they were sent. Faults are timed from ``first_step``."""
        sender = self._table.index[name]
        sent = stamp // self._period
        lag, error = self._draws(max(sent - first_step, 0))
        if lag[sender]:
            values[POSITION] += error[:, sender]
            self._table.put(name, stamp, values, due=(sent + int(lag[sender])) * self._period)


class BeaconChannel:
    """Takes every robot's beacon at every sample, at a cost that grows with the fleet.

    In a large fleet it follows only the pairs that are near, for the oldest beacon that they can
    have. ``senders`` has a row a robot, with the numbers of those that it follows.
    """

    def __init__(self, scenario: Scenario, avoidance: CollisionAvoidance) -> None:
        self._beacon_faults = BeaconFaults(scenario)
        self._avoidance = avoidance
        self._period = scenario.period
        self._h = scenario.h
        self._count = len(avoidance.max_speed)

        rules = [rule for rule, _, _ in self._beacon_faults.rules]
        delay, jitter, loss, self._noise = (  # the worst of each
            max([0.0, *(rule.faults.get(key, 0.0) for rule in rules), *column])
            for key, column in zip(
                ("delay", "jitter", "loss", "noise"), self._beacon_faults.linked.T, strict=True
            )
        )
        # In samples: how long a beacon can be under way, and how old the newest to come can be.
        self._in_flight = int((delay + jitter) / self._h) + 3
        losses = np.log(_NEGLIGIBLE) / np.log(loss) if 0 < loss < 1 else _LONGEST_HISTORY * loss
        outages = sum(end - start for start, end in {rule.outage for rule in rules if rule.outage})
        silence = int(min(losses + outages / self._h + 1, _LONGEST_HISTORY))
        self._oldest = self._in_flight + silence

        self._all_pairs = self._count <= _FEW or self._oldest >= _LONGEST_HISTORY
        self._sent: deque[Array] = deque(
            maxlen=self._in_flight if self._all_pairs else self._oldest
        )
        self._complete_at = None if self._all_pairs else self._first_hearing()

    def seen(self, step: int, beacons: Beacon) -> Neighbors:
        """Take this sample's beacons, and return what has come of the earlier ones."""
        if not step or (not self._all_pairs and step % max(1, round(_RENEWAL / self._h)) == 0):
            self._choose_pairs(beacons.position)
            self._replay(step)
        else:
            self._deliver(step)
        self._sent.append(beacons.values())

        shape = self.senders.shape
        stamp = np.maximum(self._stamp, 0)
        values = self._values
        if self._noise:
            values = values.copy()
            values[POSITION] += self._faults.error(stamp)
        heard = (self._stamp > NO_SAMPLE).reshape(shape)
        if self._complete_at is None:
            incomplete = (self._is_other & ~heard).any(axis=1)
        else:
            incomplete = step < self._complete_at
        return Neighbors(
            Beacon.read(values.reshape(-1, *shape)),
            age=(step - stamp).reshape(shape) * self._period / NANOSECONDS * heard,
            uncertainty=self._faults.uncertainty.reshape(shape),
            known=heard & self._is_other,
            incomplete=incomplete,
        )

    def unheard(self, robot: int) -> list[int]:
        """Return some of those that a robot has never heard."""
        silent = self._stamp.reshape(self.senders.shape)[robot] == NO_SAMPLE
        return self.senders[robot, silent & self._is_other[robot]].tolist()

    def _choose_pairs(self, positions: Array) -> None:
        """Choose the pairs to follow, none of which has heard anything yet."""
        own = np.arange(self._count)[:, None]
        if self._all_pairs:
            self.senders = (own + np.arange(1, max(2, self._count))) % self._count
        else:
            self.senders = self._near(positions)
        self._is_other = self.senders != own
        # These have an entry, or a column, for each pair.
        self._sender = self.senders.ravel()
        listener = np.repeat(own, self.senders.shape[1])
        self._faults = self._beacon_faults.between(self._sender, listener)
        self._stamp = np.full(len(listener), NO_SAMPLE)  # the sample of the newest beacon heard
        self._values = np.zeros((len(FIELDS), len(listener)))
        # A ring of the coming samples, with the sample of the newest beacon that is due at each.
        self._due = np.full((self._in_flight, len(listener)), NO_SAMPLE)

    def _replay(self, step: int) -> None:
        """Give newly chosen pairs what they would have heard, and what is under way to them."""
        for back in range(1, len(self._sent) + 1):
            if back > self._in_flight and (self._stamp > NO_SAMPLE).all():
                break
            lag = self._faults.lag(step - back, self._period)
            fresh = np.flatnonzero((lag > 0) & (lag <= back) & (self._stamp == NO_SAMPLE))
            self._stamp[fresh] = step - back
            self._values[:, fresh] = self._sent[-back][:, self._sender[fresh]]
            late = np.flatnonzero(lag > back)
            slot = (step - back + lag[late]) % self._in_flight
            self._due[slot, late] = np.maximum(self._due[slot, late], step - back)

    def _deliver(self, step: int) -> None:
        """Send the last sample's beacons on their way, and take those that are due."""
        lag = self._faults.lag(step - 1, self._period)
        not_lost = np.flatnonzero(lag)
        self._due[(step - 1 + lag[not_lost]) % self._in_flight, not_lost] = step - 1
        due = self._due[step % self._in_flight]
        fresh = np.flatnonzero(due > self._stamp)
        self._stamp[fresh] = due[fresh]
        ages = step - due[fresh]
        for age in np.unique(ages).tolist():
            pairs = fresh[ages == age]
            self._values[:, pairs] = self._sent[-age][:, self._sender[pairs]]

    def _near(self, positions: Array) -> Array:
        """Return each robot's neighbors until the next renewal, padded with itself."""
        from scipy.spatial import cKDTree  # slow to import

        avoidance = self._avoidance
        fastest = avoidance.max_speed.max()
        # Both robots move until the renewal, and the beacon can be old and noisy.
        moved = 2 * fastest * (_RENEWAL + (self._oldest + 2) * self._h) + 12 * self._noise
        radius = avoidance.largest_radius
        reach = (avoidance.sensing_range(fastest)[:, 0] + radius + radius.max() + moved).max()
        tree = cKDTree(np.column_stack([positions.real, positions.imag]))
        most = tree.query_ball_point(tree.data, reach, return_length=True).max()
        _, found = tree.query(tree.data, max(2, most), distance_upper_bound=reach)
        return np.where(found < self._count, found, np.arange(self._count)[:, None])

    def _first_hearing(self) -> Array:
        """Return the sample by which each robot has heard every other."""
        count = self._count
        complete_at = np.ones(count, dtype=int)
        if self._oldest <= 4:  # no faults
            return complete_at
        for group in np.array_split(np.arange(count), 1 + count**2 // _PAIRS_AT_ONCE):
            senders = np.tile(np.arange(count), len(group))
            listeners = np.repeat(group, count)
            others = senders != listeners
            senders, listeners = senders[others], listeners[others]
            first = np.full(len(listeners), np.iinfo(int).max)  # the earliest arrival so far
            step = 0
            while len(listeners):
                lag = self._beacon_faults.between(senders, listeners).lag(step, self._period)
                first = np.where(lag > 0, np.minimum(first, step + lag), first)
                step += 1
                done = first <= step + 1  # No later beacon can come sooner.
                np.maximum.at(complete_at, listeners[done], first[done])
                senders, listeners, first = senders[~done], listeners[~done], first[~done]
        return complete_at
