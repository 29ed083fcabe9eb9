"""Keeping apart: beside ORCA, over many fleets, and as the fleet grows."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyrvo

from benchmarks import crowds
from benchmarks.common import best_of
from benchmarks.crowds import ARRIVED, RATE, Task
from coopreg_ros import build_scenario, simulate


def orca(task: Task, longest: float = 150.0) -> tuple[float, np.ndarray]:
    """Run ORCA on each robot by itself, with the newest that its links have brought of the others.

    Its preferred velocity is full speed at the goal, with the little noise that breaks symmetry.
    """
    random, count = np.random.default_rng(task.seed), len(task.radii)
    lag = max(1, int(np.ceil(task.network.get("delay", 0) * RATE))) * bool(task.network)
    told, newest = [(task.starts, 0 * task.starts)], np.zeros((count, count), dtype=int)
    worlds = [pyrvo.RVOSimulator() for _ in range(count)]
    for world in worlds:
        world.set_time_step(1 / RATE)
        for radius, speed in zip(task.radii, task.speeds, strict=True):
            world.add_agent((0.0, 0.0), 3.0, 20, 2.0, 2.0, radius + 0.01, speed)
    for step in range(round(longest * RATE)):
        positions, velocities = told[-1][0], np.zeros(count, dtype=complex)
        if (np.abs(task.goals - positions) < ARRIVED).all():
            return step / RATE, np.array([each for each, _ in told])
        newest[random.random((count, count)) >= task.network.get("loss", 0)] = max(step - lag, 0)
        np.fill_diagonal(newest, step)
        for i, world in enumerate(worlds):
            for j, stamp in enumerate(newest[i].tolist()):
                position, velocity = told[stamp][0][j], told[stamp][1][j]
                world.set_agent_position(j, (position.real, position.imag))
                world.set_agent_velocity(j, (velocity.real, velocity.imag))
            way = (task.goals[i] - positions[i]) * RATE
            way = way / max(1, abs(way) / task.speeds[i]) + complex(*random.normal(0, 1e-3, 2))
            world.set_agent_pref_velocity(i, (way.real, way.imag))
            world.do_step()
            velocities[i] = complex(*world.get_agent_velocity(i).to_tuple())
        told.append((positions + velocities / RATE, velocities))
    return np.inf, np.array([each for each, _ in told])


def _both(task: Task) -> list[float]:
    prompt = crowds.drive(task, defaults={"robot": {"lag": 0}})
    runs = crowds.drive(task), prompt, orca(task, 100)
    return [each for time, bodies in runs for each in (time, crowds.least_gap(bodies, task.radii))]


def bench_orca() -> str:
    """Holonomic robots, since ORCA has no others. A fleet that never arrives counts as slowest.

    ORCA's robots change their velocity at once, so ours run with and without their default lag.
    """
    lines = []
    for name, swap in (("random starts and goals", False), ("swaps", True)):
        tasks = [crowds.draw(seed, swap, unicycles=False) for seed in range(60)]
        with ProcessPoolExecutor() as pool:
            rows = np.transpose(list(pool.map(_both, tasks)))
        everyone = np.isfinite(rows[::2]).all(axis=0)
        lines += [
            f"\n  {name}, {who}: {np.isfinite(times).sum()} of {len(tasks)} arrived; "
            f"median {np.median(times):.1f} s, or {np.median(times[everyone]):.1f} s "
            f"where all three arrive; least gap {gaps.min():.3f} m"
            for who, times, gaps in zip(
                ("ours", "ours without lag", "ORCA"), rows[::2], rows[1::2], strict=True
            )
        ]
    return "".join(lines)


def _ours(task: Task) -> tuple[float, float]:
    time, bodies = crowds.drive(task, 30 if "outages" in task.network else 150)
    return time, crowds.least_gap(bodies, task.radii)


def bench_arrivals() -> str:
    """Half of the robots are unicycles."""
    kinds = {
        "random starts and goals": [crowds.draw(seed, False) for seed in range(200)],
        "swaps": [crowds.draw(seed, True) for seed in range(100)],
        "30 s of any loss and outages": [crowds.hostile(seed) for seed in range(100)],
    }
    with ProcessPoolExecutor() as pool:
        results = {name: np.transpose(list(pool.map(_ours, each))) for name, each in kinds.items()}
    return "".join(
        f"\n  {name}: {np.isfinite(times).sum()} of {len(times)} arrived, "
        f"the slowest in {times.max():.0f} s; least gap {gaps.min():.3f} m"
        for name, (times, gaps) in results.items()
    )


def bench_crowd() -> str:
    """1,000 robots against 100, for 10 s."""

    def seconds(count: int, network: dict[str, float]) -> float:
        scenario = build_scenario(**crowds.field(count) | {"network": network})
        return best_of(2, lambda: simulate(scenario, duration=10))[0]

    lines = []
    for network in ({}, {"delay": 0.1, "loss": 0.2}):
        small, large = seconds(100, network), seconds(1000, network)
        lines.append(
            f"\n  {network or 'perfect links'}: "
            f"{large / small:.1f} times ({large:.1f} s, {small:.2f} s)"
        )
    return "".join(lines)
