"""Arguments and steps that several verbs share."""

from __future__ import annotations

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

from coopreg_ros.analysis.route_lint import all_notes
from coopreg_ros.deploy.plan import BACKENDS, Deployment, split_names
from coopreg_ros.design.fleet import FleetDesign, design_fleet
from coopreg_ros.errors import InputError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.model.fleet import Scenario
from coopreg_ros.results.output_files import print_notes
from coopreg_ros.scenario.load import load_scenario
from coopreg_ros.scenario.names import fleet_namespace


def path(text: str) -> Path:
    """Read a path argument."""
    return Path(text).expanduser()


def _names(text: str) -> list[str]:
    if not split_names(text):
        raise ArgumentTypeError("it names nothing")  # rather than start the whole fleet
    return split_names(text)


def add_scenario(parser: ArgumentParser) -> None:
    """Add the scenario argument."""
    parser.add_argument(
        "scenario", metavar="SCENARIO", help="a file, or the name of a shipped scenario"
    )


def add_results(parser: ArgumentParser) -> None:
    """Add the options for where results go."""
    parser.add_argument(
        "--out", type=path, metavar="DIR", help="write report.html and the figures here"
    )
    parser.add_argument("--csv", type=path, metavar="FILE", help="write every sample here")


def _namespace(text: str) -> str:
    try:
        return fleet_namespace(text)
    except InputError as error:
        raise ArgumentTypeError(str(error)) from None


def add_namespace(parser: ArgumentParser, text: str, default: str | None = "") -> None:
    """Add the option that names a fleet."""
    parser.add_argument("--namespace", type=_namespace, default=default, metavar="NS", help=text)


def add_deployment(parser: ArgumentParser) -> None:
    """Add the options that choose the nodes."""
    parser.add_argument(
        "--only",
        type=_names,
        default=(),
        metavar="A,B",
        help="only these agents, 'exosystem', or nodes such as agent1/controller",
    )
    parser.add_argument(
        "--backend",
        choices=BACKENDS,
        default="sim",
        help="simulate the robots (default), or use their topics",
    )
    parser.add_argument(
        "--use-sim-time", action="store_true", help="follow an outside simulator's /clock"
    )
    add_namespace(parser, "put the whole fleet under /NS, so that it can share a network")


def deployment(arguments: Namespace, scenario: Scenario, lockstep: bool = False) -> Deployment:
    """Return what those options chose."""
    if arguments.backend == "real" and not any(agent.robot for agent in scenario.agents.values()):
        print_notes(["no agent has a robot, so all stay simulated."])
    return Deployment(
        lockstep, arguments.backend, arguments.only, arguments.use_sim_time, arguments.namespace
    )


def solvable(
    arguments: Namespace, interrupt: Interrupt, h: float | None = None
) -> tuple[Scenario, FleetDesign]:
    """Load the scenario, refuse it if it has no solution, and print the notes on it."""
    with interrupt.abrupt():
        scenario = load_scenario(arguments.scenario)
        design = design_fleet(scenario, h).require()
        print_notes(all_notes(scenario, design))
    return scenario, design
