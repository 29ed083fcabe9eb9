"""What an agent's input limits rule out, whatever its controller, and when a run met them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coopreg_ros.design.discretization import MARGINAL, hold, pole_text, sample_plant
from coopreg_ros.model.common_types import Array, remembered
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.results.true_task import TrueTask
from coopreg_ros.robots import MOBILE

_ROBOT_LIMITS = ("max_linear", "max_angular", "max_acceleration", "max_angular_acceleration")
_TOLERANCE = 1e-6  # of a limit, by which rounding may pass it
_BEYOND_RUN = 16  # times the run's duration, within which a rising input is still named
_TIME_CONSTANTS = 16  # of an unstable mode. A later input counts for less than the tolerance.
_INTERVALS = 4096  # into which that time is cut
_DIRECTIONS = np.exp(2j * np.pi * np.arange(32) / 32)  # in the plane of an oscillating mode


class Bounds(NamedTuple):
    """Each input's limits, (m,), which are infinite where there is none."""

    low: Array
    high: Array
    rate: Array


class Excess(NamedTuple):
    """A steady input beyond a limit.

    It is ``lasting`` if it is still there as the run ends, and ``upcoming`` if it comes later.
    """

    text: str
    lasting: bool
    upcoming: bool


def has_limits(agent: Agent) -> bool:
    """Return whether the agent's controller or its robot may cut its input."""
    robot = agent.robot
    if robot and (robot.interface or any(getattr(robot, key) for key in _ROBOT_LIMITS)):
        return True
    return agent.limits.any_given


def bounds_of(agent: Agent) -> Bounds:
    """Return the agent's ``limits``, within the speed limits of joints that have an interface."""
    limits, robot = agent.limits, agent.robot
    speed = robot.max_speed if robot and robot.interface else None

    def each(given: Array | None, default: float) -> Array:
        return np.full(agent.plant.B.shape[1], default) if given is None else given

    return Bounds(
        low=np.maximum(each(limits.input_min, -np.inf), -each(speed, np.inf)),
        high=np.minimum(each(limits.input_max, np.inf), each(speed, np.inf)),
        rate=each(limits.input_rate, np.inf),
    )


def shares_at_limits(agent: Agent, t: Array, u: Array) -> dict[str, float]:
    """Return the share of these samples at which an input is at its "limit" and "rate limit"."""
    low, high, rate = bounds_of(agent)
    at_rate = np.abs(np.diff(u, axis=0)) >= (1 - _TOLERANCE) * rate * np.diff(t)[:, None]
    return {
        "limit": float(((u <= low) | (u >= high)).any(axis=1).mean()),
        "rate limit": float(at_rate.any(axis=1).sum() / max(len(at_rate), 1)),
    }


def steady_excesses(scenario: Scenario, agent: Agent, duration: float) -> Iterator[Excess]:
    """Yield each kind of limit that the true plant's steady input, ``u = U s``, exceeds."""
    if not _is_analysable(scenario, agent):
        return
    task = TrueTask(scenario, agent)
    if not task.steady:
        return
    U = task.steady.U
    _, m, p = task.plant.sizes
    with np.errstate(all="ignore"):
        stretches = list(task.stretches(duration))
        t, s = (np.concatenate(each) for each in zip(*stretches, strict=True))
        in_last_stretch = t >= stretches[-1][0][0]
        later_t, later_s = list(task.stretches(_BEYOND_RUN * duration))[len(stretches) - 1]
        t = np.append(t, later_t[later_t > duration])
        s = np.vstack([s, later_s[later_t > duration]])
        demands = list(_demands(agent, s @ U.T, s @ (U @ task.Phi - U).T / task.h))
    for what, values, low, high in demands:
        over = np.fmax(values - high, low - values)
        limits = np.where(values > high, high, low)
        exceeds = over > _TOLERANCE * np.abs(limits) + 1e-12 * np.abs(s).max(axis=1)[:, None]
        if not exceeds.any():
            continue
        first = np.flatnonzero(exceeds.any(axis=1))[0]
        in_run = exceeds[: len(in_last_stretch)]
        if in_run.any():
            worst = np.unravel_index(
                np.where(in_run, over[: len(in_run)], 0).argmax(), in_run.shape
            )
            since = f", first at about {t[first]:.3g} s" if t[first] > 0.1 * duration else ""
            text = f"reaches {values[worst]:.4g}, beyond its limit of {limits[worst]:.4g}{since}"
        else:
            worst = first, exceeds[first].argmax()
            text = (
                f"passes its limit of {limits[worst]:.4g} after the run, at about {t[first]:.3g} s"
            )
        which = f" u{worst[1]}" if values.shape[1] > 1 else ""
        remedy = "Raise that limit, or ask for less"
        if m > p:  # U is then only the least of many.
            remedy = "Unless its other inputs make up for that, raise that limit or ask for less"
        lasting = m <= p and bool(in_run[in_last_stretch].any())
        yield Excess(
            f"the steady {what.format(which)} that it needs {text}. {remedy}",
            lasting,
            not in_run.any(),
        )


