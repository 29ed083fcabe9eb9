"""What is legal in a scenario, but probably not what its author meant."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from coopreg_ros.design.discretization import MARGINAL, is_stable, transition
from coopreg_ros.design.eigenmodes import estimated_part
from coopreg_ros.design.fleet import FleetDesign, alike
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.loop_speed import observer_speed
from coopreg_ros.design.stability_margins import delay_margin
from coopreg_ros.message_text import by_text
from coopreg_ros.model.common_types import Array, fingerprint
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.graph import slowest_walk
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.results.failure_causes import by_kind
from coopreg_ros.results.input_limits import beyond_recovery, has_limits, steady_excesses
from coopreg_ros.results.run_model import CUT_OFF, cut_off, true_decay

_SLOW_GRAPH = 10  # time constants of the informed observer, beyond which a graph gets a note


def notes_on(scenario: Scenario, design: FleetDesign) -> list[str]:
    """Return the design's notes, and those on what no controller knows."""
    notes = design.notes
    agents = scenario.agents.values()
    if not _has_reference(scenario):
        notes.append("v0 is zero, so there is no reference and no disturbance.")
    plain_averaging = all(a.weights is None and "observer" not in a.parts for a in agents)
    if plain_averaging and not design.problems:
        notes += _slow_graph(scenario)
    notes += by_text(
        (agent.name, note) for agent in agents for note in _agent_notes(agent, scenario, design)
    )
    if design.h and not design.problems:
        notes += by_text((name, CUT_OFF) for name in cut_off(scenario, scenario.duration))
        notes += by_kind(_limit_notes(scenario))
    return notes


def _limit_notes(scenario: Scenario) -> Iterator[tuple[str, str]]:
    """Name the agents whose limits rule out their reference, or their recovery from the start."""
    if not any(map(has_limits, scenario.agents.values())):
        return
    for group in alike(
        scenario,
        lambda a: fingerprint(
            (a.true_plant, a.disturbances, a.offset, a.limits, a.robot, "plant" in a.parts)
        ),
    ):
        for excess in steady_excesses(scenario, group[0], scenario.duration):
            yield from ((agent.name, excess.text) for agent in group)
    for name, agent in scenario.agents.items():
        if lost := beyond_recovery(scenario, agent):
            yield name, lost


def _has_reference(scenario: Scenario) -> bool:
    course = scenario.course
    return bool(
        course.v0.any()
        or course.changes is not None
        or scenario.leader.topic
        or scenario.path
        or any(agent.offset.any() for agent in scenario.avoiding_agents)
    )


@lru_cache(maxsize=1)  # The forecast asks again.
def slowest_agent(scenario: Scenario) -> tuple[str, float]:
    """Return the agent that a change of v reaches last, and after how many samples at best."""
    return slowest_walk(scenario.graph)


def _slow_graph(scenario: Scenario) -> list[str]:
    """At best an estimate moves one link a sample, which on two-way links is a random walk."""
    name, samples = slowest_agent(scenario)
    seconds = samples * scenario.h
    speed = scenario.agents[name].observer.decay_rate or observer_speed((), scenario.rate)
    if seconds <= _SLOW_GRAPH / speed:
        return []
    return [
        f"the graph is slow at any gain: a change of the reference needs about {seconds:.3g} s to "
        f"reach {name!r} in full. Inform more agents, add shortcuts, make two-way links one-way, "
        "or raise the rate."
    ]


