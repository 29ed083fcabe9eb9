"""From a controller's parameters to its loop, with every gain that is left out designed."""

from __future__ import annotations

from itertools import chain
from typing import NamedTuple

import numpy as np

from coopreg_ros.control.agent.bumpless_start import StartUp
from coopreg_ros.control.agent.control_loop import BuiltInLaws, Loop
from coopreg_ros.control.agent.measurements import Measurements
from coopreg_ros.control.agent.reference_estimator import Estimator
from coopreg_ros.control.agent.sample_pacing import ControllerPace
from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.model_recovery import regulator_for
from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.control.laws.regulator_spec import RegulatorSpec
from coopreg_ros.control.link_samples import Flow, timeout_of
from coopreg_ros.control.link_weights import Weights
from coopreg_ros.control.observer_factory import make_observer
from coopreg_ros.control.plugins.controller_wrapper import ControllerWrapper
from coopreg_ros.control.plugins.observer_wrapper import ObserverWrapper
from coopreg_ros.design.assumptions import exosystem_findings, plant_findings, task_findings
from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.loop_speed import highest_informed_speed
from coopreg_ros.design.observers import ObserverGains, design_observer
from coopreg_ros.design.problem_statement import DesignSpec
from coopreg_ros.design.start_policy import Start, start_of
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.common_types import NANOSECONDS, USUAL_RATE
from coopreg_ros.model.linear_systems import PlantModel
from coopreg_ros.model.plugin_interface import NamedPlugin
from coopreg_ros.model.settings import ControllerSettings, Limits, ObserverSettings
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.safety.fade_in import Fade
from coopreg_ros.safety.hold_conditions import Hold
from coopreg_ros.scenario import settings
from coopreg_ros.scenario.plugins import read_plugin_parameters
from coopreg_ros.scenario.section_reader import keys_of
from coopreg_ros.sim.network.faults import Noise


class _LawSettings(NamedTuple):
    """What the parameters say of the observer and the control law."""

    observer: ObserverSettings
    observer_plugin: NamedPlugin | None
    controller: ControllerSettings
    controller_plugin: NamedPlugin | None
    limits: Limits


def build_loop(setup: AgentParameters, links: int) -> Loop:
    """Return the loop of a controller with this many links, or raise UnsolvableError."""
    given = setup.given
    laws = _read_laws(setup)
    hardware = given.flag("hardware")
    informed = given.flag("informed")
    robot = hardware or given.flag("is_robot")
    start = start_of(
        laws.controller,
        laws.observer,
        informed=informed,
        has_xi0="xi0" in given,
        robot=robot,
        steered=setup.exosystem.steered,
        plugged=laws.observer_plugin,
    )
    regulator = _regulator(setup, laws, start)
    h = setup.period / NANOSECONDS
    rate = given.number("rate", USUAL_RATE)
    highest_speed = highest_informed_speed(setup.plant)
    gains = design_observer(setup.exosystem, laws.observer, informed, h, rate, highest_speed)
    estimator = _estimator(setup, laws, gains, links, fits=start.fits or hardware)
    observer = estimator.observer
    if isinstance(regulator, ControllerWrapper) and isinstance(observer, ObserverWrapper):
        regulator.members.instances[0].observer = observer.members.instances[0]
    has_plugin = laws.controller_plugin or laws.observer_plugin
    return Loop(
        period=setup.period,
        estimator=estimator,
        measurements=_measurements(setup, laws.controller, regulator, observer.flow),
        regulator=regulator,
        start_up=StartUp(regulator, guesses=start.fits and not start.waits),
        pace=ControllerPace(setup.period, setup.timeout),
        hold=Hold(setup.timeout, hardware, start.waits),
        fade=Fade(setup.safety.resume_time),
        safe_input=setup.safe_input,
        origin=0 if given.flag("lockstep") else None,
        sends_goal=given.flag("keeps_apart") or (hardware and _is_point(setup.plant)),
        built_in_laws=None if has_plugin else BuiltInLaws(laws.observer, laws.controller, gains),
    )


def _is_point(plant: PlantModel) -> bool:
    """Return whether a plant is a mobile robot's: an output of two or three, led by its state."""
    n, m, p = plant.sizes
    return m == p and p in (2, 3) and plant.Cm is None and np.array_equal(plant.C, np.eye(p, n))


