"""The rules that exist once for a node and once for a batch give the same, sample by sample.

Each controller's loop is built from its planned parameters, and measures the simulator's plant. The
loops hear only each other, through their own inboxes. No ROS is involved.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import paper, quick_fleet, shipped

from coopreg_ros import build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.design.fleet import design_fleet
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.nodes.common.outgoing_status import estimate_status
from coopreg_ros.nodes.controller.loop_builder import build_loop
from coopreg_ros.scenario.section_reader import flat_section
from coopreg_ros.sim.agent_batches import Batches
from coopreg_ros.sim.exosystem import source_of
from coopreg_ros.sim.network.faults import LOST, Faults, heard_links
from coopreg_ros.sim.network.links import stamp_of
from coopreg_ros.sim.sampled_fleet import Stepper

SAMPLES = 250
CUT = [{"from": "agent1", "to": "agent2", "start": 2.5, "end": 4.2}]  # longer than the timeout
BAD = {"delay": 0.08, "jitter": 0.06, "loss": 0.3}
RING = {"type": "ring", "size": 4, "undirected": True}
PHASES = [
    {"for": 0.3, "neighbors": {"agent1": ["exosystem"], "agent2": {"agent1": 2}}},
    {"for": 0.5, "neighbors": {"agent1": ["exosystem"], "agent3": ["agent1", "agent2"]}},
]
ROBOTS = {
    "rate": 50,
    "graph": {"type": "chain"},
    "agents": {
        "agent1": {"robot": {"type": "unicycle", "start": [0.5, 0, 1], "max_linear": 0.3}},
        "agent2": {"robot": {"type": "holonomic"}, "safety": {"resume_time": 0.4}},
        "agent3": {"robot": {"type": "holonomic"}, "safety": {"resume_time": 0}},
    },
}
STILL = {"S": np.zeros((2, 2)), "v0": [1, 2]}
PATH = {"path": {"waypoints": [[0, 0], [2, 1]], "speed": 0.3, "wait": 0.5}}
LIMITED = {
    "rate": 20,
    "exosystem": STILL | {"changes": [{"at": 6, "v": [-5, 9]}]},
    "graph": {"type": "chain"},
    "defaults": {
        "plant": {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0], "D": [-1, 0]},
        "limits": {"input": 0.4, "input_rate": 1},
    },
    "agents": {
        "agent1": {"x0": [-4, 0]},
        "agent2": {"x0": [1, 0.1], "limits": {"input": 9}},
        "agent3": {"controller": {"type": "output_feedback"}, "plant": {"delay": 0.1}},
        "agent4": {"controller": {"type": "feedforward"}, "robot": {"type": "external"}},
    },
}
CASES = {
    "input limits": LIMITED | {"network": BAD},
    "the paper's start": paper(graph=RING, rate=50, network=BAD | {"outages": CUT}),
    "guessing and joining": quick_fleet(observer={}, graph=RING, network=BAD | {"outages": CUT}),
    "joining on noise": quick_fleet(observer={}, graph=RING, network=BAD | {"noise": 0.01}),
    "the output observer": quick_fleet(observer={"type": "output"}, graph=RING, network=BAD),
    "a switching graph": quick_fleet(observer={}, graph={"size": 3, "switching": PHASES}),
    "waiting and fading in": ROBOTS | {"exosystem": STILL, "network": BAD},
    "coming to rest": ROBOTS | {"exosystem": PATH, "network": BAD | {"outages": CUT}},
    "perfect links": shipped("mixed_fleet"),
}


class Controller:
    """What a controller node does around its loop, in lockstep."""

    def __init__(self, agent, parameters, period):
        self.agent = agent
        self.period = period
        setup = AgentParameters(flat_section(parameters, agent.name), period)
        self.loop = build_loop(setup, len(agent.links))
        self.estimator = self.loop.estimator
        self.faults = Faults(heard_links(agent), self.estimator.width, period)
        self.applied = None

    def act(self, step, measured):
        for key in self.loop.measurements.sizes:
            self.loop.measurements.put(key, step * self.period, measured[key], self.applied)
        return self.loop.advance(step, stopped=False, wall=0.0)[-1]

    def listen(self, step, y_v, controllers):
        stamp = step * self.period
        observer = self.estimator.observer
        if self.agent.informed:
            sent, joined, source_stamps = [y_v], [True], [stamp]
        else:
            senders = [controllers[name].estimator for name in self.agent.links]
            sent = [observer.output_map @ sender.observer.xi for sender in senders]
            joined = [sender.joined for sender in senders]
            source_stamps = [sender.source_stamp for sender in senders]
        lags, values = self.faults.transmit(step, np.transpose(sent))
        for i, lag in enumerate(lags.tolist()):
            if lag != LOST and joined[i]:
                self.estimator.inbox.put(i, step + lag, stamp, values[:, i], True, source_stamps[i])


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("case", CASES)
def test_loops_and_batches_agree(case, seed):
    scenario = build_scenario(**CASES[case] | {"seed": seed})
    period = scenario.period
    controllers = {
        node.namespace: Controller(scenario.agents[node.namespace], node.parameters, period)
        for node in make_plan(scenario, Deployment(lockstep=True))
        if node.executable == "controller"
    }
    fleet = Batches(scenario, design_fleet(scenario).require(), scenario.h)
    stepper = Stepper(scenario, fleet, tracks_sources=True)
    source = source_of(scenario)
    for step in range(SAMPLES):
        stepper.act(step, source.v)
        for batch, start, view in zip(fleet.loops, stepper.starts, fleet.views, strict=True):
            for column, agent in enumerate(batch.agents):
                i = batch.columns.start + column
                node = controllers[agent.name]
                own = {key: values[:, column].copy() for key, values in view.items()}
                output = node.act(step, {"state": own["x"], "output": own["y"], "error": own["e"]})
                if batch.bodies.shortfall is not None:
                    node.applied = output.u + batch.bodies.shortfall[:, column]

                where = f"{agent.name} at sample {step}"
                source_stamp = stamp_of(stepper.source_steps[i], 0, period)
                waiting = batch.starts[column].waits and not fleet.joined[i]
                assert node.estimator.joined == fleet.joined[i], where
                assert node.estimator.source_stamp == source_stamp, where
                assert node.loop.start_up.over == start.start_up.engaged[column], where
                assert bool(output.holding) == waiting, where
                assert_allclose(
                    [*node.estimator.observer.xi, node.estimator.observer.gain, *output.u],
                    [*fleet.xi[:, i], fleet.gain[i], *own["u"]],
                    rtol=1e-8,
                    atol=1e-8,
                    err_msg=where,
                )
        for batch in fleet.estimators if step else ():
            for j, agent in enumerate(batch.agents):
                estimator = controllers[agent.name].estimator
                live = [link in estimator.live for link in estimator.inbox.channels]
                assert live == batch.live(j), f"{agent.name} at sample {step}"
        for node in controllers.values():
            node.listen(step, scenario.exosystem.F @ source.v, controllers)
        stepper.listen(step, source.v)
        source.advance()
    assert all(node.loop.start_up.over for node in controllers.values())


def test_the_gravest_status_wins():
    assert estimate_status(joined=False, starting=True, doubtful=True) == "joining"
    assert estimate_status(joined=True, starting=True, doubtful=True) == "hold"
    assert estimate_status(joined=True, starting=True) == "starting"
    assert estimate_status(joined=True, starting=False) == ""
