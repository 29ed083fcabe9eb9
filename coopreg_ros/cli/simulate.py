"""Simulate the fleet without ROS."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace

from coopreg_ros.cli.common import add_results, add_scenario, solvable
from coopreg_ros.errors import RunError
from coopreg_ros.exit_handling import Interrupt
from coopreg_ros.results.output_files import Outputs, print_notes
from coopreg_ros.results.progress_bar import progress
from coopreg_ros.results.row_collector import REPORT_ROWS
from coopreg_ros.scenario.load import run_length
from coopreg_ros.sim.run import left_out, run

EXAMPLE = "coopreg simulate paper_example --out results --csv results/samples.csv"


def add_arguments(parser: ArgumentParser) -> None:
    """Add this verb's arguments."""
    add_scenario(parser)
    parser.add_argument(
        "--continuous", action="store_true", help="integrate the paper's differential equations"
    )
    parser.add_argument("--duration", type=float, metavar="S", help="seconds to simulate")
    add_results(parser)


def main(arguments: Namespace, interrupt: Interrupt) -> int:
    """Simulate, and deliver what there is even after an interrupt."""
    outputs = Outputs(arguments.out, arguments.csv)
    continuous = arguments.continuous
    outputs.prepare(arguments.scenario)
    scenario, design = solvable(arguments, interrupt, 0.0 if continuous else None)
    duration = run_length(scenario, arguments.duration)
    print_notes(left_out(scenario, continuous))
    with progress(duration) as show:

        def go_on(t: float) -> bool:
            show(t)
            return not interrupt.requested

        trace = run(
            scenario,
            design,
            duration,
            continuous=continuous,
            csv=outputs.csv,
            most_rows=REPORT_ROWS,
            go_on=go_on,
        )
    interrupted = interrupt.requested
    outputs.deliver(trace)
    if interrupted:
        raise RunError(f"Interrupted at t = {trace.t[-1]:g} s.")
    return 0