def _read_laws(setup: AgentParameters) -> _LawSettings:
    given = setup.given
    q = len(setup.exosystem.S)
    m = len(setup.safe_input)
    section, observer_plugin = read_plugin_parameters(given, "observer", keys_of(ObserverSettings))
    observer = settings.read_observer(section, setup.exosystem)
    section, controller_plugin = read_plugin_parameters(
        given, "controller", keys_of(ControllerSettings)
    )
    controller = settings.read_controller(section, setup.plant, q, controller_plugin)
    limits = settings.read_limits(given.section("limits", settings.LIMIT_KEYS), m)
    return _LawSettings(observer, observer_plugin, controller, controller_plugin, limits)


def _regulator(setup: AgentParameters, laws: _LawSettings, start: Start) -> ControllerBase:
    h = setup.period / NANOSECONDS
    if not laws.controller_plugin:
        spec = _regulator_spec(setup, laws.controller, laws.limits, start.deviation)
        return regulator_for([spec], h, batched=False)
    plugins = setup.plugin_specs(laws.controller_plugin, laws.limits)
    measured = laws.controller.error == "measured"
    return ControllerWrapper(
        plugins, [setup.plant], [setup.offset], [laws.limits], setup.exosystem.S, measured, h, False
    )


def _estimator(
    setup: AgentParameters, laws: _LawSettings, gains: ObserverGains, links: int, fits: bool
) -> Estimator:
    """One that ``fits`` takes its first estimate from what it hears."""
    xi0 = setup.given.vector("xi0", len(setup.exosystem.S))
    plugins = setup.plugin_specs(laws.observer_plugin)
    observer = make_observer(
        setup.exosystem, gains, [laws.observer], [xi0], setup.period, False, plugins
    )
    return Estimator(
        observer,
        links,
        setup.period,
        timeout_of(laws.observer.timeout, setup.period),
        joined=(setup.given.flag("lockstep") or not observer.fitted) and not fits,
        careful=fits,
        weights=_weights(setup, links),
    )


def _measurements(
    setup: AgentParameters, control: ControllerSettings, regulator: ControllerBase, flow: Flow
) -> Measurements:
    given = setup.given
    plant = setup.plant
    X = None
    if isinstance(regulator, Regulator) and control.type != "output_feedback":
        X = regulator.specs[0].steady.X
    size = given.number("noise", 0.0) if given.flag("faults") else 0.0
    noise = Noise([given.integer("seed", 0)], [size], len(plant.A) + plant.sensed) if size else None
    return Measurements(
        plant,
        control,
        X,
        flow,
        setup.period,
        setup.timeout,
        strict=given.flag("lockstep"),
        state=regulator.reads_state if isinstance(regulator, ControllerWrapper) else True,
        noise=(lambda sample: noise.at(sample)[:, 0]) if noise else None,
    )


def _regulator_spec(
    setup: AgentParameters, control: ControllerSettings, limits: Limits, deviation: bool
) -> RegulatorSpec:
    """Check the assumptions, and design the built-in law."""
    plant = setup.plant
    exosystem = setup.exosystem
    offset = setup.offset
    h = setup.period / NANOSECONDS
    rate = setup.given.number("rate", USUAL_RATE)
    avoidance = setup.given.flag("keeps_apart")
    spec = DesignSpec.of(
        plant, exosystem, control, limits, setup.disturbances, offset, rate, avoidance
    )
    for finding in chain(
        exosystem_findings(exosystem, h),
        task_findings(plant, exosystem, control, offset),
        plant_findings(spec, h),
    ):
        if finding.fatal:
            raise UnsolvableError(finding.text)
    measured = control.error == "measured"
    return RegulatorSpec(
        design_controller(spec, h), plant, offset, measured, limits, exosystem.S, h, deviation
    )


def _weights(setup: AgentParameters, links: int) -> Weights | None:
    given = setup.given
    if "weights" not in given:
        return None
    phases = given.array("phases").ravel().tolist() if "phases" in given else []
    table = given.matrix("weights", len(phases) or 1, links)
    if (table < 0).any() or min(phases, default=1) <= 0:
        raise given.error("weights", "must not be negative, and each of the phases must last.")
    return Weights(table, phases, setup.period)