def _agent_notes(agent: Agent, scenario: Scenario, design: FleetDesign) -> Iterator[str]:
    yield from _uncertainty_notes(agent, design)
    if not _converges_over_phases(agent, scenario, design):
        yield "it sees the exosystem too briefly for its observer to converge. Lengthen that phase"
    if not (agent.true_plant.D.any() or agent.true_plant.E.any()):
        yield "D and E are zero, so v does not matter. D is how v enters the error, not feedthrough"
    if _mistaken_for_feedthrough(agent.plant, scenario.exosystem.F):
        yield (
            "D has the shape of a feedthrough from u to y, but here it is how v enters the error, "
            "e = C x + D v. Leave it out to follow F v. A feedthrough is Du"
        )
    if agent.disturbances and agent.controller.type == "feedforward":
        yield "feedforward rejects none of its own disturbances, so an error will remain"
    if _adapts_to_noise(agent, scenario):
        yield "noise makes the adaptive gain grow without end unless observer.dead_zone is set"
    if _safe_command_exceeds_limits(agent):
        yield "the safe command lies beyond the limits, and is sent as it is"
    if _turns_too_far(agent, scenario.h):
        yield (
            "it can turn by over a radian in one period, where its linear model fails. "
            "Set max_angular, or raise lookahead or the rate"
        )


def _uncertainty_notes(agent: Agent, design: FleetDesign) -> Iterator[str]:
    """Yield the worst that the difference between the true plant and its model will do."""
    law = design.laws.get(agent.name)
    if not (law and agent.uncertainty):
        return
    if true_decay(agent, law, design.h) <= MARGINAL:
        yield "with its uncertainty the loop is unstable, so a run will diverge"
    elif _exceeds_delay_margin(agent, law, design.h):
        yield "the error in its delay is more than the loop tolerates, so a run may diverge"
    elif agent.controller.type == "feedforward":
        yield "feedforward rejects no uncertainty, so an error will remain"
    elif agent.uncertainty.D.any() and agent.controller.error != "measured":
        yield "the uncertainty in D will leave an error, unless error is measured"


def _exceeds_delay_margin(agent: Agent, law: Law, h: float) -> bool:
    extra_delay = agent.uncertainty.delay if agent.uncertainty and h else 0.0
    return extra_delay > 0 and extra_delay > (delay_margin(law, agent.true_plant, h) or np.inf)


def _converges_over_phases(agent: Agent, scenario: Scenario, design: FleetDesign) -> bool:
    """Return False if an informed observer's error fails to shrink over a cycle of the phases."""
    if not (agent.informed and scenario.phases and design.h):
        return True
    gains = design.observers.get(agent.name)
    if gains is None or agent.weights is None:
        return True
    S, F = scenario.exosystem.S, scenario.exosystem.F
    cycle = np.eye(len(S))
    with np.errstate(all="ignore"):
        for seconds, (weight,) in zip(scenario.phases, agent.weights, strict=True):
            step = transition(S, design.h) + weight * gains.gain @ F
            cycle = np.linalg.matrix_power(step, round(seconds / design.h)) @ cycle
    basis = estimated_part(S, F)
    return bool(np.isfinite(cycle).all()) and is_stable(basis.T @ cycle @ basis, 1.0)


def _mistaken_for_feedthrough(plant: PlantModel, F: Array) -> bool:
    """Return whether D could be a state-space model's, and makes no output follow its signal."""
    _, m, p = plant.sizes
    D = plant.D
    return bool(D.shape == (p, m) == F.shape and D.any() and (D * F >= 0).all() and (D != F).any())


def _adapts_to_noise(agent: Agent, scenario: Scenario) -> bool:
    if agent.informed or "observer" in agent.parts or agent.observer.dead_zone:
        return False
    return any(link.noise or scenario.agents[sender].noise for sender, link in agent.links.items())


def _safe_command_exceeds_limits(agent: Agent) -> bool:
    command = agent.safety.command
    if command is None or len(command) != agent.plant.B.shape[1]:
        return False
    low = -np.inf if agent.limits.input_min is None else agent.limits.input_min
    high = np.inf if agent.limits.input_max is None else agent.limits.input_max
    return bool(((command < low) | (command > high)).any())


def _turns_too_far(agent: Agent, h: float) -> bool:
    """Return whether a unicycle can turn by over a radian in one period."""
    robot = agent.robot
    if not (robot and robot.type == "unicycle"):
        return False
    turn_rate = min(robot.max_angular or np.inf, (robot.max_linear or 1.0) / robot.lookahead)
    return turn_rate * h > 1
