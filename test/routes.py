"""Paths as planners make them, and a formation whose places are recorded. Points are x + jy."""

from itertools import pairwise

import numpy as np

from coopreg_ros import build_scenario
from coopreg_ros.motion.path_joining import stated_yaws
from coopreg_ros.sim.exosystem import source_of

H = 0.05
OFFSETS = np.array([0.4j, -0.4j])


def line(*corners, step=0.05):
    """Return a point every step along some legs."""
    points = [corners[0]]
    for a, b in pairwise(corners):
        points += list(np.linspace(a, b, max(round(abs(b - a) / step), 1) + 1)[1:])
    return np.array(points, dtype=complex)


def rows(points):
    return np.column_stack([np.real(points), np.imag(points), np.zeros(len(points))])


def length(points):
    return np.abs(np.diff(points)).sum()


def gaps(points, legs):
    """Return each point's distance from the nearest of all legs."""
    starts, chords = legs[:-1], np.diff(legs)
    offsets = np.asarray(points)[:, None] - starts
    share = np.clip((offsets * chords.conj()).real / (np.abs(chords) ** 2 + 1e-18), 0, 1)
    return np.abs(offsets - share * chords).min(axis=1)


def apart(one, other):
    return max(gaps(one, other).max(), gaps(other, one).max())


def on_grid(start, end, diagonal):
    """Return the 5 cm cells along a line, with or without diagonal steps."""
    cells = np.round(line(start, end, step=0.004) / 0.05)
    if diagonal:
        steps = int(max(abs((cells[-1] - cells[0]).real), abs((cells[-1] - cells[0]).imag)))
        cells = np.round(np.linspace(cells[0], cells[-1], steps + 1))
    return 0.05 * cells[np.append(True, np.diff(cells) != 0)]


def planned(random):
    """Return a path from the origin: grid steps, lanes, arcs, sparse legs, cusps and repeats."""
    points, direction = [0j], np.exp(1j * random.uniform(-np.pi, np.pi))
    for _ in range(random.integers(2, 5)):
        kind, here = random.choice(["grid", "lane", "arc", "sparse"]), points[-1]
        end = here + random.uniform(0.4, 1.6) * direction
        if kind == "grid":
            more = on_grid(here, end, random.random() < 0.6)
        elif kind == "arc":
            radius = random.uniform(0.3, 1.2) * random.choice([-1, 1])
            angles = np.arange(0, abs(end - here), 0.04) / radius
            more = here + 1j * direction * radius * (1 - np.exp(1j * angles))
            direction *= np.exp(1j * angles[-1])
        else:
            more = line(here, end, step=random.choice([0.02, 0.05, 0.1]) if kind == "lane" else 9)
        points += list(np.repeat(more[1:], 1 + (random.random(len(more) - 1) < 0.05)))
        direction *= np.exp(1j * np.radians(random.choice([0, 20, 45, -45, 90, -90, 135, 180])))
    return np.array(points)


class Formation:
    """Two robots 0.8 m apart. ``origins`` and ``headings`` are what it has done."""

    def __init__(self, waypoints=(0,), robot=(), stop_at=np.inf, **path):
        robot = {"type": "holonomic", "max_linear": 0.6, **dict(robot)}
        agents = {
            f"r{i}": {"offset": [0, offset.imag], "robot": robot}
            for i, offset in enumerate(OFFSETS)
        }
        waypoints = waypoints if np.ndim(waypoints) == 2 else rows(waypoints)[:, :2]
        path = {"waypoints": waypoints, "speed": 0.2, "turn": True, "wait": 0} | path
        self.scenario = build_scenario(
            rate=1 / H, exosystem={"path": path}, graph={"type": "chain"}, agents=agents
        )
        self.source = source_of(self.scenario)
        self.poses = [self.source.pose[0]]
        self.stop_at = stop_at  # s: when a stop of 2 s comes

    @property
    def origins(self):
        return np.array(self.poses)[:, :2] @ [1, 1j]

    @property
    def headings(self):
        return np.array(self.poses)[:, 3]

    @property
    def places(self):
        return self.origins[:, None] + np.exp(1j * self.headings)[:, None] * OFFSETS

    @property
    def here(self):
        return complex(*self.poses[-1][:2])

    @property
    def time(self):
        return H * (len(self.poses) - 1)

    def send(self, points, yaws=0.0):
        """Order a path. A yaw of 0 is a message's default orientation."""
        half = np.broadcast_to(yaws, len(points)) / 2
        stated = stated_yaws(np.column_stack([0 * half, 0 * half, np.sin(half), np.cos(half)]))
        self.source.go(rows(points), None if np.isnan(stated[-1]) else stated[-1], stated)

    def goal(self, point, yaw):
        self.source.go(rows([point]), yaw)

    def go_on(self, seconds, twist=None):
        for _ in range(round(seconds / H)):
            if twist is not None:
                self.source.twist(twist)
            if self.time >= self.stop_at:
                self.source.stop(self.time < self.stop_at + 2)
            self.source.advance()
            self.poses.append(self.source.pose[0])
        return self

    def arrive(self, each_period=lambda: None, period=1.0, most=400):
        while True:
            each_period()
            if not self.source.progress().time_left:
                return self
            self.go_on(period)
            assert self.time < most

    def follow(self, points, how, period=1.0):
        """Send a path once, ``again``, ``pruned``, ``replanned`` or as a rolling ``window``."""
        dense = points if how in ("once", "again") else line(*points, step=0.05)
        passed, seen = 0, 0

        def send():
            nonlocal passed, seen
            for before, here in pairwise(self.origins[seen:]):  # A planner watches the formation.
                ahead = dense[passed : passed + 4]
                distances = np.abs(ahead - here)
                beyond_a_cusp = (np.diff(ahead) * np.conj(here - before)).real < 0
                distances[1:][beyond_a_cusp] = np.inf
                passed += int(np.flatnonzero(distances <= distances.min() + 1e-9)[0])
            seen = len(self.poses) - 1
            if how == "again":
                self.send(points)
            elif how == "pruned":
                self.send(dense[max(passed - 3, 0) :])
            elif how != "once":
                left = dense[min(passed + 1, len(dense) - 1) :]
                self.send(np.append(self.here, left[:40] if how == "window" else left))

        if how == "once":
            self.send(points)
        return self.arrive(send, period)
