"""Run the fleet as ROS 2 nodes in this process."""

from __future__ import annotations

import math
from argparse import ArgumentParser, Namespace

from coopreg_ros.cli import common
from coopreg_ros.deploy.monitor_options import MonitorOptions
from coopreg_ros.deploy.plan import make_plan
from coopreg_ros.deploy.process_layout import free_peers, processes_for, require_peers
from coopreg_ros.errors import RunError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.optional_imports import needing_ros
from coopreg_ros.results.output_files import Outputs
from coopreg_ros.scenario.load import run_length

EXAMPLE = "coopreg run paper_example --lockstep --record bag --out results"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    common.add_scenario(parser)
    parser.add_argument(
        "--lockstep",
        action="store_true",
        help="publish /clock and run as fast as the slowest node, repeatably",
    )
    common.add_deployment(parser)
    parser.add_argument(
        "--duration", type=float, metavar="S", help="seconds to run; inf runs until Ctrl-C"
    )
    parser.add_argument(
        "--record", type=common.path, metavar="DIR", help="record a bag into this new folder"
    )
    common.add_results(parser)


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Host the plan until its duration is over or a signal comes."""
    outputs = Outputs(arguments.out, arguments.csv, arguments.record)
    outputs.prepare(arguments.scenario)
    scenario, _ = common.solvable(arguments, interrupt)
    deployment = common.deployment(arguments, scenario, arguments.lockstep)
    plan = make_plan(scenario, deployment)
    duration = run_length(scenario, arguments.duration, endless=True)
    require_peers(processes_for([plan]), free_peers())
    with needing_ros():
        from coopreg_ros.nodes.composed_process import run_watched
    ended = run_watched(plan, MonitorOptions(scenario, deployment, duration, outputs), interrupt)
    if not ended and math.isfinite(duration):
        raise RunError("Interrupted.")
    return 0
