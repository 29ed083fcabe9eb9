"""A real robot's controller, built from its planned parameters and run in simulated time."""

import numpy as np

from coopreg_ros import build_scenario
from coopreg_ros.deploy.plan import Deployment, make_plan
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.nodes.controller.loop_builder import build_loop
from coopreg_ros.scenario.section_reader import flat_section
from coopreg_ros.sim.exosystem import SimulatedExosystem

SECOND = 10**9


class Rig:
    """The scenario's one agent, which hears the reference while ``informed``."""

    def __init__(self, keys):
        self.scenario = scenario = build_scenario(**keys)
        self.period, self.step = scenario.period, 1000
        planned = make_plan(scenario, Deployment(backend="real"))[-1].parameters
        given = flat_section(planned | {"hardware": True}, "the rig")
        self.loop = build_loop(AgentParameters(given, self.period), 1)
        self.source = SimulatedExosystem(scenario.exosystem.S, scenario.course, self.period)
        self.informed, self.stopped, self.doubtful = True, False, False

    def sample(self, state):
        """Return the answer to the next sample, at which this state is measured, or none."""
        self.step += 1
        loop, now = self.loop, self.step * self.period
        if state is not None:
            loop.measurements.put("state", now, np.array(state, dtype=float))
        answer = loop.advance(self.step, self.stopped, now / SECOND)[-1]
        if self.informed:
            heard = self.scenario.exosystem.F @ self.source.v
            loop.estimator.inbox.put(0, self.step + 1, now, heard, False, None, self.doubtful)
        self.source.advance()
        return answer

    def run(self, seconds, state):
        """Return the first input at each sample while the state stays as it is."""
        samples = round(seconds * SECOND / self.period)
        return np.array([self.sample(state).u[0] for _ in range(samples)])
