"""Seeded tasks for robots that keep apart, and a judge that looks only at where they were."""

from typing import Any, NamedTuple

import numpy as np

from coopreg_ros import build_scenario
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.sampled_fleet import samples

RATE = 20
ARRIVED = 0.05  # m
ROOM = 0.25  # m between any two bodies at their starts, and at their goals


class Task(NamedTuple):
    """Points are x + jy. A look-ahead of 0 makes a robot holonomic."""

    starts: np.ndarray
    goals: np.ndarray
    radii: np.ndarray
    speeds: np.ndarray
    lookaheads: np.ndarray
    network: dict[str, Any]
    seed: int


def draw(seed: int, swap: bool, unicycles: bool = True, most: int = 20, loss: float = 0.35) -> Task:
    """Return a swap across a circle, or random starts and goals. Two in three have bad links."""
    random = np.random.default_rng([seed, swap])
    count = int(random.integers(2, most + 1))
    radii, speeds = random.uniform(0.08, 0.25, count), random.uniform(0.2, 0.6, count)
    if random.random() < 0.25:  # Like robots make a swap perfectly symmetric.
        radii[:], speeds[:] = radii[0], speeds[0]
    lookaheads = random.uniform(0.05, 0.12, count) * (random.random(count) < 0.5 * unicycles)
    sizes = radii + lookaheads
    if swap:
        ring = max(1.5, (sizes.max() + ROOM / 2) / np.sin(np.pi / count))
        starts = ring * np.exp(2j * np.pi * np.arange(count) / count)
        goals = -starts
    else:
        starts, goals = (_scatter(random, sizes) for _ in range(2))
    network = {}
    if random.random() < 2 / 3:
        network = {"delay": random.uniform(0, 0.3), "loss": random.uniform(0, loss)}
    return Task(starts, goals, radii, speeds, lookaheads, network, seed)


def _scatter(random: np.random.Generator, sizes: np.ndarray) -> np.ndarray:
    """Return points in a square of which the robots, with their room, cover 30%."""
    side = max(2.5, np.sqrt(np.pi * ((sizes + ROOM / 2) ** 2).sum() / 0.3))
    points: list[complex] = []
    while len(points) < len(sizes):
        point, i = complex(*random.uniform(-side / 2, side / 2, 2)), len(points)
        if (np.abs(np.array(points) - point) >= sizes[:i] + sizes[i] + ROOM).all():
            points.append(point)
    return np.array(points)


def keys_of(task: Task) -> dict[str, Any]:
    """Return a task as a scenario. Every robot is informed, so only its beacons are faulty."""
    yaws, agents = np.random.default_rng(task.seed).uniform(-3, 3, len(task.radii)), {}
    for i, (start, goal, radius, speed, lookahead) in enumerate(zip(*task[:5], strict=True)):
        robot = {"type": "unicycle", "lookahead": lookahead, "max_angular": 3} if lookahead else {}
        robot = {"type": "holonomic", "radius": radius, "max_linear": speed} | robot
        agents[f"r{i}"] = {
            "neighbors": ["exosystem"],
            "offset": [goal.real, goal.imag],
            "robot": robot | {"start": [start.real, start.imag, yaws[i]]},
        }
    still = {"S": np.zeros((2, 2))}
    return {
        "rate": RATE,
        "seed": task.seed,
        "exosystem": still,
        "agents": agents,
        "network": task.network,
    }


def least_gap(positions: np.ndarray, radii: np.ndarray) -> float:
    """Return the least gap between any two bodies, given a row of positions a sample."""
    i, j = np.triu_indices(len(radii), 1)
    return float((np.abs(positions[:, i] - positions[:, j]) - radii[i] - radii[j]).min())


def drive(task: Task, longest: float = 150.0, **changes: Any) -> tuple[float, np.ndarray]:
    """Return when all had arrived, or inf, and the bodies' positions until then."""
    scenario = build_scenario(**keys_of(task) | changes)
    fleet = Batches(scenario, design_fleet(scenario).require(), scenario.h)
    order = np.argsort([int(agent.name[1:]) for each in fleet.loops for agent in each.agents])
    positions = []
    for t in samples(scenario, fleet, round(longest * RATE)):
        positions.append(np.hstack([[1, 1j] @ each.bodies.pose[:2] for each in fleet.loops])[order])
        if all((np.hypot(*view["e"]) < ARRIVED).all() for view in fleet.views):
            return t, np.array(positions)
    return np.inf, np.array(positions)


def hostile(seed: int) -> Task:
    """Return a task with any loss, jitter, and outages of single robots and of all."""
    task, random = draw(seed, bool(seed % 2)), np.random.default_rng([seed, 2])
    outages = [
        {"start": start, "end": start + random.uniform(0.2, 4)} for start in random.uniform(1, 8, 3)
    ]
    for outage, end in zip(outages, ("from", "to"), strict=False):
        outage[end] = f"r{random.integers(len(task.radii))}"
    delay = random.uniform(0, 0.3)
    network = {"delay": delay, "jitter": min(delay, 0.3 - delay), "loss": random.uniform(0, 0.95)}
    return task._replace(network=network | {"outages": outages})


def field(count: int) -> dict[str, Any]:
    """Return robots on a grid of 1.2 m, of which each two neighbors swap places."""
    index, ones = np.arange(count), np.ones(count)
    side = 2 * int(np.ceil(np.sqrt(count) / 2))
    starts = 1.2 * (index % side + 1j * (index // side))
    radii = np.random.default_rng(0).uniform(0.1, 0.2, count)
    return keys_of(Task(starts, starts[index ^ 1], radii, 0.3 * ones, 0.1 * (index % 3 > 0), {}, 0))
