"""Keeping apart: beside ORCA, over many fleets, and as the fleet grows."""

import numpy as np
import pyrvo

from benchmarks.crowds import ARRIVED, RATE, Task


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
