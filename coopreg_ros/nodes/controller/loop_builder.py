"""From a controller's parameters to its loop, with every gain that is left out designed."""

from __future__ import annotations

from itertools import chain

from coopreg_ros.control.agent.control_loop import Loop, Recipe
from coopreg_ros.control.agent.measurements import Measurements
from coopreg_ros.control.agent.reference_estimator import Estimator
from coopreg_ros.control.agent.sample_pacing import ControllerPace
from coopreg_ros.control.laws.controller_base import ControllerBase
from coopreg_ros.control.laws.regulator import Regulator
from coopreg_ros.control.laws.steady_state import RegulatorSpec
from coopreg_ros.control.link_weights import Weights
from coopreg_ros.control.observer_factory import make_observer
from coopreg_ros.control.plugins.controller_wrapper import ControllerWrapper
from coopreg_ros.control.plugins.observer_wrapper import ObserverWrapper
from coopreg_ros.control.stamped_samples import timeout_of
from coopreg_ros.design.assumptions import exosystem_findings, plant_findings, task_findings
from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.design_spec import DesignSpec
from coopreg_ros.design.observers import design_observer
from coopreg_ros.design.start_policy import start_of
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import NANOSECONDS, USUAL_RATE
from coopreg_ros.model.settings import ControllerSettings, Limits, ObserverSettings
from coopreg_ros.nodes.common.agent_parameters import AgentParameters
from coopreg_ros.safety.fade_in import Fade
from coopreg_ros.safety.hold_conditions import Hold
from coopreg_ros.scenario import settings
from coopreg_ros.scenario.plugins import read_told_part
from coopreg_ros.scenario.section_reader import keys_of
from coopreg_ros.sim.network.faults import Noise


def build_loop(setup: AgentParameters, links: int) -> Loop:
    """Return the loop of a controller with this many links, or raise UnsolvableError."""
    given, exosystem, plant, period = setup.given, setup.exosystem, setup.plant, setup.period
    h, lockstep, q = period / NANOSECONDS, given.flag("lockstep"), len(exosystem.S)
    section, watcher = read_told_part(given, "observer", keys_of(ObserverSettings))
    watching = settings.read_observer(section, exosystem)
    section, law = read_told_part(given, "controller", keys_of(ControllerSettings))
    control = settings.read_controller(section, plant, q, law)
    limits = settings.read_limits(given.section("limits", settings.LIMIT_KEYS), plant.sizes[1])
    hardware, informed = given.flag("hardware"), given.flag("informed")
    robot, steered = hardware or given.flag("is_robot"), exosystem.steered
    start = start_of(
        control,
        watching,
        informed=informed,
        has_xi0="xi0" in given,
        robot=robot,
        steered=steered,
        plugged=watcher,
    )

    regulator: ControllerBase
    if law:
        own = [plant], [setup.offset], [limits], exosystem.S, control.error == "measured"
        regulator = plugged = ControllerWrapper(setup.orders(law), *own, h, False)
        X, state = None, plugged.reads_state
    else:
        task = _task(setup, control, limits, start.deviation)
        regulator, state = Regulator([task], h, batched=False), True
        X = None if control.type == "output_feedback" else task.steady.X

    gains = design_observer(exosystem, watching, informed, h, given.number("rate", USUAL_RATE))
    xi0 = [given.vector("xi0", q)]
    observer = make_observer(
        exosystem, gains, [watching], xi0, period, False, setup.orders(watcher)
    )
    if law and isinstance(observer, ObserverWrapper):
        plugged.members.instances[0].observer = observer.members.instances[0]
    timeout, fits = timeout_of(watching.timeout, period), start.fits or hardware
    joined = (lockstep or not observer.fitted) and not fits
    estimator = Estimator(
        observer,
        links,
        period,
        timeout,
        joined=joined,
        careful=fits,
        weights=_weights(setup, links),
    )

    size = given.number("noise", 0.0) if given.flag("faults") else 0.0
    noise = Noise([given.integer("seed", 0)], [size], len(plant.A) + plant.sensed) if size else None
    measurements = Measurements(
        plant,
        control,
        X,
        observer.flow,
        period,
        setup.timeout,
        strict=lockstep,
        state=state,
        noise=(lambda sample: noise.at(sample)[:, 0]) if noise else None,
    )
    return Loop(
        period,
        estimator,
        measurements,
        regulator,
        ControllerPace(period, setup.timeout),
        Hold(setup.timeout, hardware, start.waits),
        Fade(setup.safety.resume_time),
        setup.safe_input,
        origin=0 if lockstep else None,
        guesses=start.fits and not robot,
        keeps_apart=given.flag("keeps_apart"),
        recipe=None if law or watcher else Recipe(watching, control, gains),
    )


def _task(
    setup: AgentParameters, control: ControllerSettings, limits: Limits, deviation: bool
) -> RegulatorSpec:
    plant, exosystem, offset = setup.plant, setup.exosystem, setup.offset
    h = setup.period / NANOSECONDS
    rate, avoidance = setup.given.number("rate", USUAL_RATE), setup.given.flag("keeps_apart")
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
