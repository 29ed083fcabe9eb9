"""From a controller's parameters to its loop, with every gain that is left out designed."""

from __future__ import annotations

from itertools import chain

from coopreg_ros.control.estimator import Estimator
from coopreg_ros.control.fade import Fade
from coopreg_ros.control.holding import Hold
from coopreg_ros.control.loop import Loop
from coopreg_ros.control.measurements import Measurements
from coopreg_ros.control.observers import OBSERVERS
from coopreg_ros.control.pacing import ControllerPace
from coopreg_ros.control.regulator import Regulator
from coopreg_ros.control.samples import timeout_of
from coopreg_ros.control.steady import Task
from coopreg_ros.design.assumptions import exosystem_findings, plant_findings, task_findings
from coopreg_ros.design.brief import Brief
from coopreg_ros.design.controllers import design_controller
from coopreg_ros.design.observers import design_observer
from coopreg_ros.design.start import start_of
from coopreg_ros.errors import UnsolvableError
from coopreg_ros.model.base import NANOSECONDS
from coopreg_ros.model.settings import ControllerSettings, ObserverSettings
from coopreg_ros.nodes.common.setup import Setup
from coopreg_ros.scenario import settings
from coopreg_ros.scenario.section import keys_of
from coopreg_ros.sim.faults import Noise


def build_loop(setup: Setup, links: int) -> Loop:
    """Return the loop of a controller with this many links, or raise UnsolvableError."""
    given, exosystem, plant, period = setup.given, setup.exosystem, setup.plant, setup.period
    h, lockstep = period / NANOSECONDS, given.flag("lockstep")
    (n, m, p), q = plant.sizes, len(exosystem.S)
    watching = settings.read_observer(
        given.section("observer", keys_of(ObserverSettings)), exosystem
    )
    section = given.section("controller", keys_of(ControllerSettings))
    control = settings.read_controller(section, plant, q)
    limits = settings.read_limits(given.section("limits", settings.LIMIT_KEYS), m)
    hardware, informed = given.flag("hardware"), given.flag("informed")
    rate = given.number("rate", 100.0)
    brief = Brief.of(
        plant,
        exosystem,
        control,
        limits,
        setup.disturbances,
        setup.offset,
        rate,
        given.flag("keeps_apart"),
    )
    for finding in chain(
        exosystem_findings(exosystem, h),
        task_findings(plant, exosystem, control, setup.offset),
        plant_findings(brief, h),
    ):
        if finding.fatal:
            raise UnsolvableError(finding.text)
    robot = hardware or given.flag("is_robot")
    start = start_of(
        control,
        watching,
        informed=informed,
        has_xi0="xi0" in given,
        robot=robot,
        steered=exosystem.steered,
    )
    law, measured = design_controller(brief, h), control.error == "measured"
    task = Task(law, plant, setup.offset, measured, limits, exosystem.S, h, start.deviation)

    gains = design_observer(exosystem, watching, informed, h, rate)
    observer = OBSERVERS[gains.kind](
        exosystem, gains, [watching], [given.vector("xi0", q)], period, batched=False
    )
    timeout, fits = timeout_of(watching.timeout, period), start.fits or hardware
    estimator = Estimator(
        observer, links, period, timeout, joined=lockstep and not fits, careful=fits
    )

    size = given.number("noise", 0.0) if given.flag("faults") else 0.0
    noise = Noise([given.integer("seed", 0)], [size], n + p) if size else None
    measurements = Measurements(
        plant,
        control,
        None if control.type == "output_feedback" else task.steady.X,
        observer.flow,
        period,
        setup.timeout,
        strict=lockstep,
        noise=(lambda sample: noise.at(sample)[:, 0]) if noise else None,
    )
    return Loop(
        period,
        estimator,
        measurements,
        Regulator([task], h, batched=False),
        ControllerPace(period, setup.timeout),
        Hold(setup.timeout, hardware, start.waits),
        Fade(setup.safety.resume_time),
        setup.safe_input,
        origin=0 if lockstep else None,
        guesses=start.fits and not robot,
        keeps_apart=brief.keeps_apart,
    )