def _demands(agent: Agent, u: Array, rate: Array) -> Iterator[tuple[str, Array, Array, Array]]:
    """Yield what is limited: its name, its values with a row a sample, and their two bounds."""
    bounds = bounds_of(agent)
    yield "input{}", u, bounds.low, bounds.high
    yield "rate of the input{}", np.abs(rate), -bounds.rate, bounds.rate
    robot = agent.robot
    in_wind = robot and robot.type == "drone" and agent.disturbances  # It then has two speeds.
    if robot and robot.type in MOBILE and robot.max_linear and not in_wind:
        speed = np.linalg.norm(u[:, :2], axis=1, keepdims=True)
        if robot.type == "unicycle":  # In a steady turn its axle is slower than its point.
            turn_rate = np.linalg.norm(rate, axis=1, keepdims=True) / speed
            speed = speed * np.sqrt(1 - np.fmin(robot.lookahead * turn_rate / speed, 1) ** 2)
        yield "speed", speed, np.array([-np.inf]), np.array([robot.max_linear])


def beyond_recovery(scenario: Scenario, agent: Agent) -> str | None:
    """Say so if no input within the limits can bring back an unstable mode of the true plant.

    A mode ``z' = s z + b u`` stays bounded only if ``-z(0)`` is the integral of ``exp(-s t) b u``.
    Each mode is tested alone, so a start that passes may still be lost.
    """
    plant, h = agent.true_plant, scenario.h
    if not _is_analysable(scenario, agent) or np.any(agent.safety.command):
        return None  # No limit applies to the safe command.
    if (np.abs(np.linalg.eigvals(hold(plant.A, plant.B, h, plant.dt).A)) <= 1 + MARGINAL).all():
        return None
    if plant.E.any() and scenario.course.changes is not None:  # A jump of v may bring it back.
        return None
    task = TrueTask(scenario, agent)
    step = sample_plant(task.plant, task.S, h)
    s = task.s_at(np.zeros(1, int), scenario.course.v0[None])[0]
    values, vectors = np.linalg.eig(step.A.T)
    for value, w in zip(values.astype(complex), vectors.T, strict=True):
        if abs(value) <= max(1, *np.abs(np.linalg.eigvals(task.Phi))) + 1e-7 or value.imag < 0:
            continue
        pole = np.log(value) / h
        # What the disturbances will add to the mode counts as a part of its start.
        start = w @ agent.x0 + w @ step.E @ np.linalg.solve(value * np.eye(len(s)) - task.Phi, s)
        b = w @ step.B * pole / (value - 1)
        reach = _reach(np.array([pole, *b]), np.array(bounds_of(agent)), plant.delay, h)
        needed = (-start * _DIRECTIONS).real
        if (needed > reach + 1e-3 * np.abs(reach) + 1e-9 * np.abs(agent.x0).max()).any():
            return (
                f"it starts beyond recovery: no input within its limits can bring back the "
                f"plant's unstable mode at {pole_text(pole)}. Raise the limits, or change x0"
            )
    return None


@remembered
def _reach(pole_and_b: Array, bounds: Array, delay: float, h: float) -> Array:
    """Return the most that the integral of ``exp(-s t) b u`` can be, in each direction.

    The input starts from zero, so a rate limit also bounds its size at first.
    """
    pole, b = pole_and_b[0], pole_and_b[1:]
    low, high, rate = bounds
    edges = np.linspace(0, _TIME_CONSTANTS / pole.real, _INTERVALS + 1)
    weights = -np.diff(np.exp(-pole.real * (edges + delay))) / pole.real
    middles = (edges[:-1] + edges[1:]) / 2
    ramp = np.outer(middles + h, rate)
    effect = (
        np.outer(np.exp(-1j * pole.imag * (middles + delay)), b)[..., None] * _DIRECTIONS
    ).real
    effect[np.abs(effect) < 1e-12 * np.abs(b).max()] = 0.0
    best = np.where(effect > 0, ramp.clip(low, high)[..., None], (-ramp).clip(low, high)[..., None])
    return weights @ (effect * np.where(effect == 0, 0.0, best)).sum(axis=1)


def _is_analysable(scenario: Scenario, agent: Agent) -> bool:
    """Return whether the agent has limits, a linear plant, and a reference that is known."""
    known = not (scenario.exosystem.steered or scenario.leader.topic)
    return known and has_limits(agent) and "plant" not in agent.parts
