"""Which settings each shortcut serves. One that the allow-list does not know rules out all."""

from dataclasses import field, make_dataclass, replace

import pytest
from support import paper, quick_fleet, shipped

from coopreg_ros import build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.model.settings import Safety
from coopreg_ros.sim.shortcuts import Shortcut, allows_parameters, allows_scenario

EXECUTOR, FAST_PATH, FORECAST = Shortcut.BATCH_EXECUTOR, Shortcut.FAST_PATH, Shortcut.FORECAST
ALL = {EXECUTOR, FAST_PATH, FORECAST}
JOINTS = {"type": "joints", "joints": ["a"], "command": "effort"}
PHASE = {"for": 1, "neighbors": {"agent1": ["exosystem"], "agent2": ["agent1"]}}


def with_agent(**keys):
    return quick_fleet(agents={"agent2": keys})


def robot(exosystem=None, **keys):
    return {
        "exosystem": exosystem or {"S": "[0 0; 0 0]"},
        "agents": {"one": {"neighbors": ["exosystem"], "robot": keys}},
    }


CASES = {
    "the paper": (paper(), ALL),
    "output feedback": (shipped("theorem5_output_feedback"), ALL),
    "an offset": (with_agent(offset=1), ALL),
    "own disturbances": (with_agent(disturbances={"S": 0}), ALL),
    "joints with a model": (with_agent(robot=JOINTS), ALL),
    "limits": (with_agent(limits={"input": 3}), {EXECUTOR}),
    "sensor noise": (with_agent(noise=0.1), {EXECUTOR, FORECAST}),
    "network faults": (shipped("bad_network"), {EXECUTOR, FORECAST}),
    "a mobile robot": (robot(type="unicycle"), {EXECUTOR, FORECAST}),
    "its speed limit": (robot(type="unicycle", max_linear=1), {EXECUTOR}),
    "a switching graph": (quick_fleet(graph={"size": 2, "switching": [PHASE] * 2}), {EXECUTOR}),
    "a path": (robot({"path": {"waypoints": [[0, 0], [1, 0]]}}, type="unicycle"), {EXECUTOR}),
    "a live leader": (
        quick_fleet(exosystem={"S": 0, "leader": {"topic": "/boss", "type": "vector"}}),
        {FAST_PATH},
    ),
    "an input delay": (with_agent(plant={"delay": 0.05}), set()),
    "an unknown delay": (with_agent(uncertainty={"delay": 0.05}), set()),
    "a feedthrough": (with_agent(plant={"Du": 0.1}), set()),
    "a Cm": (with_agent(plant={"Cm": [1, 0]}), set()),
    "a plug-in": (with_agent(controller={"type": "measurement_feedback"}), set()),
    "a radius": (robot(type="unicycle", radius=0.2), set()),
    "a drone": (robot(type="drone"), set()),
    "a joint interface": (robot({"S": 0}, **JOINTS, interface="velocity"), set()),
}


def batched(scenario, **deployment):
    plan = make_plan(scenario, Deployment(**deployment))
    return all(allows_parameters(EXECUTOR, node.parameters) for node in plan)


@pytest.mark.parametrize("case", CASES)
def test_each_feature_has_its_shortcuts(case):
    keys, expected = CASES[case]
    scenario = build_scenario(**keys)
    assert {each for each in Shortcut if allows_scenario(each, scenario)} == expected
    assert batched(scenario) == (EXECUTOR in expected)


def test_any_deployment_is_batched_but_one_on_hardware():
    scenario = build_scenario(**robot(type="unicycle"))
    assert batched(scenario, lockstep=True, namespace="/team")
    assert batched(scenario, use_sim_time=True)
    assert not batched(scenario, backend="real")


@pytest.mark.parametrize("name", ["friction", "plant.friction", "camera.rate", "neighbor_0.echo"])
def test_an_unknown_parameter_is_not_simple(name):
    known = ["rate", "plant", "plant.A", "neighbor_0.seed"]
    for shortcut in Shortcut:
        assert allows_parameters(shortcut, known)
        assert not allows_parameters(shortcut, [*known, name])


def extended(settings, value):
    """Return a copy of some settings, whose class has gained a field with the default None."""
    new_field = "novelty", object, field(default=None)
    cls = make_dataclass("Extended", [new_field], bases=(type(settings),), frozen=True, eq=False)
    return cls(**vars(replace(settings)), novelty=value)


@pytest.mark.parametrize("value", [None, 0.5, 0, Safety()])
@pytest.mark.parametrize(
    "where", ["scenario", "exosystem", "agent", "link", "plant", "observer", "controller", "limits"]
)
def test_a_new_field_is_not_simple_once_it_is_set(where, value):
    scenario = build_scenario(**quick_fleet())
    agent = scenario.agents["agent2"]
    if where == "scenario":
        scenario = extended(scenario, value)
    elif where == "exosystem":
        scenario = replace(scenario, exosystem=extended(scenario.exosystem, value))
    elif where == "agent":
        scenario.agents["agent2"] = extended(agent, value)
    elif where == "link":
        agent.links["agent1"] = extended(agent.links["agent1"], value)
    else:
        section = extended(getattr(agent, where), value)
        scenario.agents["agent2"] = replace(agent, **{where: section})
    for shortcut in Shortcut:
        assert allows_scenario(shortcut, scenario) == (value is None)
