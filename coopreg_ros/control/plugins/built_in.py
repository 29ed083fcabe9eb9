"""The built-in laws and the linear plant as plug-ins, which other packages can build on.

A scenario that names one of the paper's runs the same code without these wrappers, in batches.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np

from coopreg_ros.control.agent.inbox import heard_of
from coopreg_ros.control.laws.model_recovery import regulator_for
from coopreg_ros.control.laws.regulator_spec import RegulatorSpec
from coopreg_ros.control.observer_factory import make_observer
from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.observers import design_observer
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.start_policy import start_of
from coopreg_ros.model import plugin_interface
from coopreg_ros.model.common_types import NANOSECONDS, Array, period_of
from coopreg_ros.model.linear_systems import Exosystem, PlantModel
from coopreg_ros.model.plugin_interface import AgentInfo, Sample
from coopreg_ros.model.settings import ControllerSettings, Limits, ObserverSettings


def design_regulator(agent: AgentInfo, settings: ControllerSettings) -> RegulatorSpec:
    """Design one of the paper's laws for a plug-in. It keeps the limits only for model recovery."""
    assert agent.S is not None
    Du = agent.Du if agent.Du.any() else None
    plant = PlantModel(
        agent.A, agent.B, agent.C, agent.D, agent.E, agent.delay, agent.dt, Du
    ).from_given()
    limits = Limits(agent.input_min, agent.input_max, agent.input_rate)
    spec = DesignSpec.of(
        plant, Exosystem(agent.S, agent.F), settings, limits, None, agent.offset, 1 / agent.h
    )
    start = start_of(settings, ObserverSettings(), informed=False, has_xi0=True, robot=False)
    law = design_controller(spec, agent.h)
    return RegulatorSpec(
        law=law,
        plant=plant,
        offset=agent.offset,
        measured=False,
        limits=limits if law.recovery else Limits(),  # The wrapper applies them anyway.
        S=agent.S,
        h=agent.h,
        deviation=start.deviation,
    )


class StateObserverPlugin(plugin_interface.Observer):
    """Theorem 1. Its settings are the scenario's keys of the same names."""

    type: ClassVar[str] = "state"

    def __init__(
        self,
        agent: AgentInfo,
        initial_gain: float | None = None,
        adaptation_rate: float = 1.0,
        dead_zone: float = 0.0,
    ) -> None:
        assert agent.S is not None
        settings = ObserverSettings(
            self.type,
            initial_gain=initial_gain,
            adaptation_rate=adaptation_rate,
            dead_zone=dead_zone,
        )
        exosystem = Exosystem(agent.S, agent.F)
        rate = 1 / agent.h
        gains = design_observer(exosystem, settings, False, agent.h, rate)
        self._law = make_observer(
            exosystem, gains, [settings], [agent.xi0], period_of(rate), batched=False
        )
        self.gain = self._law.gain

    def step(self, heard: list[Sample]) -> None:
        law = self._law
        values = np.reshape([sample.values for sample in heard], (-1, law.width)).T
        ages = [round(sample.age * NANOSECONDS) for sample in heard]
        weights = [sample.weight for sample in heard]
        law.xi, law.gain = self.xi, self.gain  # A subclass may have changed them.
        law.step(heard_of(values, ages, weights))
        self.xi, self.gain = law.xi, law.gain


class OutputObserverPlugin(StateObserverPlugin):
    """Theorem 4."""

    type = "output"

    @property
    def message(self) -> Array:
        """The estimate of y_v, ``mu = F xi``."""
        return self._law.F @ self.xi


class InternalModel(plugin_interface.Controller):
    """Theorem 3. Its settings are the scenario's, with matrices in two dimensions."""

    type: ClassVar[str] = "internal_model"

    def __init__(self, agent: AgentInfo, **settings: Any) -> None:
        spec = design_regulator(agent, ControllerSettings(self.type, **settings))
        self._law = regulator_for([spec], agent.h, batched=False)
        self._n = len(agent.A)
        self._first = True

    def step(self, x: Array | None, y: Array, xi: Array) -> Array:
        law = self._law
        if x is None:
            x = np.zeros(self._n)
        if self._first:
            law.initialise(x, y, xi, first=True)
        law.unwind(self.applied - law.u)
        law.u = self.applied
        self._first = False
        return law.step(x, y, xi)


class Feedforward(InternalModel):
    """Theorem 2."""

    type = "feedforward"


class OutputFeedback(InternalModel):
    """Theorem 5."""

    type = "output_feedback"
    reads_state = False


class LinearPlant(plugin_interface.Plant):
    """``x' = A x + B u + E v``."""

    batched = True

    def __init__(self, agent: AgentInfo) -> None:
        self.matrix = np.hstack([agent.A, agent.B, agent.E])

    def derivative(self, t: float, x: Array, u: Array, v: Array) -> Array:
        return np.einsum("ij...,j...->i...", self.matrix, np.concatenate([x, u, v]))
