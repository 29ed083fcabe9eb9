"""What is legal in a scenario, but probably not what its author meant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from coopreg_ros.design.design_spec import USUAL_SPEED, fitting_speed
from coopreg_ros.design.discretization import is_stable, sample_plant, transition
from coopreg_ros.design.eigenmodes import estimated_part
from coopreg_ros.design.fleet import FleetDesign
from coopreg_ros.design.linear_law import Law
from coopreg_ros.design.stability_margins import delay_margin
from coopreg_ros.message_text import by_text
from coopreg_ros.model.base import Array
from coopreg_ros.model.fleet import Agent, Scenario
from coopreg_ros.model.graph import slowest_walk
from coopreg_ros.model.linear_systems import PlantModel

_PATIENCE = 10  # time constants of the informed observer


def notes_on(scenario: Scenario, design: FleetDesign) -> list[str]:
    """Return the design's notes, and those on what no controller knows."""
    notes, course = design.notes, scenario.course
    sent = (
        scenario.leader.topic
        or scenario.path
        or any(a.offset.any() for a in scenario.avoiding_agents)
    )
    if not (course.v0.any() or course.changes is not None or sent):
        notes.append("v0 is zero, so there is no reference and no disturbance.")
    if not (
        design.problems
        or any(a.weights is not None or "observer" in a.parts for a in scenario.agents.values())
    ):
        notes += _slow_graph(scenario)
    agents = scenario.agents.values()
    return notes + by_text((a.name, text) for a in agents for text in _doubts(a, scenario, design))


def _slow_graph(scenario: Scenario) -> list[str]:
    """At best an estimate moves one link a sample, which on two-way links is a random walk."""
    name, samples = slowest_walk(scenario.graph)
    seconds, wanted = samples * scenario.h, scenario.agents[name].observer.decay_rate
    if seconds <= _PATIENCE / (wanted or fitting_speed(USUAL_SPEED, (), scenario.rate)):
        return []
    return [
        f"the graph is slow at any gain: a change of the reference needs about {seconds:.3g} s to "
        f"reach {name!r} in full. Inform more agents, add shortcuts, make two-way links one-way, "
        "or raise the rate."
    ]


def _like_feedthrough(plant: PlantModel, F: Array) -> bool:
    """Return whether D could be a state-space model's, and makes no output follow its signal."""
    D, (_, m, p) = plant.D, plant.sizes
    return bool(D.shape == (p, m) == F.shape and D.any() and (D * F >= 0).all() and (D != F).any())


def _keeps_track(agent: Agent, scenario: Scenario, design: FleetDesign) -> bool:
    """Return whether an informed observer's error shrinks over one cycle of the phases."""
    S, F, gains = scenario.exosystem.S, scenario.exosystem.F, design.observers.get(agent.name)
    if gains is None or agent.weights is None:
        return True
    seen, cycle = estimated_part(S, F), np.eye(len(S))
    with np.errstate(all="ignore"):
        for seconds, (on,) in zip(scenario.phases, agent.weights, strict=True):
            step = transition(S, design.h) + on * gains.gain @ F
            cycle = np.linalg.matrix_power(step, round(seconds / design.h)) @ cycle
    return bool(np.isfinite(cycle).all()) and is_stable(seen.T @ cycle @ seen, 1.0)


def _too_late(agent: Agent, law: Law, h: float) -> bool:
    more = agent.uncertainty.delay if agent.uncertainty and h else 0.0
    return more > 0 and more > (delay_margin(law, agent.true_plant, h) or np.inf)


def _doubts(agent: Agent, scenario: Scenario, design: FleetDesign) -> Iterator[str]:
    law, settings, limits = design.laws.get(agent.name), agent.controller, agent.limits
    if law and agent.uncertainty:
        true = sample_plant(agent.true_plant, scenario.exosystem.S, design.h)
        if not is_stable(law.loop(true), design.h):
            yield "with its uncertainty the loop is unstable, so a run will diverge"
        elif _too_late(agent, law, design.h):
            yield "the error in its delay is more than the loop tolerates, so a run may diverge"
        elif settings.type == "feedforward":
            yield "feedforward rejects no uncertainty, so an error will remain"
        elif agent.uncertainty.D.any() and settings.error != "measured":
            yield "the uncertainty in D will leave an error, unless error is measured"
    if (
        agent.informed
        and scenario.phases
        and design.h
        and not _keeps_track(agent, scenario, design)
    ):
        yield "it sees the exosystem too briefly for its observer to converge. Lengthen that phase"
    if not (agent.true_plant.D.any() or agent.true_plant.E.any()):
        yield "D and E are zero, so v does not matter. D is how v enters the error, not feedthrough"
    if _like_feedthrough(agent.plant, scenario.exosystem.F):
        yield (
            "D has the shape of a feedthrough from u to y, but here it is how v enters the error, "
            "e = C x + D v. Leave it out to follow F v. A feedthrough is Du"
        )
    if agent.disturbances and settings.type == "feedforward":
        yield "feedforward rejects none of its own disturbances, so an error will remain"
    noisy = not agent.informed and any(
        link.noise or scenario.agents[sender].noise for sender, link in agent.links.items()
    )
    if noisy and "observer" not in agent.parts and not agent.observer.dead_zone:
        yield "noise makes the adaptive gain grow without end unless observer.dead_zone is set"
    safe = agent.safety.command
    if safe is not None and len(safe) == len(agent.plant.B.T):
        low = -np.inf if limits.input_min is None else limits.input_min
        high = np.inf if limits.input_max is None else limits.input_max
        if ((safe < low) | (safe > high)).any():
            yield "the safe command lies beyond the limits, and is sent as it is"
    if agent.robot and agent.robot.type == "unicycle":
        robot = agent.robot
        fastest = min(robot.max_angular or np.inf, (robot.max_linear or 1.0) / robot.lookahead)
        if fastest * scenario.h > 1:
            yield (
                "it can turn by over a radian in one period, where its linear model fails. "
                "Set max_angular, or raise lookahead or the rate"
            )
